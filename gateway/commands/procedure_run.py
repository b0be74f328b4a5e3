"""Carries out one procedure from a profile."""

import asyncio
from collections.abc import Iterable, Mapping
from contextlib import suppress
from fractions import Fraction
from typing import Any

from gateway.commands.command import Outcome, Refusal
from gateway.commands.run import Run, Stop
from gateway.commands.write import Write, encode_from, inputs_of
from gateway.config.compile_procedure import argument_sources, write_expression
from gateway.config.procedure import Step
from gateway.modbus import request as requests
from gateway.modbus.errors import DeviceException, NoResponse
from gateway.modbus.exceptions import explain
from gateway.points.expression import Expression, ExpressionError, Operand
from gateway.points.point import Point
from gateway.points.values import Value
from gateway.polling.sample import Sample

MAX_SLEEP = 86_400
_CLEANUP_TRIES = 5
_CLEANUP_PAUSE = 1.0
_WAIT_PROGRESS_EVERY = 5.0


class ProcedureRun(Run):
    _cleaning_up = _has_waited = False
    _warning: Outcome | None = None
    _results: dict[str, Any]
    _variables: dict[str, Operand]

    async def perform(self) -> Outcome:
        config = self.procedure.config
        self._results = {}
        try:
            await self._prepare()
            before = await self._report()
            self.check_deadline()
        except Stop as stop:
            return stop.outcome if stop.outcome.status == "cancelled" else stop.as_rejection()
        self.access.device.mark(self.procedure.name, self.procedure.marks)
        outcome = Outcome("ok", before=before or None)
        try:
            for number, step in enumerate(config.steps, 1):
                self.check_cancelled()
                if step.progress or step.action not in ("check", "set"):
                    self.report_progress(number, len(config.steps), step.progress or _default_progress(step))
                await self._do(step)
        except Stop as stop:
            outcome.status, outcome.code, outcome.message = (
                stop.outcome.status,
                stop.outcome.code,
                stop.outcome.message,
            )
        finally:
            await self._clean_up(outcome)
        if outcome.status == "rejected" and self.wrote:
            outcome.status = "failed"
        if self._results:
            outcome.details["value"] = self._results
        if config.report:
            with suppress(Stop):
                outcome.after = await self._report()
            outcome.details |= {"before": before, "after": outcome.after}
        if outcome.status == "ok" and self._warning:
            outcome.code, outcome.message = self._warning.code, self._warning.message
        return outcome

    async def _prepare(self) -> None:
        """All that can be refused is refused before the first write."""
        config = self.procedure.config
        limits = await self.read(
            name for argument in config.args.values() for name in argument_sources(argument)
        )
        try:
            self._variables = self.arguments(limits.values)
        except Refusal as refusal:
            raise Stop(refusal.outcome) from None
        for step in config.requires:
            await self._do(step)
        for step in config.steps:
            for point, expression in self._targets(step) if step.when is None else ():
                settled = inputs_of(point).isdisjoint(self.procedure.writes)
                if settled and expression.names <= self._variables.keys():
                    try:
                        encode_from(
                            await self.read(inputs_of(point)), point, await self._evaluate(expression)
                        )
                    except Refusal as refusal:
                        raise Stop(Outcome("rejected", refusal.code, f"{point.name}: {refusal}")) from None

    async def _clean_up(self, outcome: Outcome) -> None:
        self._cleaning_up = True
        for step in self.procedure.config.cleanup:
            self.report_progress(None, None, step.progress or "Cleaning up")
            if failure := await self._insist_on(step):
                earlier = f"{outcome.message}; then " if outcome.message else ""
                outcome.status, outcome.code = "failed", "cleanup_failed"
                outcome.message = f"{earlier}a clean-up step failed, so check the device: {failure.message}"

    async def _insist_on(self, step: Step) -> Outcome | None:
        """Tries again only what is known not to have happened."""
        tries = 0
        while True:
            self.wrote, wrote_before = False, self.wrote
            try:
                await self._do(step)
            except Stop as stop:
                lost = stop.outcome.code == "no_response" and stop.outcome.status != "unknown"
                if (
                    (tries := tries + 1) >= _CLEANUP_TRIES
                    or not lost
                    or (self.wrote and len(step.write or ()) > 1)
                ):
                    return stop.outcome
                await asyncio.sleep(_CLEANUP_PAUSE)
            else:
                return None
            finally:
                self.wrote |= wrote_before

    async def _do(self, step: Step) -> None:
        if step.when and not await self._evaluate(step.when):
            return
        if step.write is not None:
            await self._write(step)
        elif step.read is not None:
            self._results.update(self._good_values(await self.read(step.read), step.read))
        elif step.set is not None:
            for name, expression in step.set.items():
                self._results[name] = self._variables[name] = await self._evaluate(expression)
        elif step.check is not None:
            if not await self._evaluate(step.check):
                raise Stop(
                    Outcome(
                        "failed",
                        step.error or "check_failed",
                        step.message or f"not true: {step.check.source}",
                    )
                )
        elif step.wait is not None:
            await self._wait(step, step.wait)
        elif step.sleep is not None:
            seconds = await self._evaluate(step.sleep)
            if not isinstance(seconds, Fraction) or not 0 <= seconds <= MAX_SLEEP:
                raise Stop(
                    Outcome(
                        "failed", "bad_expression", f"{step.sleep.source} is not 0 to {MAX_SLEEP} seconds"
                    )
                )
            await self._pause(float(seconds))
        elif step.loopback is not None:
            await self._loopback(step.loopback)

    async def _pause(self, seconds: float) -> None:
        self._has_waited = True
        await (asyncio.sleep(seconds) if self._cleaning_up else self.pause(seconds))

    def _targets(self, step: Step) -> list[tuple[Point, Expression]]:
        points = self.access.device.model.points
        return [
            (points[name], write_expression(points[name], text)) for name, text in (step.write or {}).items()
        ]

    async def _write(self, step: Step) -> None:
        values = [(point, await self._evaluate(expression)) for point, expression in self._targets(step)]
        for group in [values] if step.together else [[value] for value in values]:
            outcome = await Write(self.access, group, self._may_write).run()
            self.wrote |= outcome.status != "rejected"
            if outcome.code == "cancelled":
                self.check_cancelled()
            if outcome.status != "ok":
                raise Stop(Outcome(outcome.status, outcome.code, f"{group[0][0].name}: {outcome.message}"))
            if outcome.code:
                self._warning = outcome

    def _may_write(self) -> None:
        if self.cancelled and not self._cleaning_up:
            raise Refusal("cancelled", "the procedure was cancelled")
        if not (self.wrote or self._has_waited or self._cleaning_up):
            self._deadline.check()

    async def _wait(self, step: Step, condition: Expression) -> None:
        loop = asyncio.get_running_loop()
        give_up, reported = loop.time() + (step.timeout or 0), loop.time()
        while True:
            trouble = ""
            try:
                # An offline device is looked for by the scheduler, at a pace that spares the others.
                if self.access.station.is_absent:
                    trouble = "; the device is offline"
                elif await self._evaluate(condition):
                    return
            except Stop as stop:
                if stop.outcome.code == "bad_expression":
                    raise
                trouble = f"; {stop.outcome.message}"
            if loop.time() >= give_up:
                message = step.message or f"not true within {step.timeout:g} s: {condition.source}"
                raise Stop(Outcome("failed", step.error or "timeout", message + trouble))
            await self._pause(min(step.every, give_up - loop.time()))
            if loop.time() - reported >= _WAIT_PROGRESS_EVERY:
                reported = loop.time()
                self.repeat_progress()

    async def _loopback(self, word: int) -> None:
        reader = self.access.reader
        try:
            await self.access.scheduler.exclusive(
                lambda: reader.channel.transact(reader.unit, requests.loopback(word))
            )
        except DeviceException as error:
            raise Stop(
                Outcome("failed", "device_error", explain(error.code, reader.spec.model.limits))
            ) from None
        except NoResponse as error:
            raise Stop(Outcome("failed", "no_response", str(error))) from None

    async def _evaluate(self, expression: Expression) -> Operand:
        """The points that it names are read afresh."""
        points = expression.names & self.access.device.model.points.keys()
        values = self._good_values(await self.read(points), points) if points else {}
        try:
            return expression({**values, **self._variables})
        except ExpressionError as error:
            raise Stop(Outcome("failed", "bad_expression", str(error))) from None

    async def _report(self) -> dict[str, Value | None]:
        names = self.procedure.config.report
        sample = await self.read(names)
        return {name: sample.values[name] for name in names}

    @staticmethod
    def _good_values(sample: Sample, names: Iterable[str]) -> Mapping[str, Value | None]:
        for name in names:
            if name in sample.faults:
                raise Stop(Outcome("failed", "bad_reading", sample.explain(name)))
        return {name: sample.values[name] for name in names}


def _default_progress(step: Step) -> str:
    if step.write is not None:
        return "Writing " + ", ".join(step.write)
    if step.read is not None:
        return "Reading " + ", ".join(step.read)
    return "Testing the line" if step.action == "loopback" else "Waiting"

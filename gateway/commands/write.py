"""One write: encode it, send it once, and find out what the device holds."""

import asyncio
from collections.abc import Callable, Sequence
from contextlib import ExitStack, suppress

from gateway.commands.access import Access
from gateway.commands.command import Outcome, Refusal
from gateway.modbus import request as requests
from gateway.modbus.errors import DeviceException, NoResponse
from gateway.modbus.exceptions import exception_rule, explain
from gateway.modbus.request import Request
from gateway.points.codec import encode
from gateway.points.point import Point
from gateway.points.values import Quality, Unfit, to_text
from gateway.polling.sample import Sample

_BUSY_PAUSE = 0.2
_PENDING_WAIT = 5.0


def inputs_of(point: Point) -> set[str]:
    """What must be read just before the point can be written."""
    return {*point.value_sources, *point.limit_sources, *([point.name] if point.layout.bits else [])}


def encode_from(sample: Sample, point: Point, value: object) -> bytes:
    """Raises Refusal."""
    current = sample.registers(point.name) if point.layout.bits else b""
    for name in inputs_of(point):
        if (current is None) if name == point.name else name in sample.faults:
            code = "no_response" if sample.faults[name].quality is Quality.NO_RESPONSE else "unknown_state"
            raise Refusal(code, f"{point.name} cannot be written while {sample.explain(name)}")
    try:
        return encode(point, value, sample.values, current or b"")
    except Unfit as error:
        raise Refusal(error.code, str(error)) from None


def check_without_device(point: Point, value: object) -> None:
    """Refuses at once what would be refused anyway. Raises Refusal."""
    if not (point.value_sources or point.limit_sources):
        try:
            encode(point, value, {}, bytes(point.layout.registers * 2))
        except Unfit as error:
            raise Refusal(error.code, str(error)) from None


class Write:
    """Several points are written in one request, and must follow each other."""

    def __init__(
        self, access: Access, values: Sequence[tuple[Point, object]], last_check: Callable[[], None]
    ) -> None:
        """`last_check` runs just before the frame leaves, and may raise Refusal."""
        self._access, self._values, self._last_check = access, values, last_check
        self._points = [point for point, _ in values]
        self._limits = access.device.model.limits
        self._sent: dict[str, bytes] = {}
        self._wait = self._limits.read_back_wait
        self._echo_unexpected = False
        self._readable = [point for point in self._points if point.read_back]
        # Polls leave these out from the write to the read-back, so the read-back has to publish them.
        points = access.device.model.points.values()
        self._affected = [p.name for p in points if not p.write_only and any(map(p.overlaps, self._readable))]
        self._pause_of_polls = ExitStack()

    async def run(self) -> Outcome:
        device = self._access.device
        with self._pause_of_polls:
            outcome = await self._send_until_not_busy()
            if outcome.status != "rejected" and not self._access.reader.is_broadcast:
                outcome = await self._read_back(outcome)
        if outcome.status != "rejected":
            device.refresh_settings()
            if outcome.status != "ok" or outcome.after is None:
                device.refresh([point.name for point in self._points])
        return outcome

    async def _send_until_not_busy(self) -> Outcome:
        refused: Outcome | None = None
        for _ in range(self._access.reader.channel.bus.retries + 1):
            if refused:
                await asyncio.sleep(_BUSY_PAUSE)
            try:
                outcome, may_resend = await self._access.scheduler.exclusive(self._send)
            except Refusal as refusal:
                return refused or refusal.outcome
            if not may_resend:
                return outcome
            refused = outcome
        return outcome

    async def _send(self) -> tuple[Outcome, bool]:
        """Reads, changes and writes as one step on the bus. Only a refusal proves that it may be resent."""
        reader = self._access.reader
        self._last_check()
        to_send = await self._requests()
        self._pause_of_polls.enter_context(self._access.device.writing(self._affected))
        outcome = Outcome("ok")
        for done, request in enumerate(to_send):
            check = None if done else self._last_check
            try:
                if reader.is_broadcast:
                    await reader.channel.broadcast(request, check)
                    outcome = Outcome("unknown", "broadcast", "a broadcast is never answered")
                else:
                    await reader.channel.transact(reader.unit, request, check)
                    self._echo_unexpected = request.is_mirrored and reader.channel.echoes is False
                continue
            except NoResponse as error:
                if not (error.sent or done):
                    raise Refusal("no_response", f"nothing was written: {error}") from None
                outcome, action = Outcome("unknown", "no_response", str(error)), ""
            except DeviceException as error:
                outcome, action = self._refused(error.code)
                if outcome.status == "ok":
                    continue
            if done:
                outcome.message += f"; {done} of {len(to_send)} registers were already written"
            return outcome, action == "retry" and not done
        return outcome, False

    async def _requests(self) -> list[Request]:
        inputs = {name for point in self._points for name in inputs_of(point)}
        if inputs and self._access.reader.is_broadcast:
            raise Refusal("unknown_state", "this write needs a read first, and a broadcast is never answered")
        try:
            sample = await self._access.read_now(inputs)
        except NoResponse as error:
            raise Refusal("no_response", f"nothing was written: {error}") from None
        self._sent = {point.name: encode_from(sample, point, value) for point, value in self._values}
        first = self._points[0]
        function = first.write_function if len(self._points) == 1 else 16
        assert function is not None
        return requests.writes(function, first.address, b"".join(self._sent.values()), first.file)

    def _refused(self, code: int) -> tuple[Outcome, str]:
        rule = exception_rule(code, self._limits)
        outcome = Outcome("failed", rule.code, explain(code, self._limits))
        if rule.action == "accepted":
            outcome.status = "ok"
        elif rule.action in ("pending", "offline"):
            outcome.status = "unknown"
        if rule.action == "pending":
            self._wait = max(self._wait, _PENDING_WAIT)
        return outcome, rule.action

    async def _read_back(self, outcome: Outcome) -> Outcome:
        readable = self._readable
        sample = (
            await self._wait_for_values(0 if outcome.status == "failed" else self._wait) if readable else None
        )
        if sample is None:
            if outcome.status == "ok" and self._echo_unexpected and self._access.reader.channel.echoes:
                return Outcome("unknown", "no_response", "the reply may have been the adapter's own echo")
            return outcome
        self._access.device.publish(sample)
        if outcome.status == "failed":
            return outcome
        differing = [point for point in readable if not self._holds(sample, point)]
        outcome.after = outcome.details["value"] = sample.values[(differing or readable)[0].name]
        if differing:
            held = f"the device holds {to_text(outcome.after)}"
            outcome.message = (
                f"{outcome.message}; {held}" if outcome.code else f"{held}, not the value that was written"
            )
            outcome.status, outcome.code = "failed", outcome.code or "mismatch"
        elif outcome.status == "unknown":
            outcome.status, outcome.code, outcome.message = "ok", "", ""
        return outcome

    async def _wait_for_values(self, patience: float) -> Sample | None:
        """The last read-back that worked, if any did."""
        loop, points = asyncio.get_running_loop(), self._readable
        give_up, pause, sample = loop.time() + patience, 0.02, None
        with suppress(NoResponse):
            while True:
                latest = await self._access.read(self._affected)
                if all(latest.registers(point.name) is not None for point in points):
                    sample = latest
                if loop.time() >= give_up or (sample and all(self._holds(sample, point) for point in points)):
                    break
                await asyncio.sleep(min(pause, give_up - loop.time()))
                pause *= 2
        return sample

    def _holds(self, sample: Sample, point: Point) -> bool:
        layout, held, sent = point.layout, sample.registers(point.name) or b"", self._sent[point.name]
        if layout.type == "string":
            return layout.unpack(held) == layout.unpack(sent)
        if layout.type == "bool" and point.true_value is None and not point.enum:
            return bool(layout.pattern(held)) == bool(layout.pattern(sent))
        return layout.pattern(held) == layout.pattern(sent)

"""What every running procedure has: arguments, progress, and a way to be cancelled."""

import asyncio
from abc import ABC, abstractmethod
from collections.abc import Callable, Iterable, Mapping
from contextlib import suppress
from typing import Any

from gateway.commands.access import Access, Deadline
from gateway.commands.command import Outcome, Refusal, Result
from gateway.config.compile_procedure import Procedure, parse_argument
from gateway.config.problems import suggest
from gateway.modbus.errors import NoResponse
from gateway.points.expression import Names, Operand
from gateway.points.values import Unfit, shown
from gateway.polling.sample import Sample


class Stop(Exception):
    """Ends a procedure early."""

    def __init__(self, outcome: Outcome) -> None:
        super().__init__(outcome.message)
        self.outcome = outcome

    def as_rejection(self) -> Outcome:
        return Outcome("rejected", self.outcome.code, self.outcome.message)


def parse_arguments(
    procedure: Procedure, given: Mapping[str, object], names: Names | None
) -> dict[str, Operand]:
    """Raises Refusal. Without `names`, limits that come from the device are left for later."""
    declared, parsed = procedure.config.args, {}
    for name in given:
        if name not in declared:
            raise Refusal(
                "invalid_argument", f"there is no argument {shown(name)}; {suggest(name, declared)}"
            )
    for name, argument in declared.items():
        value = given.get(name, argument.default)
        if value is None and not argument.optional:
            raise Refusal("invalid_argument", f"the argument {name} is missing")
        try:
            if value is not None:
                parsed[name] = parse_argument(argument, value, names)
        except Unfit as error:
            raise Refusal(error.code, f"{name}: {error}") from None
    return parsed


class Run(ABC):
    def __init__(
        self,
        access: Access,
        procedure: Procedure,
        given: Mapping[str, object],
        deadline: Deadline,
        on_progress: Callable[[Outcome], None],
    ) -> None:
        self.access, self.procedure = access, procedure
        self.wrote = False  # whether anything may have reached the device
        self.on_end: list[Callable[[Result], None]] = []
        self._given, self._deadline, self._on_progress = given, deadline, on_progress
        self._cancelled = asyncio.Event()
        self._cancel_reason = ""
        self._progress: dict[str, Any] = {"step": 0, "steps": len(procedure.config.steps)}
        self._started = asyncio.get_running_loop().time()

    @abstractmethod
    async def perform(self) -> Outcome: ...

    def arguments(self, names: Names | None = None) -> dict[str, Operand]:
        return parse_arguments(self.procedure, self._given, names)

    @property
    def cancelled(self) -> bool:
        return self._cancelled.is_set()

    def cancel(self, reason: str) -> None:
        """It takes effect between steps and in waits, never in the middle of a write."""
        self._cancel_reason = self._cancel_reason or reason
        self._cancelled.set()

    def check_cancelled(self) -> None:
        if self.cancelled:
            raise Stop(Outcome("cancelled", "cancelled", self._cancel_reason))

    def check_deadline(self) -> None:
        self.check_cancelled()
        try:
            self._deadline.check()
        except Refusal as refusal:
            raise Stop(refusal.outcome) from None

    async def pause(self, seconds: float) -> None:
        with suppress(TimeoutError):
            await asyncio.wait_for(self._cancelled.wait(), seconds)
        self.check_cancelled()

    async def read(self, names: Iterable[str]) -> Sample:
        wanted = list(names)
        if wanted and self.access.reader.is_broadcast:
            raise Stop(
                Outcome("failed", "no_response", "a broadcast is never answered, so nothing can be read")
            )
        try:
            return await self.access.read(wanted) if wanted else Sample(0.0, (), [])
        except NoResponse as error:
            raise Stop(Outcome("failed", "no_response", str(error))) from None

    def report_progress(self, step: int | None, steps: int | None, message: str) -> None:
        """Without a step, the count stays where it was."""
        self._progress |= (
            {"message": message} if step is None else {"step": step, "steps": steps, "message": message}
        )
        self.repeat_progress()

    def repeat_progress(self) -> None:
        elapsed = round(asyncio.get_running_loop().time() - self._started, 1)
        self._on_progress(Outcome("running", details={"progress": {**self._progress, "elapsed": elapsed}}))

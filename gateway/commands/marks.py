"""Keeps a procedure's `calibrating` marks after its end, until the device is done too."""

import asyncio
from contextlib import suppress

from gateway.commands.access import Access
from gateway.config.compile_procedure import Procedure
from gateway.modbus.errors import NoResponse
from gateway.points.expression import Expression, ExpressionError

_ASK_EVERY = 1.0


class LingeringMarks:
    """Cancelled or interrupted, the gateway stops watching, but the probe is still in its standard."""

    def __init__(self, access: Access) -> None:
        self._access = access
        self._tasks: dict[asyncio.Task[None], str] = {}

    def keep(self, procedure: Procedure, *, finished: bool) -> None:
        condition = None if finished else procedure.config.busy_while
        if procedure.marks and (condition or procedure.config.hold):
            task = asyncio.create_task(self._wait(condition, procedure.config.hold))
            self._access.device.mark(task, procedure.marks)
            self._tasks[task] = procedure.name
            task.add_done_callback(self._tasks.pop)

    def stop(self) -> list[str]:
        """Returns the procedures whose marks had not ended."""
        for task in self._tasks:
            task.cancel()
        return list(self._tasks.values())

    async def _wait(self, busy_while: Expression | None, hold: float) -> None:
        while busy_while and await self._may_be_true(busy_while):
            await asyncio.sleep(_ASK_EVERY)
        self._access.device.refresh_settings()
        await asyncio.sleep(hold)
        self._access.device.mark(asyncio.current_task(), frozenset())

    async def _may_be_true(self, condition: Expression) -> bool:
        if not self._access.station.is_absent:
            with suppress(NoResponse, ExpressionError):
                return bool(condition((await self._access.read(condition.names)).values))
        return True

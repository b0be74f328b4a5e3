"""Keeps a procedure's `calibrating` marks after its end, until the device is done too."""

import asyncio
import time
from contextlib import suppress
from typing import NamedTuple

from gateway.commands.access import Access
from gateway.config.compile_procedure import Procedure
from gateway.modbus.errors import NoResponse
from gateway.points.expression import Expression, ExpressionError

_ASK_EVERY = 1.0
_A_YEAR = 366 * 86400.0


class Ending(NamedTuple):
    at: float | None  # on the wall clock; None while another process runs it
    watched_to_the_end: bool


class LingeringMarks:
    """Cancelled or interrupted, the gateway stops watching, but the probe is still in its standard."""

    def __init__(self, access: Access) -> None:
        self._access = access
        self._tasks: dict[asyncio.Task[None], tuple[str, Ending]] = {}

    def keep(self, procedure: Procedure, ending: Ending) -> None:
        condition = None if ending.watched_to_the_end else procedure.config.busy_while
        hold = procedure.config.hold
        if ending.at is None:
            hold = _A_YEAR if hold or condition is None else 0
        elif condition is None:
            hold -= max(0, time.time() - ending.at)
        if procedure.marks and (condition or hold > 0):
            task = asyncio.create_task(self._wait(condition, hold))
            self._access.device.mark(task, procedure.marks)
            self._tasks[task] = procedure.name, ending
            task.add_done_callback(self._tasks.pop)

    def stop(self) -> dict[str, Ending]:
        """Returns the procedures whose marks had not ended."""
        for task in self._tasks:
            task.cancel()
        return dict(self._tasks.values())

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

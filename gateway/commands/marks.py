"""Ends a procedure's `calibrating` marks, but not before the device is done."""

import asyncio
from contextlib import suppress

from gateway.commands.access import Access
from gateway.config.compile_procedure import Procedure
from gateway.modbus.errors import NoResponse
from gateway.points.expression import Expression, ExpressionError

_ASK_EVERY = 1.0


def must_linger(procedure: Procedure, *, finished: bool) -> bool:
    config = procedure.config
    return bool(procedure.marks and (config.hold or (config.busy_while and not finished)))


async def linger(access: Access, procedure: Procedure, owner: object) -> None:
    """Cancelled or interrupted, the gateway stops watching, but the probe is still in its standard."""
    while procedure.config.busy_while and await _may_be_busy(access, procedure.config.busy_while):
        await asyncio.sleep(_ASK_EVERY)
    access.device.refresh_settings()
    await asyncio.sleep(procedure.config.hold)
    access.device.mark(owner, frozenset())


async def _may_be_busy(access: Access, condition: Expression) -> bool:
    if not access.station.is_absent:
        with suppress(NoResponse, ExpressionError):
            return bool(condition((await access.read(condition.names)).values))
    return True

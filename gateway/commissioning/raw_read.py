"""Reads a few registers with no config."""

from dataclasses import dataclass, field

from gateway.commissioning.session import Session, Station, Tracer, is_answer
from gateway.config.site import BusConfig
from gateway.modbus.errors import NoResponse
from gateway.modbus.exceptions import explain
from gateway.points.point import Table


@dataclass
class RawRead:
    registers: dict[int, int] = field(default_factory=dict)
    missing: dict[int, int | None] = field(default_factory=dict)  # the exception code, or None for silence


async def read_raw(bus: BusConfig, unit_id: int, table: Table, span: range, tracer: Tracer | None) -> RawRead:
    """Raises NoResponse. A refused block is read in pieces, to show the part of it that exists."""
    station, result = Station(Session("peek", bus, tracer), unit_id, bus.timeout), RawRead()

    async def read(part: range) -> None:
        outcome = await station.read(table, part.start, len(part), tries=1 + bus.retries)
        if isinstance(outcome, bytes):
            words = (int.from_bytes(outcome[at : at + 2]) for at in range(0, len(outcome), 2))
            result.registers.update(zip(part, words, strict=True))
        elif part == span and not is_answer(outcome):
            raise outcome if isinstance(outcome, NoResponse) else NoResponse(explain(outcome))
        elif len(part) == 1 or not isinstance(outcome, int):
            result.missing.update(dict.fromkeys(part, outcome if isinstance(outcome, int) else None))
        else:
            half = max(len(part) // 4 * 2, min(len(part) - 1, 2))  # even, so that 32-bit values stay whole
            await read(part[:half])
            await read(part[half:])

    try:
        await read(span)
    finally:
        await station.session.channel.close()
    return result

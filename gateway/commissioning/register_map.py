"""Finds the addresses that a unit answers."""

import heapq
from collections.abc import AsyncIterator, Callable, Sequence

from gateway.commissioning.findings import Run
from gateway.commissioning.session import Outcome, Station, is_answer
from gateway.points.point import Table

TABLES: tuple[Table, ...] = ("holding", "input", "coil", "discrete")
# Where register tables usually begin.
STARTS = (0, 1, 100, 0x100, 0x200, 1000, 0x1000, 2000, 3000, 5000, 0x2000, 0x4000, 30000, 30001, 40000, 40001)
LANDMARKS = sorted(
    {
        *STARTS,
        *range(0x100),
        *range(0, 0x400, 0x10),
        *range(0, 0x1000, 0x100),
        *range(0, 0x10000, 0x1000),
        *(start + one for start in range(0, 1000, 100) for one in (0, 1)),
        *(start + one for start in range(0, 50001, 1000) for one in (0, 1) if start <= 10000 or not one),
    }
)
NEIGHBOURHOOD = 16
_UNLIKELY_ADDRESSES = (0x5BD7, 0xA3E9, 0xE9D3)
_ILLEGAL_FUNCTION = 1
_SAMPLE_SIZE = 4
_LONGEST_READ = 64
_END = 0x10000


async def first_registers(station: Station) -> Run | None:
    """A few registers that answer, for the config of an unknown device."""
    tables, silences = list(TABLES), 0
    for address in STARTS:
        for table in list(tables):
            outcome, step = await _knock(station, table, address)
            if isinstance(outcome, bytes):
                end = address + step
                while end - address < _SAMPLE_SIZE and await _answers(station, table, address, end + step):
                    end += step
                return Run(table, address, end - 1, step)
            if outcome == _ILLEGAL_FUNCTION and address:
                tables.remove(table)
            if (silences := silences + (not is_answer(outcome))) > len(TABLES) * 2:
                return None
    return None


async def answers_everything(station: Station, table: Table) -> bool:
    for address in _UNLIKELY_ADDRESSES:
        if not await _answers(station, table, address, address + 1):
            return False
    return True


async def ignores_wrong_addresses(station: Station) -> bool:
    return not is_answer(await station.read("holding", _UNLIKELY_ADDRESSES[0], 1))


async def offers(station: Station, table: Table) -> bool:
    """Some devices give exception 01 for a wrong address too, so one refusal does not settle it."""
    for address in STARTS:
        outcome = await station.read(table, address, 1, tries=1)
        if is_answer(outcome) and outcome != _ILLEGAL_FUNCTION:
            return True
    return False


async def runs(
    station: Station, table: Table, named: Sequence[int], progress: Callable[[float], None]
) -> AsyncIterator[Run]:
    """Tries the `named` addresses, or else the landmarks and the neighbourhood of whatever answers.

    Runs come in any order. They never overlap, but they may touch.
    """
    queue, allowed = list(named or LANDMARKS), set(named)
    total = len(queue)
    answering: set[int] = set()
    tried: set[int] = set()

    def is_open(address: int) -> bool:
        return address not in answering and (address in allowed if named else 0 <= address < _END)

    while queue:
        progress(1 - min(len(queue) / total, 1))
        first = heapq.heappop(queue)
        if first in tried or not is_open(first):
            continue
        tried.add(first)
        outcome, step = await _knock(station, table, first, pairs=is_open(first + 1))
        if not isinstance(outcome, bytes):
            continue
        end, size = first + step, step * 2
        while size >= step:
            if all(map(is_open, range(end, end + size))) and await _answers(station, table, end, end + size):
                end, size = end + size, min(size * 2, _LONGEST_READ)
            else:
                size //= 2
        answering.update(range(first, end))
        for address in () if named else range(first - NEIGHBOURHOOD, end + NEIGHBOURHOOD):
            if is_open(address) and address not in tried:
                heapq.heappush(queue, address)
        yield Run(table, first, end - 1, step)


def joined(found: Sequence[Run]) -> list[Run]:
    result: list[Run] = []
    for run in sorted(found, key=lambda run: (TABLES.index(run.table), run.first)):
        if result and (result[-1].table, result[-1].last + 1, result[-1].step) == (*run[:2], run.step):
            result[-1] = result[-1]._replace(last=run.last)
        else:
            result.append(run)
    return result


async def _knock(station: Station, table: Table, address: int, pairs: bool = True) -> tuple[Outcome, int]:
    """Meters that hold only 32-bit values refuse a read of half of one."""
    outcome = await station.read(table, address, 1)
    may_be_half = pairs and table in ("holding", "input") and address % 2 == 0
    if may_be_half and isinstance(outcome, int) and outcome != _ILLEGAL_FUNCTION:
        return await station.read(table, address, 2), 2
    return outcome, 1


async def _answers(station: Station, table: Table, first: int, end: int) -> bool:
    return isinstance(await station.read(table, first, end - first), bytes)

"""Groups points into the reads that take the least time on the wire. Pure."""

from collections.abc import Collection, Iterable, Sequence
from dataclasses import dataclass
from functools import cached_property
from itertools import groupby

from gateway.config.profile import Limits
from gateway.modbus import request as requests
from gateway.modbus.request import Request
from gateway.points.bulk import BulkDecoder
from gateway.points.point import Point, Table

# No read holds both a point that starts below this address and one that starts at it or above.
Cut = tuple[Table, int]

_PROTOCOL_MAX = {"holding": 125, "input": 125, "coil": 2000, "discrete": 2000, "file": 120}
_SEPARATION_COST = 10**6  # of parting a point from its scale: worse than any number of bytes


@dataclass(frozen=True, eq=False)
class Block:
    """One read."""

    points: tuple[Point, ...]  # by address

    @property
    def address(self) -> int:
        return self.points[0].address

    @cached_property
    def end(self) -> int:
        return max(point.end for point in self.points)

    @property
    def table(self) -> Table:
        return self.points[0].table

    @cached_property
    def request(self) -> Request:
        return requests.read(self.table, self.address, self.end - self.address, self.points[0].file)

    @cached_property
    def decoder(self) -> BulkDecoder:
        return BulkDecoder(self.address, self.points)

    def slice(self, data: bytes, point: Point) -> bytes:
        return data[(point.address - self.address) * 2 : (point.end - self.address) * 2]

    def halves(self) -> "tuple[Block, Block] | None":
        """None if it cannot be split without cutting through a point."""
        atoms = _atoms(self.points)
        return (_join(atoms[: len(atoms) // 2]), _join(atoms[len(atoms) // 2 :])) if len(atoms) > 1 else None


def plan_reads(
    points: Iterable[Point],
    limits: Limits,
    request_cost: int,
    *,
    cuts: Collection[Cut] = (),
    others: Collection[Point] = (),
) -> list[Block]:
    """`request_cost` is in bytes. `others` are the device's other points, which matter only inside gaps."""
    blocks: list[Block] = []
    by_place = sorted(points, key=lambda point: (point.table != "input", point.table, point.file))
    for (table, _), group in groupby(by_place, lambda point: (point.table, point.file)):
        if table == "file":
            # Devices disagree on what a record number counts, so records are never joined.
            blocks += [Block((point,)) for point in group]
            continue
        atoms = _atoms(list(group))
        edges = limits.region_edges(table) | {address for cut_table, address in cuts if cut_table == table}
        unreadable = _unreadable(table, others)
        most = min(limits.max_read, _PROTOCOL_MAX[table])
        run = atoms[:1]
        for atom in atoms[1:]:
            gap = range(run[-1].end, atom.address)
            cut = any(address in edges for address in range(run[-1].address + 1, atom.address + 1))
            if len(gap) > limits.max_gap or cut or not unreadable.isdisjoint(gap):
                blocks += _cheapest(run, most, request_cost)
                run = []
            run.append(atom)
        blocks += _cheapest(run, most, request_cost)
    return blocks


def _unreadable(table: Table, points: Collection[Point]) -> set[int]:
    def addresses(write_only: bool) -> set[int]:
        chosen = (point for point in points if point.table == table and point.write_only == write_only)
        return {address for point in chosen for address in range(point.address, point.end)}

    write_only = addresses(True)
    return write_only - addresses(False) if write_only else write_only


def _atoms(points: Sequence[Point]) -> list[Block]:
    """The smallest possible reads: each point, with those that lie inside it."""
    groups: list[list[Point]] = []
    for point in sorted(points, key=lambda point: (point.address, -point.end)):
        if groups and point.end <= groups[-1][0].end:
            groups[-1].append(point)
        else:
            groups.append([point])
    return [Block(tuple(group)) for group in groups]


def _join(atoms: Sequence[Block]) -> Block:
    return Block(tuple(point for atom in atoms for point in atom.points))


def _cheapest(atoms: list[Block], most: int, request_cost: int) -> list[Block]:
    if len(atoms) == 1 or (atoms[-1].end - atoms[0].address <= most and _gapless(atoms)):
        return [_join(atoms)]
    bits = atoms[0].table in ("coil", "discrete")
    penalties = _separation_costs(atoms, most)
    # best[n] is the least cost of reading the first n atoms, with where the last of those reads begins.
    best = [(0, 0)]
    for last, atom in enumerate(atoms):
        options = []
        for first in range(last, -1, -1):
            count = atom.end - atoms[first].address
            if count > most and first < last:
                break
            size = (count + 7) // 8 if bits else count * 2
            options.append((best[first][0] + request_cost + size + penalties[first], -first))
        cost, first = min(options)
        best.append((cost, -first))
    blocks, end = [], len(atoms)
    while end:
        blocks.append(_join(atoms[best[end][1] : end]))
        end = best[end][1]
    return blocks[::-1]


def _gapless(atoms: list[Block]) -> bool:
    return all(atoms[index].end >= atoms[index + 1].address for index in range(len(atoms) - 1))


def _separation_costs(atoms: list[Block], most: int) -> list[int]:
    """The added cost of beginning a read at each atom."""
    costs = [0] * len(atoms)
    position = {point.name: index for index, atom in enumerate(atoms) for point in atom.points}
    for index, atom in enumerate(atoms):
        for source in {name for point in atom.points for name in point.value_sources if name in position}:
            low, high = sorted((index, position[source]))
            if atoms[high].end - atoms[low].address <= most:
                for between in range(low + 1, high + 1):
                    costs[between] += _SEPARATION_COST
    return costs

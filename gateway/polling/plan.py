"""What a device is polled for, and the reads that each poll takes. Pure."""

from collections import defaultdict
from dataclasses import dataclass
from functools import lru_cache

from gateway.config.compile_procedure import argument_sources
from gateway.config.model import DeviceModel
from gateway.modbus import request as requests
from gateway.modbus.request import Request
from gateway.points.point import Point
from gateway.polling.planner import Block, Cut, plan_reads

Points = tuple[Point, ...]

_SHORT_READ = 16


@dataclass(frozen=True, eq=False)
class Plan:
    published: tuple[str, ...]
    ordered: Points  # with their sources, each after its own
    blocks: tuple[Block, ...]
    # A scale that cannot share a request with its value is read before and after it, and must not differ.
    far_sources: frozenset[str]


def make_plan(
    model: DeviceModel, points: Points, request_cost: int, cuts: frozenset[Cut] = frozenset()
) -> Plan:
    return _make_plan(model, points, request_cost, cuts)


@lru_cache(maxsize=8192)
def _make_plan(model: DeviceModel, points: Points, request_cost: int, cuts: frozenset[Cut]) -> Plan:
    def reads(wanted: list[Point]) -> list[Block]:
        return plan_reads(wanted, model.limits, request_cost, cuts=cuts, others=model.points.values())

    ordered = model.with_sources(list(points))
    blocks = reads(ordered)
    far: set[str] = set()
    for block in blocks:
        together = {point.name for point in block.points}
        far.update(
            source.name for source in model.with_sources(list(block.points)) if source.name not in together
        )
    if far:
        blocks.sort(key=lambda block: far.isdisjoint(point.name for point in block.points))
        again = reads([model.points[name] for name in sorted(far)])
        blocks = [*(() if _sources_come_first(blocks) else again), *blocks, *again]
    published = tuple(point.name for point in points if point.published)
    return Plan(published, tuple(ordered), tuple(blocks), frozenset(far))


def _sources_come_first(blocks: list[Block]) -> bool:
    seen: set[str] = set()
    for block in blocks:
        seen.update(point.name for point in block.points)
        if not all(point.value_sources <= seen for point in block.points):
            return False
    return True


@lru_cache(maxsize=2048)
def followed_points(model: DeviceModel) -> frozenset[str]:
    """The points on which scales, units and limits depend."""
    names: set[str] = set()
    for point in model.points.values():
        names |= point.value_sources | point.limit_sources
    return frozenset(names | _limit_sources(model))


def _limit_sources(model: DeviceModel) -> set[str]:
    arguments = [
        argument for procedure in model.procedures.values() for argument in procedure.config.args.values()
    ]
    followers = [
        point.limit_sources | (point.value_sources if point.write_only else set())
        for point in model.points.values()
    ]
    return set().union(*followers, *map(argument_sources, arguments))


@lru_cache(maxsize=2048)
def polled_points(model: DeviceModel) -> Points:
    """Everything that is read when the device comes online."""
    for_limits = _limit_sources(model)
    return tuple(point for point in model.points.values() if point.published or point.name in for_limits)


@lru_cache(maxsize=2048)
def poll_groups(model: DeviceModel, device_interval: float) -> dict[float, Points]:
    """The points that are polled together, by interval."""
    groups: dict[float, list[Point]] = defaultdict(list)
    for point in polled_points(model):
        if point.interval is not None:
            groups[point.interval].append(point)
        elif point.category == "measurement" and not point.hidden:
            groups[device_interval].append(point)
        elif point.category != "identity":
            groups[max(model.limits.settings_interval, device_interval)].append(point)
    return {interval: tuple(points) for interval, points in sorted(groups.items())}


@lru_cache(maxsize=2048)
def known_reads(model: DeviceModel, device_interval: float, request_cost: int) -> tuple[Request, ...]:
    """Every read that polls and read-backs send."""
    groups = [polled_points(model), *poll_groups(model, device_interval).values()]
    blocks = [block for points in groups for block in make_plan(model, points, request_cost).blocks]
    blocks += [Block((point,)) for point in model.points.values() if point.writable and point.read_back]
    return tuple(dict.fromkeys(block.request for block in blocks))


@lru_cache(maxsize=2048)
def probes(model: DeviceModel, device_interval: float, request_cost: int) -> tuple[Request, ...]:
    """Reads of declared registers, each with its own shape of reply, the likeliest to be answered first."""
    known = known_reads(model, device_interval, request_cost)
    whole_points: list[Request] = []
    parts_of_points: list[Request] = []
    for block in make_plan(model, polled_points(model), request_cost).blocks[:8]:
        if block.table != "file":
            ends = {point.end for point in block.points}
            for end in range(block.address + 1, min(block.end, block.address + _SHORT_READ * 2)):
                part = requests.read(block.table, block.address, end - block.address)
                (whole_points if end in ends else parts_of_points).append(part)
    by_shape: dict[bytes, Request] = {}
    for read in (*known, *whole_points, *parts_of_points):
        by_shape.setdefault(read.shape, read)
    return tuple(sorted(by_shape.values(), key=lambda read: read.count > _SHORT_READ)[: _SHORT_READ * 2])

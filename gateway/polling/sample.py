"""Turns the replies of one pass over a device into values. Pure."""

from dataclasses import dataclass, field

from gateway.points.codec import decode
from gateway.points.values import NotGood, Quality, Value
from gateway.polling.plan import Plan
from gateway.polling.planner import Block

Reply = tuple[Block, bytes | NotGood]


@dataclass(slots=True)
class Sample:
    """Uncorrected values of the points that were asked for, and of their sources."""

    time: float
    published: tuple[str, ...]
    replies: list[Reply]
    values: dict[str, Value | None] = field(default_factory=dict)
    faults: dict[str, NotGood] = field(default_factory=dict)
    torn: bool = False  # a scale changed between two reads

    def registers(self, name: str) -> bytes | None:
        for block, data in self.replies:
            for point in block.points:
                if point.name == name and isinstance(data, bytes):
                    return block.slice(data, point)
        return None

    def explain(self, name: str) -> str:
        fault = self.faults[name]
        return f"{name} is {fault.quality}" + (f": {fault.reason}" if fault.reason else "")


def decode_replies(plan: Plan, replies: list[Reply], time: float) -> Sample:
    sample = Sample(time, plan.published, replies)
    values, faults = sample.values, sample.faults
    undecoded: dict[str, bytes] = {}
    for block, data in replies:
        if isinstance(data, NotGood):
            faults.update((point.name, data) for point in block.points)
            continue
        block.decoder.decode_into(values, data)
        for point in block.decoder.rest:
            undecoded[point.name] = block.slice(data, point)
    moved = _moved_sources(plan, replies) if plan.far_sources else set()
    sample.torn = bool(moved)
    for point in plan.ordered if undecoded or faults else ():
        name = point.name
        try:
            if name in faults:
                raise faults[name].with_traceback(None)
            if name in undecoded:
                for source in point.value_sources if faults or moved else ():
                    _require_sound(source, faults, moved)
                values[name] = decode(point, undecoded[name], values)
        except NotGood as fault:
            values[name], faults[name] = None, fault.with_traceback(None)
    return sample


def _require_sound(source: str, faults: dict[str, NotGood], moved: set[str]) -> None:
    if source in moved:
        raise NotGood(Quality.INVALID, f"{source} changed while it was being read")
    if fault := faults.get(source):
        if fault.quality is Quality.NO_RESPONSE:
            raise NotGood(Quality.NO_RESPONSE)
        cause = fault.reason or f"it is {fault.quality}"
        raise NotGood(Quality.INVALID, f"it depends on {source}, which has no value ({cause})")


def _moved_sources(plan: Plan, replies: list[Reply]) -> set[str]:
    seen: dict[str, set[int]] = {}
    for block, data in replies:
        for point in block.points:
            if point.name in plan.far_sources and isinstance(data, bytes):
                seen.setdefault(point.name, set()).add(point.layout.pattern(block.slice(data, point)))
    return {name for name, patterns in seen.items() if len(patterns) > 1}

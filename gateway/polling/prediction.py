"""The requests that a site will send, and the share of each bus that they will take. Pure."""

from dataclasses import dataclass

from gateway.config.load import Site
from gateway.modbus.timing import Timing
from gateway.polling.plan import make_plan, poll_groups, polled_points
from gateway.polling.planner import Block


@dataclass(frozen=True)
class PlannedRead:
    device: str
    block: Block
    interval: float | None  # None: once, each time the device comes online
    seconds: float


def planned_reads(site: Site, bus_name: str, turnaround: float | None = None) -> list[PlannedRead]:
    bus = site.buses[bus_name]
    devices = [spec for spec in site.devices.values() if spec.config.bus == bus_name]
    timing = Timing.of(bus)
    reads = []
    for spec in devices:
        timing = timing.shared_with(spec.model.limits)
    for spec in devices:
        if bus.is_broadcast(spec.config.unit_id):
            continue
        groups = poll_groups(spec.model, spec.config.interval)
        repeated = {point.name for points in groups.values() for point in points}
        for interval, points in (*groups.items(), (None, polled_points(spec.model))):
            for block in make_plan(spec.model, points, Timing.of(bus).request_cost).blocks:
                if interval is not None or any(p.published and p.name not in repeated for p in block.points):
                    reads.append(
                        PlannedRead(spec.name, block, interval, timing.transaction(block.request, turnaround))
                    )
    return reads


def predicted_load(reads: list[PlannedRead]) -> float:
    """Above 1 is overload. Polls with interval 0 take whatever is left."""
    load = sum(read.seconds / read.interval for read in reads if read.interval)
    return max(load, 1.0) if any(read.interval == 0 for read in reads) else load

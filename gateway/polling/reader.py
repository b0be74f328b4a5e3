"""A device's end of the bus."""

from collections.abc import Iterable

from gateway.config.load import DeviceSpec
from gateway.modbus.channel import Channel
from gateway.modbus.request import Request
from gateway.modbus.timing import Timing
from gateway.polling import plan
from gateway.polling.holes import Holes
from gateway.polling.plan import Plan, Points


class Reader:
    def __init__(self, spec: DeviceSpec, channel: Channel) -> None:
        self.spec, self.channel = spec, channel
        self.holes = Holes()
        self.is_broadcast = channel.bus.is_broadcast(spec.config.unit_id)
        self._request_cost = Timing.of(channel.bus).request_cost
        shape = spec.model, spec.config.interval, self._request_cost
        self._known = plan.known_reads(*shape)
        timeout = spec.config.timeout or channel.bus.timeout
        self.unit = channel.unit(spec.config.unit_id, timeout, plan.probes(*shape), self._known)
        self.unit.ignores_bad_reads = spec.model.limits.ignores_bad_reads
        self._answered: tuple[Request | None, Request | None] = None, None
        self._turn = 0

    def plan(self, points: Points) -> Plan:
        return plan.make_plan(self.spec.model, points, self._request_cost, self.holes.cuts)

    def note_answer(self, request: Request) -> None:
        if request is not self._answered[0]:
            self._answered = request, self._answered[0]

    def sign_of_life(self, other_than: Request | None = None) -> Request | None:
        """The read that is most likely to be answered if the device is there at all."""
        for request in self._answered:
            if request is not None and request != other_than:
                return request
        untried = [request for request in self._known if request != other_than]
        self._turn += 1
        return untried[(self._turn - 1) % len(untried)] if untried else None

    def points(self, names: Iterable[str]) -> Points:
        return tuple(self.spec.model.points[name] for name in sorted(set(names)))

"""Points of one device that are read together, again and again."""

from gateway.points.values import Quality
from gateway.polling.device import Device
from gateway.polling.plan import Plan, Points, poll_groups, polled_points
from gateway.polling.reader import Reader
from gateway.polling.sweep import Sweep

_COST_SMOOTHING = 0.2
_LINK_CHECK = 3.0  # for a device with nothing to poll
_UNREAD = (Quality.NO_RESPONSE, Quality.DEVICE_ERROR)


class Poll:
    def __init__(
        self, station: "Station", points: Points, interval: float | None, *, until_read: bool = False
    ) -> None:
        """With no interval, it is the poll that brings the device online."""
        self.station, self.points, self.interval = station, points, interval
        self._until_read = until_read
        self.slot = 0.0  # when it is next due; slots stay on a grid, so lateness never adds up
        self.ticket = 0  # of its one valid entry in the agenda
        self.sweep: Sweep | None = None
        self.epoch = 0
        self.started = 0.0
        self.repeat = False  # something changed after the current sweep began
        self.cost = 0.0  # seconds of bus time
        self.read_nothing = False
        self._cuts: object = None
        self._plan: Plan

    @property
    def plan(self) -> Plan:
        reader = self.station.reader
        if self._cuts is not reader.holes.cuts:
            self._cuts, self._plan = reader.holes.cuts, reader.plan(self.points)
        return self._plan

    @property
    def is_needed(self) -> bool:
        """Identity is read only once, unless that read failed."""
        quality = self.station.device.quality
        return not self._until_read or any(quality.get(point.name) in _UNREAD for point in self.points)

    def begin(self, now: float) -> Sweep:
        self.sweep = Sweep(self.station.reader, self.points, self.plan)
        self.epoch, self.started, self.repeat = self.station.device.epoch, now, False
        return self.sweep

    def end(self) -> None:
        if self.sweep:
            self.read_nothing = not self.sweep.bus_time
            # A single slow answer must not pass for overload.
            took = min(self.sweep.bus_time, self.cost * 3) if self.cost else self.sweep.bus_time
            self.cost += (took - self.cost) * _COST_SMOOTHING
        self.sweep = None


class Station:
    """A device as its scheduler sees it."""

    def __init__(self, device: Device, reader: Reader) -> None:
        self.device, self.reader = device, reader
        self.greeting = Poll(self, () if reader.is_broadcast else polled_points(device.model), None)
        groups = {} if reader.is_broadcast else poll_groups(device.model, device.spec.config.interval)
        self.polls = [Poll(self, points, interval) for interval, points in groups.items()]
        repeated = {point.name for poll in self.polls for point in poll.points}
        if once := tuple(point for point in self.greeting.points if point.name not in repeated):
            self.polls.append(Poll(self, once, device.model.limits.settings_interval or 1.0, until_read=True))
        if not groups:
            self.polls.append(Poll(self, (), _LINK_CHECK))
        self.is_polled = bool(self.greeting.points)
        self.is_absent = False

"""A device's published state, and the last steps from a sample to a reading."""

import logging
import math
import time
from collections.abc import Callable, Collection, Iterable, Iterator
from contextlib import contextmanager
from typing import Any

from gateway.config.load import DeviceSpec
from gateway.logs import Throttle
from gateway.points.correction import Correction
from gateway.points.values import NotGood, Quality, Value
from gateway.polling.counters import CounterGuard
from gateway.polling.events import Events, Reading
from gateway.polling.plan import followed_points
from gateway.polling.sample import Sample

log = logging.getLogger(__name__)

STALE_CORRECTION = (
    "its definition changed since it was corrected; correct it again, or run correction_clear "
    "(which needs it to be a read-only number)"
)


class Device:
    def __init__(self, spec: DeviceSpec, events: Events, next_seq: Callable[[str], int]) -> None:
        self.spec, self.name, self.model = spec, spec.name, spec.model
        self.online: bool | None = None  # None until the first poll ends
        self.offline_reason = ""
        self.values: dict[str, Value | None] = {}
        self.quality: dict[str, Quality] = {}
        self.uncorrected: dict[str, Value | None] = {}
        self.sources: dict[str, Value | None] = {}  # the last good values that units and limits follow
        self.corrections: dict[str, Correction | None] = {}  # None: made for another definition of the point
        self.last_calibration: dict[str, Any] | None = None
        self.counters = {name: CounterGuard() for name, point in spec.model.points.items() if point.counter}
        # Asks the scheduler to read soon whatever holds or follows these points.
        self.refresh: Callable[[Collection[str]], None] = lambda names: None
        # Rises when a point's value is overtaken, so that a poll that began earlier can be told.
        self.epoch = 0
        self._overtaken: dict[str, float] = {}
        self._writing = 0
        self._marks: dict[object, frozenset[str]] = {}
        self._read_times: dict[tuple[str, ...], float] = {}
        self._followed = followed_points(spec.model)
        self._events, self._next_seq = events, next_seq
        self._throttle = Throttle(log)

    @property
    def title(self) -> str:
        return self.spec.config.label or self.name

    def read_times(self) -> dict[str, float]:
        """When each point was last read, on the wall clock."""
        return {name: at for names, at in self._read_times.items() for name in names}

    def publish(self, sample: Sample, *, since: int | None = None) -> Reading | None:
        """`since` is the epoch at which the poll began."""
        names = sample.published
        if since is not None and (since != self.epoch or self._writing):
            names = tuple(name for name in names if self._overtaken.get(name, 0) <= since)
        changed = self._follow(sample) if self._followed else ()
        reading = self._reading(sample, names) if names else None
        if changed:
            self._events.emit("on_meta", self)
            if self.online:
                self.refresh(changed)
        if reading:
            self._read_times.pop(sample.published, None)
            self._read_times[sample.published] = sample.time
            self._emit(reading)
        return reading

    def set_online(self) -> None:
        if not self.online:
            log.info("%s is online", self.name)
            self.online, self.offline_reason = True, ""
            self._events.emit("on_availability", self)

    def set_offline(self, reason: str) -> None:
        self.offline_reason = reason
        if self.online is False:
            return
        log.warning("%s is offline: %s", self.name, reason)
        self.online = False
        if names := [name for name, point in self.model.points.items() if point.published]:
            quality = dict.fromkeys(names, Quality.NO_RESPONSE)
            seq = self._next_seq(self.name)
            self._emit(
                Reading(time.time(), seq, dict.fromkeys(names), quality, dict.fromkeys(self.corrections))
            )
        self._events.emit("on_availability", self)

    @contextmanager
    def writing(self, names: Collection[str]) -> Iterator[None]:
        """Polls leave these points out meanwhile, so that an old value cannot follow the new one."""
        self._overtaken.update(dict.fromkeys(names, math.inf))
        self._writing += 1
        try:
            yield
        finally:
            self._writing -= 1
            self._overtake(names)

    def refresh_settings(self) -> None:
        """A command may have changed any of them."""
        points = self.model.points.items()
        self.refresh({name for name, point in points if point.category in ("setting", "diagnostic")})

    def mark(self, owner: object, names: frozenset[str]) -> None:
        """These points are `calibrating` until the same owner marks others, or none."""
        ended = self._marks.pop(owner, frozenset()) - names
        if names:
            self._marks[owner] = names
        self._overtake(ended)
        self.refresh(ended | names)

    def _overtake(self, names: Iterable[str]) -> None:
        self.epoch += 1
        self._overtaken.update(dict.fromkeys(names, self.epoch))

    def _follow(self, sample: Sample) -> list[str]:
        fresh = {name: sample.values.get(name) for name in self._followed}
        changed = [
            name for name, value in fresh.items() if value is not None and self.sources.get(name) != value
        ]
        self.sources.update((name, fresh[name]) for name in changed)
        return changed

    def _reading(self, sample: Sample, names: tuple[str, ...]) -> Reading:
        plain = len(names) == len(sample.values) and not (sample.faults or self.counters or self.corrections)
        values = sample.values if plain else {name: sample.values[name] for name in names}
        faults = {name: fault for name, fault in sample.faults.items() if name in values}
        for name, guard in self.counters.items():
            if (value := values.get(name)) is not None and not guard.accepts(value):
                values[name], faults[name] = (
                    None,
                    NotGood(Quality.INVALID, "the counter dropped; withheld for now"),
                )
        uncorrected = {name: values[name] for name in self.corrections if name in values}
        for name, value in uncorrected.items():
            if value is not None:
                correction = self.corrections[name]
                values[name] = correction.apply(value) if correction else None
                if correction is None:
                    faults[name] = NotGood(Quality.INVALID, STALE_CORRECTION)
        quality = {name: fault.quality for name, fault in faults.items()}
        for marked in self._marks.values():
            quality.update((name, Quality.CALIBRATING) for name in marked if values.get(name) is not None)
        if faults:
            self._log_new_faults(faults)
        return Reading(sample.time, self._next_seq(self.name), values, quality, uncorrected)

    def _log_new_faults(self, faults: dict[str, NotGood]) -> None:
        by_reason: dict[str, list[str]] = {}
        for name, fault in faults.items():
            if fault.reason and fault.quality not in (Quality.INACTIVE, self.quality.get(name)):
                by_reason.setdefault(f"{fault.quality}: {fault.reason}", []).append(name)
        for reason, names in by_reason.items():
            more = f" (and {len(names) - 1} more)" if len(names) > 1 else ""
            self._throttle.warn(
                (names[0], faults[names[0]].quality), f"{self.name}.{names[0]}{more} is {reason}"
            )

    def _emit(self, reading: Reading) -> None:
        self.values.update(reading.values)
        if self.quality:
            self.quality = {name: old for name, old in self.quality.items() if name not in reading.values}
        self.quality.update(reading.quality)
        self.uncorrected.update(reading.uncorrected)
        self._events.emit("on_reading", self, reading)

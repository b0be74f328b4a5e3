"""A device's present state, as the API gives it."""

import time
from collections.abc import Iterable, Mapping
from itertools import count
from typing import Any

from gateway.commands.command import Result
from gateway.commands.door import Door
from gateway.commands.meta import describe_point
from gateway.polling.device import Device
from gateway.web.trends import LISTED_POINTS, Trends, main_points

View = dict[str, Any]

_HOW_TO_SHOW = ("label", "unit", "precision")


class DeviceViews:
    def __init__(self, door: Door, trends: Trends) -> None:
        self._door, self._trends = door, trends
        # From the clock, so that a page that stays open sees a new revision after a restart too.
        self._next_revision = count(time.time_ns() // 1000)
        self._revisions: dict[Device, int] = {}
        self._progress: dict[str, Result] = {}
        self._last_runs: dict[str, Result] = {}

    def follow(self, devices: Mapping[str, Device]) -> None:
        self._revisions = {
            device: self._revisions.get(device) or next(self._next_revision) for device in devices.values()
        }
        self._last_runs = {name: result for name, result in self._last_runs.items() if name in devices}

    def revise(self, device: Device) -> None:
        self._revisions[device] = next(self._next_revision)

    def note(self, name: str, result: Result) -> None:
        """Follows procedures, whoever started them. While one runs, other results are not its end."""
        if result["status"] == "running":
            self._progress[name] = result
        elif name in self._progress and not self._door.running(name):
            del self._progress[name]
            self._last_runs[name] = result

    def brief(self, device: Device) -> View:
        names = main_points(device.model)
        return self._view(device, names[:LISTED_POINTS]) | {"more_points": len(names[LISTED_POINTS:])}

    def full(self, device: Device) -> View:
        self._trends.watch(device)
        view = self._view(device, [name for name, point in device.model.points.items() if point.published])
        calibrations = self._door.calibrations
        for name, point in view["points"].items():
            if name in device.corrections:
                point["uncorrected"] = device.uncorrected.get(name)
                point["correction"] = calibrations.correction(device, name)
            if captured := calibrations.captures(device, name):
                point["captured"] = captured
        return view | {
            "meta_revision": self._revisions.get(device),
            "last_run": self._last_runs.get(device.name),
            "last_calibration": device.last_calibration,
        }

    def _view(self, device: Device, names: Iterable[str]) -> View:
        read_times, now = device.read_times(), time.time()
        ages = {
            name: round(max(0.0, now - read_times[name]), 1) if name in read_times else None for name in names
        }
        return {
            "name": device.name,
            "label": device.title,
            "description": device.model.profile.description or None,
            "bus": device.spec.config.bus,
            "unit_id": device.spec.config.unit_id,
            "online": device.online,
            "offline_reason": device.offline_reason or None,
            "running": self._progress.get(device.name),
            "points": {name: self._point(device, name, age) for name, age in ages.items()},
        }

    def _point(self, device: Device, name: str, age: float | None) -> View:
        """The unit comes with the value, because a device can change both at once."""
        facts = describe_point(device.spec, device.model.points[name], device.sources)
        quality = device.quality.get(name, "good") if name in device.values else "unread"
        view: View = {"value": device.values.get(name), "quality": quality, "age": age}
        if (trend := self._trends.of(device, name)) is not None:
            view["trend"] = trend
        return view | {key: facts[key] for key in _HOW_TO_SHOW if key in facts}

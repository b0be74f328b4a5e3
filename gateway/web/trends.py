"""The last two minutes of the numbers that are on show, sampled by the clock and not at each reading."""

import asyncio
import math
from array import array
from collections.abc import Iterable, Mapping
from functools import lru_cache

from gateway.config.model import DeviceModel
from gateway.polling.device import Device

PERIOD = 1.0
LENGTH = 120
LISTED_POINTS = 4
_MAX_WATCHED = 16
_MAX_WATCHED_POINTS = 200
_DEVICES_AT_A_TIME = 100


@lru_cache(maxsize=2048)
def main_points(model: DeviceModel) -> list[str]:
    """What stands for a device: its measurements, or whatever else it has. A list shows the first few."""
    published = [point for point in model.points.values() if point.published]
    plain = [point for point in published if not point.advanced] or published
    measurements = [point for point in plain if point.category == "measurement"]
    return [point.name for point in measurements or plain]


class Trends:
    """Every device's listed points, and the other measurements of the few devices that were opened last."""

    def __init__(self) -> None:
        self._samples: dict[Device, dict[str, array[float]]] = {}
        self._watched: list[Device] = []

    def follow(self, devices: Mapping[str, Device]) -> None:
        self._samples = {device: self._samples.get(device, {}) for device in devices.values()}
        self._watched = [device for device in self._watched if device in self._samples]
        for device in self._samples.keys() - self._watched:
            self._keep(device, ())

    def watch(self, device: Device) -> None:
        if device in self._watched:
            self._watched.remove(device)
        elif device in self._samples:
            points = device.model.points.values()
            names = [point.name for point in points if point.published and point.category == "measurement"]
            self._keep(device, names[:_MAX_WATCHED_POINTS])
        else:
            return
        self._watched.append(device)
        if len(self._watched) > _MAX_WATCHED:
            self._keep(self._watched.pop(0), ())

    def of(self, device: Device, point: str) -> list[float] | None:
        """Oldest first. NaN, which JSON shows as null, stands where there was no value."""
        samples = self._samples.get(device, {}).get(point)
        return None if samples is None else samples.tolist()

    async def run(self) -> None:
        while True:
            for number, (device, series) in enumerate(list(self._samples.items()), 1):
                for name, samples in series.items():
                    value = device.values.get(name)
                    samples.append(math.nan if value is None else float(value))
                    del samples[:-LENGTH]
                if number % _DEVICES_AT_A_TIME == 0:
                    await asyncio.sleep(0)
            await asyncio.sleep(PERIOD)

    def _keep(self, device: Device, more: Iterable[str]) -> None:
        known, points = self._samples[device], device.model.points
        wanted = (*main_points(device.model)[:LISTED_POINTS], *more)
        names = [name for name in wanted if points[name].kind == "number"]
        self._samples[device] = {name: known.get(name, array("d")) for name in names}

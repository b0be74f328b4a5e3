"""What the gateway remembers of calibrations: its own corrections, and each device's last calibration."""

import logging
from collections.abc import Mapping, Sequence
from fractions import Fraction
from typing import Any

from gateway.logs import Once
from gateway.points.correction import Correction, Pair
from gateway.points.dynamic import Dynamic
from gateway.points.point import Point
from gateway.polling.device import Device
from gateway.storage.database import StorageError
from gateway.storage.records import Records

log = logging.getLogger(__name__)

_CAPTURES = "captures"


def is_correctable(point: Point) -> bool:
    return point.kind == "number" and point.published and not point.writable


def definition_of(device: Device, name: str) -> str:
    """A correction holds only while this stays the same. It is stored, so its form must never change."""

    def text(setting: object) -> str:
        if isinstance(setting, Dynamic):
            return "from"
        return ":".join(map(str, setting)) if isinstance(setting, tuple) else str(setting)

    point = device.model.points[name]
    layout = point.layout
    place = (
        device.spec.config.unit_id,
        point.table,
        point.file,
        point.address,
        layout.type,
        layout.order,
        layout.bits,
    )
    return " ".join(map(text, (*place, point.scale, point.offset, point.span, point.raw_span)))


def _pairs(stored: Mapping[str, Any] | None) -> list[Pair]:
    return [(Fraction(measured), Fraction(actual)) for measured, actual in stored["pairs"]] if stored else []


class Calibrations:
    """`save` raises StorageError, and then nothing has changed."""

    def __init__(self, records: Records) -> None:
        self._records = records
        self._once = Once(log)

    def restore(self, device: Device) -> None:
        device.last_calibration = self._records.section("last").get(device.name)
        stored = self._stored(device)
        points = {name: device.model.points[name] for name in stored if name in device.model.points}
        device.corrections = {}
        for name, point in points.items():
            if correction := stored[name].get("correction"):
                fits = is_correctable(point) and correction["definition"] == definition_of(device, name)
                device.corrections[name] = Correction(_pairs(correction)) if fits else None
        device.uncorrected = {
            name: value for name, value in device.uncorrected.items() if name in device.corrections
        }
        # Between two captures the probe is still among the standards.
        device.mark(_CAPTURES, frozenset(name for name in points if stored[name].get(_CAPTURES)))

    def correction(self, device: Device, point: str) -> list[Pair]:
        return _pairs(self._stored(device).get(point, {}).get("correction"))

    def captures(self, device: Device, point: str) -> list[Pair]:
        stored = self._stored(device).get(point, {}).get(_CAPTURES)
        fits = stored and stored["definition"] == definition_of(device, point)
        return _pairs(stored) if fits else []

    async def save(
        self,
        device: Device,
        point: str,
        *,
        correction: Sequence[Pair] | None = None,
        captures: Sequence[Pair] = (),
    ) -> None:
        """A correction of None stays as it is."""
        definition = definition_of(device, point)
        entry = dict(self._stored(device).get(point, {}))
        for key, pairs in (("correction", correction), (_CAPTURES, captures)):
            if pairs is not None:
                entry[key] = pairs and {
                    "definition": definition,
                    "pairs": [[str(a), str(b)] for a, b in pairs],
                }
        points = {**self._stored(device), point: {key: value for key, value in entry.items() if value}}
        await self._records.put("points", {device.name: {k: v for k, v in points.items() if v} or None})
        self.restore(device)
        device.refresh([point])

    async def remember_last(self, device: Device, record: dict[str, Any]) -> None:
        device.last_calibration = record
        try:
            await self._records.put("last", {device.name: record})
        except StorageError as error:
            log.warning("cannot record %s's last calibration in %s", device.name, error)

    def warn_of_orphans(self, devices: Mapping[str, Device]) -> None:
        for name, points in self._records.section("points").items():
            for point in points:
                if name not in devices or point not in devices[name].model.points:
                    self._once.warn(
                        (name, point),
                        f"the correction of {name}.{point} is not applied: no such point is configured",
                    )

    def _stored(self, device: Device) -> Mapping[str, Mapping[str, Any]]:
        stored: Mapping[str, Mapping[str, Any]] = self._records.section("points").get(device.name, {})
        return stored

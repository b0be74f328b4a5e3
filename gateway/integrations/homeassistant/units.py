"""Units that come from the device. An entity that lost or swapped its unit would lose its statistics."""

from collections.abc import Mapping
from typing import Any

from gateway.config.compile_point import setting
from gateway.points.dynamic import Dynamic, resolve_or_none
from gateway.polling.device import Device


class Units:
    def __init__(self, device: Device, remembered: Mapping[str, str]) -> None:
        """A unit is known by its point's name, or as PROCEDURE/ARGUMENT."""
        settings: dict[str, Any] = {name: point.unit for name, point in device.model.points.items()}
        for procedure in device.model.procedures.values():
            for name, argument in procedure.config.args.items():
                settings[f"{procedure.name}/{name}"] = setting("unit", argument.unit)
        self.followed: dict[str, Any] = {k: unit for k, unit in settings.items() if isinstance(unit, Dynamic)}
        self.known = {key: unit for key, unit in remembered.items() if key in self.followed}
        self._fixed = {key: unit for key, unit in settings.items() if isinstance(unit, str)}
        self._device = device

    def of(self, key: str) -> str | None:
        """Empty if it has none, and None if the device has never told it."""
        return self.known.get(key) if key in self.followed else self._fixed.get(key, "")

    def learn(self) -> list[str]:
        """Returns the keys whose unit was another before."""
        read = {key: resolve_or_none(unit, self._device.sources) for key, unit in self.followed.items()}
        fresh = {key: unit for key, unit in read.items() if unit is not None}
        swapped = [key for key, unit in fresh.items() if self.known.get(key, unit) != unit]
        self.known = self.known | fresh
        return swapped

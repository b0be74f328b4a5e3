"""One device's discovery message, and when it is sent.

Home Assistant drops the rest of a message that arrives while it still works on the one before. So a
change waits for the last one to settle, and each is sent once more when it has.
"""

from collections.abc import Callable, Mapping
from typing import Any

from gateway import __version__
from gateway.integrations.homeassistant.controls import Components, Config, platform_of, stated
from gateway.integrations.homeassistant.forms import Forms
from gateway.integrations.homeassistant.names import DeviceNames
from gateway.integrations.homeassistant.point_entities import PointEntities
from gateway.integrations.homeassistant.procedure_entities import add_procedures
from gateway.integrations.homeassistant.units import Units
from gateway.mqtt.retained import Retained
from gateway.points.json_text import dumps
from gateway.points.values import Value, to_text
from gateway.polling.device import Device

Record = dict[str, Any]

_RECORD_VERSION = 1
_REMOVAL_ROUNDS = 2
_ORIGIN = {"name": "modbus-mqtt-gateway", "sw_version": __version__}


class Discovery:
    def __init__(
        self,
        device: Device,
        names: DeviceNames,
        forms: Forms,
        retained: Retained,
        record: Mapping[str, Any],
        wake: Callable[[], None],
    ) -> None:
        """`record` is what an earlier Discovery of this device left, perhaps in an earlier run."""
        record = record if record.get("version") == _RECORD_VERSION else {}
        self.revision = 0  # the messages sent so far, not counting repeats
        self.unsettled = True
        self.needs_states = False  # an entity may have missed its state, or dropped it for its old limits
        self.units = Units(device, record.get("units", {}))
        self._device, self._names, self._forms = device, names, forms
        self._retained, self._wake = retained, wake
        self._points = PointEntities(device, self.units)
        self._info_points = {key: point for key, point in device.model.profile.info if point}
        self._info = {key: text for key, text in record.get("info", {}).items() if key in self._info_points}
        self._keys: set[str] = set(record.get("components", ()))
        self._removals: dict[str, int] = {}  # the rounds for which each is still sent
        self._configs: dict[str, Config] = {}
        self._payload = b""
        self._outdated = True

    def record(self) -> Record:
        """What a later run cannot work out while the device is silent. It seldom changes."""
        keys = sorted({*self._keys, *self._removals})
        return {"version": _RECORD_VERSION, "components": keys, "units": self.units.known, "info": self._info}

    def start(self) -> None:
        """After the first poll, so that the first message has the device's limits."""
        if not self.revision:
            self._retained.set(self._names.units, b"online")
            self._announce()

    def on_values(self, values: Mapping[str, Value | None]) -> None:
        info = {
            key: to_text(values[point])
            for key, point in self._info_points.items()
            if values.get(point) not in (None, "")
        }
        if not info.items() <= self._info.items() or self._points.limits_are_outdated_by(values):
            self._info = self._info | info
            self._refresh()

    def on_meta(self) -> None:
        if swapped := self.units.learn():
            # Before the first value in the new unit, so that no number is ever shown with the other one.
            self._retained.set(self._names.units, b"offline")
            self._forms.clear(*(self._forms.by_name[form] for form in self._forms_among(swapped)))
            self._announce(force=True)
        else:
            self._refresh()

    def repeat(self) -> None:
        if self._payload:
            self._retained.resend([self._names.discovery])

    def settle(self) -> None:
        """Home Assistant has had time for the last message."""
        self.unsettled = False
        self._retained.set(self._names.units, b"online")
        rounds = {key: left - 1 for key, left in self._removals.items()}
        self._removals = {key: left for key, left in rounds.items() if left}
        if not ((self._outdated or rounds) and self._announce()):
            self.repeat()
        if self._removals:
            self._unsettle()

    def _forms_among(self, keys: list[str]) -> set[str]:
        return {key.partition("/")[0] for key in keys if "/" in key} & self._forms.by_name.keys()

    def _refresh(self) -> None:
        self._outdated = True
        if not self.unsettled:
            self._announce()

    def _unsettle(self) -> None:
        self.unsettled = True
        self._wake()

    def _announce(self, *, force: bool = False) -> bool:
        """Returns whether there was anything new."""
        self._outdated = False
        components = Components(self._names)
        self._points.add_to(components)
        add_procedures(components, self._device, self._forms, self.units)
        configs = components.configs
        keys = configs.keys() | (components.withheld & self._keys)
        removals = dict.fromkeys(sorted(self._keys - keys), _REMOVAL_ROUNDS) | self._removals
        self._keys, self._removals = keys, removals
        # Removals come last: a device that is left without entities for a moment is deleted.
        payload = dumps(self._message(configs | {key: {"platform": platform_of(key)} for key in removals}))
        if payload == self._payload and not force:
            return False
        self.needs_states |= any(
            key not in self._configs or (platform_of(key) == "number" and config != self._configs[key])
            for key, config in configs.items()
        )
        self._configs, self._payload = configs, payload
        self._retained.set(self._names.discovery, payload)
        self.revision += 1
        self._unsettle()
        return True

    def _message(self, components: dict[str, Config]) -> Config:
        profile, info = self._device.model.profile, self._info
        device = {
            "identifiers": [self._names.id],
            "name": self._device.title,
            "manufacturer": profile.manufacturer,
            "model": profile.model or info.get("model") or profile.description or None,
            "model_id": info.get("model") if profile.model else None,
            "serial_number": info.get("serial_number"),
            "sw_version": info.get("firmware"),
            "hw_version": info.get("hardware"),
        }
        return {
            "device": stated(device),
            "origin": _ORIGIN,
            "availability": self._names.all_online,
            "availability_mode": "all",
            "components": components,
        }

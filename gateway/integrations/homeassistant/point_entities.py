"""An entity for each point."""

import logging
from collections.abc import Mapping
from functools import partial

from gateway.commands.admission import forbids
from gateway.commands.meta import describe_point
from gateway.integrations.homeassistant import classes, controls
from gateway.integrations.homeassistant.controls import Components, Config
from gateway.integrations.homeassistant.units import Units
from gateway.logs import Once
from gateway.points.point import Point
from gateway.points.values import Value
from gateway.polling.device import Device

log = logging.getLogger(__name__)

_INPUTS = {"number": "number", "boolean": "switch", "enum": "select", "text": "text"}
_HAS_VALUE = "{{ 'offline' if value == 'None' else 'online' }}"


class PointEntities:
    def __init__(self, device: Device, units: Units) -> None:
        self._device, self._units = device, units
        self._info_points = set(dict(device.model.profile.info).values())
        self._limits: dict[str, tuple[float, float]] = {}
        self._strays: set[str] = set()  # settings that hold a value that could not be written
        self._once = Once(log)

    def add_to(self, components: Components) -> None:
        spec = self._device.spec
        for point in spec.model.points.values():
            if point.hidden or (point.guarded and point.name not in spec.config.allow):
                continue
            if forbids(spec, point) is None:
                self._add(components, point, _INPUTS[point.kind], writable=True)
            elif point.published:
                platform = "binary_sensor" if point.kind == "boolean" else "sensor"
                self._add(components, point, platform, writable=False)

    def limits_are_outdated_by(self, values: Mapping[str, Value | None]) -> bool:
        return any(
            values.get(name) is not None and self._is_stray(name) != (name in self._strays)
            for name in self._limits
        )

    def _is_stray(self, name: str) -> bool:
        value, (low, high) = self._device.values.get(name), self._limits[name]
        return name in self._strays if value is None else not low <= float(value) <= high

    def _add(self, components: Components, point: Point, platform: str, *, writable: bool) -> None:
        names, path = components.names, f"points/{point.name}"
        if (unit := self._units.of(point.name)) is None:
            components.withhold(platform, path)
            return
        complain = partial(self._complain, point)
        # A write-only point's topic stays empty, so its state is unknown, never a guess.
        state_topic = names.topics.point(names.device, point.name)
        conditions = [{"topic": names.units}] if point.name in self._units.followed else []
        if platform == "text" and point.published:  # a text has no way to be unknown
            conditions.append({"topic": state_topic, "value_template": _HAS_VALUE})
        config = {
            "name": point.title,
            "state_topic": state_topic,
            "command_topic": names.own("set", point.name) if writable else None,
            "entity_category": _category(point, writable),
            "enabled_by_default": None if self._is_enabled(point) else False,
            "icon": classes.icon_of(point, complain),
            "availability": [*names.all_online, *conditions] if conditions else None,
        }
        if point.kind == "number":
            config |= classes.classify_number(point, platform, unit, complain)
            config |= self._number_shape(point, writable, config["device_class"])
        else:
            config |= classes.classify_other(point, platform, complain) | _other_shape(point, writable)
        components.add(platform, path, point.name, config)

    def _number_shape(self, point: Point, writable: bool, device_class: object) -> Config:
        facts = describe_point(self._device.spec, point, self._device.sources)
        precision = facts.get("precision")
        if not writable:
            return {"suggested_display_precision": precision}
        bounds = self._limits[point.name] = controls.limits(facts.get("min"), facts.get("max"))
        if self._is_stray(point.name):
            # To show what the device holds. The door still refuses to write such a value.
            self._strays.add(point.name)
            bounds = controls.limits(None, None)
        else:
            self._strays.discard(point.name)
        step = facts.get("step") or (None if precision is None else 10**-precision)
        shape = controls.number("value", bounds, step)
        if device_class in classes.CONVERTED_INPUTS and precision is not None:
            shape["command_template"] = f"{{{{ value | round({precision}) }}}}"
        return shape

    def _is_enabled(self, point: Point) -> bool:
        if point.homeassistant.enabled is not None:
            return point.homeassistant.enabled
        return not (point.advanced or point.name in self._info_points)

    def _complain(self, point: Point, key: str, reason: str) -> None:
        hint = getattr(point.homeassistant, key)
        self._once.warn(
            (point.name, key),
            f"{self._device.name}.{point.name}: the Home Assistant {key} {hint!r} is ignored: {reason}",
        )


def _category(point: Point, writable: bool) -> str | None:
    if point.category == "measurement":
        return None
    return "config" if writable else "diagnostic"


def _other_shape(point: Point, writable: bool) -> Config:
    if point.enum:
        labels = list(point.enum.values())
        if writable:
            return controls.select("value", labels)
        return controls.enum("value", labels) | {"device_class": "enum"}
    if point.kind == "boolean":
        return controls.on_off("value")
    length = point.layout.registers * 2 if point.layout.type == "string" else None
    return controls.text("value", length) if writable else {}

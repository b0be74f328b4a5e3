"""One Home Assistant entity as points: {suffix of the name: keys}."""

import re
from collections.abc import Callable
from dataclasses import dataclass
from fractions import Fraction
from typing import Any

from gateway.config.yaml_file import Section
from gateway.importers.draft import BIT_TABLES, Findings, Hex, Unusable, Where
from gateway.importers.quantities import number, whole
from gateway.importers.spellings import SWAPS, squeezed, table_named
from gateway.points.layout import FIXED_REGISTERS, STRUCT_CODES

Points = dict[str, dict[str, Any]]

_COMMON = "name unique_id address slave device_address scan_interval device_class lazy_error_count icon"
_SENSOR = "input_type data_type count structure swap scale offset precision nan_value unit_of_measurement"
_COPIES = "slave_count virtual_count"
_CLAMPS = "min_value max_value zero_suppress"
_LIGHT = "brightness_address color_temp_address min_temp max_temp"
_STRUCT_TYPES = {code: name for name, code in STRUCT_CODES.items()} | {"l": "int32", "L": "uint32"}
_WRITE_FUNCTIONS = {"holdings": 16, "coils": 15}
_MAX_COPIES = 2000


@dataclass
class Entity:
    section: Section
    where: Where
    findings: Findings

    def text(self, key: str, default: str = "") -> str:
        value = self.section.get(key)
        if isinstance(value, list) and len(value) == 1:
            value = value[0]
        if value is None:
            return default
        if not isinstance(value, str) or value.startswith("!"):
            raise Unusable(f"`{key}` is not one plain value; write the value itself")
        return value.strip()

    def integer(self, key: str, default: int | None = None) -> int:
        text = self.text(key)
        if not text and default is not None:
            return default
        if re.fullmatch(r"0+[1-7][0-7]+", text):
            raise Unusable(f"Home Assistant may read `{key}: {text}` as octal; remove the leading zero")
        value = whole(text, key) if text else None
        if value is None:
            raise Unusable(f"it has no `{key}`")
        return Hex(value) if text.lower().startswith("0x") else value

    def table(self, key: str, default: str) -> str:
        if (table := table_named(self.text(key, default))) is None:
            raise Unusable(f"`{key}: {self.text(key)}` is not known")
        return table

    def base(self, known: str, ignored: str = "") -> dict[str, Any]:
        """An unknown key may change the value, so it costs the entity."""
        for key in self.section:
            if key in ignored.split():
                self.findings.assume(f"`{key}` is left out: a profile has no such key.", self.where)
            elif key not in f"{_COMMON} {known}".split():
                raise Unusable(f"the key `{key}` is not known; correct or remove it")
        keys: dict[str, Any] = {"address": self.integer("address")}
        if str(self.section.get("scan_interval")).startswith("!"):
            self.findings.assume("A `scan_interval` from another file is the device's interval.", self.where)
        elif seconds := self.integer("scan_interval", 0):
            keys["interval"] = f"{seconds}s"
        return keys

    def copies(self, keys: dict[str, Any], registers: int) -> Points:
        """virtual_count adds that many entities at the addresses that follow."""
        count = self.integer("virtual_count", 0) or self.integer("slave_count", 0)
        if not 0 <= count <= _MAX_COPIES:
            raise Unusable(f"a count of {count} does not fit one read")
        more = {f" {n}": keys | {"address": keys["address"] + n * registers} for n in range(1, count + 1)}
        return {"": keys} | more


def _sensor(entity: Entity) -> Points:
    keys = entity.base(f"{_SENSOR} {_COPIES} state_class", _CLAMPS)
    keys["table"] = entity.table("input_type", "holding")
    if keys["table"] in BIT_TABLES:
        raise Unusable("a sensor reads registers; list a coil under binary_sensors")
    order = SWAPS.get(squeezed(entity.text("swap")))
    if order is None:
        raise Unusable(f"`swap: {entity.text('swap')}` is not known")
    if entity.text("data_type").lower() == "string":
        if order in ("CDAB", "DCBA"):
            raise Unusable("a string with its words swapped is not supported")
        length = entity.integer("count")
        return entity.copies(keys | {"type": "string", "length": length, "order": order}, length)
    data_type, reverse = _number_type(entity)
    if reverse:
        order = next(other for other in SWAPS.values() if other == order[::-1])
    registers = FIXED_REGISTERS[data_type]
    if entity.integer("count", registers) != registers:
        raise Unusable(f"`count` does not fit a {data_type}, which has {registers} register(s)")
    scale, offset = number(entity.text("scale", "1"), "scale"), number(entity.text("offset", "0"), "offset")
    keys |= {"type": data_type, "order": order, "scale": scale, "offset": offset}
    if entity.text("precision"):
        precision = entity.integer("precision")
        step = Fraction(10) ** -max(0, min(precision, 15))
        if "float" in data_type or scale % step or offset % step:
            keys["precision"] = precision
    if text := entity.text("nan_value"):
        code = whole(text if re.fullmatch(r"(?i)-?\d+|0x.*", text) else f"0x{text}", "nan_value")
        if code < 1 << registers * 16:
            keys["sentinels"] = {Hex(code) if code > 0 else code: "invalid"}
        else:
            entity.findings.assume("A `nan_value` too wide for its type is left out.", entity.where)
    hints = {key: entity.text(key) for key in ("device_class", "state_class") if entity.text(key)}
    keys |= {"unit": entity.text("unit_of_measurement"), "homeassistant": hints}
    return entity.copies(keys, registers)


def _number_type(entity: Entity) -> tuple[str, bool]:
    """The type, and whether a custom structure reads it little-endian."""
    name = entity.text("data_type", "int16").lower()
    if name == "custom":
        match = re.fullmatch(r"([<>!]) ?1?([hHiIlLqQefd])", entity.text("structure"))
        if match is None:
            raise Unusable("its `structure` is not one number; add a point for each value in it")
        return _STRUCT_TYPES[match[2]], match[1] == "<"
    if name in ("int", "uint", "float"):  # in old configs, `count` gives the width
        name += str(16 * entity.integer("count", 2 if name == "float" else 1))
    if name not in STRUCT_CODES:
        raise Unusable(f"`data_type: {name}` is not known")
    return name, False


def _binary_sensor(entity: Entity) -> Points:
    keys = entity.base(f"input_type {_COPIES}") | {"table": entity.table("input_type", "coil")}
    if keys["table"] not in BIT_TABLES:
        keys["bit"] = 0  # Home Assistant looks at the lowest bit only
    if device_class := entity.text("device_class"):
        keys["homeassistant"] = {"device_class": device_class}
    return entity.copies(keys, 1)


def _switch(entity: Entity) -> Points:
    keys = entity.base("write_type command_on command_off verify", _LIGHT)
    table = entity.table("write_type", "holding")
    on, off = entity.integer("command_on", 1), entity.integer("command_off", 0)
    command = keys | {"table": table} | _states(table, on, off)
    written = {"writable": True, "write_function": _WRITE_FUNCTIONS.get(entity.text("write_type").lower())}
    if "verify" not in entity.section:
        entity.findings.assume(
            "A switch without `verify` can be read where it is written. If not, add `write_only: true`.",
            entity.where,
        )
    section = entity.section.get("verify")
    if not section:
        return {"": command | written}
    if not isinstance(section, Section):
        raise Unusable("`verify` is not a mapping")
    verify = Entity(section, entity.where, entity.findings)
    state_table = verify.table("input_type", table)
    state = keys | {"table": state_table, "address": verify.integer("address", keys["address"])}
    if state_table not in BIT_TABLES:
        state |= _states(state_table, verify.integer("state_on", on), verify.integer("state_off", off))
    if state == command:
        return {"": command | written}
    return {"": command | written | {"write_only": True, "interval": None}, " state": state}


def _states(table: str, on: int, off: int) -> dict[str, Any]:
    if on == off or (table in BIT_TABLES and (off or not on)):
        raise Unusable("its on and off commands are equal, or invert a coil")
    if table in BIT_TABLES:
        return {}
    return {"enum": {off: "off", on: "on"}} if off else {"type": "bool", "true_value": on}


PLATFORMS: dict[str, Callable[[Entity], Points]] = {
    "sensors": _sensor,
    "binary_sensors": _binary_sensor,
    "switches": _switch,
    "lights": _switch,
    "fans": _switch,
}

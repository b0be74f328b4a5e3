"""A point's device class, state class and unit: what its hints say, else what its unit and name suggest."""

import re
import unicodedata
from collections.abc import Callable

from gateway.integrations.homeassistant.class_tables import ON_OFF_CLASSES, TOTALS, UNITS, state_classes_of
from gateway.points.point import Point

Complain = Callable[[str, str], None]  # gets the hint's key, and why it is ignored

_FROM_UNIT_ALONE = (
    "temperature", "voltage", "current", "power", "apparent_power", "reactive_power", "energy", "frequency",
    "pressure", "conductivity", "volume_flow_rate", "volume_storage", "distance", "speed", "weight",
    "duration", "illuminance", "irradiance",
)  # fmt: skip
_BY_UNIT = {unit: name for name in _FROM_UNIT_ALONE for unit in UNITS[name] if unit != "K"} | {
    "pH": "ph",
    "dBm": "signal_strength",
    "dBA": "sound_pressure",
}
_BY_WORD = {
    "humidity": "humidity", "moisture": "moisture", "soc": "battery", "co2": "carbon_dioxide",
    "pf": "power_factor", "powerfactor": "power_factor",
}  # fmt: skip
_DIFFERENCES = {"offset", "bias", "delta", "diff", "difference", "differential", "hysteresis", "deadband"}
# Home Assistant converts what is typed into these, and would write a difference of 0 °F as -17.8 °C.
CONVERTED_INPUTS = ("temperature", "volume_flow_rate")


def _likeness(unit: str) -> str:
    """Makes ℃ like °C, m3 like m³, and both signs for micro alike."""
    return unicodedata.normalize("NFKC", unit)


_SPELLINGS = {_likeness(unit): unit for units in UNITS.values() for unit in units} | {
    "degC": "°C", "degF": "°F", "l": "L", "l/min": "L/min", "ml": "mL", "VAr": "var", "VAR": "var",
    "%RH": "%", "uS/cm": "µS/cm", "lux": "lx", "kwh": "kWh", "KWh": "kWh", "PH": "pH", "ph": "pH",
}  # fmt: skip


def classify_number(point: Point, platform: str, unit: str, complain: Complain) -> dict[str, str | None]:
    words = _words(point)
    if unit == "%RH":
        words.add("humidity")
    unit = _SPELLINGS.get(_likeness(unit), unit)
    device_class = _guess_class(point, unit, words)
    if platform == "number" and device_class in CONVERTED_INPUTS:
        device_class = None
    if (stated := _hint(point.homeassistant.device_class)) == "none":
        device_class = None
    elif stated and stated not in UNITS:
        complain("device_class", "it is not a known class of numbers")
    elif stated and not _fits(stated, unit):
        complain("device_class", "it needs the unit " + " or ".join(u or "(none)" for u in UNITS[stated]))
    elif stated:
        device_class = stated
    facts = {"device_class": device_class, "unit_of_measurement": None if device_class == "ph" else unit}
    if platform == "sensor":
        allowed = state_classes_of(device_class)
        state_class = _guess_state_class(point, device_class, unit, words)
        if (stated := _hint(point.homeassistant.state_class)) in (*allowed, "none"):
            state_class = stated
        elif stated and device_class == "energy" and stated == "measurement":
            facts["device_class"], allowed, state_class = "energy_storage", (stated,), stated
        elif stated:
            complain("state_class", f"here it can be {', '.join(allowed)} or none")
        facts["state_class"] = state_class if state_class in allowed else None
    return {key: value or None for key, value in facts.items()}


def classify_other(point: Point, platform: str, complain: Complain) -> dict[str, str | None]:
    stated = _hint(point.homeassistant.device_class)
    if stated in ON_OFF_CLASSES.get(platform, ()):
        return {"device_class": stated}
    if stated not in (None, "none", "enum"):
        complain("device_class", f"a {platform} cannot have it")
    return {}


def icon_of(point: Point, complain: Complain) -> str | None:
    icon = point.homeassistant.icon
    if icon and ":" not in icon:
        complain("icon", "it must be like mdi:pool")
        return None
    return icon


def _hint(text: str | None) -> str | None:
    return text.strip().lower() if text else None


def _words(point: Point) -> set[str]:
    name = re.sub(r"(?<=[a-z])(?=[A-Z])", "_", point.name).lower()
    return set(re.findall(r"co2|[a-z]+", re.sub(r"power.factor", "powerfactor", name)))


def _fits(device_class: str, unit: str) -> bool:
    return unit in UNITS[device_class] or (device_class, unit) == ("ph", "pH")


def _guess_class(point: Point, unit: str, words: set[str]) -> str | None:
    for word, name in _BY_WORD.items():
        if word in words and _fits(name, unit):
            return name
    guess = _BY_UNIT.get(unit)
    if guess == "temperature" and words & _DIFFERENCES:
        return None
    if guess == "volume_storage" and (point.counter or "total" in words):
        return next((name for name in ("water", "gas") if name in words and _fits(name, unit)), "volume")
    if guess == "energy" and not point.counter and words & {"capacity", "remaining", "stored"}:
        return "energy_storage"
    return guess


def _guess_state_class(point: Point, device_class: str | None, unit: str, words: set[str]) -> str | None:
    if point.counter:
        return "total_increasing"
    if point.category != "measurement" and not (point.category == "diagnostic" and unit):
        return None
    if device_class in TOTALS:
        # With total_increasing, a fall counts as a new meter.
        return "total" if words & {"net", "balance"} else "total_increasing"
    return "measurement"

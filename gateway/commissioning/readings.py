"""What a few registers could mean, and which meaning gives the value on a display. Pure."""

import math
import re
from collections.abc import Iterator, Mapping
from dataclasses import dataclass
from decimal import Decimal
from fractions import Fraction
from typing import NamedTuple, get_args

from gateway.config.fields import number
from gateway.points.layout import FIXED_REGISTERS, DataType, Layout, Order, Raw
from gateway.points.point import Table
from gateway.points.values import NotGood, as_number

ORDERS: tuple[Order, ...] = get_args(Order)
# Each with how rare it is. A signed type comes first: it reads a small value the same, and survives a frost.
_TYPES: dict[DataType, float] = {
    "int16": 0, "uint16": 0.1, "float32": 0, "int32": 0.5, "uint32": 0.6, "float64": 1,
    "int64": 2.5, "uint64": 2.6, "bcd": 2, "float16": 3, "string": 0,
}  # fmt: skip
_ORDER_RARITY = {"ABCD": 0, "CDAB": 0.3, "DCBA": 2, "BADC": 2.5}
_INTEGER_SCALES = [Fraction(10) ** power for power in range(-6, 4)]
_BINARY_SCALES = [Fraction(1, divisor) for divisor in (2, 4, 16, 256)]
_FLOAT_SCALES = [Fraction(1), Fraction(1, 1000), Fraction(1000), Fraction(100)]
_DRIFT = Fraction(2, 100)  # how far a live value may have moved since the user looked


class Reading(NamedTuple):
    address: int
    type: DataType
    order: Order
    value: Raw | None


class Display(NamedTuple):
    value: Fraction
    step: Fraction  # of its last digit


@dataclass(frozen=True)
class Fit:
    reading: Reading
    scale: Fraction
    value: Fraction
    exact: bool
    cost: float
    also_unsigned: bool

    def point(self, table: Table) -> dict[str, object]:
        address, type, order, _ = self.reading
        keys: dict[str, object] = {"table": table, "address": address, "type": type}
        if order != "ABCD" or FIXED_REGISTERS.get(type, 1) > 1:
            keys["order"] = order
        if self.scale != 1:
            keys["scale"] = self.scale.numerator if self.scale > 1 else float(self.scale)
        return keys


def parse_display(text: str) -> Display:
    value = number(text)
    if not value:
        raise ValueError("0 fits every type and scale; wait for another value, or cause one")
    digits = text.strip().replace(",", ".").replace("\u2212", "-")
    exponent = 0 if re.search("[xX]", digits) else int(Decimal(digits).as_tuple().exponent)
    return Display(value, Fraction(10) ** exponent)


def readings(registers: Mapping[int, int]) -> Iterator[Reading]:
    for address in sorted(registers):
        for type in _TYPES:
            size = FIXED_REGISTERS.get(type, 1)
            span = range(address, address + size)
            if all(each in registers for each in span):
                data = b"".join(registers[each].to_bytes(2) for each in span)
                for order in ORDERS if size > 1 else ORDERS[::2]:
                    yield Reading(address, type, order, _unpack(Layout(type, order, size), data))


def _unpack(layout: Layout, data: bytes) -> Raw | None:
    if layout.type == "string" and not all(32 <= byte < 127 for byte in data.rstrip(b"\0")):
        return None
    try:
        value = layout.unpack(data)
    except NotGood:
        return None
    return None if isinstance(value, float) and not math.isfinite(value) else value


def fits(registers: Mapping[int, int], display: Display, expected_at: int) -> list[Fit]:
    """The best first. Near misses are offered only when nothing fits to the last digit."""
    found: list[Fit] = []
    known = list(readings(registers))
    values: dict[tuple[int, str, str], Raw | None] = {reading[:3]: reading.value for reading in known}
    for reading in known:
        address, type, order, raw = reading
        signed_twin = type.startswith("uint") and values[address, type[1:], order] == raw
        if isinstance(raw, int | float) and raw and not signed_twin:
            scales = _FLOAT_SCALES if isinstance(raw, float) else _INTEGER_SCALES + _BINARY_SCALES
            found += filter(None, (_fit(reading, scale, display, expected_at) for scale in scales))
    return sorted([fit for fit in found if fit.exact] or found, key=lambda fit: fit.cost)


def _fit(reading: Reading, scale: Fraction, display: Display, expected_at: int) -> Fit | None:
    raw = as_number(reading.value)
    error = abs(raw * scale - display.value)
    cut_off = 0 <= (raw * scale - display.value) * (1 if display.value > 0 else -1) < display.step
    exact = error <= display.step / 2 or cut_off  # a display may round, or drop digits
    if not exact and error > abs(display.value) * _DRIFT:
        return None
    cost = _TYPES[reading.type] + _ORDER_RARITY[reading.order]
    cost += float(error / display.step if exact else error / abs(display.value) * 100)
    if reading.address != expected_at:
        cost += 1 + (reading.address - expected_at) / 100
    if isinstance(reading.value, float):
        cost += 0 if scale == 1 else 1.5
    elif scale in _BINARY_SCALES:
        cost += 3
    else:
        cost += abs(math.log10(scale / display.step)) * 0.7  # a register usually holds the display's digits
    return Fit(reading, scale, raw * scale, exact, cost, reading.type.startswith("int") and raw > 0)

"""The hot path: all the plain numbers of one reply, decoded with one struct call."""

import math
import struct
from collections.abc import Callable, Iterable, Sequence
from fractions import Fraction
from functools import lru_cache
from itertools import repeat
from operator import truediv
from typing import Any

from gateway.points.layout import STRUCT_CODES
from gateway.points.point import Point

# Up to 15 digits, a float's repr is the exact decimal quotient.
_EXACT_BELOW = 10**15


def _integer_form(point: Point) -> tuple[int, int, int] | None:
    """(a, b, d) with value = (raw * a + b) / d, when that is all there is to the point."""
    layout, scale, offset = point.layout, point.scale, point.offset
    special = point.enum or point.sentinels or point.span or point.as_text or point.precision is not None
    if special or point.value_sources or layout.bits or layout.order != "ABCD" or "int" not in layout.type:
        return None
    if not isinstance(scale, Fraction) or not isinstance(offset, Fraction):
        return None
    return _exact_form(layout.width, scale, offset)


@lru_cache(maxsize=4096)
def _exact_form(width: int, scale: Fraction, offset: Fraction) -> tuple[int, int, int] | None:
    divisor = math.lcm(scale.denominator, offset.denominator)
    power = next((10**n for n in range(16) if 10**n % divisor == 0), None)
    if power is None or ((1 << width) * abs(scale) + abs(offset)) * power >= _EXACT_BELOW:
        return None
    return int(scale * divisor), int(offset * divisor), divisor


def _converter(forms: list[tuple[int, int, int]]) -> Callable[[tuple[int, ...]], Iterable[Any]]:
    if all(form == (1, 0, 1) for form in forms):
        return lambda raws: raws
    if all(form == (1, 0, forms[0][2]) for form in forms):
        divisor = repeat(forms[0][2])
        return lambda raws: map(truediv, raws, divisor)
    return lambda raws: [
        raw * a + b if d == 1 else (raw * a + b) / d for raw, (a, b, d) in zip(raws, forms, strict=True)
    ]


class BulkDecoder:
    """Gives what `codec.decode` gives. The points that need more are left in `rest`."""

    def __init__(self, start: int, points: Sequence[Point]) -> None:
        self.rest: list[Point] = []
        self._names: list[str] = []
        forms, layout, cursor = [], ">", start
        for point in sorted(points, key=lambda point: point.address):
            form = _integer_form(point)
            if form is None or point.address < cursor:
                self.rest.append(point)
                continue
            layout += "xx" * (point.address - cursor) + STRUCT_CODES[point.layout.type]
            cursor = point.end
            self._names.append(point.name)
            forms.append(form)
        self._unpack = struct.Struct(layout).unpack_from
        self._convert = _converter(forms)

    def decode_into(self, values: dict[str, Any], data: bytes) -> None:
        values.update(zip(self._names, self._convert(self._unpack(data)), strict=True))

"""JSON in which every number is exact."""

import json
from decimal import Decimal
from fractions import Fraction
from typing import Any

import orjson

from gateway.points.values import plain


def _exact(value: object) -> object:
    if isinstance(value, Fraction):
        return plain(value)
    if isinstance(value, Decimal) and value.is_finite():
        return orjson.Fragment(str(value))
    raise TypeError


def dumps(value: object) -> bytes:
    # Copied, because orjson's own result holds on to a buffer of 4 KiB or more.
    return bytes(memoryview(orjson.dumps(value, default=_exact)))


def _float_or_decimal(text: str) -> float | Decimal:
    return float(text) if Decimal(repr(float(text))) == Decimal(text) else Decimal(text)


def whole_number(text: str) -> int | Decimal:
    """`dumps` takes no int beyond 64 bits."""
    return number if -(2**63) <= (number := int(text)) < 2**64 else Decimal(text)


def loads(text: str | bytes) -> Any:
    """Reads back what `dumps` wrote."""
    return json.loads(text, parse_float=_float_or_decimal, parse_int=whole_number)

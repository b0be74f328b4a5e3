"""Engineering values, their qualities, and their exact arithmetic and text."""

import re
from decimal import Context, Decimal
from enum import StrEnum
from fractions import Fraction

# A float stands for the decimal that its repr shows. Decimal is used only where no float would do.
Value = bool | int | float | Decimal | str

_DECIMAL = re.compile(r"[+-]?(\d{1,400}\.?\d{0,400}|\.\d{1,400})([eE][+-]?\d{1,3})?", re.ASCII)
_HEX = re.compile(r"[+-]?0[xX][0-9a-fA-F]{1,32}")
_WIDE = Context(prec=60)
_BOOLEANS = {"true": True, "on": True, "1": True, "false": False, "off": False, "0": False}


class Quality(StrEnum):
    OVER_RANGE = "over_range"
    UNDER_RANGE = "under_range"
    INVALID = "invalid"
    UNSUPPORTED = "unsupported"
    INACTIVE = "inactive"
    NO_RESPONSE = "no_response"
    DEVICE_ERROR = "device_error"
    CALIBRATING = "calibrating"


class NotGood(Exception):
    """The registers hold no value that may be published."""

    def __init__(self, quality: Quality, reason: str = "") -> None:
        super().__init__(reason)
        self.quality = quality
        self.reason = reason


class Unfit(Exception):
    """A value cannot be written as it is."""

    def __init__(self, code: str, message: str) -> None:
        super().__init__(message)
        self.code = code


def parse_number(text: str) -> Fraction | None:
    """Decimal or hex. Stricter than float(): no NaN, no underscores, no huge exponents."""
    text = text.strip()
    if _HEX.fullmatch(text):
        return Fraction(int(text, 16))
    return Fraction(text) if _DECIMAL.fullmatch(text) else None


def as_number(value: object) -> Fraction:
    if isinstance(value, Fraction):
        return value
    if type(value) is int:
        return Fraction(value)
    if isinstance(value, str | float | Decimal) and (number := parse_number(str(value))) is not None:
        return number
    raise Unfit("invalid_value", f"{shown(value)} is not a number")


def as_boolean(value: object) -> bool:
    found = _BOOLEANS.get(str(value).strip().lower())
    if found is None:
        raise Unfit("invalid_value", f"{shown(value)} is not true, false, on, off, 1 or 0")
    return found


def from_fraction(number: Fraction, *, whole: bool) -> int | float | Decimal:
    """The published form of an exact number; `whole` keeps an integer free of a ".0"."""
    if whole and number.denominator == 1 and -(2**63) <= number < 2**64:
        return number.numerator
    decimal = _WIDE.divide(Decimal(number.numerator), Decimal(number.denominator))
    nearest = float(decimal)
    recurring = Fraction(decimal) != number
    if abs(nearest) != float("inf") and (recurring or Decimal(repr(nearest)) == decimal):
        return nearest
    return decimal


def plain(value: Fraction | Value) -> Value:
    return from_fraction(value, whole=True) if isinstance(value, Fraction) else value


def to_text(value: Fraction | Value | None) -> str:
    if isinstance(value, bool):
        return "true" if value else "false"
    return "None" if value is None else str(plain(value))


def shown(value: object) -> str:
    """A user's value, short enough for a message."""
    text = to_text(value) if isinstance(value, Fraction | Decimal | bool) else repr(value)
    return text if len(text) <= 60 else text[:57] + "..."


def decimals_of(number: Fraction, most: int = 12) -> int:
    """How many decimals show `number` exactly, up to `most`."""
    denominator, decimals = number.denominator, 0
    while decimals < most and 10**decimals % denominator:
        decimals += 1
    return decimals

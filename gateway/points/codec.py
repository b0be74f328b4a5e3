"""One point's registers to its value, and a value to its registers. Both directions are exact."""

import math
from fractions import Fraction

from gateway.points.dynamic import resolve
from gateway.points.expression import ExpressionError, Names
from gateway.points.layout import Raw
from gateway.points.point import ONE, ZERO, Point
from gateway.points.values import (
    NotGood,
    Quality,
    Unfit,
    Value,
    as_boolean,
    as_number,
    decimals_of,
    from_fraction,
    parse_number,
    shown,
    to_text,
)

# A sender that computed 0.1 + 0.2 in binary floats meant 0.3. This share of one step is forgiven.
_FLOAT_NOISE = Fraction(1, 10**6)


def decode(point: Point, data: bytes, names: Names) -> Value:
    """`names` holds the values of `point.value_sources`. Raises NotGood."""
    _require_active(point, names)
    if quality := _sentinel(point, data):
        raise NotGood(quality)
    raw = point.layout.unpack(data)
    if isinstance(raw, str):
        return raw
    if not math.isfinite(raw):
        raise NotGood(Quality.INVALID)
    if point.enum:
        if raw not in point.enum:
            raise NotGood(Quality.INVALID, f"the device holds {raw}, which its enum does not list")
        return point.enum[int(raw)]
    if point.layout.type == "bool":
        if point.true_value is not None and raw not in (0, point.true_value):
            raise NotGood(Quality.INVALID, f"the device holds {raw}, which is neither 0 nor its true_value")
        return raw != 0
    if point.raw_span and not point.raw_span[0] <= raw <= point.raw_span[1]:
        raise NotGood(Quality.INVALID, "its count is outside its raw_span; check its type and order")
    resolve(point.unit, names)  # a number in an unknown unit is not a good value
    return _scaled(point, raw, *point.linear(names))


def encode(point: Point, value: object, names: Names, current: bytes = b"") -> bytes:
    """`names` holds its value and limit sources, `current` a bit field's registers. Raises Unfit."""
    try:
        _require_active(point, names)
        data = point.layout.pack(_raw_for(point, value, names), current)
    except NotGood as error:
        code = "inactive" if error.quality is Quality.INACTIVE else "unknown_state"
        raise Unfit(code, f"{point.name} cannot be written now: {error.reason}") from None
    except OverflowError:
        raise Unfit("out_of_range", f"{shown(value)} does not fit a {point.layout.type}") from None
    if quality := _sentinel(point, data):
        raise Unfit("out_of_range", f"{shown(value)} is the device's code for {quality}")
    return data


def check_limits(number: Fraction, minimum: Fraction | None, maximum: Fraction | None) -> None:
    if minimum is not None and number < minimum:
        raise Unfit("out_of_range", f"{shown(number)} is below the minimum of {shown(minimum)}")
    if maximum is not None and number > maximum:
        raise Unfit("out_of_range", f"{shown(number)} is above the maximum of {shown(maximum)}")


def _require_active(point: Point, names: Names) -> None:
    if point.active_when is None:
        return
    try:
        active = point.active_when(names)
    except ExpressionError as error:
        raise NotGood(Quality.INVALID, f"cannot tell whether it is active: {error}") from None
    if not active:
        raise NotGood(Quality.INACTIVE, f"it is active only when {point.active_when.source}")


def _sentinel(point: Point, data: bytes) -> Quality | None:
    """A sentinel may be given as the bit pattern (0x8000) or as the raw number (-32768, 110.1)."""
    if not point.sentinels:
        return None
    layout = point.layout
    pattern = layout.pattern(data)
    for sentinel, quality in point.sentinels.items():
        if sentinel == pattern:
            return quality
        if layout.is_float:
            try:
                if layout.pack(float(sentinel)) == data:
                    return quality
            except OverflowError:
                continue
        elif sentinel < 0 and sentinel + (1 << layout.width) == pattern:
            return quality
    return None


def _scaled(point: Point, raw: int | float, scale: Fraction, offset: Fraction) -> Value:
    if scale is ONE and offset is ZERO and point.precision is None and not point.as_text:
        return raw + 0  # -0.0 becomes 0.0
    if scale == 0:
        raise NotGood(Quality.INVALID, "its scale is 0")
    number = as_number(raw) * scale + offset
    if point.precision is not None:
        number = round(number, point.precision)
    if point.as_text:
        places = decimals_of(scale) if point.precision is None else point.precision
        return f"{from_fraction(number, whole=False):.{places}f}"
    integral = isinstance(raw, int) and scale.denominator == 1 and offset.denominator == 1
    return from_fraction(number, whole=integral or point.precision == 0)


def _raw_for(point: Point, value: object, names: Names) -> Raw:
    if point.enum:
        return _enum_code(point, value)
    if point.layout.type == "bool":
        return (point.true_value or 1) if as_boolean(value) else 0
    if point.layout.is_text:
        if not isinstance(value, str):
            raise Unfit("invalid_value", f"{shown(value)} is not text")
        return value
    number = as_number(value)
    check_limits(number, resolve(point.minimum, names), resolve(point.maximum, names))
    scale, offset = point.linear(names)
    if scale == 0:
        raise NotGood(Quality.INVALID, "its scale is 0")
    steps = (number - offset) / scale
    if point.layout.is_float:
        return _float_raw(point, steps)
    nearest, (low, high) = round(steps), point.raw_span or point.layout.raw_range
    if not low <= nearest <= high:
        check_limits(number, *sorted((low * scale + offset, high * scale + offset)))
    if abs(steps - nearest) > _FLOAT_NOISE and as_number(_scaled(point, nearest, scale, offset)) != number:
        below, above = (_scaled(point, raw, scale, offset) for raw in (math.floor(steps), math.ceil(steps)))
        raise Unfit(
            "not_representable", f"{shown(number)} lies between {below} and {above}; send one of those"
        )
    return nearest


def _float_raw(point: Point, steps: Fraction) -> float:
    """Rounding a fraction to the nearest float is what floats are for. Losing it, or whole units, is not."""
    held = as_number(point.layout.unpack(point.layout.pack(float(steps))))
    if held != steps and (held == 0 or abs(held - steps) >= 1):
        message = f"a {point.layout.type} would hold {shown(held)}, not {shown(steps)}"
        raise Unfit("not_representable", message)
    return float(steps)


def _enum_code(point: Point, value: object) -> int:
    assert point.enum
    text = to_text(value).strip() if isinstance(value, Fraction | Value) else ""
    codes = {label.casefold(): code for code, label in point.enum.items()}
    if text.casefold() in codes:
        return codes[text.casefold()]
    # Where labels are numbers themselves (baud rates), a bare code would be ambiguous.
    if all(parse_number(label) is None for label in codes):
        code = parse_number(text)
        if code is not None and code.denominator == 1 and code.numerator in point.enum:
            return code.numerator
    raise Unfit("invalid_value", f"{shown(value)} is not one of {', '.join(point.enum.values())}")

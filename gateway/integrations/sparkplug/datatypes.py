"""Which Sparkplug datatype holds a value, and how the value sits in a protobuf message."""

import math
from decimal import Decimal
from enum import IntEnum
from fractions import Fraction

from gateway.commands.parsing import Malformed
from gateway.integrations.sparkplug.schema import Message
from gateway.points.dynamic import sources
from gateway.points.layout import shortest_float
from gateway.points.point import Point
from gateway.points.values import Value


class DataType(IntEnum):
    Int8 = 1
    Int16 = 2
    Int32 = 3
    Int64 = 4
    UInt8 = 5
    UInt16 = 6
    UInt32 = 7
    UInt64 = 8
    Float = 9
    Double = 10
    Boolean = 11
    String = 12
    Text = 14


_SIGNED_BITS = {DataType.Int8: 8, DataType.Int16: 16, DataType.Int32: 32, DataType.Int64: 64}
_RANGES = {kind: (-(1 << bits - 1), (1 << bits - 1) - 1) for kind, bits in _SIGNED_BITS.items()} | {
    DataType.UInt8: (0, 2**8 - 1),
    DataType.UInt16: (0, 2**16 - 1),
    DataType.UInt32: (0, 2**32 - 1),
    DataType.UInt64: (0, 2**64 - 1),
}
# Hosts disagree on how a negative Int8 or Int16 and a UInt32 are encoded, so those are never sent.
_SENT_INTEGERS = (DataType.Int32, DataType.Int64, DataType.UInt64)
_TYPES_IN_FIELD: dict[str, set[DataType]] = {
    "int_value": {kind for kind in _RANGES if kind not in (DataType.Int64, DataType.UInt64)},
    "long_value": {DataType.Int64, DataType.UInt64, DataType.UInt32},
    "float_value": {DataType.Float},
    "double_value": {DataType.Double},
    "boolean_value": {DataType.Boolean},
    "string_value": {DataType.String, DataType.Text},
}


def datatype_of_point(point: Point, *, corrected: bool) -> DataType:
    if point.kind != "number":
        return DataType.Boolean if point.kind == "boolean" else DataType.String
    if corrected or point.layout.is_float or sources(point.scale, point.offset, point.span):
        return DataType.Double
    scale, offset = point.linear({})
    if scale.denominator != 1 or offset.denominator != 1:
        return DataType.Double
    return _holding_integers(*sorted(raw * scale + offset for raw in point.layout.raw_range))


def datatype_of_value(value: Value) -> DataType:
    if isinstance(value, bool):
        return DataType.Boolean
    if isinstance(value, int):
        return _holding_integers(value, value)
    return DataType.Double if fits(DataType.Double, value) else DataType.String


def _holding_integers(low: Fraction | int, high: Fraction | int) -> DataType:
    fitting = (kind for kind in _SENT_INTEGERS if _RANGES[kind][0] <= low and high <= _RANGES[kind][1])
    return next(fitting, DataType.Double)


def fits(datatype: DataType, value: Value) -> bool:
    if isinstance(value, bool):
        return datatype is DataType.Boolean
    if isinstance(value, str):
        return datatype is DataType.String
    if datatype is DataType.Double:
        return math.isfinite(value)
    return (
        datatype in _RANGES and _RANGES[datatype][0] <= value <= _RANGES[datatype][1] and value == int(value)
    )


def is_rounded(datatype: DataType, value: Value | None) -> bool:
    """Whether it has more digits than a Double keeps."""
    if datatype is not DataType.Double or not isinstance(value, int | Decimal):
        return False
    return Decimal(repr(float(value))) != value


def put_value(message: Message, datatype: DataType, value: Value | None) -> None:
    """Into a metric or a property. The value must fit."""
    if value is None:
        message.is_null = True
    elif datatype is DataType.Double:
        message.double_value = float(value)
    elif datatype is DataType.Int32:
        message.int_value = int(value) % 2**32
    elif datatype is DataType.Boolean:
        message.boolean_value = value
    elif datatype is DataType.String:
        message.string_value = str(value)
    else:
        message.long_value = int(value) % 2**64


def take_value(metric: Message, born_as: DataType) -> Value | None:
    """A command's value, which is None only if it says so. Raises Malformed."""
    field = metric.WhichOneof("value")
    if metric.is_null:
        return None
    if field is None:
        raise Malformed("it has no number, Boolean or String as its value")
    raw: Value | bytes = getattr(metric, field)
    if metric.datatype and metric.datatype not in _TYPES_IN_FIELD[field]:
        raise Malformed(f"its datatype, {metric.datatype}, cannot be written as {field}")
    if isinstance(raw, bytes):
        raise Malformed("its text is not UTF-8")
    if isinstance(raw, float):
        if not math.isfinite(raw):
            raise Malformed(f"{raw} is not a number")
        return shortest_float(raw, "f") if field == "float_value" else raw
    if type(raw) is not int:
        return raw
    # The wire has no sign: only the datatype tells 65531 from -5.
    datatype = DataType(metric.datatype or born_as)
    if datatype not in _TYPES_IN_FIELD[field]:
        raise Malformed(f"it is a {born_as.name}, so an {field} needs a datatype")
    return _integer(raw, datatype, 32 if field == "int_value" else 64)


def _integer(raw: int, datatype: DataType, field_bits: int) -> int:
    low, high = _RANGES[datatype]
    # Some hosts extend the sign to the whole field, others only to the datatype's width.
    widths = (_SIGNED_BITS[datatype], field_bits) if datatype in _SIGNED_BITS else ()
    for number in (raw, *(raw - (1 << bits) for bits in widths if raw < 1 << bits)):
        if low <= number <= high:
            return number
    raise Malformed(f"{raw} does not fit its datatype, {datatype.name}")

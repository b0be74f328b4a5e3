"""A point as it is written in a site config or a profile."""

import re
from typing import Annotated, Any, Generic, Literal, TypeVar

from pydantic import BeforeValidator, Discriminator, Field, PlainValidator, Tag

from gateway.config import fields
from gateway.config.fields import Duration, Formula, Key, Model, Number, Text, Word, integer, one_of
from gateway.points.layout import DataType, Order
from gateway.points.point import Category, Table
from gateway.points.values import Quality

T = TypeVar("T")

_PLC_TABLES: dict[str, Table] = {"0": "coil", "1": "discrete", "3": "input", "4": "holding"}


def plc_address(value: Any) -> tuple[Table, int]:
    """40003 is holding register 2; 312824 is input register 0x3217."""
    text = str(value).strip()
    digits = (text if text.isascii() and text.isdigit() else str(fields.number(value))).zfill(5)
    if not re.fullmatch(r"[0134]\d{4,5}", digits) or not 1 <= int(digits[1:]) <= 65536:
        raise ValueError(
            f"{text} is not a PLC address; they start at 00001 (coil), 10001 (discrete), 30001 (input) "
            "and 40001 (holding). For a zero-based wire address use `address`"
        )
    return _PLC_TABLES[digits[0]], int(digits[1:]) - 1


def _bit_range(value: Any) -> Any:
    return re.split(r"\s*(?:-|\.\.|:)\s*", value.strip()) if isinstance(value, str) else value


class Follows(Model, Generic[T]):
    """A setting that is taken from other points."""

    source: Formula = Field(alias="from")
    """A point's name, or an expression over points."""
    map: Annotated[dict[Key, T], fields.distinct_keys(fields.operand)] | None = None
    """Looks the result up. A result that is not listed makes the point invalid."""


_FIXED_OR_FOLLOWS = Discriminator(lambda value: "<follows>" if isinstance(value, dict) else "<fixed>")
_FIXED, _FOLLOWS = Tag("<fixed>"), Tag("<follows>")
Pair = tuple[Number, Number]
NumberSetting = Annotated[Annotated[Number, _FIXED] | Annotated[Follows[Number], _FOLLOWS], _FIXED_OR_FOLLOWS]
TextSetting = Annotated[Annotated[Text, _FIXED] | Annotated[Follows[Text], _FOLLOWS], _FIXED_OR_FOLLOWS]
SpanSetting = Annotated[Annotated[Pair, _FIXED] | Annotated[Follows[Pair], _FOLLOWS], _FIXED_OR_FOLLOWS]

Bit = Annotated[int, integer(0, 63)]
BitRange = Annotated[tuple[Bit, Bit], BeforeValidator(_bit_range, json_schema_input_type=list[int] | str)]
PlcAddress = Annotated[tuple[Table, int], PlainValidator(plc_address, json_schema_input_type=int | str)]
Code = Annotated[int, integer(-(2**63), 2**64 - 1)]
QualityName = Annotated[
    Quality, one_of([quality for quality in Quality if quality is not Quality.CALIBRATING])
]
OrderName = Annotated[Order, one_of(Order)]
_WriteFunction = Literal[5, 6, 15, 16]
WriteFunction = Annotated[
    _WriteFunction, one_of(_WriteFunction), BeforeValidator(lambda value: fields.number(value))
]


class HomeAssistantPointConfig(Model):
    device_class: Text | None = None
    """Overrides the class that the unit suggests; `none` for no class."""
    state_class: Text | None = None
    """measurement, total, total_increasing or none."""
    icon: Text | None = None
    """Such as mdi:pool."""
    enabled: bool | None = None
    """Whether the entity starts enabled."""


class PointConfig(Model):
    table: Annotated[Table, one_of(Table)] | None = None
    """holding by default."""
    address: Word | None = None
    """The zero-based wire address; in a file, the record number."""
    plc_address: PlcAddress | None = None
    """Table and address in one, such as 40003."""
    file: Word | None = None
    """The file number, for `table: file`."""
    type: Annotated[DataType, one_of(DataType)] | None = None
    """uint16 by default."""
    order: OrderName | None = None
    """The byte order on the wire; ABCD is big-endian."""
    length: Annotated[int, integer(1, 125)] | None = None
    """Registers of a string, hex or bcd point."""
    bit: Bit | None = None
    """One bit, as a boolean; 0 is the lowest."""
    bits: BitRange | None = None
    """The lowest and highest bit of a field, such as [4, 7]."""
    skip_nuls: bool = False
    """The string goes on after a NUL."""

    scale: NumberSetting | None = None
    """The value is raw * scale + offset."""
    offset: NumberSetting | None = None
    """Added after the scale."""
    span: SpanSetting | None = None
    """In place of scale and offset: the values at both ends of raw_span."""
    raw_span: Pair | None = None
    """The raw counts at both ends of span; the type's whole range by default."""
    precision: Annotated[int, integer(0, 15)] | None = None
    """Round to this many decimals."""
    as_text: bool = False
    """Publish the number as text with all its decimals, such as "1.00"."""
    unit: TextSetting | None = None
    """Such as °C."""
    enum: Annotated[dict[Code, Text], fields.distinct_keys(fields.number)] | None = None
    """Raw code to label."""
    true_value: Annotated[int, integer(1, 0xFFFF)] | None = None
    """What a bool register holds for true, such as 0xFF00."""
    sentinels: Annotated[dict[Number, QualityName], fields.distinct_keys(fields.number)] | None = None
    """Raw values that mean a quality, not a number."""
    active_when: Formula | None = None
    """While this is false the point is inactive and refuses writes."""
    counter: bool = False
    """The value only rises: a short drop is withheld."""

    category: Annotated[Category, one_of(Category)] = "measurement"
    """Decides when the point is polled, and where it is shown."""
    interval: Duration | None = None
    """Overrides the device's interval."""
    deadband: Number | None = None
    """The points topic is sent only on a larger change."""
    enabled: bool = True
    """false leaves the point out."""
    hidden: bool = False
    """Never published: only other points and procedures use it."""

    writable: bool = False
    """Commands may write it."""
    write_only: bool = False
    """Never polled and never read back."""
    read_back: bool = True
    """false where a read after a write shows something else, or is not answered."""
    guarded: bool = False
    """Refused unless the device's `allow` names it."""
    min: NumberSetting | None = None
    """The lowest value that may be written."""
    max: NumberSetting | None = None
    """The highest value that may be written."""
    write_function: WriteFunction | None = None
    """Overrides the device's write function."""

    label: Text | None = None
    """The name that people see."""
    description: Text = ""
    """A sentence for the docs and the dashboard."""
    advanced: bool = False
    """Rarely used: folded away in the dashboard, disabled in Home Assistant."""
    homeassistant: HomeAssistantPointConfig | None = None
    """Overrides what Home Assistant is told."""

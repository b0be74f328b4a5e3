"""Checks a point's keys against each other, and compiles it."""

from collections.abc import Iterator
from fractions import Fraction
from functools import cache
from typing import Any

from gateway.config.point import Follows, PointConfig
from gateway.config.profile import Limits
from gateway.config.validation import Place
from gateway.points.dynamic import Dynamic
from gateway.points.layout import FIXED_REGISTERS, Layout
from gateway.points.point import ONE, ZERO, HomeAssistantHints, Point, Table

Faults = Iterator[tuple[str, str]]

READ_FUNCTIONS: dict[Table, int] = {"coil": 1, "discrete": 2, "holding": 3, "input": 4, "file": 20}
WRITE_FUNCTIONS: dict[Table, tuple[int, ...]] = {"coil": (5, 15), "holding": (6, 16), "file": (21,)}
_NUMBER_KEYS = (
    "scale",
    "offset",
    "span",
    "raw_span",
    "precision",
    "as_text",
    "deadband",
    "counter",
    "min",
    "max",
)
_shared_layout = cache(Layout)
_NO_HINTS = HomeAssistantHints()


def compile_point(name: str, config: PointConfig, limits: Limits, place: Place) -> Point | None:
    if (config.address is None) == (config.plc_address is None):
        place.fault("needs exactly one of `address` (zero-based) and `plc_address` (such as 40001)")
        return None
    table, address = config.plc_address or (config.table or "holding", config.address or 0)
    layout = _layout(config, table, limits)
    point = Point(
        name=name,
        table=table,
        address=address,
        file=config.file or 0,
        layout=layout,
        scale=setting("scale", config.scale, ONE),
        offset=setting("offset", config.offset, ZERO),
        span=setting("span", config.span),
        raw_span=config.raw_span,
        precision=config.precision,
        as_text=config.as_text,
        unit=setting("unit", config.unit) or None,
        enum=config.enum,
        true_value=config.true_value,
        sentinels=config.sentinels,
        active_when=config.active_when,
        counter=config.counter,
        category=config.category,
        interval=config.interval,
        deadband=config.deadband or ZERO,
        hidden=config.hidden,
        writable=config.writable,
        write_only=config.write_only,
        read_back=config.read_back and not config.write_only,
        guarded=config.guarded,
        minimum=setting("min", config.min),
        maximum=setting("max", config.max),
        write_function=write_function(table, layout.registers, config.write_function, limits),
        label=config.label,
        description=config.description,
        advanced=config.advanced,
        homeassistant=HomeAssistantHints(**dict(config.homeassistant)) if config.homeassistant else _NO_HINTS,
    )
    faults = [
        *_place_faults(config, point, limits),
        *_layout_faults(config, point),
        *_meaning_faults(config, point),
        *_write_faults(config, point, limits),
    ]
    for key, message in faults:
        place[key].fault(message)
    return None if faults else point


def setting(key: str, value: Any, default: Any = None) -> Any:
    if isinstance(value, Follows):
        return Dynamic(key, value.source, value.map)
    return default if value is None else value


def write_function(table: Table, registers: int, stated: int | None, limits: Limits) -> int | None:
    choices = WRITE_FUNCTIONS.get(table, ())
    for preferred in (stated, limits.write_function):
        if preferred in choices:
            return preferred
    usable = choices[-1:] if registers > 1 else choices
    return next((function for function in usable if limits.offers(function)), usable[0] if usable else None)


def _layout(config: PointConfig, table: Table, limits: Limits) -> Layout:
    order = config.order or limits.order
    if table in ("coil", "discrete"):
        return _shared_layout("bool")
    if config.bit is not None:
        registers = FIXED_REGISTERS.get(config.type or "bool", 1)
        return _shared_layout("bool", order, registers, (config.bit, config.bit))
    data_type = config.type or "uint16"
    bits = (min(config.bits), max(config.bits)) if config.bits else None
    registers = FIXED_REGISTERS.get(data_type) or config.length or 1
    return _shared_layout(data_type, order, registers, bits, config.skip_nuls)


def _place_faults(config: PointConfig, point: Point, limits: Limits) -> Faults:
    key = "address" if config.plc_address is None else "plc_address"
    size = point.layout.registers
    if config.table and config.table != point.table:
        yield "table", f"plc_address means the {point.table} table; remove `table`"
    if (point.table == "file") != (config.file is not None):
        yield "file", "`table: file` and `file: NUMBER` go together; give both or neither"
    if point.end > 0x10000:
        yield key, f"its {size} registers run past 65535; check the address and the type"
    if point.write_only:
        return
    if size > min(limits.max_read, 120 if point.table == "file" else 125):
        yield key, f"its {size} registers do not fit one read; shorten it or raise `max_read`"
    if not limits.offers(READ_FUNCTIONS[point.table]):
        yield "table", f"the device's `functions` cannot read the {point.table} table; check the table"
    if limits.regions and any(point.address < edge < point.end for edge in limits.region_edges(point.table)):
        yield key, "it crosses the edge of one of the device's `regions`; check the address and the type"


def _layout_faults(config: PointConfig, point: Point) -> Faults:
    layout = point.layout
    bit_key = "bit" if config.bit is not None else "bits"
    if point.table in ("coil", "discrete"):
        for key in ("bit", "bits", "length", "true_value"):
            if getattr(config, key) is not None:
                yield key, f"a {point.table} is a single bit; remove `{key}`"
        if config.type not in (None, "bool"):
            yield "type", f"a {point.table} is a bool; remove `type`"
        return
    if config.bit is not None and config.bits is not None:
        yield "bits", "give `bit` or `bits`, not both"
    if layout.bits and not _holds_integer(config.type or "uint16"):
        yield bit_key, f"a {config.type} has no bit fields; use an integer type"
    elif layout.bits and layout.bits[1] >= layout.registers * 16:
        yield (
            bit_key,
            f"the highest bit here is {layout.registers * 16 - 1}; use a wider `type`, such as uint32",
        )
    if layout.type == "string" and config.length is None:
        yield "length", "a string needs its `length`, in registers of two characters"
    if config.length not in (None, layout.registers):
        yield "length", f"a {layout.type} always has {layout.registers} register(s); remove `length`"
    if config.true_value is not None and (layout.type != "bool" or layout.bits):
        yield "true_value", "only a whole register with `type: bool` has a true_value"


def _holds_integer(data_type: str) -> bool:
    return "int" in data_type or data_type in ("bool", "bcd")


def _meaning_faults(config: PointConfig, point: Point) -> Faults:
    layout = point.layout
    low, high = layout.raw_range
    if point.enum or layout.is_text or layout.type == "bool":
        for key in _NUMBER_KEYS:
            if getattr(config, key) is not None and getattr(config, key) is not False:
                yield key, f"applies only to numbers, and this point is {point.kind}; remove it"
    if config.scale == 0:
        yield "scale", "must not be 0"
    if config.span is not None and (config.scale is not None or config.offset is not None):
        yield "span", "replaces `scale` and `offset`; give one or the other"
    if isinstance(config.span, Follows) and config.span.map is None:
        yield "span", "needs a `map` from each code to its [low, high]"
    if config.raw_span is None and config.span is not None and layout.is_float:
        yield "span", "on a float it needs `raw_span` too"
    if config.raw_span is not None and config.span is None:
        yield "raw_span", "needs `span` too"
    if config.raw_span and not (config.raw_span[0] < config.raw_span[1]):
        yield "raw_span", "must run from a lower count to a higher one"
    elif (
        config.raw_span and not layout.is_float and not low <= config.raw_span[0] < config.raw_span[1] <= high
    ):
        yield "raw_span", f"must lie within {low} to {high}; check the type"
    if isinstance(config.span, tuple) and config.span[0] == config.span[1]:
        yield "span", "its two ends must differ"
    if config.deadband is not None and config.deadband < 0:
        yield "deadband", "must not be negative"
    if type(config.min) is Fraction and type(config.max) is Fraction and config.min > config.max:
        yield "min", "is above `max`; swap them"
    if point.enum is not None:
        yield from _enum_faults(point)
    for sentinel in point.sentinels or ():
        if not layout.is_float and (
            sentinel.denominator != 1 or not -(1 << layout.width - 1) <= sentinel < 1 << layout.width
        ):
            yield (
                "sentinels",
                f"{float(sentinel):g} can never be in this point's registers; give the raw value",
            )


def _enum_faults(point: Point) -> Faults:
    enum, (low, high) = point.enum or {}, point.layout.raw_range
    labels = [label.strip().casefold() for label in enum.values()]
    if not _holds_integer(point.layout.type):
        yield "enum", f"a {point.layout.type} cannot have an enum; use an integer type"
    elif outside := [code for code in enum if not low <= code <= high]:
        yield "enum", f"code {outside[0]} is outside this point's range of {low} to {high}; check the type"
    if not labels or "" in labels or len(set(labels)) < len(labels):
        yield "enum", "needs a different label for every code"
    if "none" in labels:
        yield "enum", "the label `none` would be read as a missing value; use another, such as `off`"


def _write_faults(config: PointConfig, point: Point, limits: Limits) -> Faults:
    choices = WRITE_FUNCTIONS.get(point.table)
    if choices is None:
        for key in ("writable", "write_only", "write_function"):
            if getattr(config, key):
                yield key, f"the {point.table} table cannot be written; remove `{key}`, or check the table"
        return
    if config.write_function and config.write_function not in choices:
        yield "write_function", f"the {point.table} table is written with {' or '.join(map(str, choices))}"
    if point.write_only and point.layout.bits:
        yield "write_only", "a bit cannot be written without reading its neighbours; remove `write_only`"
    if not point.writable:
        return
    if point.hidden:
        yield "hidden", "a hidden point takes no commands; remove `hidden` or `writable`"
    if point.write_function and not limits.offers(point.write_function):
        yield (
            "writable",
            f"it needs function {point.write_function}, which is not in the device's `functions`",
        )
    if point.layout.registers > limits.max_write:
        yield "writable", f"its {point.layout.registers} registers do not fit one write of {limits.max_write}"

"""gateway peek."""

import sys
from functools import partial
from typing import TYPE_CHECKING, Annotated, Any, Literal

import typer

from gateway.cli.line_options import (
    ConnectDelayOption,
    DataBitsOption,
    FramingOption,
    StopBitsOption,
    TargetArgument,
    UdpOption,
)
from gateway.cli.options import (
    DEVICE_FAILURE,
    JsonOption,
    TraceOption,
    fail,
    print_json,
    print_table,
    run_async,
)

if TYPE_CHECKING:
    from gateway.commissioning.raw_read import RawRead
    from gateway.commissioning.readings import Fit
    from gateway.config.site import BusConfig
    from gateway.points.point import Table

_MOST_FITS = 5
_NARROW_COLUMNS = (
    *(("uint16", "ABCD"), ("int16", "ABCD"), ("float16", "ABCD"), ("bcd", "ABCD"), ("string", "ABCD")),
    *(("uint16", "BADC"), ("int16", "BADC")),
)


def peek(
    target: TargetArgument,
    address: Annotated[
        str, typer.Argument(metavar="ADDRESS", help="Zero-based, decimal or 0x hex.", show_default=False)
    ],
    unit: Annotated[str, typer.Option(metavar="ID", help="The unit id.")] = "1",
    table: Annotated[
        Literal["holding", "input", "coil", "discrete"] | None,
        typer.Option(case_sensitive=False, help="holding by default."),
    ] = None,
    plc: Annotated[bool, typer.Option("--plc", help="ADDRESS is a PLC number, such as 30001.")] = False,
    count: Annotated[int, typer.Option(min=1, max=125, metavar="N", help="How many registers.")] = 4,
    shows: Annotated[
        str | None, typer.Option(metavar="VALUE", help="What the display shows: find the point that fits.")
    ] = None,
    baud: Annotated[str | None, typer.Option(metavar="RATE", help="9600 by default.")] = None,
    parity: Annotated[str | None, typer.Option(metavar="NAME", help="none (default), even or odd.")] = None,
    timeout: Annotated[str | None, typer.Option(metavar="TIME", help="500ms, or 1s on a network.")] = None,
    framing: FramingOption = None,
    udp: UdpOption = False,
    data_bits: DataBitsOption = None,
    stop_bits: StopBitsOption = None,
    connect_delay: ConnectDelayOption = None,
    as_json: JsonOption = False,
    trace: TraceOption = False,
) -> None:
    """Show a few registers under every type and byte order. It needs no config, and only reads."""
    from gateway import logs
    from gateway.cli.trace import print_trace
    from gateway.commissioning import readings
    from gateway.commissioning.raw_read import read_raw
    from gateway.commissioning.target import UsageError, make_bus, option, whole_number
    from gateway.config.point import plc_address
    from gateway.modbus.errors import NoResponse, explain_silence

    try:
        line: dict[str, Any] = {
            "baud": baud,
            "parity": parity,
            "data_bits": data_bits,
            "stop_bits": stop_bits,
        }
        bus = make_bus(target, udp=udp, framing=framing, timeout=timeout, connect_delay=connect_delay, **line)
        unit_id = option("--unit", lambda text: whole_number(text, 1, 255), unit)
        display = None if shows is None else option("--shows", readings.parse_display, shows)
        if plc:
            place, first = option("ADDRESS", plc_address, address)
        else:
            place, first = table or "holding", option("ADDRESS (see --plc)", _wire_address, address)
    except UsageError as error:
        fail(str(error))
    if table not in (None, place):
        fail(f"{address} is in the {place} table; leave --table out")
    holds_bits = place in ("coil", "discrete")
    if display and holds_bits:
        fail("--shows is for holding and input registers")
    logs.configure_for_one_command()
    span = range(first, min(first + count, 0x10000))
    try:
        raw = run_async(read_raw(bus, unit_id, place, span, partial(print_trace, "peek") if trace else None))
    except NoResponse as error:
        fail(f"unit {unit_id}: {explain_silence(error, bus, everyone=False)}", DEVICE_FAILURE)
    _explain_missing(raw, bus, unit_id, place)
    fits = readings.fits(raw.registers, display, first)[:_MOST_FITS] if display else None
    if as_json:
        print_json(_payload(raw, place, fits, holds_bits))
    elif holds_bits:
        print_table(["address", "value"], [[str(at), str(bit)] for at, bit in raw.registers.items()])
    elif fits:
        _print_fits(fits, place, shows or "")
    else:
        _print_registers(raw.registers)
        if display:
            print(
                f"\nNothing here gives {shows}. Try a larger --count, the address before, or the other table."
            )


def _wire_address(text: str) -> int:
    from gateway.commissioning.target import whole_number

    return whole_number(text, 0, 0xFFFF)


def _explain_missing(raw: "RawRead", bus: "BusConfig", unit_id: int, table: "Table") -> None:
    """Ends the command if nothing could be read."""
    from gateway.commissioning.target import command_for
    from gateway.modbus.exceptions import explain

    for code in dict.fromkeys(raw.missing.values()):
        addresses = ", ".join(str(address) for address, why in raw.missing.items() if why == code)
        print(f"{table} {addresses}: {'no answer' if code is None else explain(code)}", file=sys.stderr)
    if raw.registers:
        return
    first = min(raw.missing)
    if first // 10000 in (3, 4) and first % 10000:
        command = command_for("peek", bus, first, "--plc", "--unit", unit_id)
        fail(f"{first} looks like a PLC number; try: {command}", DEVICE_FAILURE)
    command = command_for("scan", bus, "--unit", unit_id, "--map")
    fail(f"To see which registers answer, try: {command}", DEVICE_FAILURE)


def _payload(raw: "RawRead", table: "Table", fits: "list[Fit] | None", holds_bits: bool) -> dict[str, Any]:
    from gateway.commissioning.readings import readings
    from gateway.points.values import plain

    return {
        "table": table,
        "registers": [{"address": address, "value": value} for address, value in raw.registers.items()],
        "missing": [{"address": address, "exception": code} for address, code in raw.missing.items()],
        "readings": [] if holds_bits else [reading._asdict() for reading in readings(raw.registers)],
        "fits": fits
        and [{"point": fit.point(table), "value": plain(fit.value), "exact": fit.exact} for fit in fits],
    }


def _print_registers(registers: dict[int, int]) -> None:
    from gateway.commissioning.readings import ORDERS, readings

    cells: dict[tuple[int, str, str], str] = {
        reading[:3]: _cell(reading.value) for reading in readings(registers)
    }
    headers = [type if order == "ABCD" else f"{type} {order}" for type, order in _NARROW_COLUMNS]
    rows = [
        [str(address), f"{word:04X}", *(cells[address, *column] for column in _NARROW_COLUMNS)]
        for address, word in registers.items()
    ]
    print_table(["address", "hex", *headers], rows)
    wide = [(address, type) for address, type, order in cells if order == "DCBA"]
    if wide:
        print()
        rows = [[str(at), type, *(cells[at, type, order] for order in ORDERS)] for at, type in wide]
        print_table(["address", "type", *ORDERS], rows)


def _cell(value: object) -> str:
    if isinstance(value, float):
        return f"{value:.8g}"
    return "-" if value in (None, "") else str(value)


def _print_fits(fits: "list[Fit]", table: "Table", shows: str) -> None:
    from gateway.commissioning.site_text import flow
    from gateway.points.values import to_text

    how = "gives" if fits[0].exact else "comes within 2% of"
    print(f"# What {how} {shows.strip()}, best first. Paste one under the device's `points`.")
    for fit in fits:
        twin = f"; so does u{fit.reading.type}" if fit.also_unsigned else ""
        print(f"value: {flow(fit.point(table))}  # reads {to_text(fit.value)}{twin}")
    if len(fits) > 1 or not fits[0].exact:
        print("# To be sure, peek again when the display shows another value.")

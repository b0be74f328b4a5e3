"""gateway scan."""

import asyncio
import os
import shlex
import signal
import sys
from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Any

import typer

from gateway.cli.line_options import (
    ConnectDelayOption,
    DataBitsOption,
    FramingOption,
    StopBitsOption,
    TargetArgument,
    UdpOption,
)
from gateway.cli.options import DEVICE_FAILURE, JsonOption, TraceOption, console, fail, print_json, run_async

if TYPE_CHECKING:
    from gateway.commissioning.findings import FoundUnit
    from gateway.commissioning.search import Search

QUICK_TIMEOUT = 0.08


def scan(
    target: TargetArgument,
    unit: Annotated[str | None, typer.Option(metavar="IDS", help="Only these ids, such as 1-10,17.")] = None,
    baud: Annotated[str | None, typer.Option(metavar="RATES", help="Only these, such as 9600,19200.")] = None,
    parity: Annotated[str | None, typer.Option(metavar="NAMES", help="Only these: none, even, odd.")] = None,
    full: Annotated[
        bool, typer.Option("--full", help="Every unit id at every serial setting. Slow.")
    ] = False,
    wants_map: Annotated[bool, typer.Option("--map", help="Find the registers that answer.")] = False,
    addresses: Annotated[
        str | None, typer.Option(metavar="RANGES", help="Map each of these, such as 0-999,0x3000-0x30FF.")
    ] = None,
    output: Annotated[
        Path | None, typer.Option("--output", "-o", metavar="CONFIG", help="Write the config here.")
    ] = None,
    force: Annotated[bool, typer.Option("--force", help="Replace CONFIG if it exists.")] = False,
    timeout: Annotated[
        str | None, typer.Option(metavar="TIME", help="The wait for each unit id: 80ms by default.")
    ] = None,
    framing: FramingOption = None,
    udp: UdpOption = False,
    data_bits: DataBitsOption = None,
    stop_bits: StopBitsOption = None,
    connect_delay: ConnectDelayOption = None,
    as_json: JsonOption = False,
    trace: TraceOption = False,
) -> None:
    """Find the devices on one serial port or host, and make a site config. It only reads."""
    from gateway.commissioning import advice, order
    from gateway.commissioning.recognition import known_models
    from gateway.commissioning.search import Search
    from gateway.commissioning.target import UsageError, make_bus, number_list, option

    models, screen = known_models(), _Screen(with_bar=not trace)
    try:
        line: dict[str, Any] = {"framing": framing, "data_bits": data_bits, "stop_bits": stop_bits}
        bus = make_bus(target, udp=udp, connect_delay=connect_delay, retries=1, **line)
        wait = make_bus(target, timeout=timeout).stated_timeout or QUICK_TIMEOUT
        bauds = [make_bus(target, baud=each).baud for each in _items(baud)]
        parities = [make_bus(target, parity=each).parity for each in _items(parity)]
        units = [] if unit is None else option("--unit", lambda text: number_list(text, 1, 255), unit)
        named = (
            [] if addresses is None else option("--addresses", lambda t: number_list(t, 0, 0xFFFF), addresses)
        )
    except UsageError as error:
        fail(str(error))
    if not bus.serial and (bauds or parities):
        fail("--baud and --parity are for a serial port. A converter's are set on the converter itself")
    if output and (obstacle := _obstacle(output, force)):
        fail(f"{output}: {obstacle}")
    settings = (
        order.serial_settings(bus, bauds, parities, models, full=full)
        if bus.serial
        else order.host_settings(bus)
    )
    search = Search(order.make_order(settings, units, full=full), models, screen, wait)
    search.wants_map, search.addresses = wants_map or bool(named), named
    if trace:
        from gateway.cli.trace import print_trace

        search.tracer = print_trace
    screen.say(f"Scanning {bus.address}. Ctrl-C stops, and keeps what was found.")
    with screen.bar:
        failure = run_async(_run(search))
    if not (failure or search.findings.units):
        narrowed = bool(units or bauds or parities or (framing and not bus.serial))
        failure = advice.why_nothing(search.findings, bus, narrowed=narrowed, full=full)
        failure = failure if search.findings.complete else "Stopped before any unit answered."
    _report(search, failure, output, force=force, as_json=as_json)


def _items(text: str | None) -> list[str]:
    return [] if text is None else list(dict.fromkeys(text.split(",")))


async def _run(search: "Search") -> str | None:
    """Returns why the link failed, if it did."""
    import logging

    from gateway import logs
    from gateway.modbus.errors import LinkDown

    logs.configure_for_one_command()
    logging.getLogger("gateway.modbus").setLevel(logging.ERROR)  # the report names an echo itself
    task = asyncio.create_task(search.run())
    for number in (signal.SIGINT, signal.SIGTERM):
        asyncio.get_running_loop().add_signal_handler(number, task.cancel)
    try:
        await task
    except LinkDown as error:
        return str(error)
    except asyncio.CancelledError:
        pass
    return None


def _report(
    search: "Search", failure: str | None, output: Path | None, *, force: bool, as_json: bool
) -> None:
    from gateway.commissioning.advice import closing_notes
    from gateway.commissioning.site_text import misfits, site_text

    findings = search.findings
    notes, config = closing_notes(findings), None
    if findings.units:
        notes += misfits(findings).values()
        notes += [] if findings.complete else ["The scan did not finish, so there may be more."]
        config = site_text(findings)
    for note in notes:
        print(note, file=sys.stderr)
    unsaved = _save(config, output, force) if config and output else None
    if as_json:
        units = [unit.payload() for unit in findings.units]
        report = {"complete": findings.complete, "units": units, "notes": findings.notes + notes}
        print_json(report | {"config": config, "error": failure})
    elif config and (unsaved or not output):
        print(config, end="", flush=True)
    if unsaved:
        fail(f"{output}: {unsaved}")
    if config and output:
        count = len(findings.units) - len(misfits(findings))
        print(f"Wrote {output}: {count} device{'s' * (count != 1)}.", file=sys.stderr)
        print(f"Next: gateway run {shlex.quote(str(output))}", file=sys.stderr)
    if failure:
        fail(failure, DEVICE_FAILURE)


def _obstacle(output: Path, force: bool) -> str | None:
    """Looked for before the scan, which may take minutes."""
    if os.path.isdir(output):
        return "this is a folder; give -o a file name"
    if os.path.exists(output) and not os.path.isfile(output):
        return "this is not an ordinary file; give -o another name"  # it could be the serial port
    if os.path.lexists(output) and not force:
        return "it exists already; give -o another name, or replace it with --force"
    if not os.access(output if os.path.exists(output) else output.parent, os.W_OK):
        return "cannot write it; check that its folder exists, and the permissions"
    return None


def _save(config: str, output: Path, force: bool) -> str | None:
    try:
        with output.open("w" if force else "x", encoding="utf-8") as file:
            file.write(config)
    except OSError as error:
        return f"cannot write it ({error.strerror}), so the config is on standard output"
    return None


class _Screen:
    """All of it is on standard error, so that standard output is the config alone."""

    def __init__(self, *, with_bar: bool) -> None:
        from rich.progress import BarColumn, Progress, TaskProgressColumn, TextColumn, TimeElapsedColumn

        self._console = console(stderr=True)
        columns = BarColumn(), TaskProgressColumn(), TimeElapsedColumn(), TextColumn("{task.description}")
        hidden = not (with_bar and self._console.is_terminal)
        self.bar = Progress(*columns, console=self._console, transient=True, disable=hidden)
        self._task = self.bar.add_task("", total=1)

    def progress(self, doing: str, share: float) -> None:
        self.bar.update(self._task, description=doing, completed=share)

    def found(self, unit: "FoundUnit") -> None:
        from gateway.commissioning.target import line_settings

        self.say(f"unit {unit.unit_id}, {line_settings(unit.bus)}: {unit.verdict}")

    def say(self, text: str) -> None:
        self._console.print(text, soft_wrap=True)

"""gateway read, write and call: one poll or one command, with no broker."""

import asyncio
import signal
import sys
from collections.abc import Callable
from contextlib import suppress
from dataclasses import replace
from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Any

import typer

from gateway.cli.options import (
    BAD_USAGE,
    DEVICE_FAILURE,
    ConfigArgument,
    DeviceArgument,
    JsonOption,
    TraceOption,
    console,
    fail,
    find_device,
    print_json,
    print_table,
    run_async,
)

if TYPE_CHECKING:
    from gateway.app import Tracer
    from gateway.commands.command import Command, Result
    from gateway.config.load import Site
    from gateway.polling.events import Reading

# Refusals that the user can mend without touching the device.
_USAGE_ERRORS = {
    "unknown_target", "read_only", "guarded", "invalid_value", "invalid_argument", "out_of_range",
    "not_representable", "degenerate",
}  # fmt: skip


def _prepare(config: Path, device: str, trace: bool) -> "tuple[Site, Tracer | None]":
    from gateway import logs
    from gateway.cli.trace import print_trace
    from gateway.config.load import load_site

    try:
        " ".join(word for word in sys.argv[1:] if Path(word) != config).encode()
    except UnicodeEncodeError:
        fail("an argument is not valid UTF-8; check the terminal's encoding")
    site = load_site(config)
    find_device(site, device)
    logs.configure_for_one_command()
    return site, print_trace if trace else None


def read(
    config: ConfigArgument,
    device: DeviceArgument,
    points: Annotated[list[str] | None, typer.Argument(metavar="[POINT]...", help="All by default.")] = None,
    as_json: JsonOption = False,
    trace: TraceOption = False,
) -> None:
    """Poll a device once."""
    from gateway.config.problems import suggest
    from gateway.points.values import Quality, to_text

    site, tracer = _prepare(config, device, trace)
    spec = site.devices[device]
    readable = [name for name, point in spec.model.points.items() if point.published]
    if not readable or site.buses[spec.config.bus].is_broadcast(spec.config.unit_id):
        fail(f"{device} can only be written to")
    for name in points or ():
        if name not in readable:
            fail(f"{device} has no readable point {name}; {suggest(name, readable)}")
    reading, units, complaints = run_async(
        _read(site, device, list(dict.fromkeys(points or readable)), tracer)
    )
    if as_json:
        print_json(reading.payload())
    else:
        rows = [
            [name, to_text(v), units[name], reading.quality.get(name, "")]
            for name, v in reading.values.items()
        ]
        print_table(["point", "value", "unit", "quality"], rows)
    for complaint in complaints:
        print(complaint, file=sys.stderr)
    if {Quality.NO_RESPONSE, Quality.DEVICE_ERROR} & set(reading.quality.values()):
        raise SystemExit(DEVICE_FAILURE)


async def _read(
    site: "Site", name: str, names: list[str], tracer: "Tracer | None"
) -> "tuple[Reading, dict[str, str], list[str]]":
    from gateway.app import workbench
    from gateway.commands.access import Access
    from gateway.modbus.errors import NoResponse, explain_silence
    from gateway.points.dynamic import resolve_or_none
    from gateway.points.values import Quality
    from gateway.polling.device import STALE_CORRECTION

    async with workbench(site, name, writes=False, tracer=tracer) as bench:
        device = bench.plant.devices[name]
        device.counters.clear()  # one reading has no history to be judged by
        access = Access(device, bench.plant.scheduler(device))
        try:
            sample = await access.read(names)
        except NoResponse as error:
            fail(
                f"{name}: {explain_silence(error, access.reader.channel.bus, everyone=False)}", DEVICE_FAILURE
            )
        reading = device.publish(replace(sample, published=tuple(names)))
        assert reading
        reading.values = {point: reading.values[point] for point in names}
        units = {
            point: resolve_or_none(device.model.points[point].unit or "", sample.values) or ""
            for point in names
        }
        complaints: dict[str, str] = {}
        for point in names:
            if (fault := sample.faults.get(point)) and fault.reason and fault.quality is not Quality.INACTIVE:
                complaints.setdefault(
                    fault.reason, sample.explain(point) + _next_step(site, name, fault.reason)
                )
        for point, correction in device.corrections.items():
            if correction is None and point in names:
                complaints[point] = f"{point} is invalid: {STALE_CORRECTION}"
        return reading, units, list(complaints.values())


def _next_step(site: "Site", device: str, reason: str) -> str:
    from gateway.modbus.errors import scan_command

    config = site.devices[device].config
    scan = f"{scan_command(site.buses[config.bus], settings_work=True)} --unit {config.unit_id} --map"
    return f". To see which registers answer, try: {scan}" if reason.startswith("exception 02") else ""


def write(
    config: ConfigArgument,
    device: DeviceArgument,
    point: Annotated[str, typer.Argument(metavar="POINT")],
    value: Annotated[str, typer.Argument(metavar="VALUE")],
    as_json: JsonOption = False,
    trace: TraceOption = False,
) -> None:
    """Write one point, and read it back."""
    from gateway.commands.command import Command

    command = Command(kind="write", device=device, target=point, value=value, source="cli")
    _finish(run_async(_submit(*_prepare(config, device, trace), command)), as_json)


def call(
    config: ConfigArgument,
    device: DeviceArgument,
    procedure: Annotated[str, typer.Argument(metavar="PROCEDURE")],
    arguments: Annotated[list[str] | None, typer.Argument(metavar="[NAME=VALUE]...")] = None,
    as_json: JsonOption = False,
    trace: TraceOption = False,
) -> None:
    """Run a procedure, such as a calibration. Ctrl-C cancels it."""
    from gateway.commands.command import Command

    args: dict[str, object] = {}
    for argument in arguments or ():
        name, equals, value = argument.partition("=")
        if not equals or name in args:
            fail(f"{argument}: give each argument once, as NAME=VALUE")
        args[name] = value
    site, tracer = _prepare(config, device, trace)
    screen = console(stderr=True)
    with screen.status("Starting") as spinner:

        def show(line: str) -> None:
            from rich.text import Text

            if screen.is_terminal:
                spinner.update(Text(line))
            else:
                print(line, file=sys.stderr)

        command = Command(
            kind="run", device=device, target=procedure, args=args, source="cli", reply=_progress(show)
        )
        result = run_async(_submit(site, tracer, command))
    _finish(result, as_json)


def _progress(show: Callable[[str], None]) -> "Callable[[Result], None]":
    def on_result(result: "Result") -> None:
        if progress := result.get("progress"):
            show("[{step}/{steps}] {message} ({elapsed:.0f} s)".format_map(progress))

    return on_result


async def _submit(site: "Site", tracer: "Tracer | None", command: "Command") -> "Result":
    from gateway.app import workbench
    from gateway.commands.access import Access
    from gateway.commands.admission import forbids
    from gateway.modbus.errors import NoResponse

    async with workbench(site, command.device, writes=True, tracer=tracer) as bench:
        device = bench.plant.devices[command.device]
        point = device.model.points.get(command.target) if command.kind == "write" else None
        access = Access(device, bench.plant.scheduler(device))
        if point and point.published and not (access.reader.is_broadcast or forbids(device.spec, point)):
            with suppress(NoResponse):  # the audit trail wants the value before, which no poll has fetched
                device.publish(await access.read([point.name]))
        if command.kind == "run":
            for number in (signal.SIGINT, signal.SIGTERM, signal.SIGHUP):
                cancel = replace(command, kind="cancel", reply=None)
                asyncio.get_running_loop().add_signal_handler(number, bench.door.submit, cancel)
        return await bench.door.submit(command)


def _finish(result: "Result", as_json: bool) -> None:
    status, problem = result["status"], result.get("error") or result.get("warning")
    if as_json:
        print_json(result)
    else:
        why = f": {problem['message']} ({problem['code']})" if problem else ""
        print(f"{result['target']}: {status}{why}", file=sys.stdout if status == "ok" else sys.stderr)
        for key in ("value", "before", "after"):
            if result.get(key) is not None:
                print(f"{key}: {_in_words(result[key])}")
    if status != "ok":
        is_usage = status == "rejected" and result["error"]["code"] in _USAGE_ERRORS
        raise SystemExit(BAD_USAGE if is_usage else DEVICE_FAILURE)


def _in_words(value: Any) -> str:
    from gateway.points.values import to_text

    if isinstance(value, dict):
        return ", ".join(
            f"{key} = {_in_words(item)}" for key, item in value.items() if item != [] or key == "pairs"
        )
    if isinstance(value, list):
        return " ".join(":".join(map(to_text, pair)) for pair in value) or "none"
    return to_text(value)

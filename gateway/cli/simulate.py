"""`gateway simulate`: simulated instruments on a pty, TCP or UDP."""

import json
import signal
from collections.abc import Callable, Iterator
from contextlib import AbstractAsyncContextManager, contextmanager, suppress
from typing import TYPE_CHECKING, Annotated, Any, Literal

import typer

if TYPE_CHECKING:
    from gateway.simulator import Line


def simulate(
    devices: Annotated[
        list[str] | None,
        typer.Argument(
            metavar="DEVICE",
            help="A built-in profile's name, or `bank` for plain registers, with an optional unit id and "
            "options: fcl1210@2,chlorine=1.5. Every instrument by default.",
            show_default=False,
        ),
    ] = None,
    pty: Annotated[
        str | None, typer.Option(metavar="PATH", help="Serve a serial port, linked from this path.")
    ] = None,
    tcp: Annotated[
        str | None, typer.Option(metavar="HOST:PORT", help="Serve TCP; a port alone means loopback.")
    ] = None,
    udp: Annotated[str | None, typer.Option(metavar="HOST:PORT", help="Serve UDP, likewise.")] = None,
    framing: Annotated[
        Literal["rtu", "ascii", "tcp"] | None,
        typer.Option(case_sensitive=False, help="By default rtu on a serial port, tcp on a network."),
    ] = None,
    baud: Annotated[
        int | None, typer.Option(min=50, max=4_000_000, help="Pace replies like a line at this rate.")
    ] = None,
    turnaround: Annotated[
        int, typer.Option(metavar="MS", min=0, max=60_000, help="Milliseconds before each reply.")
    ] = 0,
    wrong_baud: Annotated[
        Literal["answer", "silence", "garbage"],
        typer.Option(case_sensitive=False, help="What a serial master that is not at --baud gets."),
    ] = "answer",
    fault: Annotated[
        list[str] | None,
        typer.Option(
            metavar="KIND",
            help="A fault, with an optional unit id, probability and settings: late@2:0.1,seconds=3. "
            "Repeatable.",
        ),
    ] = None,
    seed: Annotated[int, typer.Option(help="Seed for the faults' randomness.")] = 0,
    steady: Annotated[bool, typer.Option("--steady", help="Hold the measurements still.")] = False,
    list_faults: Annotated[bool, typer.Option("--list-faults", help="List the faults and exit.")] = False,
    as_json: Annotated[bool, typer.Option("--json", help="Print JSON.")] = False,
) -> None:
    """Simulate instruments, and the faults of real lines, until interrupted."""
    import asyncio

    from gateway import simulator
    from gateway.simulator import specs

    if list_faults:
        _list_faults(as_json)
        return
    named = {"pty": pty, "tcp": tcp, "udp": udp}
    link, *others = [name for name, place in named.items() if place is not None] or ["pty"]
    if others:
        raise typer.BadParameter("give only one of --pty, --tcp and --udp")
    if wrong_baud != "answer" and (link != "pty" or not baud):
        raise typer.BadParameter("it needs a serial port and --baud", param_hint="--wrong-baud")
    framing = framing or ("rtu" if link == "pty" else "tcp")

    with _usage_of("DEVICE"):
        placed = specs.parse_devices(devices or list(simulator.INSTRUMENTS))
        if 0 in placed and framing != "tcp":
            raise ValueError(f"unit 0 is the broadcast address in {framing} framing")
    line = simulator.Line({unit: device for unit, (_, device) in placed.items()}, framing, seed=seed)
    for device in line.devices.values():
        if isinstance(device, simulator.Instrument):
            device.drift = not steady
    faults = [_add_fault(line, link, spec) for spec in fault or ()]

    server: AbstractAsyncContextManager[Any]
    if link == "pty":
        server = simulator.serve_pty(
            line, pty, baud=baud, turnaround=turnaround / 1000, wrong_baud=wrong_baud
        )
    else:
        with _usage_of(f"--{link}"):
            host, port = specs.parse_address(named[link] or "")
        serve = simulator.serve_tcp if link == "tcp" else simulator.serve_udp
        server = serve(line, host, port, baud=baud, turnaround=turnaround / 1000)

    def announce(served: Any) -> None:
        key, place = ("serial", served.path) if link == "pty" else (link, served.address)
        units = {unit: name for unit, (name, _) in placed.items()}
        if as_json:
            typer.echo(json.dumps({key: place, "framing": framing, "units": units, "faults": faults}))
            return
        lines = [f"Listening on {key} {place}, {framing} framing. Ctrl-C stops."]
        lines += [f"  unit {unit}: {name}" for unit, name in units.items()]
        typer.echo("\n".join(lines + [f"  fault {each}" for each in faults]))

    try:
        with suppress(KeyboardInterrupt):
            asyncio.run(_serve_until_stopped(server, announce))
    except OSError as error:
        typer.echo(f"Cannot serve {named[link] or 'a pty'}: {error.strerror or error}", err=True)
        raise typer.Exit(1) from None
    if faults and not as_json:
        counts = ", ".join(f"{kind} {count}" for kind, count in sorted(line.faults.injected.items()))
        typer.echo(f"Faults injected: {counts or 'none'}")


async def _serve_until_stopped(
    server: AbstractAsyncContextManager[Any], announce: Callable[[Any], None]
) -> None:
    import asyncio

    stopped = asyncio.Event()
    for number in (signal.SIGINT, signal.SIGTERM):
        asyncio.get_running_loop().add_signal_handler(number, stopped.set)
    async with server as served:
        announce(served)
        await stopped.wait()


@contextmanager
def _usage_of(parameter: str) -> Iterator[None]:
    try:
        yield
    except ValueError as error:
        raise typer.BadParameter(str(error), param_hint=parameter) from None


def _add_fault(line: "Line", link: str, spec: str) -> str:
    """Refuses a fault that could never fire, since a rehearsal without it would prove nothing."""
    from gateway.simulator import FAULTS, specs

    with _usage_of(f"--fault {spec}"):
        fault = specs.add_fault(line.faults, spec)
        needs = FAULTS[fault.kind].needs
        if needs not in ("", link, "transaction id" if line.framing == "tcp" else "checksum"):
            wanted = {"checksum": "--framing rtu or ascii", "transaction id": "--framing tcp"}
            raise ValueError(f"{fault.kind} needs {wanted.get(needs, f'--{needs}')}")
        if fault.unit is not None and fault.unit not in line.devices:
            raise ValueError(f"no device has unit id {fault.unit}")
    return specs.describe_fault(fault)


def _list_faults(as_json: bool) -> None:
    from gateway.simulator import FAULTS

    if as_json:
        typer.echo(json.dumps({name: kind._asdict() for name, kind in FAULTS.items()}))
        return
    for name, kind in FAULTS.items():
        defaults = {"seconds": kind.seconds, "code": kind.code, "limit": kind.limit}
        settings = ", ".join(f"{setting}={value:g}" for setting, value in defaults.items() if value)
        typer.echo(f"{name:<18} {kind.effect}" + (f" ({settings})" if settings else ""))

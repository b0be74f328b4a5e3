"""What the commands share."""

import asyncio
import sys
from collections.abc import Coroutine
from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Any, NoReturn, TypeVar

import typer

if TYPE_CHECKING:
    from rich.console import Console

    from gateway.config.load import DeviceSpec, Site

T = TypeVar("T")

DEVICE_FAILURE, BAD_USAGE = 1, 2

ConfigArgument = Annotated[
    Path, typer.Argument(metavar="CONFIG", help="The site config.", show_default=False)
]
DeviceArgument = Annotated[str, typer.Argument(metavar="DEVICE", help="A device in it.", show_default=False)]
JsonOption = Annotated[bool, typer.Option("--json", help="Print JSON.")]
TraceOption = Annotated[bool, typer.Option("--trace", help="Show every frame on standard error.")]


def fail(message: str, code: int = BAD_USAGE) -> NoReturn:
    print(message, file=sys.stderr)
    raise SystemExit(code)


def run_async(job: Coroutine[Any, Any, T]) -> T:
    try:
        from gateway.cli.event_loop import Loop
    except ImportError:
        return asyncio.run(job)
    with asyncio.Runner(loop_factory=Loop) as runner:
        return runner.run(job)


def console(*, stderr: bool = False) -> "Console":
    """Text from devices and configs is never markup, and is never wrapped on its way into a pipe."""
    from rich.console import Console

    is_terminal = (sys.stderr if stderr else sys.stdout).isatty()
    return Console(
        stderr=stderr, markup=False, emoji=False, highlight=False, width=None if is_terminal else 400
    )


def print_table(headers: list[str], rows: list[list[str]]) -> None:
    from rich.table import Table

    table = Table(box=None, pad_edge=False)
    for header in headers:
        table.add_column(header, overflow="fold")
    for row in rows:
        table.add_row(*("".join(c if c.isprintable() else " " for c in cell) for cell in row))
    screen = console()
    with screen.capture() as captured:
        screen.print(table)
    print("\n".join(line.rstrip() for line in captured.get().splitlines()))


def print_json(value: object) -> None:
    from gateway.points.json_text import dumps

    print(dumps(value).decode(), flush=True)


def find_device(site: "Site", name: str) -> "DeviceSpec":
    from gateway.config.problems import suggest

    if name not in site.devices:
        fail(f"{site.path} has no device {name}; {suggest(name, site.devices)}")
    return site.devices[name]

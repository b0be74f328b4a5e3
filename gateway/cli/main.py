"""The `gateway` command."""

import os
import sys
from typing import Annotated

import typer

from gateway import __version__
from gateway.cli import audit, check, demo, device, importing, peek, profiles, scan, service, simulate
from gateway.cli.options import BAD_USAGE, DEVICE_FAILURE, fail

app = typer.Typer(
    add_completion=False, no_args_is_help=True, pretty_exceptions_enable=False, rich_markup_mode=None
)
app.command()(demo.demo)
app.command()(service.run)
app.command()(check.check)
app.command()(device.read)
app.command(context_settings={"ignore_unknown_options": True})(device.write)  # so that -5 is a value
app.command()(device.call)
app.command()(audit.audit)
app.command()(simulate.simulate)
app.command()(scan.scan)
app.command()(peek.peek)
app.command("import")(importing.import_registers)
app.command()(profiles.profiles)
app.command()(profiles.schema)
app.command()(service.health)


def _print_version(wanted: bool) -> None:
    if wanted:
        print(__version__)
        raise typer.Exit


@app.callback()
def _gateway(
    version: Annotated[
        bool, typer.Option("--version", callback=_print_version, help="Print the version.")
    ] = False,
) -> None:
    """A Modbus-to-MQTT gateway. Start with `gateway demo`."""


def main() -> None:
    for stream in (sys.stdout, sys.stderr):
        if hasattr(stream, "reconfigure"):
            stream.reconfigure(errors="backslashreplace")
    try:
        app(prog_name="gateway")
    except BrokenPipeError:
        os._exit(0)
    except Exception as error:
        from gateway.config.problems import ConfigError
        from gateway.mqtt.host import StartFailure
        from gateway.storage.database import StorageError, UnusableData

        if isinstance(error, ConfigError | UnusableData | StartFailure):
            fail(str(error), BAD_USAGE)
        if isinstance(error, StorageError):
            fail(f"cannot use {error}", DEVICE_FAILURE)
        raise

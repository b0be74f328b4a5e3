"""gateway audit."""

import os
import sys
from typing import TYPE_CHECKING, Annotated, Any

import typer

from gateway.cli.options import (
    ConfigArgument,
    JsonOption,
    fail,
    find_device,
    print_json,
    print_table,
    run_async,
)

if TYPE_CHECKING:
    from pathlib import Path

_COLUMNS = [
    "ts",
    "device",
    "target",
    "kind",
    "source",
    "id",
    "arguments",
    "before",
    "after",
    "status",
    "message",
]
_BRIEF = [column for column in _COLUMNS if column not in ("kind", "id")]


def audit(
    config: ConfigArgument,
    device: Annotated[str | None, typer.Argument(metavar="[DEVICE]", help="All by default.")] = None,
    last: Annotated[int | None, typer.Option(min=1, max=10**9, help="Only the latest entries.")] = None,
    as_csv: Annotated[bool, typer.Option("--csv", help="Print CSV.")] = False,
    as_json: JsonOption = False,
) -> None:
    """List every write and calibration. It works while the gateway runs. CONFIG may be a data directory."""
    from gateway.config.load import load_site

    if as_csv and as_json:
        fail("give --csv or --json, not both")
    site = None if os.path.isdir(config) else load_site(config)
    rows = run_async(_rows(site.data_dir if site else config, device, last))
    if site and device and not rows:
        find_device(site, device)
    if as_json:
        print_json(rows)
    elif as_csv:
        import csv

        writer = csv.writer(sys.stdout)
        writer.writerow(_COLUMNS)
        writer.writerows([_never_a_formula(_cell(row[column])) for column in _COLUMNS] for row in rows)
    else:
        print_table(_BRIEF, [[_cell(row[column]) for column in _BRIEF] for row in rows])


async def _rows(data_dir: "Path", device: str | None, last: int | None) -> list[dict[str, Any]]:
    from gateway.storage.audit import AuditTrail

    trail = AuditTrail(data_dir / "audit.db")
    try:
        return [entry.summary() for entry in await trail.entries(device=device, limit=last)]
    finally:
        await trail.close()


def _cell(value: object) -> str:
    from gateway.points.json_text import dumps

    return "" if value is None else value if isinstance(value, str) else dumps(value).decode()


def _never_a_formula(text: str) -> str:
    """A spreadsheet would run text that starts like a formula."""
    from gateway.points.values import parse_number

    is_risky = text.lstrip().startswith(("=", "+", "-", "@")) or text.startswith(("\t", "\r"))
    return "'" + text if is_risky and parse_number(text) is None else text

"""`gateway import`: a register list becomes a profile."""

import json
import shlex
from pathlib import Path
from typing import Annotated, Literal

import typer


def import_registers(
    file: Annotated[
        Path, typer.Argument(help="A register list (CSV, TSV, xlsx), modpoll's CSV or Home Assistant's YAML.")
    ],
    output: Annotated[Path, typer.Option("--output", "-o", metavar="PROFILE", help="The profile to write.")],
    table: Annotated[
        Literal["holding", "input", "coil", "discrete"] | None,
        typer.Option(case_sensitive=False, help="The table of rows that name none."),
    ] = None,
    addresses: Annotated[
        Literal["zero", "one", "plc"] | None,
        typer.Option(case_sensitive=False, help="Whether the first holding register is 0, 1 or 40001."),
    ] = None,
    hexadecimal: Annotated[bool, typer.Option("--hex", help="Addresses are hexadecimal without 0x.")] = False,
    order: Annotated[
        Literal["ABCD", "CDAB", "BADC", "DCBA"] | None,
        typer.Option(case_sensitive=False, help="The byte order of 32- and 64-bit rows that name none."),
    ] = None,
    scale: Annotated[
        Literal["multiplier", "divisor", "exponent"] | None,
        typer.Option(case_sensitive=False, help="What a column such as Scale, Factor or Gain holds."),
    ] = None,
    join_words: Annotated[
        bool | None, typer.Option(help='Whether rows such as "Energy L" and "Energy H" make one value.')
    ] = None,
    device: Annotated[str | None, typer.Option(help="A name or unit id, where the file has several.")] = None,
    sheet: Annotated[str | None, typer.Option(help="Import only this sheet of a workbook.")] = None,
    encoding: Annotated[str | None, typer.Option(help="A CSV's code page, such as cp1251 or gbk.")] = None,
    force: Annotated[bool, typer.Option("--force", help="Replace PROFILE if it exists.")] = False,
    as_json: Annotated[bool, typer.Option("--json", help="Print the report as JSON.")] = False,
) -> None:
    """Turn a register list into a profile."""
    from gateway.importers.convert import import_file
    from gateway.importers.draft import Options

    options = Options(
        table=table,
        addresses=addresses,
        hex=hexadecimal,
        order=order,
        scale=scale,
        join_words=join_words,
        device=device,
        sheet=sheet,
        encoding=encoding,
    )
    imported = import_file(file, options)
    _save(imported.profile(), output, source=file, force=force)
    if as_json:
        unused = [
            {"sheet": where.sheet or None, "line": where.line, "name": name, "reason": reason}
            for where, name, reason in imported.unused
        ]
        report = {
            "profile": str(output),
            "format": imported.format,
            "points": list(imported.points),
            "writable": imported.writable,
            "assumed": imported.assumptions,
            "unused": unused,
        }
        typer.echo(json.dumps(report))
        return
    count, writable = len(imported.points), len(imported.writable) or "none"
    typer.echo(f"Wrote {output}: {count} point{'s' * (count != 1)}, {writable} writable.")
    typer.echo("\n".join([*imported.remarks(), "", f"Next: gateway check {shlex.quote(str(output))}"]))


def _save(text: str, output: Path, *, source: Path, force: bool) -> None:
    from gateway.config.problems import ConfigError, Problem

    try:
        if output.exists() and output.samefile(source):
            reason = "this is the file to import; give -o another name"
        elif output.is_dir():
            reason = "this is a folder; give -o a file name"
        else:
            with output.open("w" if force else "x", encoding="utf-8") as file:
                file.write(text)
            return
    except FileExistsError:
        reason = "it exists already; give -o another name, or replace it with --force"
    except OSError as error:
        reason = f"cannot write it: {error.strerror}"
    raise ConfigError([Problem(str(output), 0, "", reason)])

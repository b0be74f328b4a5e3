"""A file in, a profile out: tells the format, runs its importer, and reports."""

import re
from dataclasses import dataclass
from pathlib import Path
from typing import Any

from gateway.config.problems import ConfigError, Problem
from gateway.config.text_file import read_bytes
from gateway.importers.columns import header_score
from gateway.importers.draft import Findings, Options, Unused, Where, one_line
from gateway.importers.grid import Row, decoded, split_text
from gateway.importers.home_assistant import read_home_assistant
from gateway.importers.modpoll import poll_score, read_modpoll
from gateway.importers.points import settle_points
from gateway.importers.profile_text import profile_text
from gateway.importers.register_list import read_list

_LIST_OPTIONS = ("table", "addresses", "hex", "order", "scale", "join_words")
_PLACES_SHOWN = 8


@dataclass(frozen=True)
class Imported:
    source: str
    format: str
    points: dict[str, dict[str, Any]]
    assumptions: list[str]
    unused: list[Unused]

    @property
    def writable(self) -> list[str]:
        return [name for name, keys in self.points.items() if keys.get("writable")]

    def remarks(self) -> list[str]:
        unused = [": ".join(filter(None, map(str, row))) for row in self.unused]
        sections = {"Assumed:": self.assumptions, "Not used:": unused}
        return [
            line
            for title, items in sections.items()
            if items
            for line in ("", title, *(f"  - {item}" for item in items))
        ]

    def profile(self) -> str:
        origin = f"Imported from {self.source} ({self.format}). Compare some values with the device's own."
        return profile_text(f"Imported from {self.source}", self.points, [origin, *self.remarks()])


def import_file(path: Path, options: Options) -> Imported:
    """Raises ConfigError if the file gives no point, or leaves open what must not be guessed."""
    findings = Findings(path, options)
    _read(findings)
    if findings.format != "register list":
        _refuse_options(findings, *_LIST_OPTIONS)
    points = settle_points(findings)
    if not points:
        reasons = [
            Problem(str(path), row.where.line, row.where.sheet or row.name, row.reason)
            for row in findings.unused
        ]
        raise ConfigError([Problem(str(path), 0, "", "it holds no usable register"), *reasons])
    assumptions = [one_line(text + _places(places)) for text, places in findings.assumptions.items()]
    return Imported(one_line(path.name), findings.format, points, assumptions, sorted(findings.unused))


def _read(findings: Findings) -> None:
    data = read_bytes(findings.path)
    if not findings.path.is_file():  # it is read more than once
        raise findings.refusal("a pipe cannot be imported; save the list to a file")
    if data.startswith(b"\xd0\xcf\x11\xe0"):
        raise findings.refusal("an old or password-protected workbook; save it as plain xlsx or CSV")
    if data.startswith(b"PK\x03\x04"):
        from gateway.importers.workbook import read_sheets  # openpyxl is slow to load

        _read_sheets(read_sheets(data, findings), findings)
        return
    _refuse_options(findings, "sheet")
    text = decoded(findings)
    if findings.path.suffix.lower() in (".yaml", ".yml") or re.search(r"(?m)^modbus: *(#.*)?$", text):
        _refuse_options(findings, "encoding")
        read_home_assistant(findings)
    else:
        rows = split_text(text, lambda cells: poll_score(cells) or header_score(cells), findings)
        _read_sheets([rows], findings)


def _read_sheets(sheets: list[list[Row]], findings: Findings) -> None:
    used = []
    for rows in filter(None, sheets):
        if any(poll_score(row.cells) for row in rows) and any(row.cell(0).lower() == "ref" for row in rows):
            read_modpoll(rows, findings)
        elif not read_list(rows, findings):
            findings.skip(rows[0].where, rows[0].text, "the sheet has no header, so none of it is used")
            continue
        used.append(rows[0].where.sheet)
    if not used:
        raise findings.refusal(
            "found no header; a row must name the columns, Address and at least one of Name, Type and Unit"
        )
    if len(used) > 1:
        findings.assume(f"The sheets {', '.join(used)} are for one device. If not, choose one with --sheet.")


def _refuse_options(findings: Findings, *names: str) -> None:
    for name in names:
        if getattr(findings.options, name) != getattr(Options(), name):
            raise findings.refusal(
                f"--{name.replace('_', '-')} does not apply to this kind of file; remove it"
            )


def _places(places: list[Where]) -> str:
    shown = ", ".join(map(str, places[:_PLACES_SHOWN])).replace(", line", ",")
    shown = re.sub(r"^line(?= \d+,)", "lines", shown)
    more = f" and {len(places) - _PLACES_SHOWN} more" if len(places) > _PLACES_SHOWN else ""
    return f" ({shown}{more})" if places else ""

"""Rows of text cells, from the sheets of an xlsx workbook."""

import io
import re
import warnings
import zipfile
from collections.abc import Iterator
from typing import Any

import openpyxl
from openpyxl.utils.cell import column_index_from_string

from gateway.config.problems import ConfigError, suggest
from gateway.importers.draft import Findings, Where, one_line
from gateway.importers.grid import MAX_COLUMNS, MAX_ROWS, Row, clean

MAX_UNPACKED_BYTES = 16 * 1024 * 1024
MAX_SHEETS = 100
_MERGE = re.compile(rb"mergeCell ref=[\"']([A-Z]{1,3})(\d{1,7}):[A-Z]{1,3}(\d{1,7})")


def read_sheets(data: bytes, findings: Findings) -> list[list[Row]]:
    try:
        with zipfile.ZipFile(io.BytesIO(data)) as archive, warnings.catch_warnings():
            warnings.simplefilter("ignore")  # about styles and extensions, which play no part here
            # zipfile never unpacks more than a member's stated size.
            if sum(member.file_size for member in archive.infolist()) > MAX_UNPACKED_BYTES:
                raise findings.refusal("it unpacks to over the limit of 16 MiB; save the list alone, as CSV")
            return list(_sheets(data, archive, findings))
    except ConfigError:
        raise
    except Exception:  # openpyxl lets every error of zipfile, XML and its own parsing through
        raise findings.refusal("not a readable xlsx workbook; save it again as xlsx or CSV") from None


def _sheets(data: bytes, archive: zipfile.ZipFile, findings: Findings) -> Iterator[list[Row]]:
    values, formulas = (
        openpyxl.load_workbook(io.BytesIO(data), read_only=True, data_only=cached, keep_links=False)
        for cached in (True, False)
    )
    wanted = findings.options.sheet
    sheets: list[Any] = [s for s in values.worksheets if not wanted or s.title.lower() == wanted.lower()]
    if wanted and not sheets:
        raise findings.refusal(f"there is no sheet {wanted}; {suggest(wanted, values.sheetnames)}")
    if len(sheets) > MAX_SHEETS:
        raise findings.refusal(f"over the limit of {MAX_SHEETS} sheets; choose one with --sheet")
    room = MAX_ROWS
    for sheet in sheets:
        if sheet.sheet_state != "visible" and not wanted:
            findings.skip(Where(one_line(sheet.title), 1), "", "the sheet is hidden; --sheet imports it")
            continue
        rows = _rows(sheet, formulas[sheet.title], room, findings)
        room -= max(rows, default=0)
        _fill_merged(rows, archive.read(sheet._worksheet_path))
        yield list(rows.values())


def _rows(sheet: Any, formula_sheet: Any, room: int, findings: Findings) -> dict[int, Row]:
    sheet.reset_dimensions()  # some writers state them wrongly
    formula_sheet.reset_dimensions()
    pairs = zip(
        sheet.iter_rows(max_col=MAX_COLUMNS),
        formula_sheet.iter_rows(max_col=MAX_COLUMNS, values_only=True),
        strict=True,
    )
    rows = {}
    for line, (cells, formulas) in enumerate(pairs, 1):
        if line > room:
            raise findings.refusal(f"over the limit of {MAX_ROWS:,} rows; delete the rows below the list")
        if any(formula is not None for formula in formulas):
            row = Row(Where(one_line(sheet.title), line), list(map(_text, cells, formulas)))
            if row.text:
                rows[line] = row
    return rows


def _text(cell: Any, formula: Any) -> str:
    value = cell.value
    if value is None:
        # A formula that was never calculated must not pass for an empty cell.
        return "" if formula is None or cell.data_type == "str" else clean(str(formula))
    return f"{value:.15g}" if isinstance(value, float) else clean(str(value))


def _fill_merged(rows: dict[int, Row], xml: bytes) -> None:
    """A cell that is merged downwards holds for each of its rows."""
    merges = sorted(
        (column_index_from_string(letters.decode()) - 1, int(top), int(bottom))
        for letters, top, bottom in _MERGE.findall(xml)
    )
    filled = (0, 0)
    for column, top, bottom in merges:
        if top in rows and column < MAX_COLUMNS and (column, top) > filled:
            filled = column, bottom
            for line in rows.keys() & range(top + 1, min(bottom, MAX_ROWS) + 1):
                rows[line].cells[column] = rows[top].cells[column]

"""Rows of text cells, from CSV with any usual separator."""

import csv
import io
import re
import unicodedata
from collections.abc import Callable, Iterator
from itertools import islice
from typing import NamedTuple

from gateway.config.text_file import read_bytes, read_text
from gateway.importers.draft import Findings, Where, one_line

MAX_ROWS = 20_000
MAX_LINES = 200_000  # empty ones too
MAX_COLUMNS = 100
MAX_CELL = 1000  # longer text is cut
_SEPARATORS = "\t;,|"
_SNIFFED_LINES = 200


class Row(NamedTuple):
    where: Where
    cells: list[str]

    def cell(self, index: int) -> str:
        return self.cells[index] if index < len(self.cells) else ""

    @property
    def text(self) -> str:
        return " ".join(filter(None, self.cells))


def clean(cell: str) -> str:
    text = one_line(unicodedata.normalize("NFC", cell[:MAX_CELL]))
    # Full-width characters, typographic dashes, and Excel's ="0012" for text.
    text = re.sub("[\uff01-\uff5e]", lambda found: chr(ord(found[0]) - 0xFEE0), text)
    return re.sub(r'^="(.*)"$', r"\1", re.sub("[\u2010-\u2015\u2212]", "-", text))


def decoded(findings: Findings) -> str:
    encoding, data = findings.options.encoding, read_bytes(findings.path)
    if encoding:
        try:
            return data.decode(encoding).lstrip("\ufeff").replace("\r\n", "\n").replace("\r", "\n")
        except (LookupError, ValueError):
            raise findings.refusal(
                f"it cannot be read as {encoding}; give --encoding a name such as cp1251 or gbk"
            ) from None
    text = read_text(findings.path)
    if "\0" in text:
        raise findings.refusal("this is not a text file; save the list as CSV or xlsx")
    if b"\0" not in data and "\ufffd" in data.decode(errors="replace"):
        findings.assume("The text is Windows-1252. If names or units look wrong, use --encoding.")
    return text


def split_text(text: str, score: Callable[[list[str]], int], findings: Findings) -> list[Row]:
    """The separator is the one under which some early row scores highest."""
    if text.count("\n") > MAX_LINES:
        raise findings.refusal(f"over the limit of {MAX_LINES:,} lines; delete the empty ones, or split it")
    lines = text.split("\n", _SNIFFED_LINES)[:_SNIFFED_LINES]

    def best(separator: str) -> int:
        return max(
            score([clean(c).strip('"') for c in line.split(separator)[:MAX_COLUMNS]]) for line in lines
        )

    rows = list(islice(_rows(text, max(_SEPARATORS, key=best), findings), MAX_ROWS + 1))
    if len(rows) > MAX_ROWS:
        raise findings.refusal(f"over the limit of {MAX_ROWS:,} rows; split the file")
    return rows


def _rows(text: str, separator: str, findings: Findings) -> Iterator[Row]:
    text = re.sub(f'" +(?=[{separator}\n]|$)', '"', text)
    # Strict, because an open quote would otherwise swallow the rows below it.
    reader = csv.reader(io.StringIO(text), delimiter=separator, skipinitialspace=True, strict=True)
    where = Where("", 1)
    try:
        for cells in reader:
            inner_lines = [line for cell in cells for line in cell.split("\n")[1:-1]]
            if any(line.count(separator) >= max(len(cells) - 1, 2) for line in inner_lines):
                raise csv.Error("a quoted cell holds whole rows")
            if any(cells):
                row = Row(where, [clean(cell) for cell in cells[:MAX_COLUMNS]])
                if row.text and not re.fullmatch(r"sep= ?.?", row.text, re.IGNORECASE):
                    yield row
            where = Where("", reader.line_num + 1)
    except csv.Error as error:
        raise findings.refusal(f"not CSV ({error}); check the quotes from this line on", where) from None

import io
import zipfile

import openpyxl
import pytest

from gateway.config.problems import ConfigError

HEADER = ["Name", "Address", "Type", "Scale"]


def workbook(change=None, **sheets):
    book = openpyxl.Workbook()
    book.remove(book.active)
    for title, rows in sheets.items():
        sheet = book.create_sheet(title)
        for row in rows:
            sheet.append(row)
    if change:
        change(book)
    book.save(data := io.BytesIO())
    return data.getvalue()


def test_every_sheet_with_a_header(imported):
    data = workbook(
        Cover=[["Pump"]], Input=[["Title"], [], HEADER, ["a", 1, "S16", 0.1]], Holding=[HEADER, ["b", 2.0]]
    )
    result = imported(data, name="map.xlsx")
    assert result.places == {"a": ("input", 1), "b": ("holding", 2)}
    assert result.value("a", 0xFFFF) == -0.1
    assert [str(row.where) for row in result.report.unused] == ["Cover row 1", "Input row 1"]
    assert list(imported(data, name="map.xlsx", sheet="holding").points) == ["b"]


def test_a_merged_cell_holds_for_all_its_rows(imported):
    rows = [HEADER, ["a", 0, "S16", 0.1], ["b", 1, "S16"], ["c", 2, "S16"]]
    result = imported(workbook(lambda book: book["S"].merge_cells("D2:D3"), S=rows), name="map.xlsx")
    assert [result.value(name, 10) for name in "abc"] == [1, 1, 10]


def test_a_formula_without_a_result_is_not_an_empty_cell(imported):
    result = imported(workbook(S=[HEADER, ["a", 0, "S16", "=1/10"], ["b", 1]]), name="map.xlsx")
    assert list(result.points) == ["b"] and "=1/10" in result.unused[2]


def test_refusals(imported):
    good = workbook(S=[HEADER, ["a", 0]])
    with zipfile.ZipFile(bomb := io.BytesIO(good), "a", zipfile.ZIP_DEFLATED) as archive:
        archive.writestr("xl/padding.xml", bytes(17 * 1024 * 1024))
    far = workbook(lambda book: book["S"].cell(1_000_000, 1, "x"), S=[HEADER, ["a", 0]])
    for data, message in [
        (bomb.getvalue(), "limit of 16 MiB"),
        (far, "limit of 20,000 rows"),
        (good[:500], "not a readable xlsx"),
        (b"\xd0\xcf\x11\xe0" + bytes(100), "save it as plain xlsx"),
    ]:
        with pytest.raises(ConfigError, match=message):
            imported(data, name="map.xlsx")

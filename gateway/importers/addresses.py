"""Addresses as lists write them, and the numbering that a whole column follows."""

import re
from collections.abc import Sequence
from typing import NamedTuple

from gateway.config.point import plc_address
from gateway.importers.draft import BIT_TABLES, Findings, Hex, Numbering, Unusable, Where
from gateway.points.point import Table

_NUMBER = r"(?:0?x|\$|&h|16#|#)?[0-9a-f]{1,6}h?|[134]x\d{1,5}"
_ADDRESS = re.compile(
    rf"(?P<first>{_NUMBER})(?: ?(?:-|~|\.\.|to) ?(?P<last>{_NUMBER})"
    r"|(?P<mark>[.:]|[.: ] ?b(?:it ?)?)(?P<bit>\d{1,2}))?"
)
_MARKED_HEX = re.compile(r"(?:0?x|\$|&h|16#|#)([0-9a-f]+)h?|([0-9a-f]+)h")
_GROUPED = re.compile(r"[1-9]\d{0,2}[ ,.'’]\d{3}")


class Address(NamedTuple):
    number: int
    digits: str | None  # None when it is hexadecimal
    registers: int | None = None  # of a range
    bit: int | None = None
    bit_is_marked: bool = False  # 5.b8, and not 5.8

    @property
    def plc_table(self) -> Table | None:
        try:
            return plc_address(self.digits)[0] if self.digits else None
        except ValueError:
            return None


class Evidence(NamedTuple):
    where: Where
    address: Address
    table: Table | None
    is_bit: bool | None  # None when the row has no type


def _match(text: str) -> re.Match[str] | None:
    text = text.lower().lstrip("'")
    return _ADDRESS.fullmatch(re.sub(r"\D", "", text) if _GROUPED.fullmatch(text) else text)


def looks_like_address(text: str) -> bool:
    return bool(_match(text)) and any(map(str.isdigit, text))


def looks_like_plc(text: str) -> bool:
    return bool((match := _match(text)) and re.fullmatch(r"[34](\d{4,5}|x\d+)", match["first"]))


def is_bare_hex(text: str) -> bool:
    """000A, which tells that the 0010 below it is 16."""
    match = _match(text) if looks_like_address(text) else None
    return bool(match and re.fullmatch(r"(?=.*[a-f])[0-9a-f]{1,4}", match["first"]))


def parse_address(text: str, *, hexadecimal: bool) -> Address:
    match = _match(text)
    if match is None:
        raise Unusable(f"{text} is not an address; write it like 12, 0x0C, 40013, 12-15 or 12.b3")
    number, digits = _number(match["first"], hexadecimal)
    registers = None
    if match["last"]:
        registers = _number(match["last"], hexadecimal or digits is None)[0] - number + 1
        if registers < 1:
            raise Unusable(f"the range {text} runs backwards; write both ends in full")
    bit = int(match["bit"]) if match["bit"] else None
    return Address(number, digits, registers, bit, "b" in (match["mark"] or ""))


def _number(text: str, hexadecimal: bool) -> tuple[int, str | None]:
    if marked := _MARKED_HEX.fullmatch(text):
        return int(marked[1] or marked[2], 16), None
    if "x" in text:
        digits = text[0] + text[2:].zfill(4)
        return int(digits), digits
    if hexadecimal:
        return int(text, 16), None
    if not text.isdigit():
        raise Unusable(f"{text} is not a decimal address; use --hex if the addresses are hexadecimal")
    return int(text), text


def find_numbering(rows: Sequence[Evidence], title: str, findings: Findings) -> Numbering:
    if findings.options.addresses:
        return findings.options.addresses
    if stated := re.search(r"\b(?:(0|zero)|1|one)[ -]?based|\bbase[ -]?(?:(0)|1)", title.lower()):
        if stated[1] or stated[2]:
            return "zero"
        if not any(row.address.plc_table in ("holding", "input") for row in rows):
            return "one"
    decimal = [row for row in rows if row.address.digits]
    hints = [row for row in decimal if _hints_at_plc(row)]
    if len(decimal) < len(rows) or not hints:
        if all(row.address.number for row in rows if not hints or not row.address.digits):
            findings.assume(
                "Addresses are zero-based, as on the wire. If the list counts from 1, use --addresses one."
            )
        if not hints:
            return "zero"
    if odd := next((row for row in decimal if not _fits_plc(row)), None):
        stated_table = f" in the {odd.table} table" if odd.table else ""
        raise findings.refusal(
            f"{hints[0].address.digits} looks like a PLC address, but {odd.address.digits}{stated_table} "
            "is none; settle it with --addresses plc, --addresses zero or --addresses one",
            odd.where,
        )
    findings.assume(
        "Addresses are PLC numbers: 30001 is input register 0, and 40001 is holding register 0. "
        "If the device takes them as they stand, use --addresses zero."
    )
    return "plc"


def _hints_at_plc(row: Evidence) -> bool:
    table = row.address.plc_table
    if table in BIT_TABLES:
        return len(row.address.digits or "") >= 5 and bool(row.table or row.is_bit) and _fits_plc(row)
    return table is not None


def _fits_plc(row: Evidence) -> bool:
    table = row.address.plc_table
    if table is None or row.table not in (None, table):
        return False
    in_full = len(row.address.digits or "") >= 5  # a spreadsheet turns coil 00001 into 1
    return table not in BIT_TABLES or bool(row.table or row.is_bit or (in_full and row.is_bit is None))


def locate(address: Address, table: Table | None, numbering: Numbering) -> tuple[Table | None, int]:
    """The table, where it is known, and the wire address."""
    if numbering == "plc" and address.digits:
        if address.plc_table is None:
            raise Unusable(f"{address.digits} is not a PLC address")
        if table not in (None, address.plc_table):
            raise Unusable(f"{address.digits} is in the {address.plc_table} table, but the row says {table}")
        return plc_address(address.digits)
    number = address.number - (numbering == "one")
    if number < 0:
        raise Unusable("there is no address 0 when addresses count from 1")
    return table, number if address.digits else Hex(number)

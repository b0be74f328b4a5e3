"""modpoll's CSV: `device` rows, `poll` rows below them, and `ref` rows below those."""

import re
from typing import Any

from gateway.importers.draft import BIT_TABLES, Draft, Findings, Hex, Unusable
from gateway.importers.grid import Row
from gateway.importers.quantities import factor, unit_symbol, whole
from gateway.importers.spellings import table_named
from gateway.points.layout import FIXED_REGISTERS, STRUCT_CODES

# modpoll names the order of the bytes first, then that of the words.
_ORDERS = {"BE_BE": "ABCD", "BE_LE": "CDAB", "LE_BE": "BADC", "LE_LE": "DCBA"}
_BIT_COUNTS = {"bool": 8, "bool8": 8, "bool16": 16}


def poll_score(cells: list[str]) -> int:
    """Above that of any header for a `poll` row, else 0."""
    return 100 if len(cells) >= 4 and cells[0].lower() == "poll" and table_named(cells[1]) else 0


def read_modpoll(rows: list[Row], findings: Findings) -> None:
    findings.format = "modpoll config"
    device: tuple[str, ...] = ()
    poll = None
    for row in rows:
        match row.cell(0).lower():
            case "device":
                device, poll = (row.cell(1), row.cell(2)), None
            case "poll":
                poll = row
            case "ref":
                with findings.row(row.where, row.cell(1)):
                    if poll is None:
                        raise Unusable("there is no poll row above it")
                    findings.drafts += [
                        Draft(row.where, row.cell(1) + suffix, keys, device)
                        for suffix, keys in _points(row, poll, findings).items()
                    ]
            case first:
                reason = "a comment" if first.startswith("#") else "not a device, poll or ref row"
                findings.skip(row.where, row.text, reason)


def _points(ref: Row, poll: Row, findings: Findings) -> dict[str, dict[str, Any]]:
    table, order = table_named(poll.cell(1)), _ORDERS.get(poll.cell(4).upper())
    if table is None or order is None:
        raise Unusable(f"the poll on {poll.where} needs a table, and BE_BE, BE_LE, LE_BE or LE_LE")
    start, size = whole(poll.cell(2), "the poll's start"), whole(poll.cell(3), "the poll's size")
    address, data_type, access = whole(ref.cell(2), "address"), ref.cell(3).lower(), ref.cell(4).lower()
    if access not in ("", "r", "w", "rw", "wr"):
        findings.assume(f"Access {access} is read-only.", ref.where)
    keys: dict[str, Any] = {"table": table}
    if access in ("w", "rw", "wr") and table in ("holding", "coil"):
        keys |= {"writable": True, "write_only": access == "w"}
    if table in BIT_TABLES:
        if data_type not in _BIT_COUNTS or order != "ABCD":
            raise Unusable(f"only bool, bool8 and bool16 in a BE_BE poll are imported from the {table} table")
        # A ref counts bytes from the poll's start, and each byte holds eight coils.
        first = start + (address - start) * 8
        coils = range(first, min(first + _BIT_COUNTS[data_type], start + size))
        if address < start or not coils:
            raise Unusable(f"it lies outside the poll on {poll.where}, in which an address counts 8 bits")
        findings.assume("A group of bits becomes a point for each, named after its address.", ref.where)
        return {f"_{coil}" if len(coils) > 1 else "": keys | {"address": coil} for coil in coils}
    keys["address"] = Hex(address) if "x" in ref.cell(2).lower() else address
    if string := re.fullmatch(r"string([1-9]\d{0,2})", data_type):
        registers = (int(string[1]) + 1) // 2
        keys |= {"type": "string", "length": registers}  # modpoll swaps nothing in a string
    elif data_type in STRUCT_CODES:
        if re.fullmatch(r"-?\d+,\d+", f"{ref.cell(6)},{ref.cell(7)}"):
            raise Unusable("a comma splits its scale in two; write it like 0.1")
        registers = FIXED_REGISTERS[data_type]
        scale = factor(ref.cell(6) or "1")
        keys |= {"type": data_type, "order": order, "scale": scale, "unit": unit_symbol(ref.cell(5))}
    else:
        raise Unusable(f"the type {data_type} is not imported from registers; use `bit` points for flags")
    if not start <= address <= start + size - registers:
        raise Unusable(f"it lies outside the poll on {poll.where}, so modpoll ignores it too")
    return {"": keys}

"""A listed row's type, width, byte order and bits. Several cells may speak of each, and must agree."""

import re
from collections import Counter
from contextlib import suppress
from itertools import pairwise
from typing import Any

from gateway.importers.addresses import Address
from gateway.importers.columns import Columns
from gateway.importers.draft import BIT_TABLES, Findings, Unusable
from gateway.importers.grid import Row
from gateway.importers.quantities import whole
from gateway.importers.spellings import SWAPS, Kind, kind_named, order_named, squeezed, truth
from gateway.points.layout import FIXED_REGISTERS, Order
from gateway.points.point import Table

BIT_RANGE = re.compile(r"bits? ?(\d+)(?: ?(?:-|~|\.\.|:) ?(?:bit ?)?(\d+))?", re.IGNORECASE)


class RowLayout:
    def __init__(self, columns: Columns, rows: list[Row], starts: list[int], findings: Findings) -> None:
        self._columns, self._cell, self._findings = columns, columns.cell, findings
        self.is_protocol_gateway = "other_name" in columns.places
        self._is_iobroker = columns.title("address").lower() == "_address"
        self._room = {start: following - start for start, following in pairwise(sorted(set(starts)))}
        self._length_per_register = self._find_length_unit(rows)
        self._has_dotted_bits = any(re.search(r"\.0?[1-9]\d?$", self._cell(row, "address")) for row in rows)

    def is_float(self, row: Row) -> bool:
        return self._kind(row).type.startswith("float")

    def is_bool(self, row: Row) -> bool:
        return self._kind(row).type == "bool"

    def keys(self, row: Row, address: Address, table: Table) -> dict[str, Any]:
        kind = self._kind(row)
        if table in BIT_TABLES:
            several = address.registers not in (None, 1) or self._cell(row, "length") not in ("", "1")
            if kind.type not in ("", "bool") or several or address.bit:
                raise Unusable(f"a {table} is one bit, and this row is not; check the table")
            return {}
        registers = self._registers(row, address)
        if kind.type in ("string", "hex", "bcd"):
            length = self._length(row, kind, registers, self._room.get(address.number))
            order = self._order(row, kind, 1 if kind.type == "string" else length)
            return {"type": kind.type, "length": length, "order": order}
        bits = self._bits(row, address, kind)
        data_type = self._sized(row, kind, registers, bits)
        size = FIXED_REGISTERS[data_type]
        if registers not in (None, size):
            raise Unusable(f"a {data_type} has {size} register(s), but the row gives it {registers}")
        keys: dict[str, Any] = {"type": data_type, "order": self._order(row, kind, size)}
        if bits:
            keys |= {"bit": bits[0]} if bits[0] == bits[1] else {"bits": list(bits)}
        return keys

    def _kind(self, row: Row) -> Kind:
        text = self._cell(row, "type")
        kind = kind_named(text) if text else Kind("")
        if signed := self._cell(row, "signed"):
            if truth(signed) is None:
                raise Unusable(f"signed: {signed} is not yes or no")
            if kind.type == "" or "int" in kind.type:
                sign = "" if truth(signed) else "u"
                return kind._replace(type=sign + (kind.type.removeprefix("u") or "int"))
        return kind

    def _find_length_unit(self, rows: list[Row]) -> int:
        """1 if the length column counts registers, 2 if bytes, 16 if bits."""
        title = self._columns.title("length").lower()
        if re.search("reg|word|byte", title):
            return 2 if "byte" in title else 1
        votes: Counter[float] = Counter()
        for row in rows:
            with suppress(Unusable, KeyError):
                votes[whole(self._cell(row, "length"), "") / FIXED_REGISTERS[self._kind(row).type]] += 1
        return max((1, 2, 16), key=votes.__getitem__)

    def _registers(self, row: Row, address: Address) -> int | None:
        if not (text := self._cell(row, "length")):
            return address.registers
        per_register = self._length_per_register
        if match := re.fullmatch(r"(\d+) ?(byte|word|reg|register|bit)s?", text.lower()):
            text, per_register = match[1], {"byte": 2, "bit": 16}.get(match[2], 1)
        registers = -(-whole(text, "length") // per_register)
        if address.registers not in (None, registers):
            raise Unusable(f"its address range and its length of {text} disagree")
        return registers

    def _length(self, row: Row, kind: Kind, registers: int | None, room: int | None) -> int:
        if kind.size == 16 and self._is_iobroker:
            raise Unusable("strings of 16-bit characters are not supported")
        if registers is None and kind.size:
            counted = "registers" if room == kind.size else "characters"
            self._findings.assume(f"The number in a string's type counts {counted}.", row.where)
            return kind.size if room == kind.size else (kind.size + 1) // 2
        if registers is None and kind.type != "bcd":
            raise Unusable("it needs a length, or an address range such as 16-23")
        return 1 if registers is None else registers

    def _sized(self, row: Row, kind: Kind, registers: int | None, bits: tuple[int, int] | None) -> str:
        if kind.type == "bool" and not bits:
            self._findings.assume(
                "A bool with no bit number is a whole register. For coils, use --table coil.", row.where
            )
        if kind.type == "bool" and bits:
            return "uint16"
        if kind.type in FIXED_REGISTERS:
            return kind.type
        if not kind.type:
            if registers not in (None, 1):
                raise Unusable(f"it has {registers} registers and no type; give one, such as uint32")
            if not bits and not self.is_protocol_gateway:
                self._findings.assume("A row with no type is uint16.", row.where)
            return "uint16"
        if registers is None and (kind.type == "float" or self.is_protocol_gateway):
            registers = 2
        elif registers is None:
            self._findings.assume(f"The type {self._cell(row, 'type')} is {kind.type}16.", row.where)
            registers = 1
        if (sized := f"{kind.type}{registers * 16}") not in FIXED_REGISTERS or sized == "float16":
            raise Unusable(f"there is no {kind.type} of {registers} register(s); check the type and length")
        return sized

    def _bits(self, row: Row, address: Address, kind: Kind) -> tuple[int, int] | None:
        start, count = address.bit, 1 if kind.type == "bool" else kind.bit_count
        if start is not None and not address.bit_is_marked:
            if start == 0 and kind.type != "bool" and (kind.type or not self._has_dotted_bits):
                start = None  # 12.0, as a spreadsheet writes 12
            elif kind.type != "bool" or self.is_protocol_gateway:
                raise Unusable(f"the address {self._cell(row, 'address')} is unclear; write a bit like 12.b3")
        listed = self._listed_bits(row)
        if listed:
            low, high = listed
            if count and count > 1 and low == high:
                high = low + count - 1  # the cell gives the first bit only
            # "Bit8~16" of an 8-bit field: a register has no bit 16.
            if start not in (None, low) or (count and low + count - 1 not in (high, min(high, 15))):
                raise Unusable(f"bits {low} to {high} disagree with its type or address")
            start, count = low, count or high - low + 1
        if start is None and kind.bit_count:
            start = 0
            if kind.order is None and not self.is_protocol_gateway:
                self._findings.assume("A type of under 16 bits is the low end of its register.", row.where)
        if start is None:
            return None
        if count is None and kind.type:
            raise Unusable(f"a {kind.type} cannot start at bit {start}; use a type such as bit or 4bit")
        return start, start + (count or 1) - 1

    def _listed_bits(self, row: Row) -> tuple[int, int] | None:
        text = self._cell(row, "bit")
        match = BIT_RANGE.fullmatch(re.sub(r"(?i)^b?(?=\d)", "bit", text) or self._cell(row, "unit"))
        if text and not match:
            raise Unusable(f"{text} is not a bit; write it like 3 or 4-7")
        if not match:
            return None
        ends = int(match[1]), int(match[2] or match[1])
        return min(ends), max(ends)

    def _order(self, row: Row, kind: Kind, registers: int) -> Order:
        order = self._column_order(row)
        if kind.order and order not in (None, kind.order):
            raise Unusable("its type and its byte order disagree")
        if stated := kind.order or order:
            return stated
        chosen = self._findings.options.order
        if registers > 1 and not chosen:
            self._findings.assume(
                "Values of several registers have the high word first (ABCD). If not, use --order."
            )
        return chosen if chosen and registers > 1 else "ABCD"

    def _column_order(self, row: Row) -> Order | None:
        swap, byte_text, word_text = (self._cell(row, role) for role in ("swap", "order", "word_order"))
        if swap:
            return SWAPS.get(squeezed(swap)) or order_named(swap)
        order = order_named(byte_text) if byte_text else None
        if word_text:
            words = order_named(word_text)
            if len(squeezed(word_text)) == 4 and squeezed(word_text).upper() == words:
                return words
            swapped_bytes = order in ("BADC", "DCBA")
            if words in ("CDAB", "DCBA"):
                return "DCBA" if swapped_bytes else "CDAB"
            return "BADC" if swapped_bytes else words
        if order == "DCBA" and squeezed(byte_text) not in ("dcba", "4321", "lele"):
            self._findings.assume(
                "Little-endian reverses every byte (DCBA). If only the words swap, write CDAB.", row.where
            )
        return order

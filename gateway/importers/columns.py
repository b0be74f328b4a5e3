"""Finds the header of a register list, and what each column holds."""

import re
from dataclasses import dataclass
from itertools import zip_longest

from gateway.importers.addresses import looks_like_address, looks_like_plc
from gateway.importers.grid import Row
from gateway.importers.spellings import squeezed, table_named

# Within a role, the earlier spelling wins.
_SPELLINGS = {
    "address": "plcaddress protocoladdress pduaddress wireaddress address addr adr adresse direccion "
    "indirizzo registeraddress registeraddr regaddress regaddr registeradresse startaddress startingaddress "
    "dataaddress addressoffset registeroffset startregister register reg registernumber registerno regno "
    "registernr registro registre holdingregister inputregister start hex dec decimal 地址 寄存器地址 адрес",
    "name": "name variablename pointname tagname signalname parametername registername tag point variable "
    "signal parameter label bezeichnung nom nombre nome datapoint measurement item field 名称 имя",
    "other_name": "documentedname",
    "description": "description desc beschreibung descripcion descrizione comment comments note notes remark "
    "remarks meaning kommentar bemerkung 描述 说明 описание",
    "type": "datatype type datentyp typ dtype valuetype dataformat format tipo encoding 数据类型 类型 тип",
    "table": "table registertype regtype objecttype registertyp inputtype area functioncode readfunction "
    "function func fc funktionscode 功能码",
    "unit": "unit units uom unitofmeasurement unitofmeasure engineeringunit engineeringunits engunit "
    "engunits einheit unite unidad unita 单位",
    "multiplier": "multiplier multiply multiplyby multiplicator multiplikator mult resolution auflosung",
    "divisor": "divisor divider divide divideby teiler",
    "scale": "scale scaling scalefactor scalingfactor factor faktor skalierung coefficient ratio gain sf "
    "facteur echelle escala 系数 倍率",
    "decimals": "decimals decimalplaces nachkommastellen",
    "offset": "offset valueoffset",
    "length": "length len size count registers words regs registercount numberofregisters noofregisters "
    "wordcount quantity qty bytes lange anzahl 长度",
    "access": "access rw readwrite accesstype accessmode permission permissions zugriff acces mode "
    "attribute 读写",
    "writable": "writable writeable write",
    "signed": "signed",
    "order": "byteorder order endian endianness",
    "word_order": "wordorder",
    "swap": "swap",
    "bit": "bit bits bitposition bitnumber bitno bitindex",
    "min": "min minimum minvalue",
    "max": "max maximum maxvalue",
    "device": "deviceid slaveid slave unitid slaveaddress deviceaddress",
    "formula": "formula formel",
}
_ROLES = {word: (role, rank) for role, words in _SPELLINGS.items() for rank, word in enumerate(words.split())}
_NUMERIC_ROLES = ("scale", "multiplier", "divisor", "offset")
_QUALIFIERS = re.compile(r"^modbus|^(hex|dec)(adecimal|imal)?(?=addr|reg)|(hex|dec|hexadecimal|decimal)$")


def _role(title: str) -> tuple[str, int] | None:
    bare = squeezed(re.sub(r"[(\[].*", "", title))
    spellings = squeezed(title), bare, _QUALIFIERS.sub("", bare)
    return next((_ROLES[word] for word in spellings if word in _ROLES), None)


def header_score(cells: list[str]) -> int:
    """How many roles the cells name; 0 if they are no header."""
    if any(cell[:1].isdigit() and looks_like_address(cell) for cell in cells):
        return 0
    roles = {found[0] for cell in cells if cell and (found := _role(cell))}
    return len(roles) if len(roles) > 1 and roles & {"address", "offset"} else 0


def fold_subheaders(rows: list[Row]) -> list[Row]:
    """A row such as "Dec, Hex" right below a header is part of it."""
    folded = rows[:1]
    for row in rows[1:]:
        above = folded[-1]
        names_base = any(squeezed(cell) in ("hex", "dec", "hexadecimal", "decimal") for cell in row.cells)
        if (
            names_base
            and not re.search(r"\d", row.text)
            and header_score(above.cells) > header_score(row.cells)
        ):
            pairs = zip_longest(above.cells, row.cells, fillvalue="")
            titles = [f"{top} ({sub})" if top and sub else top or sub for top, sub in pairs]
            folded[-1] = Row(above.where, titles)
        else:
            folded.append(row)
    return folded


@dataclass(frozen=True)
class Columns:
    header: Row
    places: dict[str, int]

    def title(self, role: str) -> str:
        return self.cell(self.header, role)

    def cell(self, row: Row, role: str) -> str:
        text = row.cell(self.places[role]) if role in self.places else ""
        blanks = ("-", "--", "/") if role == "name" else ("-", "--", "/", "n/a", "none", "null")
        return "" if text.lower() in blanks else text

    def may_be_shifted(self, row: Row) -> bool:
        """An unquoted separator moves the cells after it. That is harmless only in notes at the row's end."""
        last = max(index for index, title in enumerate(self.header.cells) if title)
        if row.where.sheet or not any(row.cells[last + 1 :]):
            return False
        used = {index for role, index in self.places.items() if role != "description"}
        if max(used) == last or len(used) <= max(used):
            return True
        numeric = [self.places[role] for role in _NUMERIC_ROLES if role in self.places]
        return any(re.fullmatch(r"-?\d+,\d+", ",".join(row.cells[i : i + 2])) for i in numeric)

    def ignored(self, rows: list[Row]) -> list[str]:
        return [
            title
            for index, title in enumerate(self.header.cells)
            if title and index not in self.places.values() and any(row.cell(index) for row in rows)
        ]


def find_columns(header: Row, rows: list[Row]) -> Columns:
    """Titles such as "Register" and "Type" mean several things: the cells below them decide."""
    candidates: dict[str, list[tuple[int, int]]] = {}
    for index, title in enumerate(header.cells):
        if found := _role(title):
            cells = [row.cell(index) for row in rows if row.cell(index)]
            role, rank = _by_content(*found, title, cells)
            candidates.setdefault(role, []).append((rank if cells else 1000, index))
    places = {role: min(ranked)[1] for role, ranked in candidates.items()}
    if "address" not in places and "offset" in places:
        offsets = [row.cell(places["offset"]) for row in rows]
        if len(set(offsets)) * 2 > len(offsets):  # values to add would mostly be the same
            places["address"] = places.pop("offset")
    elif "offset" in places and _repeats_address(rows, places["address"], places["offset"]):
        del places["offset"]
    return Columns(header, places)


def _by_content(role: str, rank: int, title: str, cells: list[str]) -> tuple[str, int]:
    def most(matches: int) -> bool:
        return matches * 2 > len(cells)

    if role == "address" and cells:
        if not any(map(looks_like_address, cells)):
            is_prose = most(sum(bool(re.search(r"[^\W\d]{4}", cell)) for cell in cells))
            return ("name", 100) if is_prose else (role, rank + 500)
        if most(sum(map(looks_like_plc, cells))):
            return role, rank - 200  # it tells the table too
        return role, rank - 100 * ("hex" in title.lower())
    if role == "type" and most(sum(table_named(cell) is not None and not cell.isdigit() for cell in cells)):
        return "table", rank
    if role == "length" and most(sum(not cell[0].isdigit() for cell in cells)):
        return "name", 200  # "Quantity"
    return role, rank


def _repeats_address(rows: list[Row], address: int, offset: int) -> bool:
    """Whether "Offset" is the register's offset, as 2 is for 40003, and not something to add."""
    pairs = {(row.cell(address), row.cell(offset)) for row in rows}
    numbers = [
        (int(first), int(second, 16 if "x" in second else 10))
        for first, second in pairs
        if first.isdecimal() and re.fullmatch(r"\d+|0x[0-9A-Fa-f]+", second)
    ]
    matches = sum((first - second) % 10000 in (0, 1) for first, second in numbers if second)
    return matches * 2 > sum(second > 0 for _, second in numbers)

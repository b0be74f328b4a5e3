"""Register lists: a header, then a row a point. ioBroker's and PythonProtocolGateway's are such lists."""

import re
from contextlib import suppress
from fractions import Fraction
from typing import Any

from gateway.importers import addresses, quantities
from gateway.importers.addresses import Address, Evidence
from gateway.importers.columns import Columns, find_columns, fold_subheaders, header_score
from gateway.importers.draft import BIT_TABLES, Draft, Findings, ScaleMeaning, Unusable
from gateway.importers.grid import Row
from gateway.importers.row_layout import BIT_RANGE, RowLayout
from gateway.importers.spellings import access_named, kind_named, table_mentioned, table_named, truth
from gateway.importers.word_pairs import join_word_pairs
from gateway.points.point import Table

_RESERVED = re.compile(r"(reserved?|reserviert|resvd|rsvd|unused|not used|spare)[\W\d_]*", re.IGNORECASE)


def read_list(rows: list[Row], findings: Findings) -> bool:
    """False if there is no header. A later header starts a new list."""
    rows = fold_subheaders(rows)
    starts = [index for index, row in enumerate(rows) if header_score(row.cells)]
    if not starts:
        return False
    heading = table_mentioned(rows[0].where.sheet) or table_mentioned(findings.path.stem)
    for row in rows[: starts[0]]:
        heading = table_mentioned(row.text) or heading
        findings.skip(row.where, row.text, "above the header")
    for start, end in zip(starts, [*starts[1:], len(rows)], strict=True):
        body = rows[start + 1 : end]
        columns = find_columns(rows[start], [row for row in body if sum(map(bool, row.cells)) > 1] or body)
        heading = table_mentioned(columns.title("address")) or heading
        located, headings = [], []
        for row in body:
            address = columns.cell(row, "address")
            if row.text.startswith(("#", "//")) and not re.match(
                r"#\w+ ", row.text if address[:1] == "#" else ""
            ):
                findings.skip(row.where, row.text, "a comment")
            elif address and (address != row.text or addresses.looks_like_address(address)):
                located.append(row)
                headings.append(heading)
            else:
                findings.skip(row.where, row.text, "it has no address")
                if sum(map(bool, row.cells)) == 1:
                    heading = table_mentioned(row.text) or heading
        if located:
            _List(columns, located, headings, findings).read()
    return True


class _List:
    """The rows below one header, and the conventions that they share."""

    def __init__(
        self, columns: Columns, rows: list[Row], headings: list[Table | None], findings: Findings
    ) -> None:
        self._columns, self._rows, self._headings, self._findings = columns, rows, headings, findings
        self._cell = columns.cell
        self._hexadecimal = self._is_hexadecimal()
        evidence = self._evidence()
        self._layout = RowLayout(columns, rows, [row.address.number for row in evidence], findings)
        self._numbering = addresses.find_numbering(evidence, columns.title("address"), findings)
        scales = [self._cell(row, "scale") for row in rows]
        self._scale_meaning = quantities.find_scale_meaning(
            columns.title("scale"), scales, columns.header.where, findings
        )
        numbers = [self._cell(row, role) for row in rows for role in ("scale", "multiplier", "divisor")]
        self._has_decimal_points = any(re.match(r"-?0\.\d", text) for text in numbers)

    def read(self) -> None:
        if ignored := self._columns.ignored(self._rows):
            self._findings.assume(f"These columns do not affect the values: {', '.join(ignored)}.")
        drafts = []
        for row, heading in zip(self._rows, self._headings, strict=True):
            name = self._cell(row, "name") or self._cell(row, "other_name") or self._cell(row, "description")
            with self._findings.row(row.where, name):
                drafts.append(self._draft(row, name, heading))
        self._findings.drafts += join_word_pairs(drafts, self._layout.is_protocol_gateway, self._findings)

    def _is_hexadecimal(self) -> bool:
        if self._findings.options.hex or "hex" in self._columns.title("address").lower():
            return True
        cells = [self._cell(row, "address") for row in self._rows]
        if any(map(addresses.looks_like_plc, cells)):
            return False
        if bare := next(
            (row for row in self._rows if addresses.is_bare_hex(self._cell(row, "address"))), None
        ):
            if len(set(map(len, filter(str.isalnum, cells)))) > 1:
                message = f"{self._cell(bare, 'address')} looks hexadecimal; use --hex, or correct it"
                raise self._findings.refusal(message, bare.where)
            self._findings.assume(f"All addresses are hexadecimal, as {self._cell(bare, 'address')} is.")
            return True
        if any(re.fullmatch(r"0\d{3}", cell) for cell in cells):
            self._findings.assume("Addresses such as 0010 are decimal. If they are hexadecimal, use --hex.")
        return False

    def _address(self, row: Row) -> Address:
        return addresses.parse_address(self._cell(row, "address"), hexadecimal=self._hexadecimal)

    def _stated_table(self, row: Row) -> Table | None:
        text = self._cell(row, "table")
        if text and table_named(text) is None and not self._findings.options.table:
            raise Unusable(f"the table {text} is not known; write holding, input, coil or discrete")
        return table_named(text)

    def _evidence(self) -> list[Evidence]:
        evidence = []
        for row, heading in zip(self._rows, self._headings, strict=True):
            with suppress(Unusable):  # reported when the row is read
                type_name = self._cell(row, "type")
                is_bit = kind_named(type_name).type == "bool" if type_name else heading in BIT_TABLES or None
                table = self._stated_table(row) or self._findings.options.table
                evidence.append(Evidence(row.where, self._address(row), table, is_bit))
        return evidence

    def _draft(self, row: Row, name: str, heading: Table | None) -> Draft:
        if _RESERVED.fullmatch(name):
            raise Unusable("a reserved register")
        if self._columns.may_be_shifted(row):
            raise Unusable("it has more cells than the header; put quotes round a cell that holds a comma")
        if self._cell(row, "formula") not in ("", "x"):
            raise Unusable(
                f"its formula {self._cell(row, 'formula')} cannot be imported; use scale and offset"
            )
        address = self._address(row)
        table, number = addresses.locate(address, self._stated_table(row), self._numbering)
        table = table or self._findings.options.table or self._assumed_table(heading)
        keys = {"table": table, "address": number} | self._scaling(row)
        keys |= self._layout.keys(row, address, table)
        keys |= self._access(row, table, scaled=keys["scale"] != 1 or bool(keys.get("offset")))
        if self._cell(row, "description") != name:
            keys["description"] = self._cell(row, "description")
        device = self._cell(row, "device")
        return Draft(row.where, name or f"{table}_{number}", keys, (device,) if device else ())

    def _assumed_table(self, heading: Table | None) -> Table:
        if heading:
            self._findings.assume(
                f"The table is {heading}, as a heading or the name of the file or sheet says. "
                "If not, use --table."
            )
        else:
            self._findings.assume("The table is holding where the list names none. If not, use --table.")
        return heading or "holding"

    def _scaling(self, row: Row) -> dict[str, Any]:
        meanings: dict[str, ScaleMeaning] = {
            "scale": self._scale_meaning,
            "multiplier": "multiplier",
            "divisor": "divisor",
        }
        scale = Fraction(1)
        for role, meaning in meanings.items():
            if text := self._cell(row, role):
                if re.fullmatch(r"[1-9]\d{0,2}\.000", text) and not self._has_decimal_points:
                    raise Unusable(
                        f"scale: {text} could be {text[:-4]} or {text[:-4]}000; write one of those"
                    )
                scale *= quantities.factor(text, meaning)
            elif role in self._columns.places and self._cell(row, "unit"):
                self._findings.assume(f'A row with no "{self._columns.title(role)}" has 1 there.', row.where)
        unit_text = self._cell(row, "unit")
        unit_scale, unit = quantities.split_unit("" if BIT_RANGE.fullmatch(unit_text) else unit_text)
        if scale != 1 != unit_scale:
            if scale != unit_scale:
                raise Unusable(f"its scale and its unit {unit_text} give different factors; keep one")
            self._findings.assume("A factor that both the scale and the unit give applies once.", row.where)
        scale = unit_scale if scale == 1 else scale
        if scale == 1 and (decimals := self._cell(row, "decimals")) and not self._layout.is_float(row):
            self._findings.assume(f'"{self._columns.title("decimals")}" places the point: 1 is scale 0.1.')
            scale = quantities.power_of_ten(-quantities.whole(decimals, "decimals"))
        if re.fullmatch(r"(?i)k(\w+)/[mk]\1|(\w+)/k\2", unit):
            self._findings.assume("A unit such as kWh/MWh is kept as written. Set the true one.", row.where)
        offset = quantities.number(self._cell(row, "offset") or "0", "offset")
        if offset and scale != 1:
            self._findings.assume("The offset is added after the scale.", row.where)
        return {"scale": scale, "offset": offset, "unit": unit}

    def _access(self, row: Row, table: Table, *, scaled: bool) -> dict[str, Any]:
        text = self._cell(row, "access") or self._cell(row, "writable")
        access = access_named(text) if text else "r"
        if not self._cell(row, "access"):
            # Under "Writable", a W or a yes does not forbid reading.
            if truth(text) or text.upper() == "W":
                access = "rw"
            elif truth(text) is False:
                access = "r"
        if access is None or (access != "r" and table in ("input", "discrete")):
            self._findings.assume(f"Access {text} in the {table} table is read-only.", row.where)
        if access in ("r", None) or table in ("input", "discrete"):
            return {}
        keys: dict[str, Any] = {"writable": True, "write_only": access == "w"}
        limits = {key: self._cell(row, key) for key in ("min", "max") if self._cell(row, key)}
        if limits and scaled:
            # Raw or scaled limits: the wrong guess would allow a write that the list forbids.
            self._findings.assume(
                "Read-only, since min and max may be raw or scaled. Add them and `writable`.", row.where
            )
            return {}
        if table not in BIT_TABLES and not self._layout.is_bool(row):
            keys |= {key: quantities.number(limit, key) for key, limit in limits.items()}
        return keys

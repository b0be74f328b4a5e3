"""Where a raw value sits in the registers: type, byte order and bit field."""

import ipaddress
import math
import struct
from dataclasses import dataclass
from typing import Literal

from gateway.points.values import NotGood, Quality, Unfit, shown

Raw = int | float | str
Order = Literal["ABCD", "CDAB", "BADC", "DCBA"]
DataType = Literal[
    "uint16", "int16", "uint32", "int32", "uint64", "int64", "float16", "float32", "float64",
    "bool", "string", "bcd", "hex", "ipv4", "mac",
]  # fmt: skip

STRUCT_CODES = {
    "uint16": "H", "int16": "h", "uint32": "I", "int32": "i", "uint64": "Q", "int64": "q",
    "float16": "e", "float32": "f", "float64": "d",
}  # fmt: skip
FIXED_REGISTERS = {name: struct.calcsize(">" + code) // 2 for name, code in STRUCT_CODES.items()} | {
    "bool": 1,
    "ipv4": 2,
    "mac": 3,
}
TEXT_TYPES = ("string", "hex", "ipv4", "mac")


def reorder(data: bytes, order: Order) -> bytes:
    """Wire order to big-endian. Each order is its own inverse."""
    if order == "ABCD":
        return data
    if order == "DCBA":
        return data[::-1]
    swapped = bytearray(len(data))
    swapped[0::2], swapped[1::2] = data[1::2], data[0::2]
    return bytes(swapped if order == "BADC" else swapped[::-1])


def shortest_float(number: float, code: str) -> float:
    """The shortest decimal that is the same float16 or float32: 0.1, not 0.10000000149011612."""
    if code == "d" or not math.isfinite(number):
        return number
    packed = struct.pack(code, number)
    for digits in range(6 if code == "f" else 1, 10):
        candidate = float(f"{number:.{digits}g}")
        try:
            if struct.pack(code, candidate) == packed:
                return candidate
        except OverflowError:
            continue
    return number


@dataclass(frozen=True, slots=True)
class Layout:
    type: DataType = "uint16"
    order: Order = "ABCD"
    registers: int = 1
    bits: tuple[int, int] | None = None  # lowest and highest
    skip_nuls: bool = False

    @property
    def is_float(self) -> bool:
        return self.type.startswith("float")

    @property
    def is_text(self) -> bool:
        return self.type in TEXT_TYPES

    @property
    def width(self) -> int:
        return self.bits[1] - self.bits[0] + 1 if self.bits else self.registers * 16

    @property
    def raw_range(self) -> tuple[int, int]:
        if self.type == "bcd":
            return 0, 10 ** (self.width // 4) - 1
        if self.type.startswith("int"):
            return -(1 << self.width - 1), (1 << self.width - 1) - 1
        return 0, (1 << self.width) - 1

    def pattern(self, data: bytes) -> int:
        """The value's bits as an unsigned number."""
        whole = int.from_bytes(reorder(data, self.order))
        return whole >> self.bits[0] & (1 << self.width) - 1 if self.bits else whole

    def unpack(self, data: bytes) -> Raw:
        if self.is_text:
            return self._unpack_text(self._text_order(data))
        if self.is_float:
            code = STRUCT_CODES[self.type]
            return shortest_float(struct.unpack(">" + code, reorder(data, self.order))[0], code)
        pattern = self.pattern(data)
        if self.type == "bcd":
            if not (digits := f"{pattern:X}").isdigit():
                raise NotGood(Quality.INVALID, f"0x{digits} is not BCD")
            return int(digits)
        return pattern - (1 << self.width) if pattern > self.raw_range[1] else pattern

    def pack(self, raw: Raw, current: bytes = b"") -> bytes:
        """A bit field keeps the other bits of `current`. An integer must be within `raw_range`."""
        if isinstance(raw, str):
            return self._text_order(self._pack_text(raw))
        if self.is_float:
            return reorder(struct.pack(">" + STRUCT_CODES[self.type], raw), self.order)
        mask = (1 << self.width) - 1
        pattern = int(str(raw), 16) if self.type == "bcd" else int(raw) & mask
        if self.bits:
            others = int.from_bytes(reorder(current, self.order)) & ~(mask << self.bits[0])
            pattern = others | pattern << self.bits[0]
        return reorder(pattern.to_bytes(self.registers * 2), self.order)

    def _text_order(self, data: bytes) -> bytes:
        if self.type != "string":
            return reorder(data, self.order)
        # A string's registers always run first to last; only the bytes in each may be swapped.
        return reorder(data, "BADC" if self.order in ("BADC", "DCBA") else "ABCD")

    def _unpack_text(self, data: bytes) -> str:
        if self.type == "ipv4":
            return str(ipaddress.IPv4Address(data))
        if self.type != "string":
            return (data.hex(":") if self.type == "mac" else data.hex()).upper()
        data = (data.replace(b"\0", b"") if self.skip_nuls else data.partition(b"\0")[0]).rstrip(b"\xff")
        try:
            text = data.decode()
        except UnicodeDecodeError:
            text = data.decode("latin-1")
        return "".join(filter(str.isprintable, text)).strip()

    def _pack_text(self, text: str) -> bytes:
        size = self.registers * 2
        if self.type == "string":
            if not text.isprintable():
                raise Unfit("invalid_value", f"{shown(text)} holds a control character")
            if len(data := text.encode()) > size:
                raise Unfit("out_of_range", f"{shown(text)} has {len(data)} bytes; {size} fit")
            return data.ljust(size, b"\0")
        try:
            if self.type == "ipv4":
                return ipaddress.IPv4Address(text.strip()).packed
            if len(data := bytes.fromhex(text.replace(":", "").replace("-", ""))) == size:
                return data
        except ValueError:
            pass
        wanted = "an IPv4 address" if self.type == "ipv4" else f"{size * 2} hex digits"
        raise Unfit("invalid_value", f"{shown(text)} is not {wanted}")

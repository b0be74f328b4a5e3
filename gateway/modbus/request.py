"""Requests, each with the one shape of reply that answers it."""

import struct
from dataclasses import dataclass

from gateway.config.compile_point import READ_FUNCTIONS
from gateway.points.point import Table

EXCEPTION_BIT = 0x80
DEVICE_IDENTIFICATION = 43
_WRITES = (5, 6, 15, 16, 21)
_FILE_REFERENCE = 6


@dataclass(frozen=True, slots=True)
class Request:
    pdu: bytes
    shape: bytes  # how the reply starts
    reply_size: int | None  # of the reply's PDU, where it is known
    count: int = 0

    @property
    def function(self) -> int:
        return self.pdu[0]

    @property
    def is_read(self) -> bool:
        return self.pdu[0] in READ_FUNCTIONS.values()

    @property
    def is_write(self) -> bool:
        return self.pdu[0] in _WRITES

    @property
    def is_mirrored(self) -> bool:
        """Its reply is a copy of itself, so an adapter's echo looks like success."""
        return self.shape == self.pdu

    def accepts(self, pdu: bytes) -> bool:
        return pdu.startswith(self.shape) and self.reply_size in (None, len(pdu))

    def refused_by(self, pdu: bytes) -> bool:
        return len(pdu) == 2 and pdu[0] == self.pdu[0] | EXCEPTION_BIT

    def registers(self, reply: bytes) -> bytes:
        """A read's data. Each coil or discrete input becomes a register of 0 or 1."""
        data = reply[len(self.shape) :]
        if self.pdu[0] > 2:
            return data
        bits = int.from_bytes(data, "little")
        return b"".join(b"\0\1" if bits >> index & 1 else b"\0\0" for index in range(self.count))


def read(table: Table, address: int, count: int, file: int = 0) -> Request:
    function, size = READ_FUNCTIONS[table], count * 2
    if table == "file":
        pdu = struct.pack(">BBBHHH", function, 7, _FILE_REFERENCE, file, address, count)
        return Request(pdu, bytes((function, size + 2, size + 1, _FILE_REFERENCE)), size + 4, count)
    if function <= 2:
        size = (count + 7) // 8
    return Request(struct.pack(">BHH", function, address, count), bytes((function, size)), size + 2, count)


def writes(function: int, address: int, data: bytes, file: int = 0) -> list[Request]:
    """`data` is registers, for coils too. Functions 5 and 6 take one request a register."""
    words = [word for (word,) in struct.iter_unpack(">H", data)]
    if function in (5, 6):
        values = [0xFF00 if word else 0 for word in words] if function == 5 else words
        return [
            _mirrored(struct.pack(">BHH", function, address + i, value)) for i, value in enumerate(values)
        ]
    if function == 21:
        head = struct.pack(">BBBHHH", function, 7 + len(data), _FILE_REFERENCE, file, address, len(words))
        return [_mirrored(head + data)]
    if function == 15:
        bits = sum(1 << index for index, word in enumerate(words) if word)
        data = bits.to_bytes((len(words) + 7) // 8, "little")
    head = struct.pack(">BHH", function, address, len(words))
    return [Request(head + bytes((len(data),)) + data, head, len(head))]


def loopback(word: int) -> Request:
    return _mirrored(struct.pack(">BHH", 8, 0, word))


def identification() -> Request:
    """The basic objects: vendor, product code and revision."""
    return Request(bytes((DEVICE_IDENTIFICATION, 14, 1, 0)), bytes((DEVICE_IDENTIFICATION, 14)), None)


def _mirrored(pdu: bytes) -> Request:
    return Request(pdu, pdu, len(pdu))

"""Wraps a PDU for the wire, and finds whole frames among whatever comes back. No I/O."""

import re
from collections.abc import Callable
from typing import NamedTuple

from pymodbus.framer import FramerAscii, FramerRTU, FramerSocket
from pymodbus.pdu import DecodePDU

from gateway.config.site import Framing
from gateway.modbus.request import DEVICE_IDENTIFICATION, EXCEPTION_BIT

MAX_FRAME = 520  # an ASCII frame is the longest

# Tells whether a unit and the first two bytes of a PDU begin a reply that is expected.
Awaited = Callable[[int, bytes], bool]


class Frame(NamedTuple):
    start: int
    end: int
    unit: int
    pdu: bytes
    transaction: int = 0


class Scan(NamedTuple):
    frame: Frame | None = None
    corrupt: bool = False  # an expected reply is there in full, with a bad checksum


def _rtu_size(data: bytes, start: int) -> int | None:
    """The size of the reply that would start here: 0 if none can, None if that cannot be told yet."""
    function = data[start + 1]
    if function & EXCEPTION_BIT:
        return 5
    if function in (1, 2, 3, 4, 20, 21):
        return 5 + data[start + 2]
    if function in (5, 6, 8, 15, 16):
        return 8
    if function != DEVICE_IDENTIFICATION:
        return 0
    end = start + 8
    if end > len(data):
        return None
    for _ in range(data[end - 1]):
        if end + 2 > len(data):
            return None
        end += 2 + data[end + 1]
    return end + 2 - start


def _find_rtu(data: bytes, awaited: Awaited) -> Scan:
    corrupt = False
    for start in range(len(data) - 4):
        size = _rtu_size(data, start)
        if size == 0:
            continue
        complete = size is not None and start + size <= len(data)
        if size is not None and complete:
            end = start + size
            if FramerRTU.check_CRC(data[start : end - 2], int.from_bytes(data[end - 2 : end])):
                return Scan(Frame(start, end, data[start], data[start + 1 : end - 2]))
        if awaited(data[start], data[start + 1 : start + 3]):
            if not complete:
                return (
                    Scan()
                )  # never look inside a reply that is still arriving: its data may look like a frame
            corrupt = True
    return Scan(corrupt=corrupt)


_ASCII_FRAME = re.compile(rb":((?:[0-9A-Fa-f]{2}){3,256})\r\n")


def _find_ascii(data: bytes, awaited: Awaited) -> Scan:
    corrupt = False
    for match in _ASCII_FRAME.finditer(data):
        message = bytes.fromhex(match[1].decode())
        if FramerAscii.check_LRC(message[:-1], message[-1]):
            return Scan(Frame(match.start(), match.end(), message[0], message[1:-1]))
        corrupt = corrupt or awaited(message[0], message[1:3])
    return Scan(corrupt=corrupt)


def _find_tcp(data: bytes, awaited: Awaited) -> Scan:
    for start in range(len(data) - 8):
        if data[start + 2 : start + 5] == b"\0\0\0" and 3 <= data[start + 5] <= 254:
            end = start + 6 + data[start + 5]
            if end <= len(data):
                transaction = data[start] << 8 | data[start + 1]
                return Scan(Frame(start, end, data[start + 6], data[start + 7 : end], transaction))
            if start == 0 or awaited(data[start + 6], data[start + 7 : start + 9]):
                break
    return Scan()


class Framer(NamedTuple):
    encode: Callable[[bytes, int, int], bytes]  # PDU, unit, transaction id
    find: Callable[[bytes, Awaited], Scan]
    size: Callable[[int], int]  # bytes on the wire for a PDU of this size


_DECODER = DecodePDU(False)
FRAMERS: dict[Framing, Framer] = {
    "rtu": Framer(FramerRTU(_DECODER).encode, _find_rtu, lambda pdu: pdu + 3),
    "ascii": Framer(FramerAscii(_DECODER).encode, _find_ascii, lambda pdu: pdu * 2 + 7),
    "tcp": Framer(FramerSocket(_DECODER).encode, _find_tcp, lambda pdu: pdu + 7),
}

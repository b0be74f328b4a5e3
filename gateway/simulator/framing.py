"""A device's side of the three framings: cut requests out of a byte stream, and wrap replies."""

import binascii
import struct
from typing import Literal, NamedTuple

from pymodbus.framer import FramerAscii, FramerRTU

Framing = Literal["rtu", "ascii", "tcp"]
FRAMINGS: tuple[Framing, ...] = ("rtu", "ascii", "tcp")

# A pty or a socket keeps no character timing, so only a long pause ends an incomplete frame.
INCOMPLETE_FRAME_TIMEOUT = {"rtu": 0.1, "ascii": 1.0, "tcp": 1.0}
MAX_FRAME = 520
RTU_FIXED_SIZE = {1: 8, 2: 8, 3: 8, 4: 8, 5: 8, 6: 8}
RTU_BYTE_COUNT_AT = {15: 6, 16: 6, 20: 2, 21: 2}


class Request(NamedTuple):
    raw: bytes
    unit: int
    pdu: bytes
    transaction: int = 0
    intact: bool = True


def _crc(data: bytes) -> bytes:
    return FramerRTU.compute_CRC(data).to_bytes(2, "big")


def frame(framing: Framing, unit: int, pdu: bytes, transaction: int = 0, *, intact: bool = True) -> bytes:
    """With intact=False a bit of the PDU flips after the checksum is made, as line noise would do it."""
    body = bytes([unit]) + pdu
    if framing == "tcp":
        return struct.pack(">HHH", transaction, 0, len(body)) + body
    sent = body if intact else body[:-1] + bytes([body[-1] ^ 0x10])
    if framing == "rtu":
        return sent + _crc(body)
    return b":" + binascii.hexlify(sent + bytes([FramerAscii.compute_LRC(body)])).upper() + b"\r\n"


class RequestReader:
    def __init__(self, framing: Framing) -> None:
        self._cut = {"rtu": self._cut_rtu, "ascii": self._cut_ascii, "tcp": self._cut_tcp}[framing]
        self._timeout = INCOMPLETE_FRAME_TIMEOUT[framing]
        self._buffer = b""
        self._last_heard = 0.0

    def feed(self, data: bytes, now: float) -> list[Request]:
        if now - self._last_heard > self._timeout or len(self._buffer) > MAX_FRAME:
            self._buffer = b""
        self._last_heard = now
        self._buffer += data
        return list(iter(self._cut, None))

    def _take(self, size: int) -> bytes:
        taken, self._buffer = self._buffer[:size], self._buffer[size:]
        return taken

    def _cut_rtu(self) -> Request | None:
        buffer = self._buffer
        if len(buffer) < 4:
            return None
        if buffer[1] in RTU_FIXED_SIZE:
            size = RTU_FIXED_SIZE[buffer[1]]
        elif (at := RTU_BYTE_COUNT_AT.get(buffer[1], MAX_FRAME * 2)) < len(buffer):
            size = at + buffer[at] + 3
        elif _crc(buffer[:-2]) == buffer[-2:]:
            size = len(buffer)
        else:
            return None
        if len(buffer) < size:
            return None
        raw = self._take(size)
        intact = _crc(raw[:-2]) == raw[-2:]
        if not intact:
            self._buffer = b""
        return Request(raw, raw[0], raw[1:-2], intact=intact)

    def _cut_ascii(self) -> Request | None:
        while (end := self._buffer.find(b"\r\n")) >= 0:
            _, colon, digits = self._take(end + 2).rpartition(b":")
            try:
                body = binascii.unhexlify(digits[:-2])
            except binascii.Error:
                continue
            if colon and len(body) >= 3:
                intact = FramerAscii.compute_LRC(body[:-1]) == body[-1]
                return Request(colon + digits, body[0], body[1:-1], intact=intact)
        return None

    def _cut_tcp(self) -> Request | None:
        if len(self._buffer) < 8:
            return None
        transaction, protocol, length = struct.unpack_from(">HHH", self._buffer)
        if protocol != 0 or not 2 <= length <= 254:
            self._buffer = b""
            return None
        if len(self._buffer) < 6 + length:
            return None
        raw = self._take(6 + length)
        return Request(raw, raw[6], raw[7:], transaction)

"""Frames in words, for --trace, `gateway check` and the dashboard."""

import struct

from gateway.modbus.exceptions import explain
from gateway.modbus.request import EXCEPTION_BIT
from gateway.modbus.stats import Traced

_FUNCTIONS = {
    1: "read coils",
    2: "read discrete inputs",
    3: "read holding",
    4: "read input",
    5: "write coil",
    6: "write register",
    8: "loopback",
    15: "write coils",
    16: "write registers",
    20: "read file",
    21: "write file",
    43: "read identification",
}
_EVENTS = {
    "echo": "the adapter's echo, dropped",
    "timeout": "no answer in time",
    "checksum": "bad checksum, dropped",
    "noise": "not a frame, dropped",
    "link": "the link failed",
    "late_reply": "late reply, dropped",
    "wrong_reply": "fits no request, dropped",
}


def describe_request(pdu: bytes) -> str:
    name = _FUNCTIONS.get(pdu[0], f"function {pdu[0]}")
    if pdu[0] in (20, 21):
        file, record, count = struct.unpack_from(">HHH", pdu, 3)
        return f"{name} {file}, record {record}, {count} registers"
    if len(pdu) < 5:
        return name
    address, word = struct.unpack_from(">HH", pdu, 1)
    if pdu[0] == 8:
        return f"{name} 0x{word:04X}"
    place = f"{name} {address} (0x{address:04X})"
    return f"{place} = {word}" if pdu[0] in (5, 6) else f"{place} x {word}"


def _describe_reply(pdu: bytes) -> str:
    if pdu[0] & EXCEPTION_BIT and len(pdu) == 2:
        return explain(pdu[1])
    if pdu[0] in (3, 4):
        words = [str(int.from_bytes(pdu[at : at + 2])) for at in range(2, len(pdu), 2)]
        return "registers " + " ".join(words[:12]) + (" ..." if len(words) > 12 else "")
    return _FUNCTIONS.get(pdu[0], f"function {pdu[0]}") + " done"


def describe(event: Traced) -> str:
    unit = "" if event.unit is None else f"unit {event.unit}: "
    if event.kind == "request":
        return unit + describe_request(event.pdu)
    return unit + (_describe_reply(event.pdu) if event.kind == "reply" else _EVENTS[event.kind])

"""Faults that change what a device does with a PDU, or the PDU that it returns."""

import struct

from gateway.simulator.bank import pack_bits, pack_registers, unpack_bits, unpack_registers
from gateway.simulator.device import ILLEGAL_FUNCTION, Device, exception_reply
from gateway.simulator.faults import Fault, Faults

READS = (1, 2, 3, 4)
READ_BACK_WITH = {5: 1, 15: 1, 6: 3, 16: 3}
# The likeliest confusion: a reply of the same shape from the other table.
OTHER_FUNCTION = {1: 2, 2: 1, 3: 4, 4: 3, 5: 6, 6: 5, 15: 16, 16: 15}


def _span(pdu: bytes) -> range:
    if len(pdu) < 5 or pdu[0] not in (*READS, *READ_BACK_WITH):
        return range(0)
    address, count = struct.unpack_from(">HH", pdu, 1)
    return range(address, address + (1 if pdu[0] in (5, 6) else count))


def _values(reply: bytes, span: range) -> dict[int, int]:
    values = unpack_bits(reply[2:], len(span)) if reply[0] <= 2 else unpack_registers(reply[2:])
    return dict(zip(span, values, strict=False))


def _read_reply(function: int, values: list[int]) -> bytes:
    data = pack_bits(values) if function <= 2 else pack_registers(values)
    return bytes([function, len(data)]) + data


class Misbehaviour:
    def __init__(self, faults: Faults) -> None:
        self._faults = faults
        # (unit, read function, address) -> (the value before a write, shown until when)
        self._stale: dict[tuple[int, int, int], tuple[int, float]] = {}

    def handle(self, device: Device, unit: int, pdu: bytes) -> bytes | None:
        if not self._faults.active and not self._stale:
            return device.handle(pdu)
        function, span = pdu[0], _span(pdu)
        if code := self._refusal(unit, function, span):
            return exception_reply(pdu, code)
        if function in READ_BACK_WITH and span:
            self._remember_old_values(device, unit, READ_BACK_WITH[function], span)
        reply = device.handle(pdu)
        if not reply:
            return None
        if reply[0] in READS:
            reply = self._alter_read(device, unit, reply, span)
        elif reply[0] in (*READ_BACK_WITH, 8, 21) and self._faults.fire("wrong_echo", unit):
            reply = reply[:-1] + bytes([reply[-1] ^ 1])
        if self._faults.fire("wrong_function", unit):
            reply = bytes([reply[0] & 0x80 | OTHER_FUNCTION.get(function, 3)]) + reply[1:]
        return reply

    def _refusal(self, unit: int, function: int, span: range) -> int | None:
        fire = self._faults.fire
        if fault := fire("exception", unit):
            return fault.code
        if (function == 16 and fire("only_06", unit)) or (function == 6 and fire("only_16", unit)):
            return ILLEGAL_FUNCTION
        if function in READS and (fault := fire("holes", unit, lambda f: not f.addresses.isdisjoint(span))):
            return fault.code
        if function in (3, 4) and (fault := fire("long_block", unit, lambda f: len(span) > f.limit)):
            return fault.code
        return None

    def _remember_old_values(self, device: Device, unit: int, function: int, span: range) -> None:
        if fault := self._faults.fire("slow_readback", unit):
            reply = device.handle(struct.pack(">BHH", function, span.start, len(span)))
            if reply and reply[0] == function:
                for address, value in _values(reply, span).items():
                    self._stale[unit, function, address] = (value, device.clock() + fault.seconds)

    def _alter_read(self, device: Device, unit: int, reply: bytes, span: range) -> bytes:
        function, values = reply[0], _values(reply, span)
        if self._stale:
            now = device.clock()
            self._stale = {key: old for key, old in self._stale.items() if key[0] != unit or old[1] > now}
            for address in values:
                if old := self._stale.get((unit, function, address)):
                    values[address] = old[0]

        def glitched(fault: Fault) -> list[int]:
            return [address for address in values if not fault.addresses or address in fault.addresses]

        if function > 2 and (fault := self._faults.fire("counter_glitch", unit, lambda f: bool(glitched(f)))):
            values.update(dict.fromkeys(glitched(fault), 0))
        data = list(values.values())
        if self._faults.fire("wrong_byte_count", unit):
            step = 8 if function <= 2 else 1
            data = data[step:] if len(data) > step else [0] * step + data
        return _read_reply(function, data)

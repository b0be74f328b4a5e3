"""A device that is nothing but its tables, and the base of every instrument."""

import struct
from collections.abc import Collection, Mapping, Sequence
from typing import NamedTuple

from gateway.simulator.device import (
    ILLEGAL_ADDRESS,
    ILLEGAL_FUNCTION,
    ILLEGAL_VALUE,
    Device,
    Refusal,
    exception_reply,
)

ALL_FUNCTIONS = frozenset({1, 2, 3, 4, 5, 6, 8, 15, 16, 20, 21, 43})
MAX_LOGGED_WRITES = 200_000
FILE_REFERENCE = 6
MAX_PDU = 253


class Write(NamedTuple):
    """An executed write. For function 21 the address is (file, record)."""

    function: int
    address: int | tuple[int, int]
    values: tuple[int, ...]


def pack_registers(values: Sequence[int]) -> bytes:
    return struct.pack(f">{len(values)}H", *[value & 0xFFFF for value in values])


def unpack_registers(data: bytes) -> tuple[int, ...]:
    return struct.unpack(f">{len(data) // 2}H", data)


def pack_bits(values: Sequence[int]) -> bytes:
    number = sum(bool(value) << index for index, value in enumerate(values))
    return number.to_bytes((len(values) + 7) // 8, "little")


def unpack_bits(data: bytes, count: int) -> tuple[int, ...]:
    number = int.from_bytes(data, "little")
    return tuple(number >> index & 1 for index in range(count))


def _require(condition: bool, code: int = ILLEGAL_VALUE) -> None:
    if not condition:
        raise Refusal(code)


class RegisterBank(Device):
    """Tables are public dicts of address to value; `files` is {file: {record: value}}.

    `identification` maps function 43 object ids (0 vendor, 1 product, 2 revision) to text.
    """

    no_such_address = ILLEGAL_ADDRESS
    too_many_registers = ILLEGAL_VALUE

    def __init__(
        self,
        *,
        holding: Mapping[int, int] | None = None,
        input: Mapping[int, int] | None = None,
        coils: Mapping[int, int] | None = None,
        discrete: Mapping[int, int] | None = None,
        files: Mapping[int, Mapping[int, int]] | None = None,
        identification: Mapping[int, str] | None = None,
        functions: Collection[int] = ALL_FUNCTIONS,
        max_read: int = 125,
        max_write: int = 123,
    ) -> None:
        self.holding = dict(holding or {})
        self.input = dict(input or {})
        self.coils = dict(coils or {})
        self.discrete = dict(discrete or {})
        self.files = {number: dict(records) for number, records in (files or {}).items()}
        self.identification = dict(identification or {})
        self.functions = set(functions)
        self.max_read = max_read
        self.max_write = max_write
        self.writes: list[Write] = []

    def handle(self, pdu: bytes) -> bytes | None:
        if not pdu:
            return None
        try:
            _require(pdu[0] in self.functions, ILLEGAL_FUNCTION)
            return pdu[:1] + self._execute(pdu[0], pdu[1:])
        except Refusal as refusal:
            return exception_reply(pdu, refusal.code)
        except struct.error:
            return exception_reply(pdu, ILLEGAL_VALUE)

    def read_registers(self, function: int, address: int, count: int) -> list[int]:
        return self._read(self.holding if function == 3 else self.input, address, count)

    def check_write(self, changes: Mapping[int, int]) -> None:
        """Raise Refusal to leave every holding register as it is."""
        _require(all(address in self.holding for address in changes), self.no_such_address)

    def apply_write(self, changes: Mapping[int, int]) -> None:
        self.holding.update(changes)

    def read_file(self, file: int, record: int, count: int) -> Sequence[int]:
        return self._read(self.files.get(file, {}), record, count)

    def write_file(self, file: int, record: int, values: Sequence[int]) -> None:
        self.read_file(file, record, len(values))
        self.files[file].update(enumerate(values, record))

    def _read(self, table: Mapping[int, int], address: int, count: int) -> list[int]:
        try:
            return [table[each] for each in range(address, address + count)]
        except KeyError:
            raise Refusal(self.no_such_address) from None

    def _execute(self, function: int, body: bytes) -> bytes:
        match function:
            case 1 | 2:
                address, count = struct.unpack(">HH", body)
                _require(1 <= count <= 2000)
                data = pack_bits(self._read(self.coils if function == 1 else self.discrete, address, count))
                return bytes([len(data)]) + data
            case 3 | 4:
                address, count = struct.unpack(">HH", body)
                _require(1 <= count <= min(self.max_read, 125), self.too_many_registers)
                return bytes([2 * count]) + pack_registers(self.read_registers(function, address, count))
            case 5:
                address, value = struct.unpack(">HH", body)
                _require(value in (0, 0xFF00))
                self._write_coils(function, address, (int(value != 0),))
                return body
            case 6:
                address, value = struct.unpack(">HH", body)
                self._write_registers(function, address, (value,))
                return body
            case 8:
                _require(struct.unpack_from(">H", body) == (0,), ILLEGAL_FUNCTION)
                return body
            case 15:
                address, count, size = struct.unpack_from(">HHB", body)
                _require(1 <= count <= 1968 and size == (count + 7) // 8 == len(body) - 5)
                self._write_coils(function, address, unpack_bits(body[5:], count))
                return body[:4]
            case 16:
                address, count, size = struct.unpack_from(">HHB", body)
                _require(1 <= count <= self.max_write, self.too_many_registers)
                _require(size == 2 * count == len(body) - 5)
                self._write_registers(function, address, unpack_registers(body[5:]))
                return body[:4]
            case 20:
                return self._read_records(body)
            case 21:
                return self._write_records(body)
            case 43:
                return self._identify(body)
        raise Refusal(ILLEGAL_FUNCTION)

    def _write_coils(self, function: int, address: int, values: tuple[int, ...]) -> None:
        self._read(self.coils, address, len(values))
        self._log(Write(function, address, values))
        self.coils.update(enumerate(values, address))

    def _write_registers(self, function: int, address: int, values: tuple[int, ...]) -> None:
        changes = dict(enumerate(values, address))
        self.check_write(changes)
        # Logged first: a device may carry out a write and still answer with an exception.
        self._log(Write(function, address, values))
        self.apply_write(changes)

    def _read_records(self, body: bytes) -> bytes:
        _require(len(body) >= 8 and body[0] == len(body) - 1)
        reply = b""
        for reference, file, record, count in struct.iter_unpack(">BHHH", body[1:]):
            _require(reference == FILE_REFERENCE, ILLEGAL_ADDRESS)
            _require(count >= 1 and len(reply) + 2 * count + 4 <= MAX_PDU)
            data = pack_registers(self.read_file(file, record, count))
            reply += bytes([len(data) + 1, FILE_REFERENCE]) + data
        return bytes([len(reply)]) + reply

    def _write_records(self, body: bytes) -> bytes:
        _require(len(body) >= 10 and body[0] == len(body) - 1)
        rest = body[1:]
        while rest:
            reference, file, record, count = struct.unpack_from(">BHHH", rest)
            _require(reference == FILE_REFERENCE, ILLEGAL_ADDRESS)
            _require(count >= 1)
            values = struct.unpack_from(f">{count}H", rest, 7)
            self.write_file(file, record, values)
            self._log(Write(21, (file, record), values))
            rest = rest[7 + 2 * count :]
        return body

    def _identify(self, body: bytes) -> bytes:
        interface, access, first = struct.unpack(">BBB", body)
        _require(interface == 14 and bool(self.identification), ILLEGAL_FUNCTION)
        _require(1 <= access <= 4)
        if access == 4:
            _require(first in self.identification, ILLEGAL_ADDRESS)
            wanted = [first]
        else:
            last = {1: 0x02, 2: 0x7F, 3: 0xFF}[access]
            offered = sorted(number for number in self.identification if number <= last)
            wanted = offered[offered.index(first) :] if first in offered else offered
        objects: list[bytes] = []
        more, following = 0, 0
        for number in wanted:
            text = self.identification[number].encode()[: MAX_PDU - 9]
            if 9 + sum(map(len, objects)) + len(text) > MAX_PDU:
                more, following = 0xFF, number
                break
            objects.append(bytes([number, len(text)]) + text)
        return bytes([14, access, 0x83, more, following, len(objects)]) + b"".join(objects)

    def _log(self, write: Write) -> None:
        if len(self.writes) >= MAX_LOGGED_WRITES:
            del self.writes[: MAX_LOGGED_WRITES // 2]
        self.writes.append(write)

"""DAM-E six-channel Ethernet RTD module."""

from collections.abc import Mapping, Sequence

from gateway.simulator.bank import pack_registers, unpack_registers
from gateway.simulator.device import ILLEGAL_ADDRESS, Refusal
from gateway.simulator.instruments.base import Instrument, clamp, signed

RANGES = range(0x0100, 0x0106)
COUNTS = 0x0100
WRITE_PROTECTION, SLOPE, ZERO = 0x8000, 0x8001, 0x8003
SAVED_AT = {ZERO: 0x80, SLOPE: 0x84}
# The format of slope and zero is not documented: here both are 32 bits, low word first, zero in counts.
UNIT_SLOPE = 0x10000
FILE_SIZE, FIRST_USER_FILE = 1024, 4
NETWORK = bytes([192, 168, 2, 80, 192, 168, 2, 1, 255, 255, 255, 0, 0x02, 0x00, 0x00, 0x12, 0x34, 0x56])
VERSION = b"DAM-E3016  V6.202006.09.01 ID:DAME123456"

WIDEST_SPAN = (-200, 850)
SPANS = {
    **dict.fromkeys((0x20, 0x25, 0x30), WIDEST_SPAN),
    **dict.fromkeys((0x21, 0x26), (-100, 100)),
    **dict.fromkeys((0x22, 0x27), (0, 100)),
    **dict.fromkeys((0x23, 0x28), (0, 200)),
    **dict.fromkeys((0x24, 0x29), (0, 600)),
    **dict.fromkeys((0x40, 0x41, 0x44), (-50, 150)),
    **dict.fromkeys((0x42, 0x43), (-200, 650)),
}


class DamERtd(Instrument):
    # Its only exception codes are 01 and 02.
    too_many_registers = ILLEGAL_ADDRESS

    # Bytes that one record number stands for: 2 plays a module that counts registers instead.
    record_size = 1

    def __init__(self) -> None:
        # The low addresses, and the bytes in file 4, are those of the manual's example frames.
        super().__init__(
            holding={1: 0, 2: 0, 8: 0x000A} | dict.fromkeys(RANGES, 0x23),
            input={8: 0x000A},
            coils=dict.fromkeys(range(0x20), 0),
            discrete=dict.fromkeys(range(0x20), 0),
            functions=(1, 2, 3, 4, 5, 6, 15, 16, 20, 21),
        )
        self.temperatures = [20.0, 40.0, 60.0, 80.0, 120.0, 160.0]
        self.eeprom = [bytearray(FILE_SIZE) for _ in range(8)]
        for file, offset, data in (
            (0, 0x00, NETWORK),
            (0, 0x20, VERSION),
            (0, SAVED_AT[SLOPE], pack_registers([UNIT_SLOPE, UNIT_SLOPE >> 16])),
            (4, 0x01, bytes.fromhex("0DFE0020")),
        ):
            self.eeprom[file][offset : offset + len(data)] = data
        self._load_calibration()

    def power_cycle(self) -> None:
        super().power_cycle()
        self._load_calibration()

    def refresh(self) -> None:
        slope, zero = self._long(SLOPE) / UNIT_SLOPE, signed(self._long(ZERO), 32)
        for channel, address in enumerate(RANGES):
            low, high = SPANS.get(self.holding[address] & 0xFF, WIDEST_SPAN)
            share = (self.temperatures[channel] + self.wander(1.0, channel) - low) / (high - low)
            self.input[COUNTS + 2 * channel] = clamp(share * 65535 * slope + zero, 0, 65535)
            self.input[COUNTS + 2 * channel + 1] = 0

    def check_write(self, changes: Mapping[int, int]) -> None:
        super().check_write(changes)
        if any(address in RANGES and value & 0xFF not in SPANS for address, value in changes.items()):
            raise Refusal(ILLEGAL_ADDRESS)

    def read_file(self, file: int, record: int, count: int) -> Sequence[int]:
        place = self._locate(file, record, count)
        return unpack_registers(bytes(self.eeprom[file][place]))

    def write_file(self, file: int, record: int, values: Sequence[int]) -> None:
        place = self._locate(file, record, len(values))
        if file < FIRST_USER_FILE and self.holding[WRITE_PROTECTION]:
            raise Refusal(ILLEGAL_ADDRESS)
        self.eeprom[file][place] = pack_registers(values)

    def _locate(self, file: int, record: int, count: int) -> slice:
        start = record * self.record_size
        if file >= len(self.eeprom) or start + 2 * count > FILE_SIZE:
            raise Refusal(ILLEGAL_ADDRESS)
        return slice(start, start + 2 * count)

    def _long(self, address: int) -> int:
        return self.holding[address + 1] << 16 | self.holding[address]

    def _load_calibration(self) -> None:
        self.holding[WRITE_PROTECTION] = 1
        for address, offset in SAVED_AT.items():
            saved = bytes(self.eeprom[0][offset : offset + 4])
            self.holding.update(enumerate(unpack_registers(saved), address))

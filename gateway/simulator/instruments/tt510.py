"""TT-510 temperature transmitter."""

from collections.abc import Mapping

from gateway.simulator.device import Refusal
from gateway.simulator.instruments.base import Instrument, clamp

TEMPERATURE, PARITY, ADDRESS, BAUD_CODE, KEY = range(5)
WRITE_PROTECTED = 3
LIMITS = {TEMPERATURE: range(0), PARITY: range(3), ADDRESS: range(1, 256), BAUD_CODE: range(7)}


class Tt510(Instrument):
    no_such_address = 1
    too_many_registers = 2

    temperature = 23.5
    write_protected = False

    def __init__(self) -> None:
        # The manual does not say what 5 to 0x18 mean, so they are plain storage.
        holding = dict.fromkeys(range(0x19), 0) | {PARITY: 2, BAUD_CODE: 17}
        super().__init__(holding=holding, functions=(3, 16), max_read=9, max_write=9)

    @property
    def unlocked(self) -> bool:
        return self.holding[KEY] == 0xA5A5

    def power_cycle(self) -> None:
        super().power_cycle()
        self.holding[KEY] = 0

    def refresh(self) -> None:
        count = clamp(10 * (self.temperature + self.wander(1.5)), -32768, 32767)
        self.holding |= {TEMPERATURE: count & 0xFFFF, ADDRESS: self.unit_id}

    def check_write(self, changes: Mapping[int, int]) -> None:
        super().check_write(changes)
        # It has no code for a bad value; "write-protected" is the nearest.
        if self.write_protected or any(
            address in LIMITS and value not in LIMITS[address] for address, value in changes.items()
        ):
            raise Refusal(WRITE_PROTECTED)

    def apply_write(self, changes: Mapping[int, int]) -> None:
        super().apply_write(changes)
        self.unit_id = self.holding[ADDRESS]

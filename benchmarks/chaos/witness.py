"""A device whose every register tells which unit, address and read it came from."""

import time
from collections.abc import Mapping
from typing import Any

from gateway.simulator import RegisterBank

# Their replies all have the same shape.
BLOCKS = {0: 4, 50: 4, 100: 4, 200: 4}
TAGGED = [start + offset for start, size in BLOCKS.items() for offset in range(size)]
SETPOINT, FLAGS, ENERGY = 300, 301, 302
FOREIGN_FLAGS = 0xA500  # bits that no point covers, and no write may touch

POINTS: dict[str, Any] = {
    f"r{address}": {"address": address, "type": "uint32"} for address in TAGGED[::2]
} | {
    "setpoint": {"address": SETPOINT, "writable": True},
    "code": {"address": FLAGS, "bits": [0, 7], "writable": True},
    "energy": {"address": ENERGY, "counter": True},
}


def tag(unit: int, address: int) -> int:
    return unit << 4 | TAGGED.index(address)


class Witness(RegisterBank):
    def __init__(self, unit: int) -> None:
        super().__init__(holding=dict.fromkeys(TAGGED, 0) | {SETPOINT: 0, FLAGS: FOREIGN_FLAGS, ENERGY: 5000})
        self.unit = unit
        self.read_times: list[float] = []
        self.executed: list[tuple[float, int, int]] = []

    def read_registers(self, function: int, address: int, count: int) -> list[int]:
        """A register's high byte is its tag. A point's two low bytes are the number of the read."""
        number = len(self.read_times)
        self.read_times.append(time.time())
        for each in range(address, address + count):
            if each in TAGGED:
                self.holding[each] = tag(self.unit, each) << 8 | number >> (0 if each % 2 else 8) & 0xFF
        return super().read_registers(function, address, count)

    def apply_write(self, changes: Mapping[int, int]) -> None:
        self.executed += [(time.time(), address, value) for address, value in changes.items()]
        super().apply_write(changes)

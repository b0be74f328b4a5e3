"""Universal-input panel meter."""

from collections.abc import Mapping

from gateway.simulator.device import Refusal
from gateway.simulator.instruments.base import Instrument, clamp, signed

NO_SUCH_PARAMETER, NOT_IN_USE, OUT_OF_RANGE = 2, 3, 4
PV, DECIMALS, ALARM_STATE, PEAK, SET_POINTS = 0, 1, 4, 5, 6
SENSOR_ADJUST, PEAK_MODE, ALARM_MODES, DEADBAND = 16, 17, 18, 22
UNUSED = (2, 3)
HIGH_PEAK, LOW_PEAK, NO_PEAK = 2, 3, 4
DISPLAY = range(-9999, 10000)

# address: (default, legal values)
SETTINGS = {
    DECIMALS: (1, range(4)),
    SET_POINTS: (1, DISPLAY),
    **dict.fromkeys((7, 8, 9), (0, DISPLAY)),
    10: (10, range(14)),
    11: (0, range(2)),
    12: (50, DISPLAY),
    13: (10, DISPLAY),
    14: (1000, DISPLAY),
    15: (0, DISPLAY),
    SENSOR_ADJUST: (0, DISPLAY),
    PEAK_MODE: (HIGH_PEAK, range(HIGH_PEAK, NO_PEAK + 1)),
    **dict.fromkeys(range(ALARM_MODES, ALARM_MODES + 4), (0, range(2))),
    DEADBAND: (3, range(100)),
    23: (1000, DISPLAY),
    24: (0, DISPLAY),
}


class PanelIndicator(Instrument):
    obeys_broadcast = False
    too_many_registers = NO_SUCH_PARAMETER

    # The input in engineering units, before sensor_adjust is added.
    pv = 95.0
    # The manual leaves open whether the unused analog outputs can be read.
    refuse_unused = True

    def __init__(self) -> None:
        defaults = {address: default for address, (default, _) in SETTINGS.items()}
        super().__init__(holding=dict.fromkeys(range(25), 0) | defaults, functions=(3, 6, 8), max_read=26)
        self._peak: float | None = None

    def power_cycle(self) -> None:
        super().power_cycle()
        self._peak = None

    def refresh(self) -> None:
        scale = 10 ** self.holding[DECIMALS]
        count = clamp((self.pv + self.wander(2.0)) * scale + signed(self.holding[SENSOR_ADJUST]), -9999, 9999)
        mode, shown = self.holding[PEAK_MODE], count / scale
        if self._peak is None or mode == NO_PEAK:
            self._peak = shown
        self._peak = max(self._peak, shown) if mode == HIGH_PEAK else min(self._peak, shown)
        self.holding |= {
            PV: count & 0xFFFF,
            PEAK: clamp(self._peak * scale, -9999, 9999) & 0xFFFF,
            ALARM_STATE: sum(self._alarm_is_on(alarm, count) << alarm for alarm in range(4)),
        }

    def read_registers(self, function: int, address: int, count: int) -> list[int]:
        values = super().read_registers(function, address, count)
        if self.refuse_unused and any(address <= unused < address + count for unused in UNUSED):
            raise Refusal(NOT_IN_USE)
        return values

    def check_write(self, changes: Mapping[int, int]) -> None:
        super().check_write(changes)
        for address, value in changes.items():
            if address not in SETTINGS:
                raise Refusal(NOT_IN_USE)
            if signed(value) not in SETTINGS[address][1]:
                raise Refusal(OUT_OF_RANGE)

    def apply_write(self, changes: Mapping[int, int]) -> None:
        super().apply_write(changes)
        if PEAK_MODE in changes:
            self._peak = None
        for alarm in range(4):
            if SET_POINTS + alarm in changes or ALARM_MODES + alarm in changes:
                self.holding[ALARM_STATE] &= ~(1 << alarm)

    def _alarm_is_on(self, alarm: int, count: int) -> bool:
        excess = count - signed(self.holding[SET_POINTS + alarm])
        if not self.holding[ALARM_MODES + alarm]:
            excess = -excess
        was_on = self.holding[ALARM_STATE] >> alarm & 1
        return excess >= (-self.holding[DEADBAND] if was_on else 0)

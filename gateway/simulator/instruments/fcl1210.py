"""FCL1210 residual chlorine sensor."""

import struct
from collections.abc import Container, Mapping

from gateway.simulator.bank import unpack_registers
from gateway.simulator.device import ILLEGAL_ADDRESS, Refusal, exception_reply
from gateway.simulator.instruments.base import Instrument, signed

TOO_MANY_REGISTERS, OUT_OF_RANGE, BAD_CRC, READ_ONLY = 3, 4, 5, 6
REGIONS = (range(0x14), range(0x14, 0x3C), range(0x3C, 0x50))

CALIBRATED, OFFSET, SLOPE = 0x19, 0x1A, 0x1C
ADDRESS, BAUD, AUTO_TEMPERATURE, TEMPERATURE_SETTING = 0x1E, 0x1F, 0x20, 0x21
PH_COMPENSATION, PH = 0x23, 0x24
MODE, MODE_COMMAND, CALIBRATION = 0x40, 0x41, 0x43

MEASURING, SETTING, CALIBRATING = 0x10, 0x50, 0x60
ZERO, CLEAR = 1, 0x7FFF
ZERO_BIT, SLOPE_BIT = 1, 2
SUCCEEDED, WORKING, NO_STANDARD, UNSTABLE, OUT_OF_TOLERANCE = range(5)

BAUD_RATES = (1200, 2400, 4800, 9600, 19200)
MILLIVOLTS_PER_MG_L = 19.95 / 9.98
HYPOCHLOROUS_PKA = 7.5
DEFAULT_MANUAL_TEMPERATURE = 250
# address, decimals, unit code, lowest and highest count
CHANNELS = ((0, 2, 0x0E, 0, 2000), (2, 2, 0x0E, 0, 2000), (4, 2, 0x00, -1000, 4000), (8, 1, 0x0B, -100, 1100))
# The manual caught its two views at different moments. While one shows its example, so does the other.
EXAMPLE_COUNTS = [998, 998, 1995, 250]
EXAMPLE_FLOATS = unpack_registers(bytes.fromhex("E72F411F DA2A411F DA2A419F 00000000 752641C7"))

WRITABLE: dict[int, Container[int]] = {
    ADDRESS: range(1, 248),
    BAUD: range(len(BAUD_RATES)),
    AUTO_TEMPERATURE: (0, 1),
    PH_COMPENSATION: (0, 1),
    PH: range(1401),
    MODE: (MEASURING, SETTING, CALIBRATING),
    CALIBRATION: {*range(1, 2001), CLEAR},
}


class Fcl1210(Instrument):
    obeys_broadcast = False
    wildcard_unit = 255

    # What the probe stands in, in mg/L and °C.
    chlorine = 9.98
    temperature = 25.0
    # The electrode's errors, which calibration removes: it senses chlorine * sensitivity + zero_error.
    sensitivity = 1.0
    zero_error = 0.0
    calibration_time = 5.0
    # 2, 3 or 4 makes every calibration end with that failure.
    calibration_failure: int | None = None
    # The offset and the manual temperature share a register; this is the one not shown.
    _hidden_setting: int

    def __init__(self) -> None:
        super().__init__(
            holding=dict.fromkeys(range(0x50), 0), input=dict.fromkeys(REGIONS[0], 0), functions=(3, 4, 6)
        )
        self.holding |= {0x1B: 0x020E, 0x1D: 0x0113, BAUD: 3, MODE: MEASURING}
        self.holding.update(enumerate((0x0008, 0x1210, 0x0100, 0x0101, 0x1234, 0xABCD), 0x44))
        self._running: tuple[int, float] | None = None
        self._restore_defaults()

    def handle_corrupt(self, pdu: bytes) -> bytes | None:
        return None if self.restarting else exception_reply(pdu, BAD_CRC)

    def power_cycle(self) -> None:
        super().power_cycle()
        self._running = None
        self.holding |= {MODE: MEASURING, MODE_COMMAND: 0, CALIBRATION: SUCCEEDED}

    def refresh(self) -> None:
        if self._running and self.clock() >= self._running[1]:
            outcome = self.calibration_failure or self._calibrate(self._running[0])
            self.holding |= {CALIBRATION: outcome, MODE: MEASURING}
            self._running = None
        self.holding[ADDRESS] = self.unit_id
        counts = []
        for (address, decimals, unit, low, high), value in zip(CHANNELS, self._readings(), strict=True):
            count = round(value * 10**decimals)
            counts.append(count)
            self.input[address] = 0x7FFF if count > high else 0x8000 if count < low else count & 0xFFFF
            self.input[address + 1] = decimals << 8 | unit
            if not low <= count <= high:
                value = (high + 1 if count > high else low - 1) / 10**decimals
            self.holding[address + 1], self.holding[address] = unpack_registers(struct.pack(">f", value))
        if counts == EXAMPLE_COUNTS:
            self.holding.update(enumerate(EXAMPLE_FLOATS))

    def read_registers(self, function: int, address: int, count: int) -> list[int]:
        for region in REGIONS if function == 3 else REGIONS[:1]:
            if address in region:
                if address + count > region.stop:
                    raise Refusal(TOO_MANY_REGISTERS)
                return super().read_registers(function, address, count)
        raise Refusal(ILLEGAL_ADDRESS)

    def check_write(self, changes: Mapping[int, int]) -> None:
        super().check_write(changes)
        writable = WRITABLE | {
            TEMPERATURE_SETTING: range(-100, 101 if self.holding[AUTO_TEMPERATURE] else 1101),
            MODE_COMMAND: (CLEAR,) if self.holding[MODE] == SETTING else (),
        }
        for address, value in changes.items():
            if address not in writable:
                raise Refusal(READ_ONLY)
            if signed(value) not in writable[address]:
                raise Refusal(OUT_OF_RANGE)

    def apply_write(self, changes: Mapping[int, int]) -> None:
        ((address, value),) = changes.items()
        if address == MODE_COMMAND:
            self._restore_defaults()
            self.power_cycle()
        elif address == CALIBRATION and value == CLEAR:
            self._clear_calibration()
            self._running = None
            self.holding |= {CALIBRATION: SUCCEEDED, MODE: MEASURING}
        elif address == CALIBRATION:
            self._running = (value, self.clock() + self.calibration_time)
            self.holding |= {CALIBRATION: WORKING, MODE: CALIBRATING}
        else:
            if address == AUTO_TEMPERATURE and value != self.holding[address]:
                shown = self.holding[TEMPERATURE_SETTING]
                self.holding[TEMPERATURE_SETTING], self._hidden_setting = self._hidden_setting, shown
            elif address == ADDRESS:
                self.unit_id = value
            elif address == BAUD:
                self.baud = BAUD_RATES[value]
            self.holding[address] = value

    def _sensed(self) -> float:
        return self.chlorine * (1 + self.wander(0.02)) * self.sensitivity + self.zero_error

    def _readings(self) -> tuple[float, float, float, float]:
        sensed = self._sensed()
        chlorine = acid = (sensed - self._zero) / self._slope
        if self.holding[PH_COMPENSATION]:
            acid /= 1 + 10 ** (self.holding[PH] / 100 - HYPOCHLOROUS_PKA)
        temperature = signed(self.holding[TEMPERATURE_SETTING]) / 10
        if self.holding[AUTO_TEMPERATURE]:
            temperature += self.temperature + self.wander(0.5, channel=1)
        return chlorine, acid, sensed * MILLIVOLTS_PER_MG_L, temperature

    def _calibrate(self, command: int) -> int:
        sensed = self._sensed()
        if not -10 <= sensed * MILLIVOLTS_PER_MG_L <= 40:
            return UNSTABLE
        if command != ZERO:
            point, zero, bits = (sensed, command / 100), 0.0, SLOPE_BIT
        elif self.holding[CALIBRATED] & SLOPE_BIT:
            point, zero, bits = self._slope_point, sensed, SLOPE_BIT | ZERO_BIT
        else:
            return NO_STANDARD
        slope = (point[0] - zero) / point[1]
        if not 0.3 <= slope <= 3.0 or abs(zero / slope) > 0.3:
            return OUT_OF_TOLERANCE
        self._store_calibration(point, slope, zero, bits)
        return SUCCEEDED

    def _store_calibration(self, point: tuple[float, float], slope: float, zero: float, bits: int) -> None:
        self._slope_point, self._slope, self._zero = point, slope, zero
        offset = round(100 * zero / slope) & 0xFFFF
        self.holding |= {CALIBRATED: bits, SLOPE: round(1000 * slope), OFFSET: offset}

    def _clear_calibration(self) -> None:
        self._store_calibration((1.0, 1.0), slope=1.0, zero=0.0, bits=0)

    def _restore_defaults(self) -> None:
        self._clear_calibration()
        self.holding |= {AUTO_TEMPERATURE: 1, TEMPERATURE_SETTING: 0, PH_COMPENSATION: 1, PH: 400}
        self._hidden_setting = DEFAULT_MANUAL_TEMPERATURE

"""HIKMICRO pyrometer."""

from collections.abc import Mapping, Sequence

from gateway.simulator.device import ILLEGAL_ADDRESS, ILLEGAL_VALUE, Refusal
from gateway.simulator.instruments import hikmicro_registers as reg
from gateway.simulator.instruments.base import Instrument, signed

DEVICE_FAILURE, BUSY, UNDER_RANGE, OVER_RANGE, RESTART_NEEDED = 0x04, 0x06, 0x0C, 0x0D, 0x0E
TEMPERATURE, RANGE_LOW, RANGE_HIGH = 0x0230, 0x0232, 0x0233
# Temperature compensation and the analog outputs number the same three modes differently.
DIRECT, ONE_POINT = 1, 2
DAC_ONE_POINT, DAC_DIRECT = 1, 3
SIMULATE_CURRENT = 1
APPLY, UPDATE, RESET = range(3)
ZERO_TO_TWENTY = 2


def _value(registers: Mapping[int, int], address: int) -> int:
    setting = reg.SETTINGS[address]
    value = registers[address]
    if setting.registers == 2:
        value = value << 16 | registers[address + 1]
    return signed(value, 16 * setting.registers) if setting.signed else value


def _fit(points: Sequence[float], *, one_point: bool) -> tuple[float, float]:
    measured_1, actual_1, measured_2, actual_2 = points
    if one_point:
        return 1.0, actual_1 - measured_1
    if measured_1 == measured_2:
        raise Refusal(DEVICE_FAILURE)
    gain = (actual_2 - actual_1) / (measured_2 - measured_1)
    return gain, actual_1 - gain * measured_1


class HikmicroPyrometer(Instrument):
    # What the optics see, in °C, before compensation.
    temperature = 850.0
    range_low = 600
    range_high = 1800

    def __init__(self) -> None:
        super().__init__(
            holding=dict.fromkeys(reg.LISTED, 0),
            input=dict.fromkeys(range(0x0230, 0x0240), 0),
            functions=(3, 4, 16),
            max_write=120,
        )
        for address, setting in reg.SETTINGS.items():
            self._store(address, setting.default)
        self.presets: dict[int, dict[int, int]] = {}
        # Gain and bias in mA of each analog output.
        self.output_corrections = {1: (1.0, 0.0), 2: (1.0, 0.0)}
        # Finer than the gain and bias registers, which show it rounded.
        self._fitted = (1.0, 0.0)

    @property
    def reading(self) -> float:
        gain, bias = self._fitted
        if not self.holding[reg.COMPENSATION]:
            gain, bias = 1.0, 0.0
        elif self.holding[reg.COMPENSATION_MODE] == DIRECT:
            gain, bias = self.holding[reg.GAIN] / 100, _value(self.holding, reg.BIAS) / 10
        return (self.temperature + self.wander(12.0)) * gain + bias

    def output_current(self, channel: int) -> float:
        """What a meter on analog output 1 or 2 would show, in mA."""
        if not self.holding[reg.OUTPUT_SWITCHES + channel - 1]:
            return 0.0
        mode, start, end = (self.holding[reg.OUTPUT_SETTINGS[channel] + index] for index in range(3))
        simulating = self.holding[reg.SIMULATION]
        value = _value(self.holding, reg.SIMULATION_VALUE) / 100 if simulating else self.reading
        if not simulating or self.holding[reg.SIMULATION_MODE] != SIMULATE_CURRENT:
            floor = 0 if mode == ZERO_TO_TWENTY else 4
            value = floor + (20 - floor) * min(max((10 * value - start) / ((end - start) or 1), 0), 1)
        gain, bias = self.output_corrections[channel] if self.holding[reg.DAC] else (1.0, 0.0)
        return value * gain + bias

    def read_registers(self, function: int, address: int, count: int) -> list[int]:
        span = range(address, address + count)
        if function == 3 and any(each in span for each in reg.UNREADABLE):
            raise Refusal(ILLEGAL_ADDRESS)
        reading = round(self.reading, 3)
        self.input[TEMPERATURE], self.input[TEMPERATURE + 1] = divmod(round(reading * 1000), 0x10000)
        self.input |= {RANGE_LOW: self.range_low, RANGE_HIGH: self.range_high}
        values = super().read_registers(function, address, count)
        if function == 4 and address < RANGE_LOW and not self.range_low <= reading <= self.range_high:
            raise Refusal(UNDER_RANGE if reading < self.range_low else OVER_RANGE)
        return values

    def check_write(self, changes: Mapping[int, int]) -> None:
        super().check_write(changes)
        after = {**self.holding, **changes}
        for address, setting in reg.SETTINGS.items():
            written = [each in changes for each in range(address, address + setting.registers)]
            if not any(written):
                continue
            if not all(written):
                raise Refusal(ILLEGAL_ADDRESS)
            legal = setting.legal
            if legal is reg.MEASURING_RANGE:
                legal = range(10 * self.range_low, 10 * self.range_high + 1)
            elif address == reg.SIMULATION_VALUE and after[reg.SIMULATION_MODE] != SIMULATE_CURRENT:
                legal = range(100 * self.range_low, 100 * self.range_high + 1)
            if _value(after, address) not in legal:
                raise Refusal(ILLEGAL_VALUE)
        if after[reg.DHCP] and any(address in changes for address in reg.IP_SETTINGS):
            raise Refusal(BUSY)

    def apply_write(self, changes: Mapping[int, int]) -> None:
        super().apply_write(changes)
        self.holding |= {reg.CALCULATE: 0, reg.DAC_CALCULATE: 0, reg.RESTART: 0}
        if reg.CALCULATE in changes and self.holding[reg.COMPENSATION_MODE] != DIRECT:
            points = [self.holding[reg.POINTS + index] / 10 for index in range(4)]
            gain, bias = _fit(points, one_point=self.holding[reg.COMPENSATION_MODE] == ONE_POINT)
            self._store_results({reg.GAIN: round(gain * 100), reg.BIAS: round(bias * 10)})
            self._fitted = (gain, bias)
        direct = self.holding[reg.DAC_MODE] == DAC_DIRECT
        if reg.DAC_CALCULATE in changes or (direct and changes.keys() & {reg.DAC_GAIN, reg.DAC_BIAS}):
            self._calibrate_output()
        if reg.PRESET_ACTION in changes:
            self._use_preset(self.holding[reg.PRESET], changes[reg.PRESET_ACTION])
        if reg.RESTART in changes:
            self.power_cycle()
        if reg.DHCP in changes:
            raise Refusal(RESTART_NEEDED)

    def power_cycle(self) -> None:
        super().power_cycle()
        self.holding[reg.SIMULATION] = 0

    def _calibrate_output(self) -> None:
        mode = self.holding[reg.DAC_MODE]
        gain, bias = _value(self.holding, reg.DAC_GAIN) / 1000, _value(self.holding, reg.DAC_BIAS) / 1000
        if mode != DAC_DIRECT:
            points = [_value(self.holding, reg.DAC_POINTS + 2 * index) / 1000 for index in range(4)]
            gain, bias = _fit(points, one_point=mode == DAC_ONE_POINT)
            self._store_results({reg.DAC_GAIN: round(gain * 1000), reg.DAC_BIAS: round(bias * 1000)})
        self.output_corrections[self.holding[reg.DAC_CHANNEL]] = (gain, bias)

    def _use_preset(self, number: int, action: int) -> None:
        if action == APPLY:
            defaults = {address: reg.SETTINGS[address].default for address in reg.PRESET_CONTENT}
            self.holding |= self.presets.get(number, defaults)
        elif action == UPDATE:
            self.presets[number] = {address: self.holding[address] for address in reg.PRESET_CONTENT}
        else:
            self.presets.pop(number, None)

    def _store_results(self, results: Mapping[int, int]) -> None:
        if any(value not in reg.SETTINGS[address].legal for address, value in results.items()):
            raise Refusal(DEVICE_FAILURE)
        for address, value in results.items():
            self._store(address, value)

    def _store(self, address: int, value: int) -> None:
        words = (value >> 16 & 0xFFFF, value & 0xFFFF)
        self.holding.update(enumerate(words[-reg.SETTINGS[address].registers :], address))

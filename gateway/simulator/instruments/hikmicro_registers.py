"""The holding registers of the HIKMICRO pyrometer: defaults and legal values."""

from collections.abc import Container
from typing import NamedTuple

ON = 0xFF00
SWITCH = (0, ON)
ANY = range(-(1 << 31), 1 << 32)
# Stands for the live measuring range, in tenths of a degree.
MEASURING_RANGE: Container[int] = frozenset()

PRESET_CONTENT = range(0x0200, 0x0207)
OUTPUT_SETTINGS = {1: 0x0230, 2: 0x0233}
SIMULATION_MODE, SIMULATION, SIMULATION_VALUE, OUTPUT_SWITCHES = 0x0240, 0x0241, 0x0242, 0x0244
COMPENSATION, COMPENSATION_MODE, GAIN, BIAS, POINTS, CALCULATE = 0x250, 0x251, 0x252, 0x253, 0x254, 0x258
DAC, DAC_MODE, DAC_GAIN, DAC_BIAS, DAC_POINTS = 0x0280, 0x0281, 0x0282, 0x0284, 0x0286
DAC_CHANNEL, DAC_CALCULATE = 0x028E, 0x028F
PRESET, PRESET_ACTION = 0x02A0, 0x02A1
DHCP, IP_SETTINGS, RESTART = 0x02BC, range(0x02BD, 0x02C3), 0x02F9


class Setting(NamedTuple):
    default: int
    legal: Container[int]
    registers: int = 1
    signed: bool = False


def _between(low: int, high: int) -> range:
    return range(low, high + 1)


SETTINGS = {
    0x0200: Setting(1, (1, 2)),
    0x0201: Setting(1000, _between(100, 1100)),
    0x0202: Setting(1000, _between(850, 1150)),
    0x0203: Setting(95, _between(0, 100)),
    0x0204: Setting(1000, _between(50, 2000)),
    0x0206: Setting(90, _between(0, 100)),
    0x0210: Setting(100, _between(1, 10_000), registers=2),
    0x0213: Setting(10, _between(1, 255)),
    0x021A: Setting(1000, _between(1, 1_800_000), registers=2),
    0x0223: Setting(600, _between(400, 650)),
    0x023C: Setting(2, _between(1, 4)),
    **dict.fromkeys((0x0205, 0x0212, 0x0214, 0x0218, 0x023B), Setting(0, SWITCH)),
    **dict.fromkeys((0x0215, 0x0219, 0x021C, 0x0237, 0x023A, 0x0246, 0x0247, 0x0259), Setting(1, (1, 2))),
    **dict.fromkeys((0x0216, 0x0220, 0x0232, 0x0235, 0x0248, 0x024A), Setting(18000, MEASURING_RANGE)),
    **dict.fromkeys((0x0217, 0x0221, 0x0231, 0x0234, 0x0249, 0x024B), Setting(6000, MEASURING_RANGE)),
    **dict.fromkeys(OUTPUT_SETTINGS.values(), Setting(1, (1, 2, 5, 6))),
    **dict.fromkeys((0x0238, 0x0239), Setting(2, _between(1, 6))),
    SIMULATION_MODE: Setting(1, (1, 2)),
    SIMULATION_VALUE: Setting(400, _between(0, 2200), registers=2),
    **dict.fromkeys((OUTPUT_SWITCHES, OUTPUT_SWITCHES + 1), Setting(ON, SWITCH)),
    **dict.fromkeys((SIMULATION, COMPENSATION, DAC, DHCP), Setting(0, SWITCH)),
    COMPENSATION_MODE: Setting(1, (1, 2, 3)),
    GAIN: Setting(100, _between(0, 200)),
    BIAS: Setting(0, _between(-2000, 2000), signed=True),
    **dict.fromkeys((POINTS, POINTS + 1), Setting(6000, MEASURING_RANGE)),
    **dict.fromkeys((POINTS + 2, POINTS + 3), Setting(18000, MEASURING_RANGE)),
    DAC_MODE: Setting(3, (1, 2, 3)),
    DAC_GAIN: Setting(1000, _between(800, 1250), registers=2),
    DAC_BIAS: Setting(0, _between(-1000, 1000), registers=2, signed=True),
    **dict.fromkeys((DAC_POINTS, DAC_POINTS + 2), Setting(4000, _between(0, 20_000), registers=2)),
    **dict.fromkeys((DAC_POINTS + 4, DAC_POINTS + 6), Setting(20_000, _between(0, 20_000), registers=2)),
    DAC_CHANNEL: Setting(1, (1, 2)),
    **dict.fromkeys((CALCULATE, DAC_CALCULATE, RESTART), Setting(0, (1,))),
    PRESET: Setting(1, _between(1, 10)),
    PRESET_ACTION: Setting(0, (0, 1, 2)),
    0x02BD: Setting(0xA8C0_4001, ANY, registers=2),  # 192.168.1.64
    0x02BF: Setting(0xFFFF_00FF, ANY, registers=2),  # 255.255.255.0
    0x02C1: Setting(0xA8C0_0101, ANY, registers=2),  # 192.168.1.1
    0x02C3: Setting(8000, _between(1024, 65535)),
}
# Reserved registers read as 0. The manual lists 0x0222 and 0x0236 nowhere, not even as reserved.
LISTED = {*range(0x0200, 0x0260), *range(0x0280, 0x02B0), *range(0x02BC, 0x0303)} - {0x0222, 0x0236}
UNREADABLE = (PRESET, PRESET_ACTION, RESTART)

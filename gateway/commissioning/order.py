"""Which settings and unit ids a scan tries, the likeliest first. Pure."""

from collections.abc import Iterable, Sequence
from dataclasses import dataclass
from typing import get_args

from gateway.config.model import DeviceModel
from gateway.config.profile import Parity
from gateway.config.site import BusConfig

USUAL_BAUDS = (9600, 19200, 38400, 115200, 57600, 4800, 2400)
RARE_BAUDS = (1200, 14400)
LIKELY_UNITS = (1, 2, 3, 4, 5, 247)
ANY_UNIT = 255  # what many devices answer besides their own id
LOW_UNITS = 32
_BAUDS_WITH_ODD_PARITY = (9600, 19200)
_BAUDS_OF_MOST_LINES = (9600, 19200)
_FEW_UNITS = 8


@dataclass(frozen=True)
class Pass:
    bus: BusConfig
    units: Sequence[int]
    if_nothing_found: bool = False


@dataclass(frozen=True)
class Order:
    """Every id is also tried with each setting that anything has answered."""

    passes: Sequence[Pass]
    units: Sequence[int]

    @property
    def settings(self) -> list[BusConfig]:
        return list(dict.fromkeys(step.bus for step in self.passes))


def serial_settings(
    bus: BusConfig,
    bauds: Sequence[int],
    parities: Sequence[Parity],
    models: Iterable[DeviceModel],
    *,
    full: bool,
) -> list[BusConfig]:
    """Empty `bauds` or `parities` stand for the usual ones."""
    factory = {(line.baud, line.parity) for model in models if (line := model.profile.serial)}
    pairs = [
        (baud, parity)
        for baud in bauds or (*USUAL_BAUDS, *(RARE_BAUDS if full else ()))
        for parity in parities or get_args(Parity)
        if parity != "odd" or full or bauds or parities or baud in _BAUDS_WITH_ODD_PARITY
    ]
    pairs.sort(key=lambda pair: (pair not in factory, pair[1] == "odd"))
    return [bus.model_copy(update={"baud": baud, "parity": parity}) for baud, parity in pairs]


def host_settings(bus: BusConfig) -> list[BusConfig]:
    framings = [bus.stated_framing] if bus.stated_framing else ["tcp", "rtu"]
    return [bus.model_copy(update={"stated_framing": framing}) for framing in framings]


def make_order(settings: Sequence[BusConfig], named: Sequence[int], *, full: bool) -> Order:
    """`named` are the unit ids that the user asks for, if any."""
    on_host = not settings[0].serial
    units = list(named or range(1, ANY_UNIT + 1 if full or on_host else 248))
    likely = [*LIKELY_UNITS, *([ANY_UNIT] if on_host else [])]
    if named:
        likely = units if len(units) <= _FEW_UNITS else units[: len(LIKELY_UNITS)]
    rest = [unit for unit in units if unit not in likely]
    passes = [Pass(bus, likely) for bus in settings]
    if on_host or full or named:
        # A host has one framing, but a serial line may hold devices with different settings.
        passes += [Pass(bus, rest, if_nothing_found=on_host) for bus in settings]
    else:
        low = [unit for unit in rest if unit <= LOW_UNITS]
        usual = [bus for bus in settings if bus.baud in _BAUDS_OF_MOST_LINES and bus.parity != "odd"]
        passes += [Pass(bus, low, if_nothing_found=True) for bus in usual or settings[:2]]
        passes.append(Pass(settings[0], rest[len(low) :], if_nothing_found=True))
    return Order([step for step in passes if step.units], units)

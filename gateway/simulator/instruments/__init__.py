"""One simulator for each built-in profile."""

from typing import Any

from gateway.simulator.instruments.base import Instrument
from gateway.simulator.instruments.ct_controller import CtController
from gateway.simulator.instruments.dam_e_rtd import DamERtd
from gateway.simulator.instruments.fcl1210 import Fcl1210
from gateway.simulator.instruments.hikmicro_pyrometer import HikmicroPyrometer
from gateway.simulator.instruments.panel_indicator import PanelIndicator
from gateway.simulator.instruments.tt510 import Tt510

INSTRUMENTS: dict[str, type[Instrument]] = {
    "fcl1210": Fcl1210,
    "hikmicro-pyrometer": HikmicroPyrometer,
    "panel-indicator": PanelIndicator,
    "ct-controller": CtController,
    "tt510": Tt510,
    "dam-e-rtd": DamERtd,
}


def create(profile: str, **options: Any) -> Instrument:
    """Each option sets the instrument's attribute of that name: create("fcl1210", chlorine=1.5)."""
    if profile not in INSTRUMENTS:
        raise ValueError(f"no simulator for {profile!r}; there are {', '.join(INSTRUMENTS)}")
    instrument = INSTRUMENTS[profile]()
    for name, value in options.items():
        if name.startswith("_") or not hasattr(instrument, name):
            raise ValueError(f"the {profile} simulator has no option {name!r}")
        setattr(instrument, name, value)
    return instrument

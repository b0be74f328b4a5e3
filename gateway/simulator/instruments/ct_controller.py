"""The CT controller, of which only its version and its remote switch are known."""

from collections.abc import Mapping

from gateway.simulator.device import ILLEGAL_ADDRESS, Refusal
from gateway.simulator.instruments.base import Instrument

REMOTE = 2
OUT_OF_RANGE = 4


class CtController(Instrument):
    obeys_broadcast = False
    remote = False

    def __init__(self) -> None:
        super().__init__(holding={0: 0x5600, 1: 0x3031}, functions=(3, 6))

    def check_write(self, changes: Mapping[int, int]) -> None:
        if REMOTE not in changes:
            raise Refusal(ILLEGAL_ADDRESS)
        if changes[REMOTE] not in (0, 1):
            raise Refusal(OUT_OF_RANGE)

    def apply_write(self, changes: Mapping[int, int]) -> None:
        self.remote = bool(changes[REMOTE])

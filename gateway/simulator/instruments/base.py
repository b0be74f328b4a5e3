"""What the simulated instruments share: time, restarts and drift."""

import math

from gateway.simulator.bank import RegisterBank


def signed(value: int, bits: int = 16) -> int:
    half = 1 << bits - 1
    return (value + half) % (2 * half) - half


def clamp(value: float, low: int, high: int) -> int:
    return round(min(max(value, low), high))


class Instrument(RegisterBank):
    drift = False
    restart_time = 1.0
    restarts = 0
    _silent_until = -math.inf

    @property
    def restarting(self) -> bool:
        return self.clock() < self._silent_until

    def handle(self, pdu: bytes) -> bytes | None:
        if self.restarting:
            return None
        self.refresh()
        return super().handle(pdu)

    def refresh(self) -> None:
        """Bring the registers up to date with the measured values and the time."""

    def power_cycle(self) -> None:
        """Lose what is volatile, and stay silent for `restart_time`."""
        self.restarts += 1
        self._silent_until = self.clock() + self.restart_time

    def wander(self, amplitude: float, channel: int = 0) -> float:
        """A smooth deviation within ±amplitude, different for each channel and unit; 0 without `drift`."""
        if not self.drift:
            return 0.0
        phase = self.clock() + 17 * channel + 29 * self.unit_id
        waves = 0.6 * math.sin(phase / 11.3) + 0.3 * math.sin(phase / 3.1) + 0.1 * math.sin(phase / 0.7)
        return amplitude * waves

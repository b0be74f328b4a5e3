"""How long things take on a bus."""

from dataclasses import dataclass

from gateway.config.profile import Limits
from gateway.config.site import BusConfig
from gateway.modbus.framing import FRAMERS
from gateway.modbus.request import Request

SILENCE_CHARACTERS = 3.5
# What planning and prediction assume for the time that a device takes to begin its answer.
SERIAL_TURNAROUND = 0.005
NETWORK_TURNAROUND = 0.002


@dataclass(frozen=True, slots=True)
class Timing:
    bus: BusConfig
    character: float  # seconds a byte; 0 where the link has no baud rate
    gap: float  # the quiet that must come before a request

    @classmethod
    def of(cls, bus: BusConfig, silence_characters: float = SILENCE_CHARACTERS) -> "Timing":
        # A converter's config may state the baud rate of the line behind it.
        paced = bus.serial or "baud" in bus.model_fields_set
        bits = 1 + bus.data_bits + (bus.parity != "none") + bus.stop_bits
        # The specification counts 11 bits a character, and fixes 3.5 of them at 1.75 ms above 19200 baud.
        silent_character = 0.0005 if bus.baud > 19200 else max(bits, 11) / bus.baud
        silence = silence_characters * silent_character if paced else 0.0
        return cls(bus, bits / bus.baud if paced else 0.0, max(silence, bus.request_gap))

    def shared_with(self, device: Limits) -> "Timing":
        """A device that needs a longer silence needs it around every frame on its line."""
        needed = Timing.of(self.bus, float(device.silence)) if device.silence else self
        return needed if needed.gap > self.gap else self

    def on_wire(self, request: Request) -> float:
        if not self.character:
            return 0.0
        size = FRAMERS[self.bus.framing].size
        return (size(len(request.pdu)) + size(request.reply_size or 253)) * self.character

    def transaction(self, request: Request, turnaround: float | None = None) -> float:
        if turnaround is None:
            turnaround = SERIAL_TURNAROUND if self.character else NETWORK_TURNAROUND
        return self.gap + self.on_wire(request) + turnaround

    @property
    def request_cost(self) -> int:
        """What one more request costs, in bytes of data that could have been read instead."""
        if not self.character:
            return 1000
        size = FRAMERS[self.bus.framing].size
        overhead = size(5) + size(2) + (self.gap + SERIAL_TURNAROUND) / self.character
        return round(overhead / (size(1) - size(0)))

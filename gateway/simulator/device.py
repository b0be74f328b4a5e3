"""What a line needs to know of any simulated device."""

import time
from abc import ABC, abstractmethod
from collections.abc import Callable

ILLEGAL_FUNCTION = 0x01
ILLEGAL_ADDRESS = 0x02
ILLEGAL_VALUE = 0x03


class Refusal(Exception):
    """Raised while handling a request, to answer it with a Modbus exception."""

    def __init__(self, code: int) -> None:
        super().__init__(f"exception {code:02X}")
        self.code = code


def exception_reply(request: bytes, code: int) -> bytes:
    return bytes([request[0] | 0x80, code])


class Device(ABC):
    """Turns a request PDU into a reply PDU, without I/O."""

    clock: Callable[[], float] = staticmethod(time.monotonic)
    obeys_broadcast = True
    wildcard_unit: int | None = None
    # Set by the line. A device that changes it moves there once it has replied.
    unit_id = 1
    # None follows the line, until a write gives the device a rate of its own.
    baud: int | None = None

    @abstractmethod
    def handle(self, pdu: bytes) -> bytes | None:
        """The reply, or None for silence."""

    def handle_corrupt(self, pdu: bytes) -> bytes | None:
        """The reply to a frame that failed its checksum."""
        return None

"""A line at one setting, and the questions that commissioning asks on it."""

import asyncio
import time
from collections.abc import Callable
from dataclasses import dataclass

from gateway.config.site import BusConfig
from gateway.modbus import request as requests
from gateway.modbus.channel import Channel
from gateway.modbus.connector import RECONNECT_PAUSE
from gateway.modbus.errors import DeviceException, LinkDown, NoResponse
from gateway.modbus.exceptions import exception_rule
from gateway.modbus.request import DEVICE_IDENTIFICATION, Request
from gateway.modbus.stats import Traced
from gateway.modbus.unit import Unit
from gateway.points.point import Table

Tracer = Callable[[Traced], None]
# A reply's PDU, an exception code, or why there is neither.
Outcome = bytes | int | NoResponse

_READS = (1, 2, 3, 4, 20, DEVICE_IDENTIFICATION)
_CONNECT_TRIES = 3
_BUSY_PAUSE = 0.1
# While the framing is unknown, a TCP header may reach a serial line through a transparent converter. Its
# first byte is then taken for a unit id, so it starts where the specification allows no unit.
_FIRST_TRANSACTION = 0xF800


def is_converter_excuse(outcome: Outcome) -> bool:
    return isinstance(outcome, int) and exception_rule(outcome).action == "offline"


def is_answer(outcome: Outcome) -> bool:
    """The unit itself has spoken, if only to refuse."""
    return not (isinstance(outcome, NoResponse) or is_converter_excuse(outcome))


class Session:
    def __init__(self, name: str, bus: BusConfig, tracer: Tracer | None = None) -> None:
        self.bus = bus
        self.channel = Channel(name, bus, expects_silence=True, first_transaction=_FIRST_TRANSACTION)
        self.channel.tracer = self._on_event
        self.stray: dict[
            int, float
        ] = {}  # ids that were heard out of turn, and how long after their question
        self.converter_delay: float | None = None  # how long a converter takes to say that a unit is absent
        self.slowest: dict[int, float] = {}
        self.hang_ups = 0
        self._tracer = tracer
        self._units: dict[int, Unit] = {}
        self._asked_at: dict[int, float] = {}

    def unit(self, unit_id: int) -> Unit:
        if unit_id not in self._units:
            self._units[unit_id] = Unit(unit_id, self.bus.timeout)
            self.channel.attach(self._units[unit_id])
        return self._units[unit_id]

    async def ask_once(self, unit_id: int, request: Request, timeout: float) -> Outcome:
        """Raises LinkDown when the port or the host is gone."""
        if request.function not in _READS or not unit_id:
            raise ValueError("commissioning only reads, and never broadcasts")
        unit = self.unit(unit_id)
        unit.timeout = timeout
        tries = 0
        while True:
            sent_before = self.channel.stats.requests  # a probe counts too
            try:
                return await self.channel.transact(unit, request)
            except DeviceException as error:
                return error.code
            except LinkDown as error:
                tries += 1
                if self.bus.tcp and self.channel.stats.requests > sent_before:
                    # Some servers hang up on a frame or a unit id that they do not know.
                    self.hang_ups += 1
                    return error
                if self.bus.serial or tries == _CONNECT_TRIES or not self.channel.stats.requests:
                    raise
                await asyncio.sleep(RECONNECT_PAUSE)
            except NoResponse as error:
                return error

    async def ask(self, unit_id: int, request: Request, timeout: float, tries: int = 2) -> Outcome:
        """For a unit that is known to be there."""
        unsent = 0
        while True:
            outcome = await self.ask_once(unit_id, request, timeout)
            busy = isinstance(outcome, int) and exception_rule(outcome).action == "retry"
            if is_answer(outcome) and not busy:
                return outcome
            if isinstance(outcome, NoResponse) and not outcome.sent and unsent < 3:
                unsent += 1  # it was the probe after an earlier silence that failed
            elif (tries := tries - 1) <= 0:
                return outcome
            elif busy:
                await asyncio.sleep(_BUSY_PAUSE)

    def trust(self, unit_id: int, answered: Request) -> None:
        """Starts afresh with a unit that has just answered, with probes like the read that it took."""
        probes = [requests.read("input" if answered.function == 4 else "holding", 0, n) for n in (1, 2, 3)]
        self._units[unit_id] = Unit(unit_id, self.unit(unit_id).timeout, probes)
        self.channel.attach(self._units[unit_id])

    def _on_event(self, event: Traced) -> None:
        if self._tracer:
            self._tracer(event)
        if event.unit is None:
            return
        if event.kind == "request":
            self._asked_at[event.unit] = time.monotonic()
        elif event.kind == "reply":
            took = (event.elapsed or 0.0) - len(event.data) * self.channel.timing.character
            self.slowest[event.unit] = max(self.slowest.get(event.unit, 0.0), took)
        elif event.kind in ("late_reply", "wrong_reply") and event.unit in self._asked_at:
            delay = time.monotonic() - self._asked_at[event.unit]
            if len(event.pdu) == 2 and is_converter_excuse(event.pdu[1]):
                self.converter_delay = self.converter_delay or delay
            else:
                self.stray[event.unit] = delay


@dataclass(frozen=True)
class Station:
    """A unit that has been found."""

    session: Session
    unit_id: int
    timeout: float

    async def ask(self, request: Request, tries: int = 2) -> Outcome:
        return await self.session.ask(self.unit_id, request, self.timeout, tries)

    async def read(self, table: Table, address: int, count: int, tries: int = 2) -> Outcome:
        """Data comes back as registers."""
        request = requests.read(table, address, count)
        outcome = await self.ask(request, tries)
        return request.registers(outcome) if isinstance(outcome, bytes) else outcome

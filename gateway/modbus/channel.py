"""One bus: sends a request, and returns only the reply that provably answers it."""

import asyncio
import logging
import random
import time
from collections.abc import Callable, Iterable
from dataclasses import dataclass
from typing import Any

from gateway.config.site import BusConfig
from gateway.logs import Once
from gateway.modbus.errors import DeviceException, LinkDown, NoResponse
from gateway.modbus.framing import FRAMERS, MAX_FRAME, Frame
from gateway.modbus.links import Link, open_link
from gateway.modbus.precise_sleep import PreciseSleep
from gateway.modbus.request import EXCEPTION_BIT, Request
from gateway.modbus.stats import BusStats, ErrorKind, Traced
from gateway.modbus.timing import Timing
from gateway.modbus.unit import Unit

log = logging.getLogger(__name__)

RECONNECT_PAUSE = 0.5
BROADCAST_PAUSE = 0.1  # the specification's turnaround delay
_MAX_PROBES = 4
_CONVERTER_GAVE_UP = (0x0A, 0x0B)


@dataclass(slots=True)
class _Exchange:
    unit: Unit
    request: Request
    is_probe: bool
    frame: bytes
    sent_at: float
    reply: "asyncio.Future[bytes]"
    echo_possible: bool
    received: int = 0
    junk: int = 0


class Channel:
    """Not for concurrent use: one task owns it."""

    def __init__(self, name: str, bus: BusConfig) -> None:
        self.name, self.bus = name, bus
        self.timing = Timing.of(bus)
        self.stats = BusStats()
        self.tracer: Callable[[Traced], None] | None = None
        self.last_duration = 0.0  # the bus time that the latest answered request took
        self._framer = FRAMERS[bus.framing]
        self._has_ids = bus.framing == "tcp"
        self._guards_order = not (self._has_ids and bus.trust_transaction_ids)
        self._units: dict[int, Unit] = {}
        self._link: Link | None = None
        self._refusal: tuple[float, str] = (0.0, "")
        self._exchange: _Exchange | None = None
        self._buffer = b""
        self._transaction = random.getrandbits(16)
        self._quiet_since = 0.0
        self._sleep = PreciseSleep()
        self._once, self._link_state = Once(log), Once(log.getChild("link"))
        self._hears_itself: bool | None = None
        self._answering: set[int] = set()
        self._fell_silent = self._timeouts_in_a_row = 0

    @property
    def is_open(self) -> bool:
        return self._link is not None and self._link.is_open

    @property
    def echoes(self) -> bool | None:
        """Whether the adapter hears itself. None until traffic has shown it."""
        return False if self._has_ids else self.bus.echo or self._hears_itself

    def attach(self, unit: Unit) -> None:
        self._units[unit.id] = unit

    def distrust(self, unit: Unit, possible: Iterable[Request]) -> None:
        if self._guards_order:
            unit.distrust(possible)

    async def transact(
        self, unit: Unit, request: Request, about_to_send: Callable[[], None] | None = None
    ) -> bytes:
        """Sends `request` at most once, and returns the reply's PDU. Raises ModbusError."""
        try:
            if not self.is_open:
                await self.open()
            if request.is_mirrored and self.echoes is None:
                await self._learn_echo(unit, request)
            if self._guards_order and not unit.in_step:
                await self._get_in_step(unit, request)
        except NoResponse as error:
            error.sent = False
            raise
        reply = await self._round_trip(unit, request, False, about_to_send)
        if reply[0] & EXCEPTION_BIT:
            if self._guards_order and reply[1] in _CONVERTER_GAVE_UP:
                unit.sent(request)  # the unit behind the converter may still answer
            raise DeviceException(reply[1])
        return reply

    async def broadcast(self, request: Request, about_to_send: Callable[[], None] | None = None) -> None:
        await self._wait_for_silence()
        frame = self._send(0, request, about_to_send)
        await asyncio.sleep(len(frame) * self.timing.character + BROADCAST_PAUSE)

    async def open(self) -> None:
        if self.is_open:
            return
        refused_at, reason = self._refusal
        if reason and time.monotonic() - refused_at < RECONNECT_PAUSE:
            raise LinkDown(reason, sent=False)
        await self._close_link()  # first, for converters that take one connection only
        self._link = Link(self._on_data, self._on_lost)
        try:
            await open_link(self.bus, self._link)
        except LinkDown as error:
            self._refusal = time.monotonic(), str(error)
            self._count("link")
            self._link_state.warn("link", f"bus {self.name}: {error}")
            raise
        self._link_state.clear("link", f"bus {self.name}: {self.bus.address} is open")
        self._refusal, self._buffer, self._hears_itself = (0.0, ""), b"", None
        self._quiet_since = time.monotonic()
        await asyncio.sleep(self.bus.connect_delay)

    async def close(self) -> None:
        self._sleep.close()
        await self._close_link()

    async def _close_link(self) -> None:
        if self._link:
            await self._link.close()

    async def _learn_echo(self, unit: Unit, request: Request) -> None:
        try:
            await self._round_trip(unit, unit.probe(request), True)
        except LinkDown:
            raise
        except NoResponse:
            pass  # silence shows that there is no echo just as well

    async def _get_in_step(self, unit: Unit, request: Request) -> None:
        for attempt in range(_MAX_PROBES + 1):
            if (probe := unit.probe_before(request)) is None:
                return
            if attempt < _MAX_PROBES:
                await self._round_trip(unit, probe, True)
        raise NoResponse("its replies are out of step with the requests")

    async def _wait_for_silence(self) -> None:
        if not self.is_open:
            await self.open()
        give_up = time.monotonic() + self.bus.timeout + self.timing.gap + MAX_FRAME * self.timing.character
        while (wait := self._quiet_since + self.timing.gap - time.monotonic()) > 0:
            if time.monotonic() > give_up:
                raise NoResponse(
                    "the line is never silent; is there a second master?", sent=False, garbled=True
                )
            await self._sleep(wait)

    def _send(self, unit_id: int, request: Request, about_to_send: Callable[[], None] | None) -> bytes:
        if self._link is None or not self._link.is_open:
            raise LinkDown(f"{self.bus.address} closed as soon as it was opened", sent=False)
        if about_to_send:
            about_to_send()
        self._transaction = self._transaction % 0xFFFF + 1
        frame = self._framer.encode(request.pdu, unit_id, self._transaction)
        self._link.send(frame)
        self._discard(len(self._buffer))
        self._quiet_since = time.monotonic() + len(frame) * self.timing.character
        self.stats.requests += 1
        if self.tracer:
            self.tracer(Traced(time.time(), "request", frame, unit_id, request.pdu))
        return frame

    async def _round_trip(
        self, unit: Unit, request: Request, is_probe: bool, about_to_send: Callable[[], None] | None = None
    ) -> bytes:
        if self.timing.gap or not self.is_open:
            await self._wait_for_silence()
        loop, started = asyncio.get_running_loop(), time.monotonic()
        frame = self._send(unit.id, request, about_to_send)
        if self._guards_order:
            unit.sent(request)
        echo_possible = not self._has_ids and (self.echoes is not False or not request.is_mirrored)
        exchange = _Exchange(unit, request, is_probe, frame, started, loop.create_future(), echo_possible)
        self._exchange = exchange
        timer = loop.call_later(unit.timeout + self.timing.on_wire(request), self._time_out)
        try:
            return await exchange.reply
        except NoResponse:
            if self._looks_half_open():
                await self._close_link()
            raise
        finally:
            timer.cancel()
            self._exchange = None
            self.stats.busy_seconds += time.monotonic() - started + self.timing.gap

    def _looks_half_open(self) -> bool:
        """One dead unit is no reason to reconnect. Everyone falling silent together is."""
        everyone = self._fell_silent >= 3 or (not self._answering and self._timeouts_in_a_row >= 2)
        if everyone:
            self._fell_silent = 0
        return everyone and self.bus.tcp is not None

    def _time_out(self) -> None:
        if (exchange := self._exchange) is None or exchange.reply.done():
            return
        garbled = bool(self._buffer or exchange.junk)
        if not exchange.received and self._hears_itself is None:
            self._hears_itself = False
        self._timeouts_in_a_row += 1
        if exchange.unit.id in self._answering:
            self._answering.remove(exchange.unit.id)
            self._fell_silent += 1
        self._discard(len(self._buffer))
        self._count("timeout")
        cause = "only garbage came back" if garbled else f"no answer within {exchange.unit.timeout:g} s"
        self._fail(NoResponse(cause, garbled=garbled))

    def _on_lost(self, reason: str) -> None:
        # A converter that closes an idle connection is doing nothing wrong.
        if self._exchange or self.bus.serial:
            self._count("link")
        self._fail(LinkDown(f"lost {self.bus.address}: {reason}"))

    def _fail(self, error: NoResponse) -> None:
        if self._exchange and not self._exchange.reply.done():
            self._exchange.reply.set_exception(error)
            self._exchange = None

    def _on_data(self, data: bytes) -> None:
        self._quiet_since = time.monotonic()
        if self._has_ids and self.bus.udp:
            self._discard(len(self._buffer))  # with no checksum, two datagrams must never be joined
        self._buffer += data
        if exchange := self._exchange:
            exchange.received += len(data)
            if exchange.echo_possible and not self._strip_echo(exchange):
                return
        while self._buffer:
            frame, corrupt = self._framer.find(self._buffer, self._awaits)
            if frame is None:
                if corrupt and self._exchange:
                    self._count("checksum", self._buffer)
                    self._buffer = b""
                    self._fail(NoResponse("the reply's checksum is wrong", garbled=True))
                self._discard(len(self._buffer) - 2 * MAX_FRAME)
                return
            wire = self._buffer[frame.start : frame.end]
            self._discard(frame.start)
            self._buffer = self._buffer[len(wire) :]
            self._on_frame(frame, wire)

    def _strip_echo(self, exchange: _Exchange) -> bool:
        """False while the bytes so far may be the start of an echo, which can pass for a short reply."""
        at = self._buffer.find(exchange.frame)
        if at < 0:
            begun = any(
                self._buffer.endswith(exchange.frame[:size]) for size in range(5, len(exchange.frame))
            )
            return self.echoes is False or not begun
        self._buffer = self._buffer[:at] + self._buffer[at + len(exchange.frame) :]
        exchange.echo_possible = False
        if not exchange.request.is_mirrored:
            self._hears_itself = True
            if not self.bus.echo:
                self._once.warn(
                    "echo", f"bus {self.name}: the adapter echoes every request; set `echo: true`"
                )
        if self.tracer:
            self.tracer(Traced(time.time(), "echo", exchange.frame))
        return True

    def _awaits(self, unit_id: int, start: bytes) -> bool:
        if (
            (exchange := self._exchange)
            and exchange.unit.id == unit_id
            and exchange.request.shape[:2] == start
        ):
            return True
        return unit_id in self._units and self._units[unit_id].awaits(start)

    def _on_frame(self, frame: Frame, wire: bytes) -> None:
        exchange, pdu = self._exchange, frame.pdu
        if exchange and (exchange.unit.id != frame.unit or exchange.reply.done()):
            exchange = None
        self._timeouts_in_a_row = self._fell_silent = 0
        if self._has_ids and frame.transaction != self._transaction:
            is_late = 0 < (self._transaction - frame.transaction) % 0xFFFF <= 64
            self._count("late_reply" if is_late else "wrong_reply", wire, frame.unit, pdu)
            return
        unit = exchange.unit if exchange else self._units.get(frame.unit)
        credited = self._guards_order and unit is not None and unit.credit(pdu)
        fits = exchange is not None and (exchange.request.accepts(pdu) or exchange.request.refused_by(pdu))
        # Nobody uses a probe's data, so any reply that fits it will do.
        if exchange is None or not fits or not (exchange.is_probe or exchange.unit.in_step):
            self._count("late_reply" if credited else "wrong_reply", wire, frame.unit, pdu)
            return
        self._accept(exchange, pdu, wire)

    def _accept(self, exchange: _Exchange, pdu: bytes, wire: bytes) -> None:
        elapsed = self._quiet_since - exchange.sent_at
        self.last_duration = elapsed + self.timing.gap
        self.stats.latency.observe(elapsed)
        self._answering.add(exchange.unit.id)
        if self._hears_itself is None and exchange.echo_possible and exchange.junk < len(exchange.frame):
            self._hears_itself = False
        refused = pdu[0] & EXCEPTION_BIT
        if refused:
            self.stats.errors["exception"] += 1
        if not (refused and pdu[1] in _CONVERTER_GAVE_UP):
            exchange.unit.answers += 1
        if self.tracer:
            self.tracer(Traced(time.time(), "reply", wire, exchange.unit.id, pdu, elapsed))
        exchange.reply.set_result(pdu)
        self._exchange = None

    def _discard(self, size: int) -> None:
        if size > 0:
            self._count("noise", self._buffer[:size])
            self._buffer = self._buffer[size:]
            if self._exchange:
                self._exchange.junk += size

    def _count(self, kind: ErrorKind, *details: Any) -> None:
        self.stats.errors[kind] += 1
        if self.tracer:
            elapsed = time.monotonic() - self._exchange.sent_at if self._exchange else None
            self.tracer(Traced(time.time(), kind, *details)._replace(elapsed=elapsed))

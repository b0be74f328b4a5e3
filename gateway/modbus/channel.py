"""One bus: sends a request, and returns only the reply that provably answers it."""

import asyncio
import random
import time
from collections.abc import Callable, Iterable, Sequence

from gateway.config.site import BusConfig
from gateway.modbus.connector import Connector
from gateway.modbus.errors import DeviceException, LinkDown, NoResponse, Timeout
from gateway.modbus.framing import FRAMERS, MAX_FRAME
from gateway.modbus.links import Link
from gateway.modbus.precise_sleep import PreciseSleep
from gateway.modbus.receiver import Exchange, Receiver
from gateway.modbus.request import EXCEPTION_BIT, Request
from gateway.modbus.stats import BusStats, Traced
from gateway.modbus.timing import Timing
from gateway.modbus.unit import Unit

BROADCAST_PAUSE = 0.1  # the specification's turnaround delay
_MAX_PROBES = 4
_CONVERTER_GAVE_UP = (0x0A, 0x0B)

LastCheck = Callable[[], None] | None  # runs just before the frame leaves, and may raise to stop it


class Channel:
    """Not for concurrent use: one task owns it."""

    def __init__(
        self,
        name: str,
        bus: BusConfig,
        *,
        expects_silence: bool = False,
        first_transaction: int | None = None,
    ) -> None:
        """`expects_silence` is for a scan, where silent units are no sign of a dead connection."""
        self.name, self.bus = name, bus
        self.timing = Timing.of(bus)
        self.stats = BusStats()
        self.last_duration = 0.0  # the bus time that the latest answered request took
        self._expects_silence = expects_silence
        self._encode = FRAMERS[bus.framing].encode
        self._receiver = Receiver(name, bus, self.stats)
        self._connector = Connector(name, bus, self._new_link)
        self._transaction = random.getrandbits(16) if first_transaction is None else first_transaction - 1
        self._sleep = PreciseSleep()

    @property
    def is_open(self) -> bool:
        return self._connector.link is not None and self._connector.link.is_open

    @property
    def echoes(self) -> bool | None:
        return self._receiver.echoes

    @property
    def tracer(self) -> Callable[[Traced], None] | None:
        return self._receiver.tracer

    @tracer.setter
    def tracer(self, tracer: Callable[[Traced], None] | None) -> None:
        self._receiver.tracer = tracer

    def attach(self, unit: Unit) -> None:
        self._receiver.units[unit.id] = unit

    def unit(self, id: int, timeout: float, probes: Sequence[Request], possible: Iterable[Request]) -> Unit:
        """A unit that was here before a reload keeps its unanswered requests."""
        is_new = id not in self._receiver.units
        unit = self._receiver.units.setdefault(id, Unit(id, timeout))
        unit.timeout, unit.reads = timeout, probes
        unit.expect_only(possible)
        if is_new and self._receiver.guards_order:
            unit.distrust()
        return unit

    def succeed(self, old: "Channel") -> None:
        """For a bus that a reload reopens: its units may still owe replies."""
        if self._receiver.guards_order:
            self._receiver.units.update(old._receiver.units)

    async def transact(self, unit: Unit, request: Request, last_check: LastCheck = None) -> bytes:
        """Returns the reply's PDU. Only a read is ever sent twice. Raises ModbusError."""
        try:
            if not self.is_open:
                await self.open()
            if request.is_mirrored and self.echoes is None:
                await self._learn_echo(unit, request)
            if not unit.in_step:
                await self._get_in_step(unit, request)
        except NoResponse as error:
            error.sent = False
            raise
        others_are_owed = not unit.in_step
        reply = await self._round_trip(unit, request, False, last_check)
        if unit.has_slipped and unit.reads and request.is_read and not _converter_gave_up(reply):
            if others_are_owed or reply[0] & EXCEPTION_BIT:
                reply = await self._ask_again(unit, request)
            unit.has_slipped = False
        if reply[0] & EXCEPTION_BIT:
            raise DeviceException(reply[1])
        return reply

    async def broadcast(self, request: Request, last_check: LastCheck = None) -> None:
        await self._wait_for_silence()
        frame = self._send(0, request, last_check)
        await asyncio.sleep(len(frame) * self.timing.character + BROADCAST_PAUSE)

    async def open(self) -> None:
        if not self.is_open:
            try:
                await self._connector.reopen()
            except LinkDown:
                self._receiver.count("link")
                raise

    async def close(self) -> None:
        self._sleep.close()
        await self._connector.close()

    def _new_link(self) -> Link:
        self._receiver.restart()
        return Link(self._receiver.feed, self._on_lost)

    def _on_lost(self, reason: str) -> None:
        # A converter that closes an idle connection is doing nothing wrong.
        if self._receiver.exchange or self.bus.serial:
            self._receiver.count("link")
        self._receiver.fail(LinkDown(f"lost {self.bus.address}: {reason}"))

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
                await self._probe(unit, probe, request)
        raise NoResponse("its replies are out of step with the requests")

    async def _ask_again(self, unit: Unit, request: Request) -> bytes:
        """One late reply that is also malformed could have led to this answer, with the true one to come."""
        unit.sent(request)
        await self._get_in_step(unit, request)
        return await self._round_trip(unit, request, False)

    async def _probe(self, unit: Unit, probe: Request, request: Request) -> None:
        try:
            reply = await self._round_trip(unit, probe, True)
        except Timeout:
            if probe in unit.reads or not unit.reads:
                raise
            await self._settle_by_silence(unit, probe, unit.reads[0] if request.is_write else request)
            return
        if _converter_gave_up(reply):
            raise NoResponse(f"exception {reply[1]:02X}: the converter does not reach the unit")

    async def _settle_by_silence(self, unit: Unit, ignored: Request, own: Request) -> None:
        """For a unit that ignores what it should refuse: it answers its own read, then says no more."""
        await self._round_trip(unit, own, True)
        credits = unit.credits
        try:
            await self._round_trip(unit, ignored, True)
        except Timeout:
            if unit.credits != credits:
                raise
            if not unit.take_silence_as_proof():
                cause = "it ignores the reads that would rule out a late reply"
                raise NoResponse(f"{cause}; see `ignores_bad_reads` in the configuration page") from None

    async def _wait_for_silence(self) -> None:
        await self.open()
        give_up = time.monotonic() + self.bus.timeout + self.timing.gap + MAX_FRAME * self.timing.character
        while (wait := self._receiver.quiet_since + self.timing.gap - time.monotonic()) > 0:
            if time.monotonic() > give_up:
                raise NoResponse(
                    "the line is never silent; is there a second master?", sent=False, garbled=True
                )
            await self._sleep(wait)

    def _send(self, unit_id: int, request: Request, last_check: LastCheck) -> bytes:
        link = self._connector.link
        if link is None or not link.is_open:
            advice = "Check that no other master is connected"
            raise LinkDown(f"{self.bus.address} closed as soon as it was opened. {advice}", sent=False)
        if last_check:
            last_check()
        self._transaction = self._transaction % 0xFFFF + 1
        frame = self._encode(request.pdu, unit_id, self._transaction)
        link.send(frame)
        self._receiver.quiet_since = time.monotonic() + len(frame) * self.timing.character
        self.stats.requests += 1
        if tracer := self._receiver.tracer:
            tracer(Traced(time.time(), "request", frame, unit_id, request.pdu))
        return frame

    async def _round_trip(
        self, unit: Unit, request: Request, is_probe: bool, last_check: LastCheck = None
    ) -> bytes:
        if self.timing.gap or not self.is_open:
            await self._wait_for_silence()
        loop, receiver, started = asyncio.get_running_loop(), self._receiver, time.monotonic()
        frame = self._send(unit.id, request, last_check)
        exchange = Exchange(unit, request, is_probe, frame, self._transaction, started, loop.create_future())
        receiver.expect(exchange)
        timer = loop.call_later(unit.timeout + self.timing.on_wire(request), receiver.time_out)
        try:
            reply = await exchange.reply
        except Timeout:
            if not self._expects_silence:
                await self._connector.timed_out(unit.id)
            raise
        finally:
            timer.cancel()
            receiver.exchange = None
            self.stats.busy_seconds += time.monotonic() - started + self.timing.gap
        self._note_reply(exchange, reply)
        return reply

    def _note_reply(self, exchange: Exchange, reply: bytes) -> None:
        elapsed = self._receiver.quiet_since - exchange.sent_at
        self.last_duration = elapsed + self.timing.gap
        self.stats.latency.observe(elapsed)
        self._connector.heard(exchange.unit.id)
        if reply[0] & EXCEPTION_BIT:
            self.stats.errors["exception"] += 1
            if _converter_gave_up(reply):
                if self._receiver.guards_order:
                    exchange.unit.sent(exchange.request)  # the unit behind it may still answer
                return
        exchange.unit.answers += 1


def _converter_gave_up(reply: bytes) -> bool:
    return bool(reply[0] & EXCEPTION_BIT) and reply[1] in _CONVERTER_GAVE_UP

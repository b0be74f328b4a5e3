"""Judges the bytes that arrive on a bus: echo, noise, a stray reply, or the answer in hand."""

import asyncio
import logging
import time
from collections.abc import Callable
from dataclasses import dataclass

from gateway.config.site import BusConfig
from gateway.logs import Once
from gateway.modbus.errors import NoResponse, Timeout
from gateway.modbus.framing import FRAMERS, MAX_FRAME, Frame
from gateway.modbus.request import Request
from gateway.modbus.stats import BusStats, ErrorKind, Traced
from gateway.modbus.unit import Unit

log = logging.getLogger(__name__)

_SHORTEST_REPLY = 5
_RECENT_TRANSACTIONS = 64


@dataclass(slots=True)
class Exchange:
    """A request that waits for its reply."""

    unit: Unit
    request: Request
    is_probe: bool
    frame: bytes
    transaction: int
    sent_at: float
    reply: "asyncio.Future[bytes]"
    echo_possible: bool = False
    received: int = 0
    junk: int = 0


class Receiver:
    def __init__(self, name: str, bus: BusConfig, stats: BusStats) -> None:
        self.units: dict[int, Unit] = {}
        self.tracer: Callable[[Traced], None] | None = None
        self.exchange: Exchange | None = None
        self.quiet_since = 0.0
        self._name, self._bus, self._stats = name, bus, stats
        self._find = FRAMERS[bus.framing].find
        self._has_ids = bus.framing == "tcp"
        self.guards_order = not (self._has_ids and bus.trust_transaction_ids)
        self._transaction = 0
        self._buffer = b""
        self._hears_itself: bool | None = None
        self._once = Once(log)

    @property
    def echoes(self) -> bool | None:
        """Whether the adapter hears itself. None until traffic has shown it."""
        return False if self._has_ids else self._bus.echo or self._hears_itself

    def restart(self) -> None:
        """For a new link, which may be another adapter."""
        self._buffer, self._hears_itself, self.quiet_since = b"", None, time.monotonic()

    def expect(self, exchange: Exchange) -> None:
        self._discard(len(self._buffer))
        if self.guards_order:
            exchange.unit.sent(exchange.request)
        exchange.echo_possible = not self._has_ids and (
            self.echoes is not False or not exchange.request.is_mirrored
        )
        self.exchange, self._transaction = exchange, exchange.transaction

    def time_out(self) -> None:
        if (exchange := self.exchange) is None:
            return
        if not exchange.received and self._hears_itself is None:
            self._hears_itself = False
        self._discard(len(self._buffer))
        self.count("timeout")
        cause = "only garbage came back" if exchange.junk else f"no answer within {exchange.unit.timeout:g} s"
        self.fail(Timeout(cause, garbled=bool(exchange.junk)))

    def fail(self, error: NoResponse) -> None:
        if self.exchange and not self.exchange.reply.done():
            self.exchange.reply.set_exception(error)
        self.exchange = None

    def count(self, kind: ErrorKind, data: bytes = b"", frame: Frame | None = None) -> None:
        self._stats.errors[kind] += 1
        if self.tracer:
            elapsed = time.monotonic() - self.exchange.sent_at if self.exchange else None
            self.tracer(
                Traced(
                    time.time(),
                    kind,
                    data,
                    frame.unit if frame else None,
                    frame.pdu if frame else b"",
                    elapsed,
                )
            )

    def feed(self, data: bytes) -> None:
        self.quiet_since = time.monotonic()
        if self._has_ids and self._bus.udp:
            self._discard(len(self._buffer))  # with no checksum, two datagrams must never be joined
        self._buffer += data
        if exchange := self.exchange:
            exchange.received += len(data)
            if exchange.echo_possible and not self._strip_echo(exchange):
                return
        while self._buffer:
            frame, corrupt = self._find(self._buffer, self._awaits)
            if frame is None:
                if corrupt and self.exchange:
                    self.count("checksum", self._buffer)
                    self._buffer = b""
                    self.fail(NoResponse("the reply's checksum is wrong", garbled=True))
                self._discard(len(self._buffer) - 2 * MAX_FRAME)
                return
            wire = self._buffer[frame.start : frame.end]
            self._discard(frame.start)
            self._buffer = self._buffer[len(wire) :]
            self._judge(frame, wire)

    def _strip_echo(self, exchange: Exchange) -> bool:
        """False while the bytes so far may be the start of an echo, which can pass for a short reply."""
        at = self._buffer.find(exchange.frame)
        if at < 0:
            starts = (exchange.frame[:size] for size in range(_SHORTEST_REPLY, len(exchange.frame)))
            return self.echoes is False or not self._buffer.endswith(tuple(starts))
        self._buffer = self._buffer[:at] + self._buffer[at + len(exchange.frame) :]
        exchange.echo_possible = False
        if not exchange.request.is_mirrored:
            self._hears_itself = True
            if not self._bus.echo:
                self._once.warn(
                    "echo", f"bus {self._name}: the adapter echoes every request; set `echo: true`"
                )
        if self.tracer:
            self.tracer(Traced(time.time(), "echo", exchange.frame))
        return True

    def _awaits(self, unit: int, start: bytes) -> bool:
        if (exchange := self.exchange) and exchange.unit.id == unit and exchange.request.shape[:2] == start:
            return True
        return unit in self.units and self.units[unit].awaits(start)

    def _judge(self, frame: Frame, wire: bytes) -> None:
        exchange, pdu = self.exchange, frame.pdu
        if exchange and (exchange.unit.id != frame.unit or exchange.reply.done()):
            exchange = None
        if self._has_ids and frame.transaction != self._transaction:
            is_late = (self._transaction - frame.transaction) % 0xFFFF <= _RECENT_TRANSACTIONS
            self.count("late_reply" if is_late else "wrong_reply", wire, frame)
            return
        unit = exchange.unit if exchange else self.units.get(frame.unit)
        credited = self.guards_order and unit is not None and unit.credit(pdu)
        fits = exchange is not None and (exchange.request.accepts(pdu) or exchange.request.refused_by(pdu))
        # Nobody uses a probe's data, so any reply that fits it will do.
        if exchange is None or not fits or not (exchange.is_probe or exchange.unit.in_step):
            self.count("late_reply" if credited else "wrong_reply", wire, frame)
            return
        if self._hears_itself is None and exchange.echo_possible and exchange.junk < len(exchange.frame):
            self._hears_itself = False
        if self.tracer:
            self.tracer(
                Traced(time.time(), "reply", wire, frame.unit, pdu, self.quiet_since - exchange.sent_at)
            )
        exchange.reply.set_result(pdu)
        self.exchange = None

    def _discard(self, size: int) -> None:
        if size > 0:
            self.count("noise", self._buffer[:size])
            self._buffer = self._buffer[size:]
            if self.exchange:
                self.exchange.junk += size

"""An outbox's messages on one connection: sent through a small window, and settled once accepted."""

import asyncio
import logging
from collections import deque
from collections.abc import Callable
from contextlib import suppress
from typing import Protocol

from gateway.logs import Once
from gateway.mqtt.connection import Congested, Receipt, Refused
from gateway.storage.outbox_file import Stored

log = logging.getLogger(__name__)

# Live values and results wait behind at most this much of a backlog.
WINDOW_BYTES = 128 * 1024
WINDOW_MESSAGES = 200
REFUSAL_RETRY = 5.0
_BARRIER_DELAY = 0.1
_CONGESTION_PAUSE = 0.02


class Withheld(Refused):
    """A sink keeps this topic's messages in the outbox for now, for a reason of its own."""


class Sink(Protocol):
    """A Connection, or something that rewrites messages on their way to one."""

    def publish(self, topic: str, payload: bytes, qos: int) -> Receipt: ...

    async def accepted(self, receipt: Receipt) -> None: ...

    async def barrier(self) -> None: ...


class Delivery:
    def __init__(
        self, sink: Sink, qos: int, settle: Callable[[Stored, str | None], None], rewind: Callable[[], None]
    ) -> None:
        """`settle` gets each message that needs no more sending, with the reason if it was not accepted."""
        self.waiting: deque[Stored] = deque()
        self._sink, self._qos, self._settle, self._rewind = sink, qos, settle, rewind
        self._in_flight: deque[tuple[Stored, Receipt]] = deque()
        self._bytes = 0
        # A refused topic's messages stay in the outbox. Its first is offered again now and then.
        self._refused: dict[str, Stored] = {}
        self._sent, self._half_full = asyncio.Event(), asyncio.Event()
        self._once = Once(log)

    def send(self, message: Stored) -> None:
        self.waiting.append(message)
        self._pump()

    def resend(self, messages: list[Stored]) -> None:
        on_their_way = {message.id for message, _ in self._in_flight}
        self.waiting.extend(message for message in messages if message.id not in on_their_way)
        self._pump()

    async def run(self) -> None:
        loop = asyncio.get_running_loop()
        retry_at = 0.0
        while True:
            if not self._refused:
                retry_at = loop.time() + REFUSAL_RETRY
            elif loop.time() >= retry_at:
                retry_at = loop.time() + REFUSAL_RETRY
                for message in list(self._refused.values()):
                    self._publish(message)
            if self._in_flight:
                await (self._confirm_oldest() if self._qos else self._confirm_all())
            elif self.waiting:
                await asyncio.sleep(_CONGESTION_PAUSE)
            else:
                self._sent.clear()
                await _wait(self._sent, retry_at - loop.time() if self._refused else None)
            self._pump()

    def _pump(self) -> None:
        waiting = self.waiting
        while waiting and self._bytes < WINDOW_BYTES and len(self._in_flight) < WINDOW_MESSAGES:
            if waiting[0].topic not in self._refused and not self._publish(waiting[0]):
                break
            waiting.popleft()
        if self._bytes * 2 >= WINDOW_BYTES or len(self._in_flight) * 2 >= WINDOW_MESSAGES:
            self._half_full.set()
        self._sent.set()

    def _publish(self, message: Stored) -> bool:
        try:
            self._in_flight.append((message, self._sink.publish(message.topic, message.payload, self._qos)))
        except Congested:
            return False
        except Refused as refusal:
            self._on_refusal(message, refusal)
        else:
            self._bytes += len(message.payload)
        return True

    async def _confirm_oldest(self) -> None:
        try:
            await self._sink.accepted(self._in_flight[0][1])
        except Refused as refusal:
            self._on_refusal(self._take(), refusal)
        else:
            self._on_acceptance(self._take())

    async def _confirm_all(self) -> None:
        """QoS 0 has no acknowledgement, but an answer to anything sent later proves as much."""
        await _wait(self._half_full, _BARRIER_DELAY)
        self._half_full.clear()
        sent = len(self._in_flight)
        await self._sink.barrier()
        for _ in range(sent):
            self._on_acceptance(self._take())

    def _take(self) -> Stored:
        message, _ = self._in_flight.popleft()
        self._bytes -= len(message.payload)
        return message

    def _on_acceptance(self, message: Stored) -> None:
        self._settle(message, None)
        if self._refused and self._refused.get(message.topic) == message:
            del self._refused[message.topic]
            self._once.clear(message.topic, f"the broker accepts {message.topic} again")
            self._rewind()

    def _on_refusal(self, message: Stored, refusal: Refused) -> None:
        if refusal.for_good:
            self._settle(message, str(refusal))
        else:
            self._refused.setdefault(message.topic, message)
            if isinstance(refusal, Withheld):
                return
            self._once.warn(
                message.topic, f"the broker refuses {message.topic}: {refusal}; it stays in the outbox"
            )


async def _wait(event: asyncio.Event, seconds: float | None) -> None:
    with suppress(TimeoutError):
        async with asyncio.timeout(seconds):
            await event.wait()

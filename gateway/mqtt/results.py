"""Results on their way to the broker. They outlast a reconnect, and wait behind nothing."""

import asyncio
import logging
from collections import deque
from typing import NamedTuple

from gateway.logs import Throttle
from gateway.mqtt.connection import Congested, Connection, Receipt, Refused
from gateway.mqtt.sender import Sender

log = logging.getLogger(__name__)

MAX_WAITING = 20_000
_WINDOW = 200
_CONGESTION_PAUSE = 0.02


class _Waiting(NamedTuple):
    topic: str
    payload: bytes
    correlation: bytes | None
    is_reply: bool


class Results:
    def __init__(self, sender: Sender) -> None:
        self.dropped = 0
        self._sender = sender
        self._waiting: deque[_Waiting] = deque()
        self._in_flight: deque[tuple[_Waiting, Receipt]] = deque()
        self._connection: Connection | None = None
        self._work = asyncio.Event()
        self._throttle = Throttle(log)

    @property
    def idle(self) -> bool:
        return not (self._waiting or self._in_flight)

    def send(
        self,
        topic: str,
        payload: bytes,
        *,
        expendable: bool,
        correlation: bytes | None = None,
        is_reply: bool = False,
    ) -> None:
        """Refusals and progress are expendable: they may take only half of the room."""
        if len(self._waiting) >= (MAX_WAITING // 2 if expendable else MAX_WAITING):
            self.dropped += 1
            self._throttle.warn(
                "full", f"results pile up faster than they can be sent; {self.dropped} dropped"
            )
            return
        self._waiting.append(_Waiting(topic, payload, correlation, is_reply))
        self._pump()
        self._work.set()

    async def run(self, connection: Connection) -> None:
        """For as long as the connection lasts. Raises BrokerError."""
        self._connection = connection
        try:
            while True:
                self._pump()
                if self._in_flight:
                    result, receipt = self._in_flight[0]
                    try:
                        await connection.accepted(receipt)
                    except Refused as refusal:
                        self._sender.note_refusal(result.topic, refusal)
                    self._in_flight.popleft()
                elif self._waiting:
                    await asyncio.sleep(_CONGESTION_PAUSE)
                else:
                    self._work.clear()
                    await self._work.wait()
        finally:
            self._connection = None
            # A sender's own response topic may be what made the broker hang up, so it is not tried again.
            self._waiting.extendleft(result for result, _ in reversed(self._in_flight) if not result.is_reply)
            self._in_flight.clear()

    def _pump(self) -> None:
        while self._connection and self._waiting and len(self._in_flight) < _WINDOW:
            result = self._waiting[0]
            try:
                receipt = self._connection.publish(result.topic, result.payload, 1, False, result.correlation)
                self._in_flight.append((result, receipt))
            except Congested:
                return
            except Refused as refusal:
                self._sender.note_refusal(result.topic, refusal)
            self._waiting.popleft()

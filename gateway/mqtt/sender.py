"""Publishes live messages without ever letting a queue build up behind a slow broker."""

import asyncio
import logging
from collections import deque
from collections.abc import Callable

from gateway.logs import Throttle
from gateway.mqtt.connection import Congested, Connection, Receipt, Refused

log = logging.getLogger(__name__)

WINDOW = 200
_CONGESTION_PAUSE = 0.02


class Sender:
    """Whoever is turned away keeps only its latest state, and is asked again through `flushers`."""

    def __init__(self, qos: int) -> None:
        self.qos = qos
        self.connection: Connection | None = None
        self.flushers: list[Callable[[], None]] = []
        self.refused = 0
        self._unconfirmed: deque[tuple[str, Receipt]] = deque()
        self._turned_away = False
        self._work = asyncio.Event()
        self._throttle = Throttle(log)

    @property
    def idle(self) -> bool:
        return not (self._unconfirmed or self._turned_away)

    def retain(self, topic: str, payload: bytes, *, urgent: bool = False) -> bool:
        """False if there is no room now."""
        if self.connection is None:
            return False
        try:
            if not self.qos:
                self.connection.publish(topic, payload, 0, True)
                return True
            if len(self._unconfirmed) >= WINDOW and not urgent:
                raise Congested
            self._unconfirmed.append((topic, self.connection.publish(topic, payload, self.qos, True)))
        except Congested:
            self._turned_away = True
            self._work.set()
            return False
        except Refused as refusal:
            self.note_refusal(topic, refusal)
        self._work.set()
        return True

    def note_refusal(self, topic: str, refusal: Refused) -> None:
        self.refused += 1
        self._throttle.warn(str(refusal), f"the broker refuses {topic}: {refusal}")

    async def run(self, connection: Connection) -> None:
        """For as long as the connection lasts. Raises BrokerError."""
        self.connection, self._turned_away = connection, True
        try:
            while True:
                if self._turned_away and len(self._unconfirmed) <= WINDOW // 2:
                    self._turned_away = False
                    for flush in self.flushers:
                        flush()
                if self._unconfirmed:
                    await self._confirm_oldest(connection)
                elif self._turned_away:
                    await asyncio.sleep(_CONGESTION_PAUSE)
                else:
                    self._work.clear()
                    await self._work.wait()
        finally:
            self.connection = None
            self._unconfirmed.clear()

    async def _confirm_oldest(self, connection: Connection) -> None:
        topic, receipt = self._unconfirmed[0]
        try:
            await connection.accepted(receipt)
        except Refused as refusal:
            self.note_refusal(topic, refusal)
        self._unconfirmed.popleft()

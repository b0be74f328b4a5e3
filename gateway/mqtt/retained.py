"""Retained topics that hold a state: sent on change and after a reconnect, and cleared when they go."""

import logging
from collections.abc import Iterable

from gateway.logs import Once
from gateway.mqtt.sender import Sender
from gateway.storage.database import StorageError
from gateway.storage.records import Records

log = logging.getLogger(__name__)

_SECTION = "retained"


class Retained:
    def __init__(self, sender: Sender, state: Records) -> None:
        self._sender, self._state = sender, state
        self._payloads: dict[str, bytes] = {}
        self._unsent: dict[str, None] = {}
        self._declared: dict[str, list[str]] = {}
        self._stale: set[str] = set()
        self._once = Once(log)

    def set(self, topic: str, payload: bytes) -> None:
        if self._payloads.get(topic) != payload:
            self._payloads[topic] = payload
            self.resend([topic])

    def resend(self, topics: Iterable[str] | None = None) -> None:
        self._unsent.update(dict.fromkeys([*self._stale, *self._payloads] if topics is None else topics))
        self.flush()

    def flush(self) -> None:
        sent = []
        for topic in self._unsent:
            if not self._sender.retain(topic, self._payloads.get(topic, b"")):
                break
            sent.append(topic)
        for topic in sent:
            del self._unsent[topic]

    def declare(self, owner: str, topics: Iterable[str]) -> None:
        """All of `owner`'s retained topics. Its earlier ones are cleared, even from an earlier run."""
        earlier = {*self._state.section(_SECTION).get(owner, ()), *self._declared.get(owner, ())}
        current = self._declared[owner] = list(topics)
        gone = earlier.difference(current)
        self._stale = self._stale.difference(current) | gone
        for topic in gone:
            self._payloads.pop(topic, None)
        self.resend(gone)

    @property
    def has_stale(self) -> bool:
        return bool(self._stale)

    async def save(self) -> None:
        """Remembers what is declared. A stale topic is forgotten only once the broker has seen it cleared."""
        connection, cleared = self._sender.connection, self._stale - self._unsent.keys()
        if connection and cleared:
            await connection.barrier()
            self._stale -= cleared
        stored, changes = self._state.section(_SECTION), {}
        for owner, topics in self._declared.items():
            wanted = topics + [topic for topic in stored.get(owner, ()) if topic in self._stale]
            if wanted != stored.get(owner, []):
                changes[owner] = wanted
        try:
            if changes:
                await self._state.put(_SECTION, changes)
        except StorageError as error:
            self._once.warn("save", f"cannot write {error}; topics that leave the config may stay retained")

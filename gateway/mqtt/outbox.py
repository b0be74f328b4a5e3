"""Store and forward: messages are delivered in order, at least once.

A message lives in memory until the broker has accepted it. Only one that is still there after half a second
is written to disk, so a healthy link writes nothing.
"""

import asyncio
import logging
import time
from contextlib import suppress
from itertools import count
from pathlib import Path

from gateway.logs import Once, Throttle
from gateway.mqtt.delivery import Delivery, Sink
from gateway.storage.database import StorageError
from gateway.storage.outbox_file import OutboxFile, Stored

log = logging.getLogger(__name__)

SPILL_AFTER = 0.5
MAX_MEMORY = 16 * 1024 * 1024  # reached only while the disk fails
_LOW_WATER = 200
_OVERHEAD = 400  # bytes of Python objects around each message in memory


def _footprint(message: Stored) -> int:
    return len(message.topic) + len(message.payload) + _OVERHEAD


class Outbox:
    def __init__(self, path: Path, max_bytes: int) -> None:
        self.dropped = self.delivered = 0
        self._file = OutboxFile(path, max_bytes)
        self._ids = count(1)
        self._memory: dict[int, tuple[float, Stored]] = {}  # not accepted, and not on disk
        self._memory_bytes = 0
        self._to_remove: list[int] = []  # accepted, and still on disk
        self._delivery: Delivery | None = None
        self._cursor = 0  # the last id that was handed to the delivery
        self._behind = True  # the disk has to be read before anything newer is sent
        self._retry_at = 0.0  # while the disk fails
        self._skipped_the_disk = False
        self._work = asyncio.Event()
        self._once, self._throttle = Once(log), Throttle(log)

    @property
    def depth(self) -> int:
        return len(self._memory) + max(0, self._file.count - len(self._to_remove))

    @property
    def disk_bytes(self) -> int:
        return self._file.bytes

    async def open(self) -> None:
        try:
            self._ids = count(await self._file.last_id() + 1)
        except StorageError as error:
            self._complain(error)
            self._ids = count(time.time_ns() // 1000)  # above whatever the file may hold

    def append(self, topic: str, payload: bytes) -> None:
        message = Stored(next(self._ids), topic, payload)
        if not self._memory:
            self._work.set()
        self._memory[message.id] = time.monotonic(), message
        self._memory_bytes += _footprint(message)
        while self._memory_bytes > MAX_MEMORY:
            self._forget(next(iter(self._memory)))
            self._drop(1, "there is no room in memory or on disk")
        if self._delivery and not self._behind:
            self._cursor = message.id
            self._delivery.send(message)

    async def deliver(self, sink: Sink, qos: int) -> None:
        """For as long as one connection lasts. Raises BrokerError."""
        self._delivery = Delivery(sink, qos, self._settle, self._rewind)
        self._rewind()
        try:
            await self._delivery.run()
        finally:
            self._delivery = None

    async def run(self) -> None:
        """The only task that touches the file, so that no message is ever between memory and disk unseen."""
        while True:
            self._work.clear()
            if time.monotonic() >= self._retry_at:
                await self._write()
            if self._wants_more():
                await self._read()
                continue
            if self._retry_at:
                await asyncio.sleep(SPILL_AFTER / 10)
                continue
            with suppress(TimeoutError):
                async with asyncio.timeout(SPILL_AFTER - self._oldest_age() if self._memory else None):
                    await self._work.wait()
            if not self._behind and not self._to_remove:
                await asyncio.sleep(SPILL_AFTER - self._oldest_age())  # a healthy link needs no attention

    async def _write(self) -> None:
        """A disk that takes no writes may still be read, and sending its backlog is what frees it."""
        try:
            await self._remove_delivered()
            if self._oldest_age() >= SPILL_AFTER:
                await self._spill()
            if self._skipped_the_disk:
                await self._file.last_id()
                self._skipped_the_disk = False
                self._rewind()
            self._retry_at = 0.0
        except StorageError as error:
            self._complain(error)

    async def _read(self) -> None:
        try:
            await self._load()
        except StorageError as error:
            self._complain(error)
            self._skipped_the_disk = True
            if self._delivery:
                self._catch_up()

    async def close(self) -> None:
        """After `run` has ended."""
        try:
            await self._remove_delivered()
            await self._spill()
        except StorageError as error:
            log.error("%d messages are lost, because they cannot be written to %s", len(self._memory), error)
        await self._file.close()

    def _oldest_age(self) -> float:
        return time.monotonic() - next(iter(self._memory.values()))[0] if self._memory else 0.0

    def _forget(self, id: int) -> bool:
        entry = self._memory.pop(id, None)
        self._memory_bytes -= _footprint(entry[1]) if entry else 0
        return entry is not None

    def _settle(self, message: Stored, refusal: str | None) -> None:
        if refusal:
            self._drop(1, f"the broker will never take {message.topic}: {refusal}")
        else:
            self.delivered += 1
        if not self._forget(message.id):
            self._to_remove.append(message.id)
        if self._behind or self._to_remove:
            self._work.set()

    def _rewind(self) -> None:
        if self._delivery:
            self._delivery.waiting.clear()
        self._cursor, self._behind = 0, True
        self._work.set()

    def _wants_more(self) -> bool:
        return self._behind and self._delivery is not None and len(self._delivery.waiting) < _LOW_WATER

    async def _remove_delivered(self) -> None:
        if ids := list(self._to_remove):
            await self._file.remove(ids)
            del self._to_remove[: len(ids)]

    async def _spill(self) -> None:
        if not (messages := [message for _, message in self._memory.values()]):
            return
        if self._delivery and self._delivery.waiting and not self._behind:
            # The link is slower than the polls: from here on the queue is the disk.
            self._cursor, self._behind = self._delivery.waiting[0].id - 1, True
            self._delivery.waiting.clear()
        dropped = await self._file.append(messages)
        self._to_remove += [message.id for message in messages if not self._forget(message.id)]
        self._once.clear("disk", "the outbox can be written again")
        if dropped:
            self._drop(dropped, "the outbox is full; see `outbox_size`")

    async def _load(self) -> None:
        delivery, cursor = self._delivery, self._cursor
        messages = await self._file.after(cursor) if self._file.count else []
        if delivery is None or (delivery, cursor) != (self._delivery, self._cursor):
            return
        if not messages:
            self._catch_up()
            return
        self._cursor, settled = messages[-1].id, set(self._to_remove)
        delivery.resend([message for message in messages if message.id not in settled])

    def _catch_up(self) -> None:
        assert self._delivery
        self._behind = False
        self._delivery.resend([message for id, (_, message) in self._memory.items() if id > self._cursor])

    def _drop(self, messages: int, cause: str) -> None:
        self.dropped += messages
        self._throttle.warn(cause, f"dropped the oldest telemetry ({self.dropped} so far): {cause}")

    def _complain(self, error: StorageError) -> None:
        self._retry_at = time.monotonic() + SPILL_AFTER
        self._once.warn(
            "disk", f"cannot use {error}; live publishing goes on, but an outage will lose telemetry"
        )

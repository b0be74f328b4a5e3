"""Each device's `seq`, which never repeats, without a disk write for each message.

A block of numbers is reserved ahead. A clean stop gives back the unused ones; after a crash they are skipped.
"""

import asyncio
import logging
import time
from collections.abc import Iterable

from gateway.logs import Once
from gateway.storage.database import StorageError
from gateway.storage.records import Records

log = logging.getLogger(__name__)

BLOCK = 100_000
_RETRY = 5.0


class Sequences:
    def __init__(self, records: Records) -> None:
        self._records = records
        self._last: dict[str, int] = {}
        self._renew_at: dict[str, int] = {}
        self._running_low = asyncio.Event()
        self._is_failing = False
        self._once = Once(log)

    def next(self, device: str) -> int:
        number = self._last[device] = self._last[device] + 1
        if number >= self._renew_at[device]:
            self._running_low.set()
        return number

    async def reserve(self, devices: Iterable[str]) -> None:
        """Before a device's first message."""
        # With the record gone, the clock gives a number above any that was used.
        start = time.time_ns() // 1_000_000 if self._records.was_lost else 0
        for device in devices:
            self._last.setdefault(device, self._records.section("seq").get(device, start))
            self._renew_at.setdefault(device, 0)
        self._running_low.clear()
        last = dict(self._last)
        self._is_failing = not await self._save({device: number + BLOCK for device, number in last.items()})
        if not self._is_failing:
            self._renew_at.update({device: number + BLOCK // 2 for device, number in last.items()})
            self._running_low.clear()

    async def run(self) -> None:
        while True:
            await self._running_low.wait()
            await self.reserve(())
            if self._is_failing:
                await asyncio.sleep(_RETRY)

    async def release(self) -> None:
        """After the last message."""
        await self._save(dict(self._last))

    async def _save(self, numbers: dict[str, int]) -> bool:
        try:
            await self._records.put("seq", numbers)
        except StorageError as error:
            self._once.warn("seq", f"cannot write {error}; `seq` may repeat after a restart")
            return False
        self._once.clear("seq", "the data directory can be written again")
        return True

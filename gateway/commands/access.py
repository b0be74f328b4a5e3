"""A device as commands see it: fresh reads, ahead of the polls."""

import asyncio
import math
import time
from collections.abc import Iterable

from gateway.commands.command import Command, Refusal
from gateway.polling.device import Device
from gateway.polling.sample import Sample
from gateway.polling.scheduler import Scheduler
from gateway.polling.sweep import Sweep


class Deadline:
    """The moment after which a command must not reach the wire."""

    def __init__(self, command: Command, max_wait: float) -> None:
        self._loop = asyncio.get_running_loop()
        self._at = self._loop.time() + max_wait
        self._refusal = "expired", f"the command expired after waiting {max_wait:g} s"
        if command.expires is not None and (left := command.expires - time.time()) < max_wait:
            self._at = self._loop.time() + left
            self._refusal = "expired", "the command's expiry time has passed"

    def check(self) -> None:
        if self._loop.time() >= self._at:
            raise Refusal(*self._refusal)

    def withdraw(self, reason: str) -> None:
        self._at, self._refusal = -math.inf, ("stopping", reason)


class Access:
    def __init__(self, device: Device, scheduler: Scheduler) -> None:
        self.device, self.scheduler = device, scheduler
        self.station = scheduler.stations[device.name]
        self.reader = self.station.reader
        # One command at a time, from its first read to its read-back, in order of arrival.
        self.turn = asyncio.Lock()

    def require_present(self) -> None:
        if self.station.is_absent:
            raise Refusal("device_offline", f"{self.device.name} is offline: {self.device.offline_reason}")

    async def read(self, names: Iterable[str]) -> Sample:
        """Raises NoResponse."""
        return await self.scheduler.exclusive(lambda: self.read_now(names))

    async def read_now(self, names: Iterable[str]) -> Sample:
        """For a job that already has the bus."""
        return await Sweep(self.reader, self.reader.points(names), insist=True).run()

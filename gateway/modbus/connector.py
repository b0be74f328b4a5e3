"""Keeps one link to a bus open: never two, and never a dead one for long."""

import asyncio
import logging
import time
from collections.abc import Callable

from gateway.config.site import BusConfig
from gateway.logs import Once
from gateway.modbus.errors import LinkDown
from gateway.modbus.links import Link, open_link

log = logging.getLogger(__name__)

RECONNECT_PAUSE = 0.5


class Connector:
    def __init__(self, name: str, bus: BusConfig, new_link: Callable[[], Link]) -> None:
        self.link: Link | None = None
        self._name, self._bus, self._new_link = name, bus, new_link
        self._refused_at, self._refusal = 0.0, ""
        self._answering: set[int] = set()
        self._fell_silent = self._timeouts_in_a_row = 0
        self._once = Once(log)

    async def reopen(self) -> None:
        """Raises LinkDown."""
        if self._refusal and time.monotonic() - self._refused_at < RECONNECT_PAUSE:
            raise LinkDown(self._refusal, sent=False)
        await self.close()  # first, for converters that take one connection only
        self.link = self._new_link()
        try:
            await open_link(self._bus, self.link)
        except LinkDown as error:
            self._refused_at, self._refusal = time.monotonic(), str(error)
            self._once.warn("link", f"bus {self._name}: {error}")
            raise
        self._once.clear("link", f"bus {self._name}: {self._bus.address} is open")
        self._refusal = ""
        await asyncio.sleep(self._bus.connect_delay)

    async def close(self) -> None:
        if self.link:
            await self.link.close()

    def heard(self, unit: int) -> None:
        self._answering.add(unit)
        self._timeouts_in_a_row = self._fell_silent = 0

    async def timed_out(self, unit: int) -> None:
        """One dead unit is no reason to reconnect. When all fall silent, the connection may be half-open."""
        self._timeouts_in_a_row += 1
        if unit in self._answering:
            self._answering.remove(unit)
            self._fell_silent += 1
        if self._bus.tcp and (
            self._fell_silent >= 3 or (not self._answering and self._timeouts_in_a_row >= 2)
        ):
            self._fell_silent = 0
            await self.close()

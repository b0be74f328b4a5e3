"""Keeps a connection to the broker, and says once why it is down."""

import asyncio
import logging
import time
from collections.abc import Awaitable, Callable, Coroutine
from contextlib import suppress
from typing import Any

from gateway.config.site import MqttConfig
from gateway.logs import Throttle
from gateway.mqtt.connection import (
    CONNECT_TIMEOUT,
    BrokerError,
    Connection,
    Incoming,
    Quirks,
    Unreachable,
    Will,
    WrongVersion,
    connect,
)

log = logging.getLogger(__name__)

_FIRST_PAUSE, _LONGEST_PAUSE = 0.25, 3.0
_SHORT_LIFE = 10.0
_FLAPS_TO_SUSPECT_A_TWIN = 3


async def until_first_ends(*jobs: Coroutine[Any, Any, None]) -> None:
    """Cancels the others, and raises what the first one raised."""
    tasks = [asyncio.ensure_future(job) for job in jobs]
    try:
        done, _ = await asyncio.wait(tasks, return_when=asyncio.FIRST_COMPLETED)
    finally:
        for task in tasks:
            task.cancel()
        await asyncio.gather(*tasks, return_exceptions=True)
    done.pop().result()


class BrokerLink:
    def __init__(self, name: str, config: MqttConfig, client_id: str) -> None:
        self.config = config
        self.connection: Connection | None = None
        self.connects = 0
        self.offers = 0  # the CONNECT packets that may have reached a broker
        self.error = ""
        self._name, self._client_id = f"{name} {config.url}", client_id
        self._spoke_v5 = False
        self._quirks = Quirks()
        self._flaps = 0
        self._causes_told: set[str] = set()
        self._throttle = Throttle(log)

    async def run(
        self,
        session: Callable[[Connection], Coroutine[Any, Any, None]],
        will: Callable[[], Awaitable[Will | None]],
        on_message: Callable[[Incoming], None],
    ) -> None:
        """Runs `session` on each connection, until cancelled. `will` is asked before each CONNECT."""
        loop, pause = asyncio.get_running_loop(), _FIRST_PAUSE
        while True:
            began, connects = loop.time(), self.connects
            try:
                await self._connect(session, will, on_message)
            except BrokerError as error:
                self.error = str(error)
                if self.connects == connects:
                    self._report_failure(error)
                else:
                    self._report_loss(short_lived=loop.time() - began < _SHORT_LIFE)
            pause = min(pause * 2, _LONGEST_PAUSE) if loop.time() - began < _SHORT_LIFE else _FIRST_PAUSE
            await asyncio.sleep(pause)

    async def _connect(
        self,
        session: Callable[[Connection], Coroutine[Any, Any, None]],
        will: Callable[[], Awaitable[Will | None]],
        on_message: Callable[[Incoming], None],
    ) -> None:
        async def attempt(v5: bool, timeout: float = CONNECT_TIMEOUT) -> None:
            options: dict[str, Any] = {
                "v5": v5,
                "will": await will(),
                "on_message": on_message,
                "timeout": timeout,
            }
            try:
                async with connect(self.config, self._client_id, **options) as made:
                    self.offers += 1
                    self._report_connection(made)
                    await until_first_ends(session(made), made.until_lost())
            except BrokerError as error:
                self.offers += self.connection is None and not isinstance(error, Unreachable)
                raise
            finally:
                self.connection = None

        try:
            return await attempt(self.config.version != "3.1.1")
        except WrongVersion as error:
            if self.config.version != "auto" or (self._spoke_v5 and not error.said_so):
                raise
            is_sure = error.said_so
        if not is_sure:
            # The silence may have been an outage, and version 5 is the safer one. So once the broker is
            # known to be there, it gets a second chance.
            patience = await self._time_to_answer() * 5 + 1
            with suppress(WrongVersion):
                return await attempt(True, patience)
        return await attempt(False)

    async def _time_to_answer(self) -> float:
        began = time.monotonic()
        async with connect(self.config, self._client_id, v5=False, will=None, on_message=lambda _: None):
            return time.monotonic() - began

    def _report_connection(self, connection: Connection) -> None:
        self.connection, self.error = connection, ""
        self.connects += 1
        connection.quirks = self._quirks
        self._spoke_v5 |= connection.is_v5
        self._causes_told.clear()
        if self._flaps < _FLAPS_TO_SUSPECT_A_TWIN:
            log.info("connected to %s with MQTT %s", self._name, "5" if connection.is_v5 else "3.1.1")

    def _report_failure(self, error: BrokerError) -> None:
        self._flaps = 0
        kind = "tls" if "`tls`" in self.error else self.error
        if kind not in self._causes_told:
            self._causes_told.add(kind)
            doubt = isinstance(error, WrongVersion) and not error.said_so and self.config.version == "5"
            hint = "; it may not speak this MQTT version" if doubt else ""
            log.warning("cannot connect to %s: %s%s; trying on", self._name, error, hint)

    def _report_loss(self, *, short_lived: bool) -> None:
        self._flaps = self._flaps + 1 if short_lived else 0
        if self._flaps < _FLAPS_TO_SUSPECT_A_TWIN:
            log.warning("lost %s: %s", self._name, self.error)
        else:
            self._throttle.warn(
                "twin",
                f"{self._name} keeps dropping the connection. Does another gateway have the client id "
                f"{self._client_id}? Give each its own `prefix` or `client_id`. If not, check its ACL",
            )

"""Keeps a connection to the broker, and says once why it is down."""

import asyncio
import logging
from collections.abc import Awaitable, Callable, Coroutine
from typing import Any

from gateway.config.site import MqttConfig
from gateway.logs import Once, Throttle
from gateway.mqtt.connection import BrokerError, Connection, Incoming, Will, connect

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
        self.error = ""
        self._name, self._client_id = f"{name} {config.url}", client_id
        self._flaps = 0
        self._once, self._throttle = Once(log), Throttle(log)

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
                    self._flaps = 0
                    self._once.warn("down", f"cannot connect to {self._name}: {error}; trying on")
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
        versions = {"auto": (True, False), "5": (True,), "3.1.1": (False,)}[self.config.version]
        for v5 in versions:
            try:
                async with connect(
                    self.config, self._client_id, v5=v5, will=await will(), on_message=on_message
                ) as made:
                    self._report_connection(made)
                    await until_first_ends(session(made), made.until_lost())
                    return
            except BrokerError as error:
                if not error.maybe_version or v5 == versions[-1]:
                    raise
            finally:
                self.connection = None

    def _report_connection(self, connection: Connection) -> None:
        self.connection, self.error = connection, ""
        self.connects += 1
        self._once.clear("down")
        if self._flaps < _FLAPS_TO_SUSPECT_A_TWIN:
            log.info("connected to %s with MQTT %s", self._name, "5" if connection.is_v5 else "3.1.1")

    def _report_loss(self, *, short_lived: bool) -> None:
        self._flaps = self._flaps + 1 if short_lived else 0
        if self._flaps < _FLAPS_TO_SUSPECT_A_TWIN:
            log.warning("lost %s: %s", self._name, self.error)
        else:
            self._throttle.warn(
                "twin",
                f"{self._name} keeps dropping the connection. Does another gateway have the client id "
                f"{self._client_id}? Give each its own `prefix` or `client_id`",
            )

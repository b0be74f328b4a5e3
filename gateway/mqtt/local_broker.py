"""amqtt, mended where it would give a wrong value, an unmeant write or a long wait."""

import asyncio
import re
from typing import Any

from amqtt.adapters import StreamReaderAdapter, StreamWriterAdapter
from amqtt.broker import Broker

_CONNECT_START = 12  # bytes: enough to hold the version, and no CONNECT is shorter
_VERSION_REFUSED = bytes((0x20, 3, 0, 0x84, 0))
_COMMAND_TOPIC = re.compile(r"/(points/[^/]+/set|procedures/[^/]+/(run|cancel))$|/homeassistant/|/[DN]CMD/")


class _AfterPeeking(StreamReaderAdapter):  # type: ignore[misc]
    def __init__(self, peeked: bytes, reader: asyncio.StreamReader) -> None:
        super().__init__(reader)
        self._peeked = peeked

    async def read(self, n: int = -1) -> bytes:
        head, self._peeked = self._peeked[:n], self._peeked[n:]
        return head + bytes(await super().read(n - len(head)))


class LocalBroker(Broker):  # type: ignore[misc]
    async def stream_connected(
        self, reader: asyncio.StreamReader, writer: asyncio.StreamWriter, listener_name: str
    ) -> None:
        """amqtt meets MQTT 5 with silence. A refusal lets a client fall back at once."""
        try:
            start = await reader.readexactly(_CONNECT_START)
        except (asyncio.IncompleteReadError, OSError):
            writer.close()
            return
        if b"MQTT\x05" in start:
            writer.write(_VERSION_REFUSED)
            writer.close()
        else:
            await self._client_connected(
                listener_name, _AfterPeeking(start, reader), StreamWriterAdapter(writer)
            )

    async def _publish_retained_messages_for_subscription(
        self, subscription: tuple[str, int], session: Any
    ) -> None:
        """amqtt asks for every client's filters when one connects, and would send it their values."""
        if any(subscriber is session for subscriber, _ in self._subscriptions.get(subscription[0], ())):
            await super()._publish_retained_messages_for_subscription(subscription, session)

    async def _handle_message_delivery(
        self, client_session: Any, handler: Any, wait_deliver: "asyncio.Future[Any]"
    ) -> bool:
        """A retained command keeps its flag, as under MQTT 5, so that the gateway can reject it."""
        message = wait_deliver.result()
        if not (
            message
            and message.publish_packet
            and message.publish_packet.retain_flag
            and _COMMAND_TOPIC.search(message.topic or "")
        ):
            return bool(await super()._handle_message_delivery(client_session, handler, wait_deliver))
        await self.retain_message(client_session, message.topic, message.data, message.qos)
        for topic_filter, subscribers in list(self._subscriptions.items()):
            for session, _ in list(subscribers) if self._matches(message.topic, topic_filter) else ():
                if session.transitions.state == "connected" and (target := self._get_handler(session)):
                    await target.mqtt_publish(message.topic, message.data, 0, retain=True)
        return True

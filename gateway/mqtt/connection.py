"""One connection to a broker. The only module that knows the MQTT client library."""

import asyncio
import math
import ssl
from collections.abc import AsyncIterator, Callable, Iterable
from contextlib import asynccontextmanager, suppress
from dataclasses import dataclass, replace
from typing import Protocol
from urllib.parse import urlsplit

from mqttium import MQTTProtocolVersion, errors
from mqttium.api import AsyncClient, Message, Properties, PublishMessage, SubscribeOptions
from mqttium.enums import QoS

from gateway.config.load import tls_context
from gateway.config.site import MQTT_PORTS, MqttConfig

CONNECT_TIMEOUT = 5.0
_IN_FLIGHT_3_1_1 = 100
_REASONS = {
    1: "it does not speak this MQTT version",
    2: "it refuses this client id",
    3: "it is unavailable",
    4: "the username or password is wrong",
    5: "the login is not authorised; check username and password",
    0x84: "it does not speak this MQTT version",
    0x85: "it refuses this client id",
    0x86: "the username or password is wrong",
    0x87: "not authorised; check username, password and its ACL",
    0x8B: "it is shutting down",
    0x8E: "another client has the same client id; give each gateway its own `prefix` or `client_id`",
    0x95: "the message is too large",
    0x97: "a quota is exceeded",
}


class BrokerError(Exception):
    """The connection could not be made, or has ended."""


class Unreachable(BrokerError):
    """No CONNECT was sent."""


class WrongVersion(BrokerError):
    """The broker may not speak this MQTT version. It can say so in words, in garbage, or by silence."""

    def __init__(self, message: str, *, said_so: bool) -> None:
        super().__init__(message)
        self.said_so = said_so


class Congested(Exception):
    """Nothing was sent. There will be room again soon."""


class Refused(Exception):
    """The broker does not take this message. `for_good` says that it never will."""

    def __init__(self, message: str, *, for_good: bool = False) -> None:
        super().__init__(message)
        self.for_good = for_good


class Receipt(Protocol):
    def is_done(self) -> bool: ...

    async def wait(self) -> None: ...


@dataclass(frozen=True, slots=True)
class Will:
    topic: str
    payload: bytes
    retain: bool


@dataclass(frozen=True, slots=True)
class Incoming:
    topic: str
    payload: bytes
    retained: bool = False
    redelivered: bool = False
    response_topic: str | None = None
    correlation: bytes | None = None
    expires_in: int | None = None


def _cause(error: BaseException | None) -> str:
    if (code := getattr(error, "reason_code", None)) is not None:
        return _REASONS.get(code, f"reason code 0x{code:02X}")
    root = (error.__cause__ or error) if error else None
    if isinstance(root, ssl.SSLError):
        return f"TLS failed ({getattr(root, 'verify_message', None) or root.reason}); check the `tls` files"
    if isinstance(root, ConnectionRefusedError):
        return "nothing listens there"
    if isinstance(root, TimeoutError):
        return "it does not answer"
    return str(root or "") or "it closed the connection"


@dataclass(slots=True)
class Quirks:
    """What ended earlier connections, and would end every later one in the same way."""

    max_payload: float = math.inf
    skips_retained_commands: bool = False


class Connection:
    def __init__(self, client: AsyncClient, is_v5: bool) -> None:
        self._client, self.is_v5 = client, is_v5
        self._lost: asyncio.Future[str] = asyncio.get_running_loop().create_future()
        self.said_goodbye = False  # what the will would say has been published
        self._largest_sent = 0
        self.quirks = Quirks()
        client.on_disconnect = self._on_disconnect

    def _on_disconnect(self, error: BaseException | None) -> None:
        self._learn_from(error)
        if not self._lost.done():
            self._lost.set_result(_cause(error))

    def _learn_from(self, error: BaseException | None) -> None:
        # mosquitto answers a payload over its limit with a code that the client takes for a broken packet.
        if getattr(error, "reason_code", None) == 0x95 or "reason code 0x95" in str(error):
            self.quirks.max_payload = min(self.quirks.max_payload, self._largest_sent - 1)
        elif "response_topic" in str(error):
            self.quirks.skips_retained_commands = True

    def _failure(self, error: Exception) -> BrokerError:
        self._learn_from(error)
        return BrokerError(_cause(error))

    async def until_lost(self) -> None:
        """Ends only by raising BrokerError."""
        raise BrokerError(await asyncio.shield(self._lost))

    def publish(
        self, topic: str, payload: bytes, qos: int = 0, retain: bool = False, correlation: bytes | None = None
    ) -> Receipt:
        """Never waits. Raises Congested (also once the connection is lost) or Refused."""
        if len(payload) > self._largest_sent:
            if len(payload) > self.quirks.max_payload:
                raise Refused("the message is too large", for_good=True)
            self._largest_sent = len(payload)
        try:
            properties = Properties({"correlation_data": correlation}) if correlation else None
            return self._client.publish_nowait(topic, payload, qos=qos, retain=retain, properties=properties)
        except errors.ProtocolError as error:
            too_large = isinstance(error, errors.PacketTooLargeError)
            raise Refused(str(error), for_good=too_large) from None
        except errors.MQTTError:
            raise Congested from None

    async def accepted(self, receipt: Receipt) -> None:
        """For QoS 1 and 2. Raises Refused or BrokerError."""
        try:
            await receipt.wait()
        except errors.PublishRejectedError as error:
            raise Refused(_cause(error)) from None
        except (errors.MQTTError, OSError) as error:
            raise self._failure(error) from None

    async def barrier(self) -> None:
        """Returns once the broker has read all that was sent before, QoS 0 too. Raises BrokerError."""
        try:
            await self._client.unsubscribe("barrier")
        except (errors.MQTTError, OSError) as error:
            raise self._failure(error) from None

    async def subscribe(self, filters: Iterable[str]) -> list[str]:
        """Returns the filters that were refused. Raises BrokerError."""
        wanted = list(filters)
        # Only with retain_as_published does a command that is retained while we listen show as such.
        options = SubscribeOptions(QoS.AT_LEAST_ONCE, retain_as_published=self.is_v5)
        # States that we need, such as a host's, are asked for by name. Commands come through wildcards.
        blind = replace(options, retain_handling=2) if self.quirks.skips_retained_commands else options
        try:
            await self._client.subscribe(
                [(topic, blind if {"+", "#"} & set(topic) else options) for topic in wanted]
            )
        except errors.SubscribeError as error:
            return [
                topic for topic, code in zip(wanted, error.result.reason_codes, strict=True) if code >= 0x80
            ]
        except (errors.MQTTError, OSError) as error:
            raise self._failure(error) from None
        return []


def _connect_failure(error: Exception, *, encrypted: bool) -> BrokerError:
    cause, code = _cause(error), getattr(error, "reason_code", None)
    if isinstance(error, errors.ConnectError | UnicodeError) or cause.startswith("TLS"):
        return Unreachable(cause)
    if code is not None:
        return WrongVersion(cause, said_so=True) if code in (1, 0x84) else BrokerError(cause)
    if not isinstance(error, TimeoutError):
        cause = "it closed the connection" + ("; check the `tls` files" if encrypted else "")
    return WrongVersion(cause, said_so=False)


def _incoming(message: Message) -> Incoming:
    properties = message.properties or Properties()
    details = (
        properties.get(key) for key in ("response_topic", "correlation_data", "message_expiry_interval")
    )
    return Incoming(message.topic, message.payload, message.retain, message.dup, *details)


@asynccontextmanager
async def connect(
    config: MqttConfig,
    client_id: str,
    *,
    v5: bool,
    will: Will | None,
    on_message: Callable[[Incoming], None],
    timeout: float = CONNECT_TIMEOUT,
) -> AsyncIterator[Connection]:
    """Always a clean session, so that the broker never saves up commands for us. Raises BrokerError."""
    url = urlsplit(config.url)
    client = AsyncClient(
        client_id,
        protocol=MQTTProtocolVersion.MQTTv5 if v5 else MQTTProtocolVersion.MQTTv311,
        clean_start=True,
        keepalive=min(math.ceil(config.keepalive), 65535),
        username=config.username or None,
        password=config.password.get_secret_value() if config.password else None,
        will=PublishMessage(will.topic, will.payload, 1, will.retain) if will else None,
        max_outbound_inflight=None if v5 else _IN_FLIGHT_3_1_1,
        message_delivery="callback",
        connect_timeout=timeout,
        subscribe_timeout=max(config.keepalive, CONNECT_TIMEOUT),
    )
    client.on_message = lambda message: on_message(_incoming(message))
    connection = Connection(client, v5)
    try:
        try:
            context = (
                await asyncio.to_thread(tls_context, config.tls) if url.scheme in ("mqtts", "wss") else None
            )
            if url.scheme in ("ws", "wss"):
                await client.connect_ws(config.url, ssl=context)
            else:
                await client.connect(url.hostname or "", url.port or MQTT_PORTS[url.scheme], ssl=context)
        except (errors.MQTTError, OSError, UnicodeError) as error:
            raise _connect_failure(error, encrypted=url.scheme in ("mqtts", "wss")) from None
        yield connection
    finally:
        with suppress(errors.MQTTError, OSError):
            async with asyncio.timeout(2):
                # Reason 4 asks for the will, in case our own goodbye was not sent.
                await client.disconnect(4 if v5 and will and not connection.said_goodbye else 0)

"""The site config as it is written."""

import ipaddress
import re
from typing import Annotated, Any, Literal, NamedTuple, Self
from urllib.parse import urlsplit

from pydantic import AfterValidator, Field, PlainValidator, SecretStr, model_validator

from gateway.config.fields import (
    Duration,
    Model,
    Name,
    OneOrMore,
    Size,
    Text,
    Timeout,
    Topic,
    Version,
    integer,
    one_of,
)
from gateway.config.profile import Baud, Limits, ParityName
from gateway.config.validation import KeyFault

Framing = Literal["rtu", "ascii", "tcp"]
Stream = Literal["points", "telemetry"]
MqttVersion = Literal["auto", "5", "3.1.1"]
LogLevel = Literal["debug", "info", "warning", "error"]
LogFormat = Literal["text", "json"]

MQTT_PORTS = {"mqtt": 1883, "mqtts": 8883, "ws": 80, "wss": 443}


class Endpoint(NamedTuple):
    host: str
    port: int

    def __str__(self) -> str:
        return f"[{self.host}]:{self.port}" if ":" in self.host else f"{self.host}:{self.port}"

    @property
    def is_loopback(self) -> bool:
        try:
            return ipaddress.ip_address(self.host).is_loopback
        except ValueError:
            return self.host == "localhost"


def endpoint(value: Any, default_port: int = 502, lowest_port: int = 1) -> Endpoint:
    match = re.fullmatch(
        r"(?:\[([0-9a-f:.%\w]+)\]|([\w-]{1,63}(?:\.[\w-]{1,63})*\.?))(?::(\d{1,5}))?",
        str(value).strip().lower(),
    )
    if value is None or not match or not lowest_port <= int(match[3] or default_port) <= 65535:
        raise ValueError(f"must be HOST or HOST:PORT, such as 192.0.2.10:{default_port}")
    return Endpoint(match[1] or match[2], int(match[3] or default_port))


def _broker_url(url: str) -> str:
    """Never echoes the URL: it may hold a password."""
    if url.strip().lower() == "embedded":
        return "embedded"
    try:
        parts = urlsplit(url.strip())
        usable = parts.scheme in MQTT_PORTS and bool(parts.hostname) and parts.port != 0
    except ValueError:
        usable = False
    if "@" in url:
        raise ValueError("must hold no login; use `username` and `password`")
    if not usable:
        raise ValueError("must be like mqtt://HOST:1883 (or mqtts://, ws://, wss://), or `embedded`")
    return parts.geturl()


RemoteEndpoint = Annotated[Endpoint, PlainValidator(lambda v: endpoint(v), json_schema_input_type=str)]
ListenEndpoint = Annotated[
    Endpoint, PlainValidator(lambda v: endpoint(v, 8080, 0), json_schema_input_type=str)
]


class BusConfig(Model):
    serial: Text | None = None
    """A serial port, such as /dev/ttyUSB0."""
    tcp: RemoteEndpoint | None = None
    """HOST:PORT; the port is 502 by default."""
    udp: RemoteEndpoint | None = None
    """HOST:PORT; the port is 502 by default."""
    stated_framing: Annotated[Framing, one_of(Framing)] | None = Field(default=None, alias="framing")
    """rtu on a serial port and tcp on a network, by default."""
    baud: Baud = 9600
    parity: ParityName = "none"
    data_bits: Annotated[int, integer(7, 8)] = 8
    stop_bits: Annotated[int, integer(1, 2)] = 1
    stated_timeout: Timeout | None = Field(default=None, alias="timeout")
    """How long a device may take to answer: 500ms on a serial port and 1s on a network, by default."""
    retries: Annotated[int, integer(0, 10)] = 2
    """Further tries of a read. A write that may have been done is never sent again."""
    connect_delay: Duration = 0.0
    """A pause after every connect."""
    request_gap: Duration = 0.0
    """The least pause between a reply and the next request."""
    echo: bool = False
    """The adapter hears its own requests."""
    trust_transaction_ids: bool = True
    """false for a converter that gives a late serial reply the next request's id."""

    @property
    def framing(self) -> Framing:
        return self.stated_framing or ("rtu" if self.serial else "tcp")

    @property
    def timeout(self) -> float:
        return self.stated_timeout or (0.5 if self.serial else 1.0)

    @property
    def address(self) -> str:
        return self.serial or str(self.tcp or self.udp)

    def is_broadcast(self, unit_id: int) -> bool:
        return unit_id == 0 and self.framing != "tcp"

    @model_validator(mode="after")
    def _one_link(self) -> Self:
        if sum(bool(link) for link in (self.serial, self.tcp, self.udp)) != 1:
            raise ValueError("needs exactly one of `serial`, `tcp` and `udp`")
        if self.serial and self.framing == "tcp":
            raise KeyFault("framing", "a serial port carries rtu or ascii")
        if self.data_bits == 7 and self.framing != "ascii":
            raise KeyFault("data_bits", "7 bits carry only `framing: ascii`; use 8")
        return self


class DeviceConfig(Limits):
    bus: Name
    unit_id: Annotated[int, integer(0, 255)] = 1
    """0 broadcasts writes, except with TCP framing."""
    profile: Text | None = None
    """A built-in profile's name, or a file's path."""
    label: Text | None = None
    """The name that people see."""
    interval: Duration = 1.0
    """How often measurements are polled; 0 is as fast as the bus allows."""
    timeout: Timeout | None = None
    """Overrides the bus's timeout."""
    read_only: bool = False
    """Refuse every write."""
    allow: Annotated[list[Name], OneOrMore] = []
    """The guarded points and procedures that may be used."""
    points: dict[Name, Any] = {}
    """Added to the profile's points, or overriding single keys of them."""
    procedures: dict[Name, Any] = {}
    """Added to the profile's procedures, or overriding single keys of them."""


class TlsConfig(Model):
    ca_file: Text | None = None
    """The broker's certificate authority; the system's by default."""
    cert_file: Text | None = None
    """This gateway's client certificate."""
    key_file: Text | None = None
    """Its private key, unless cert_file holds it."""


class MqttConfig(Model):
    url: Annotated[str, AfterValidator(_broker_url)] = "mqtt://127.0.0.1:1883"
    """mqtt://, mqtts://, ws://, wss://, or `embedded` for a broker on loopback."""
    username: Text | None = None
    password: SecretStr | None = None
    password_file: Text | None = None
    client_id: Text | None = None
    """By default it is made from the prefix."""
    version: Annotated[MqttVersion, one_of(MqttVersion, **{"5.0": "5"})] = "auto"
    """auto tries 5, then 3.1.1."""
    keepalive: Timeout = 10.0
    tls: TlsConfig | None = None
    prefix: Topic = "modbus"
    qos: Annotated[int, integer(0, 2)] = 1
    publish: Annotated[list[Annotated[Stream, one_of(Stream)]], OneOrMore, Field(min_length=1)] = [
        "points",
        "telemetry",
    ]
    heartbeat: Timeout = 60.0
    """An unchanged point is sent again after this long."""
    outbox_size: Size = 256 * 1024 * 1024
    """The most disk that telemetry may take during an outage."""

    @model_validator(mode="after")
    def _consistent(self) -> Self:
        if self.password and self.password_file:
            raise KeyFault("password_file", "give `password` or `password_file`, not both")
        if (self.password or self.password_file) and not self.username:
            raise KeyFault("username", "a password needs a `username`")
        if self.tls and not self.url.startswith(("mqtts:", "wss:")):
            raise KeyFault("tls", "would be ignored; use a mqtts:// or wss:// url")
        return self


class CommandsConfig(Model):
    max_wait: Timeout = 10.0
    """A command that has not reached the wire after this long is rejected."""
    max_queued: Annotated[int, integer(1, 10_000)] = 100
    """The most commands that may wait on one bus."""


class LogConfig(Model):
    level: Annotated[LogLevel, one_of(LogLevel)] = "info"
    format: Annotated[LogFormat, one_of(LogFormat)] = "text"


class HomeAssistantConfig(Model):
    discovery_prefix: Topic = "homeassistant"


class SparkplugConfig(Model):
    group: Name
    node: Name
    primary_host: Name | None = None
    """No births are sent until this host application is online."""


class HttpConfig(Model):
    listen: ListenEndpoint = Endpoint("127.0.0.1", 8080)
    token: SecretStr | None = None
    """Needed for changes, and for everything but /healthz when listening beyond loopback."""
    token_file: Text | None = None
    allowed_hosts: Annotated[list[Text], OneOrMore] = []
    """Further names by which browsers reach this gateway."""

    @model_validator(mode="after")
    def _safe(self) -> Self:
        if self.token and self.token_file:
            raise KeyFault("token_file", "give `token` or `token_file`, not both")
        if not self.listen.is_loopback and not (self.token or self.token_file):
            raise KeyFault("listen", "listening beyond loopback needs a `token`; add one, or use 127.0.0.1")
        return self


class SiteConfig(Model):
    version: Version = 1
    data_dir: Text | None = None
    """Holds the outbox, calibrations and audit trail. By default $GATEWAY_DATA_DIR, else `data`."""
    mqtt: MqttConfig | None = None
    # Buses and devices are validated one by one, so that one error hides no other.
    buses: dict[Name, Any]
    devices: dict[Name, Any]
    commands: CommandsConfig | None = None
    log: LogConfig | None = None
    homeassistant: HomeAssistantConfig | None = None
    """Present means on."""
    sparkplug: SparkplugConfig | None = None
    """Present means on."""
    http: HttpConfig | None = None
    """Present means on."""

"""The gateway's MQTT interface: publishes what it observes, and passes commands to the door."""

import asyncio
import logging
from collections.abc import Callable, Mapping
from contextlib import suppress
from typing import Any

from gateway.commands.door import Door
from gateway.commands.meta import describe_device
from gateway.config.site import MqttConfig
from gateway.mqtt.connection import BrokerError, Congested, Connection, Incoming, Refused, Will
from gateway.mqtt.inbox import Inbox, is_expendable
from gateway.mqtt.link import BrokerLink, until_first_ends
from gateway.mqtt.outbox import Outbox
from gateway.mqtt.point_topics import PointTopics
from gateway.mqtt.results import Results
from gateway.mqtt.retained import Retained
from gateway.mqtt.sender import Sender
from gateway.mqtt.topics import Topics, matches
from gateway.points.json_text import dumps
from gateway.polling.device import Device
from gateway.polling.events import Observer, Reading
from gateway.storage.data_dir import DataDir

log = logging.getLogger(__name__)

_FIRST_POLL_WAIT = 3.0
_DRAIN_WAIT = 2.0
_CHECK_PAUSE = 0.01
_SAVE_PAUSE = 0.2


class MqttService(Observer):
    def __init__(self, config: MqttConfig, door: Door, data: DataDir) -> None:
        self.config = config
        self.topics = Topics(config.prefix)
        self.client_id = config.client_id or "gateway-" + config.prefix.replace("/", "-")
        self.link = BrokerLink("the broker", config, self.client_id)
        self.outbox = Outbox(data.path / "outbox.db", config.outbox_size)
        self.sender = Sender(config.qos)
        self.retained = Retained(self.sender, data.state)
        self.results = Results(self.sender)
        self._points = PointTopics(self.sender, self.topics)
        self.inbox = Inbox(door, self.topics, self.results)
        self._handlers: dict[str, Callable[[Incoming], None]] = {}
        self._devices: Mapping[str, Device] = {}
        self._unheard: set[str] = set()
        self._all_heard, self._declared = asyncio.Event(), asyncio.Event()
        self._wants_points, self._wants_telemetry = "points" in config.publish, "telemetry" in config.publish
        self.sender.flushers += [self.retained.flush, self._points.flush]

    def subscribe(self, topic_filter: str, handler: Callable[[Incoming], None]) -> None:
        """For integrations, before `run`."""
        self._handlers[topic_filter] = handler

    def declare(self, owner: str, topics: list[str]) -> None:
        """All the retained topics that `owner` now has. Those that it had before are cleared."""
        self.retained.declare(owner, topics)
        self._declared.set()

    def resend_points(self) -> None:
        self._points.resend()

    def on_devices(self, devices: Mapping[str, Device]) -> None:
        added = [device for name, device in devices.items() if self._devices.get(name) is not device]
        for device in added:
            if device.name in self._devices:
                self._set_availability(device.name, False)  # its topics still show what it was before
        self._devices = dict(devices)
        self._unheard = {name for name, device in devices.items() if device.online is None}
        self._points.set_devices(devices if self._wants_points else {})
        self._declare_topics()
        shared: dict[object, bytes] = {}
        for device in added:
            config = device.spec.config
            likeness = device.model, config.label, config.read_only, tuple(config.allow)
            if likeness not in shared:
                shared[likeness] = dumps(describe_device(device.spec, {}))
            self.retained.set(self.topics.of(device.name, "meta"), shared[likeness])
            if device.last_calibration:
                self.retained.set(self.topics.of(device.name, "calibration"), dumps(device.last_calibration))

    def on_reading(self, device: Device, reading: Reading) -> None:
        if self._wants_telemetry:
            self.outbox.append(f"{self.topics.prefix}/{device.name}/telemetry", dumps(reading.payload()))
        if self._wants_points:
            self._points.publish(device, reading)

    def on_availability(self, device: Device) -> None:
        self._set_availability(device.name, bool(device.online))
        self._unheard.discard(device.name)
        if not self._unheard:
            self._all_heard.set()

    def on_meta(self, device: Device) -> None:
        self.retained.set(
            self.topics.of(device.name, "meta"), dumps(describe_device(device.spec, device.sources))
        )

    def on_result(self, device_name: str, result: dict[str, Any]) -> None:
        self.results.send(
            self.topics.of(device_name, "result"), dumps(result), expendable=is_expendable(result)
        )

    def on_calibration(self, device: Device) -> None:
        self.retained.set(self.topics.of(device.name, "calibration"), dumps(device.last_calibration))
        self._declare_topics()  # a corrected point has one more

    async def run(self) -> None:
        async def will() -> Will:
            return Will(self.topics.gateway_availability, b"offline", retain=True)

        await until_first_ends(self.link.run(self._session, will, self._on_message), self._remember_topics())

    async def say_goodbye(self) -> None:
        """Once polling has stopped, and before `run` is cancelled."""
        if (connection := self.link.connection) is None:
            return
        for name in self._devices:
            self._set_availability(name, False)
        await _until(lambda: self.sender.idle and self.results.idle and not self.outbox.depth)
        with suppress(TimeoutError, BrokerError, Congested, Refused):
            async with asyncio.timeout(_DRAIN_WAIT):
                self.sender.connection = None
                await connection.accepted(
                    connection.publish(self.topics.gateway_availability, b"offline", 1, True)
                )
                connection.said_goodbye = True

    def _set_availability(self, device: str, online: bool) -> None:
        self.retained.set(self.topics.of(device, "availability"), b"online" if online else b"offline")

    def _declare_topics(self) -> None:
        own = [
            self.topics.of(name, leaf)
            for name in self._devices
            for leaf in ("availability", "meta", "calibration")
        ]
        self.declare("devices", own + self._points.all_topics())

    async def _session(self, connection: Connection) -> None:
        for refused in await connection.subscribe([*self.topics.command_filters, *self._handlers]):
            log.warning("the broker refuses the subscription to %s, so those commands cannot arrive", refused)
        self.retained.resend()
        self._points.resend()
        self._declared.set()
        await until_first_ends(
            self.sender.run(connection),
            self.results.run(connection),
            self._come_online(),
            self.outbox.deliver(connection, self.config.qos),
        )

    async def _come_online(self) -> None:
        """Not before the retained topics are true again: they may be from before a crash or an outage."""
        with suppress(TimeoutError):
            await asyncio.wait_for(self._all_heard.wait(), _FIRST_POLL_WAIT)
        self._all_heard.set()
        for name in self._unheard:
            self._set_availability(name, False)
        await _until(lambda: self.sender.idle)
        while not self.sender.retain(self.topics.gateway_availability, b"online", urgent=True):
            await asyncio.sleep(_CHECK_PAUSE)
        while True:
            await asyncio.sleep(self.config.heartbeat)
            self._points.resend()

    async def _remember_topics(self) -> None:
        while True:
            await self._declared.wait()
            self._declared.clear()
            with suppress(BrokerError):
                await self.retained.save()
            await asyncio.sleep(_SAVE_PAUSE)
            if self.retained.has_stale and self.link.connection:
                self._declared.set()

    def _on_message(self, message: Incoming) -> None:
        try:
            self.inbox.receive(
                message, flags_are_kept=bool(self.link.connection and self.link.connection.is_v5)
            )
            for topic_filter, handler in self._handlers.items():
                if matches(topic_filter, message.topic):
                    handler(message)
        except Exception:
            log.exception("internal error on a message to %s, please report it", message.topic[:200])


async def _until(condition: Callable[[], bool]) -> None:
    """Or until it is clear that the broker is too slow for that."""
    with suppress(TimeoutError):
        async with asyncio.timeout(_DRAIN_WAIT):
            while not condition():
                await asyncio.sleep(_CHECK_PAUSE)

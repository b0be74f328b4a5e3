"""Keeps Home Assistant's picture of every device up to date, and hears its commands."""

import asyncio
import logging
from collections.abc import Mapping
from contextlib import suppress
from dataclasses import dataclass

from gateway.commands.command import Result
from gateway.integrations.homeassistant.activity import Activity
from gateway.integrations.homeassistant.commands import FILTERS, Commands
from gateway.integrations.homeassistant.discovery import Discovery
from gateway.integrations.homeassistant.forms import Forms
from gateway.integrations.homeassistant.names import LEVEL, DeviceNames
from gateway.logs import Once
from gateway.mqtt.connection import BrokerError, Incoming
from gateway.mqtt.host import Extension, Host
from gateway.mqtt.link import until_first_ends
from gateway.points.json_text import dumps
from gateway.polling.device import Device
from gateway.polling.events import Reading
from gateway.storage.database import StorageError

log = logging.getLogger(__name__)

_OWNER = "homeassistant"
_DEFAULT_BIRTH_TOPIC = "homeassistant/status"  # it does not follow the discovery prefix by itself
_SETTLE = 2.0


@dataclass
class _Page:
    """Everything of one device."""

    device: Device
    names: DeviceNames
    forms: Forms
    discovery: Discovery
    commands: Commands
    activity: Activity


class HomeAssistant(Extension):
    def __init__(self, host: Host) -> None:
        assert host.site.homeassistant
        self._host, self._mqtt = host, host.mqtt
        self._discovery_prefix = host.site.homeassistant.discovery_prefix
        self._pages: dict[str, _Page] = {}
        self._applied = False
        self._connects = 0
        self._reborn = False  # Home Assistant has started, and has not yet been sent the states
        self._work, self._unsaved = asyncio.Event(), asyncio.Event()
        self._once = Once(log)

    async def open(self) -> None:
        for topic in {_DEFAULT_BIRTH_TOPIC, f"{self._discovery_prefix}/status"}:
            self._mqtt.subscribe(topic, self._on_status)
        for topic_filter in FILTERS:
            self._mqtt.subscribe(self._mqtt.topics.of("+", LEVEL, topic_filter), self._on_command)
        self._mqtt.sender.flushers.append(self._notice_new_connection)

    async def run(self) -> None:
        await until_first_ends(self._follow_up(), self._remember())

    async def close(self) -> None:
        for page in self._pages.values():
            page.forms.close()
        await self._save()

    def on_devices(self, devices: Mapping[str, Device]) -> None:
        before, self._pages = self._pages, {}
        for name, old in before.items():
            if devices.get(name) is not old.device:
                old.forms.close()
        for name, device in devices.items():
            kept = before.get(name)
            self._pages[name] = kept if kept and kept.device is device else self._new_page(device, kept)
        self._mqtt.declare(_OWNER, [topic for page in self._pages.values() for topic in page.names.retained])
        self._applied = True
        self._wake()

    def on_reading(self, device: Device, reading: Reading) -> None:
        self._pages[device.name].discovery.on_values(reading.values)

    def on_availability(self, device: Device) -> None:
        self._pages[device.name].discovery.start()

    def on_meta(self, device: Device) -> None:
        self._pages[device.name].discovery.on_meta()

    def on_result(self, device_name: str, result: Result) -> None:
        if page := self._pages.get(device_name):
            busy = self._host.door.running(device_name) is not None
            page.activity.note(page.device.model, result, busy=busy)
            self._mqtt.retained.set(page.names.activity, dumps(page.activity.payload))

    async def _remember(self) -> None:
        while True:
            await self._unsaved.wait()
            self._unsaved.clear()
            await self._save()

    async def _follow_up(self) -> None:
        while True:
            await self._work.wait()
            self._work.clear()
            connection = self._mqtt.link.connection
            waiting = {
                name: (page, page.discovery.revision)
                for name, page in self._pages.items()
                if page.discovery.unsettled
            }
            await asyncio.sleep(_SETTLE)
            if connection is None:
                continue  # the next connection wakes us
            with suppress(BrokerError):
                await connection.barrier()
                self._settle(
                    [
                        page.discovery
                        for name, (page, revision) in waiting.items()
                        if self._pages.get(name) is page and page.discovery.revision == revision
                    ]
                )

    def _new_page(self, device: Device, old: _Page | None) -> _Page:
        retained = self._mqtt.retained
        names = DeviceNames(self._mqtt.topics, self._discovery_prefix, device.name)

        def show_inputs() -> None:
            retained.set(names.inputs, dumps(forms.payload()))

        forms = Forms(device.spec, show_inputs)
        record = old.discovery.record() if old else self._host.data.state.section(_OWNER).get(names.id, {})
        discovery = Discovery(device, names, forms, retained, record, self._wake)
        activity = old.activity if old else Activity()
        show_inputs()
        retained.set(names.activity, dumps(activity.payload))
        return _Page(device, names, forms, discovery, Commands(self._host.door, device.name, forms), activity)

    def _wake(self) -> None:
        self._work.set()
        self._unsaved.set()

    def _settle(self, discoveries: list[Discovery]) -> None:
        if self._reborn:
            self._mqtt.retained.resend()
        if self._reborn or any(discovery.needs_states for discovery in discoveries):
            self._mqtt.resend_points()
        self._reborn = False
        for discovery in discoveries:
            discovery.needs_states = False
            discovery.settle()

    def _notice_new_connection(self) -> None:
        if self._connects != self._mqtt.link.connects:
            self._connects = self._mqtt.link.connects
            for page in self._pages.values():
                page.forms.renew_ticket()
            self._work.set()

    def _on_status(self, message: Incoming) -> None:
        if message.payload == b"online" and not self._reborn:
            self._reborn = True
            for page in self._pages.values():
                page.discovery.repeat()
            self._work.set()

    def _on_command(self, message: Incoming) -> None:
        device, _, *levels = message.topic.removeprefix(f"{self._mqtt.topics.prefix}/").split("/")
        if page := self._pages.get(device):
            page.commands.receive(levels, message)

    async def _save(self) -> None:
        if not self._applied:
            return
        state = self._host.data.state
        stored = state.section(_OWNER)
        records = dict.fromkeys(stored) | {p.names.id: p.discovery.record() for p in self._pages.values()}
        try:
            if changes := {key: record for key, record in records.items() if record != stored.get(key)}:
                await state.put(_OWNER, changes)
        except StorageError as error:
            self._once.warn("save", f"cannot write {error}; entities that leave the config may stay behind")

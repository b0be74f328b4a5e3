"""The edge node: follows the gateway's devices, and holds one session after another with the host."""

import asyncio
import logging
from collections.abc import Mapping
from contextlib import suppress

from gateway.commands.command import Result
from gateway.integrations.sparkplug import history, payloads
from gateway.integrations.sparkplug.commands import Commands
from gateway.integrations.sparkplug.device_state import DeviceState
from gateway.integrations.sparkplug.metrics import Aliases, Sample
from gateway.integrations.sparkplug.primary_host import PrimaryHost
from gateway.integrations.sparkplug.session import Session
from gateway.integrations.sparkplug.topics import Topics
from gateway.logs import Once
from gateway.mqtt.connection import BrokerError, Congested, Connection, Incoming, Refused, Will
from gateway.mqtt.host import Extension, Host
from gateway.mqtt.link import BrokerLink, until_first_ends
from gateway.mqtt.outbox import Outbox
from gateway.polling.device import Device
from gateway.polling.events import Reading
from gateway.storage.database import StorageError

log = logging.getLogger(__name__)

_FIRST_POLL_WAIT = 3.0
_GOODBYE_WAIT = 2.0


class Sparkplug(Extension):
    def __init__(self, host: Host) -> None:
        config, mqtt = host.site.sparkplug, host.site.mqtt
        assert config
        self.link = BrokerLink("the Sparkplug broker", mqtt, f"{host.mqtt.client_id}-sparkplug")
        self.outbox = Outbox(host.data.path / "sparkplug.db", mqtt.outbox_size)
        self._door, self._stored = host.door, host.data.state
        self._topics, self._aliases = Topics(config), Aliases()
        self._primary = PrimaryHost(config.primary_host) if config.primary_host else None
        self._commands = Commands(host.door, self._report)
        self._devices: dict[str, DeviceState] = {}
        self._session: Session | None = None
        self._first_bd_seq = self._bd_seq = self._stored.section("sparkplug").get("bdSeq", -1) + 1
        self._host_online, self._must_leave = asyncio.Event(), asyncio.Event()
        self._unheard: set[str] = set()
        self._all_heard = asyncio.Event()
        self._is_stopping = False
        self._once = Once(log)

    async def open(self) -> None:
        await self.outbox.open()

    async def run(self) -> None:
        waiting = asyncio.get_running_loop().call_later(_FIRST_POLL_WAIT, self._all_heard.set)
        try:
            await until_first_ends(
                self.link.run(self._serve, self._will, self._on_message), self.outbox.run()
            )
        finally:
            waiting.cancel()

    async def say_goodbye(self) -> None:
        with suppress(TimeoutError):
            async with asyncio.timeout(_GOODBYE_WAIT):
                while self._session and self.outbox.depth:
                    await asyncio.sleep(0.01)
        self._is_stopping = True
        self._end_session()
        if self.link.connection:
            await self._die(self.link.connection)

    async def close(self) -> None:
        await self.outbox.close()

    def on_devices(self, devices: Mapping[str, Device]) -> None:
        gone = [name for name, state in self._devices.items() if devices.get(name) is not state.device]
        for name in gone:
            del self._devices[name]
        added = [device for name, device in devices.items() if name not in self._devices]
        self._devices.update((device.name, DeviceState(device, self._aliases)) for device in added)
        self._unheard = {name for name, device in devices.items() if device.online is None}
        if self._session and (gone or added):
            for name in gone:
                self._session.bury(name)
            self._session.rebirth()  # the metrics of a session are fixed by its births

    def on_reading(self, device: Device, reading: Reading) -> None:
        state = self._devices[device.name]
        if state.widen() and self._session:
            self._session.rebirth()
        self._report(state, state.take_reading(reading))

    def on_availability(self, device: Device) -> None:
        state = self._devices[device.name]
        is_sent = self._session is not None and self._session.announce(state)
        self._keep(state, state.report_points(), is_sent)
        self._unheard.discard(device.name)
        if not self._unheard:
            self._all_heard.set()

    def on_meta(self, device: Device) -> None:
        state = self._devices[device.name]
        self._report(state, state.take_meta())

    def on_result(self, device_name: str, result: Result) -> None:
        if state := self._devices.get(device_name):
            self._report(state, state.take_result(result, self._door.running(device_name)))

    def _report(self, state: DeviceState, samples: list[Sample]) -> None:
        """A device that is not online says nothing: its next birth has it all."""
        if samples and state.device.online:
            self._keep(state, samples, self._session is not None and self._session.send(state, samples))

    def _keep(self, state: DeviceState, samples: list[Sample], is_sent: bool) -> None:
        self.outbox.append(state.name, history.record(samples, self._session if is_sent else None))

    async def _will(self) -> Will:
        """Before each CONNECT."""
        self._host_online.clear()
        self._must_leave.clear()
        self._bd_seq = (self._first_bd_seq + self.link.offers) % 256
        return Will(self._topics.of("NDEATH"), payloads.node_death(self._bd_seq), retain=False)

    async def _serve(self, connection: Connection) -> None:
        """Returns when the primary host has gone. The link then connects anew."""
        for refused in await connection.subscribe(self._topics.subscriptions):
            log.warning("the broker refuses the subscription to %s, so those messages cannot arrive", refused)
        await self._all_heard.wait()  # so that the DBIRTHs can follow the NBIRTH at once
        await self._save_bd_seq()
        if self._primary and not self._host_online.is_set():
            log.info("Sparkplug waits for the primary host %s", self._primary.name)
        while self._is_stopping or (self._primary and not self._host_online.is_set()):
            self._host_online.clear()
            await self._host_online.wait()
        session = self._session = Session(connection, self._topics, self._bd_seq, self._devices)
        try:
            replay = self.outbox.deliver(history.Replay(session), qos=0)
            await until_first_ends(session.run(), replay, self._until_told_to_leave())
        finally:
            self._end_session()
        await self._die(connection)

    async def _until_told_to_leave(self) -> None:
        await self._must_leave.wait()

    async def _save_bd_seq(self) -> None:
        """Only a number that may be in a birth has to be remembered, so a failed connect writes nothing."""
        try:
            await self._stored.put("sparkplug", {"bdSeq": self._bd_seq})
        except StorageError as error:
            self._once.warn("bdSeq", f"cannot use {error}; after a restart, Sparkplug's bdSeq may repeat")

    def _end_session(self) -> None:
        if self._session:
            self._session.has_ended = True
            self._session = None

    async def _die(self, connection: Connection) -> None:
        """`said_goodbye` stays false: under MQTT 5 the specification wants the will to be asked for too."""
        with suppress(TimeoutError, BrokerError, Congested, Refused):
            async with asyncio.timeout(_GOODBYE_WAIT):
                death = payloads.node_death(self._bd_seq)
                await connection.accepted(connection.publish(self._topics.of("NDEATH"), death, 1))

    def _on_message(self, message: Incoming) -> None:
        if not message.payload:
            return  # someone clears a retained message
        try:
            if self._primary and message.topic == self._topics.state:
                self._on_state(self._primary, message.payload)
            elif message.topic == self._topics.of("NCMD"):
                if self._commands.asks_for_rebirth(message) and self._session:
                    self._session.rebirth()
            elif (name := self._topics.commanded_device(message.topic)) in self._devices:
                is_born = self._session is not None and name in self._session.told
                self._commands.receive(self._devices[name], message, is_born=is_born)
            elif name is not None:
                self._commands.ignore_stranger(name)
        except Exception:
            log.exception("internal error on a message to %s, please report it", message.topic[:200])

    def _on_state(self, primary: PrimaryHost, payload: bytes) -> None:
        if online := primary.is_online(payload):
            self._host_online.set()
        elif online is False:
            self._host_online.clear()
            if self._session:
                log.warning("the primary host %s is offline; Sparkplug data is kept for it", primary.name)
                self._end_session()
                self._must_leave.set()

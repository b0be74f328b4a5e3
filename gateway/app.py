"""Wires the parts together."""

import asyncio
import logging
import os
from collections.abc import AsyncIterator, Callable
from contextlib import AsyncExitStack, asynccontextmanager
from dataclasses import dataclass, replace
from itertools import count

from gateway import __version__, health, logs
from gateway.commands.door import Door
from gateway.config.load import Site, load_site
from gateway.config.problems import ConfigError
from gateway.modbus.stats import Traced
from gateway.mqtt import embedded
from gateway.mqtt.host import Extension, Host
from gateway.mqtt.service import MqttService
from gateway.mqtt.status import Status
from gateway.polling.events import Events
from gateway.polling.plant import Plant
from gateway.storage.data_dir import open_data_dir
from gateway.storage.sequence import Sequences

log = logging.getLogger(__name__)

Tracer = Callable[[str, Traced], None]  # gets the bus's name
_NEED_RESTART = ("data_dir", "mqtt", "homeassistant", "sparkplug", "http")


class Gateway:
    """The service. `async with gateway.running()` starts it, and stops it cleanly."""

    def __init__(self, site: Site, tracer: Tracer | None = None) -> None:
        self.site = site
        self.stop_requested = asyncio.Event()
        self.tasks = health.Tasks(on_crash=lambda: self.stop_requested.set())
        self.extensions: list[Extension] = []
        self.host: Host
        self._tracer, self._events = tracer, Events()
        self._sequences: Sequences
        self._changing = asyncio.Lock()

    @asynccontextmanager
    async def running(self) -> AsyncIterator["Gateway"]:
        """Raises UnusableData or StartFailure."""
        async with AsyncExitStack() as stack:
            await self._assemble(stack)
            host = self.host
            await host.door.recover(as_the_service=True)
            try:
                await self._apply(self.site)
                jobs = {"mqtt": host.mqtt.run, "outbox": host.mqtt.outbox.run, "status": host.status.run}
                jobs |= {"seq": self._sequences.run} | {
                    type(part).__name__: part.run for part in self.extensions
                }
                for name, job in jobs.items():
                    await stack.enter_async_context(self.tasks.running(name, job()))
                log.info(
                    "gateway %s runs %d device(s) on %d bus(es)",
                    __version__,
                    len(host.plant.devices),
                    len(host.plant.buses),
                )
                yield self
            finally:
                await self._wind_down()

    async def reload(self) -> None:
        """What has not changed keeps running. A bad file changes nothing."""
        try:
            site = await asyncio.to_thread(load_site, self.site.path)
        except ConfigError as error:
            for line in str(error).splitlines():
                log.error("not reloaded, the old config stays: %s", line)
            return
        for key in _NEED_RESTART:
            if getattr(site, key) != getattr(self.site, key):
                log.warning("the change to `%s` needs a restart", key)
        async with self._changing:
            if not self.stop_requested.is_set():
                logs.configure(site.log.level, as_json=site.log.format == "json")
                self.host.door.limits = site.commands
                await self._apply(site)
                log.info("reloaded %s", site.path)

    def ailments(self) -> list[str]:
        stuck = [f"bus {name} is stuck" for name, bus in self.host.plant.buses.items() if bus.is_stuck()]
        return [f"{name} has crashed" for name in self.tasks.crashed] + stuck

    async def _assemble(self, stack: AsyncExitStack) -> None:
        site = self.site
        data = await stack.enter_async_context(open_data_dir(site.data_dir))
        if site.mqtt.url == "embedded":
            port = await stack.enter_async_context(embedded.embedded_broker())
            local = {"url": f"mqtt://{embedded.HOST}:{port}", "version": "3.1.1"}
            site = replace(site, mqtt=site.mqtt.model_copy(update=local))
        self._sequences = Sequences(data.state)
        stack.push_async_callback(self._sequences.release)
        plant = Plant(self._events, self._sequences.next, self.tasks.spawn)
        if self._tracer:
            plant.tracers.append(self._tracer)
        door = Door(plant, self._events, data, site.commands)
        mqtt = MqttService(site.mqtt, door, data)
        stack.push_async_callback(mqtt.outbox.close)
        await mqtt.outbox.open()
        self.host = Host(site, plant, door, data, mqtt, Status(plant, door, mqtt), self.ailments)
        self.extensions = _extensions(self.host)
        self._events.observers += [mqtt, *self.extensions]
        for extension in self.extensions:
            stack.push_async_callback(extension.close)
            await extension.open()
        if path := os.environ.get(health.SOCKET_VARIABLE):
            await stack.enter_async_context(health.health_socket(path, self.ailments))

    async def _apply(self, site: Site) -> None:
        plant, door = self.host.plant, self.host.door
        await self._sequences.reserve(site.devices)
        await door.close(plant.outdated_by(site), "the device's config is being reloaded")
        door.open(await plant.apply(site))
        self._events.emit("on_devices", plant.devices)
        door.report_interrupted()
        door.calibrations.warn_of_orphans(plant.devices)

    async def _wind_down(self) -> None:
        self.stop_requested.set()
        plant = self.host.plant
        async with self._changing:
            if not self.tasks.crashed:
                await self.host.door.close(plant.devices.values(), "the gateway is stopping")
            await plant.stop()
        await asyncio.gather(self.host.mqtt.say_goodbye(), *(part.say_goodbye() for part in self.extensions))
        log.info("stopped")


def _extensions(host: Host) -> list[Extension]:
    """Nothing of a part that is off is imported."""
    extensions: list[Extension] = []
    if host.site.homeassistant:
        from gateway.integrations.homeassistant import HomeAssistant

        extensions.append(HomeAssistant(host))
        host.mqtt.inbox.reserved_prefixes.append(host.site.homeassistant.discovery_prefix + "/")
    else:
        host.mqtt.declare("homeassistant", [])
    if host.site.sparkplug:
        from gateway.integrations.sparkplug import Sparkplug

        extensions.append(Sparkplug(host))
    if host.site.http:
        from gateway.web import Web

        extensions.append(Web(host))
    return extensions


@dataclass(frozen=True)
class Workbench:
    plant: Plant
    door: Door


@asynccontextmanager
async def workbench(
    site: Site, device: str, *, writes: bool, tracer: Tracer | None = None
) -> AsyncIterator[Workbench]:
    """One device, with no polling and no broker, for a single command. Raises UnusableData."""
    spec = site.devices[device]
    bus = spec.config.bus
    neighbours = {name: other for name, other in site.devices.items() if other.config.bus == bus}
    async with open_data_dir(site.data_dir, exclusive=writes) as data:
        events, numbers = Events(), count(1)
        plant = Plant(events, lambda _: next(numbers), health.Tasks(lambda: None).spawn, polling=False)
        if tracer:
            plant.tracers.append(tracer)
        door = Door(plant, events, data, site.commands)
        await door.recover(as_the_service=False)
        door.open(await plant.apply(replace(site, buses={bus: site.buses[bus]}, devices=neighbours)))
        await asyncio.sleep(0)  # whether a calibration is still going on is asked first
        try:
            yield Workbench(plant, door)
        finally:
            await door.close(plant.devices.values(), "interrupted at the keyboard")
            await plant.stop()

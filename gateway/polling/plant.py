"""All the buses and devices of a site, and changing them while they run."""

import asyncio
from collections.abc import Callable, Coroutine
from functools import partial
from typing import Any

from gateway.config.load import Site
from gateway.modbus.channel import Channel
from gateway.modbus.stats import Traced
from gateway.polling.device import Device
from gateway.polling.events import Events
from gateway.polling.scheduler import Scheduler

Spawn = Callable[[str, Coroutine[Any, Any, None]], "asyncio.Task[None]"]


class Plant:
    def __init__(
        self, events: Events, next_seq: Callable[[str], int], spawn: Spawn, *, polling: bool = True
    ) -> None:
        """Without `polling`, the buses carry commands only."""
        self.devices: dict[str, Device] = {}
        self.buses: dict[str, Scheduler] = {}
        self.tracers: list[
            Callable[[str, Traced], None]
        ] = []  # each gets the bus's name; add them before `apply`
        self._events, self._next_seq, self._spawn, self._polling = events, next_seq, spawn, polling
        self._tasks: dict[str, asyncio.Task[None]] = {}

    def scheduler(self, device: Device) -> Scheduler:
        return self.buses[device.spec.config.bus]

    def outdated_by(self, site: Site) -> list[Device]:
        """The devices that `apply` will replace or remove."""
        return [
            device
            for name, device in self.devices.items()
            if name not in site.devices
            or not site.devices[name].same_as(device.spec)
            or site.buses[device.spec.config.bus] != self.scheduler(device).channel.bus
        ]

    async def apply(self, site: Site) -> list[Device]:
        """Returns the new devices. They are not polled before the caller next waits."""
        for device in self.outdated_by(site):
            self.scheduler(device).remove(device.name)
            del self.devices[device.name]
        earlier = {bus.channel.bus.address: bus.channel for bus in self.buses.values()}
        await self._stop(
            [name for name, bus in self.buses.items() if site.buses.get(name) != bus.channel.bus]
        )
        for name, bus in site.buses.items():
            if name not in self.buses:
                self.buses[name] = Scheduler(Channel(name, bus))
                if bus.address in earlier:
                    self.buses[name].channel.succeed(earlier[bus.address])
                if self.tracers:
                    self.buses[name].channel.tracer = partial(self._trace, name)
                self._tasks[name] = self._spawn(f"bus {name}", self.buses[name].run())
        added = [
            Device(spec, self._events, self._next_seq)
            for name, spec in site.devices.items()
            if name not in self.devices
        ]
        for device in added:
            self.devices[device.name] = device
            self.scheduler(device).add(device, polled=self._polling)
        return added

    def _trace(self, bus: str, event: Traced) -> None:
        for tracer in self.tracers:
            tracer(bus, event)

    async def stop(self) -> None:
        await self._stop(list(self.buses))

    async def _stop(self, names: list[str]) -> None:
        tasks = [self._tasks.pop(name) for name in names]
        for task in tasks:
            task.cancel()
        await asyncio.gather(*tasks, return_exceptions=True)
        for name in names:
            del self.buses[name]

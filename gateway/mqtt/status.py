"""The gateway's own state in one summary: the retained `gateway/status` topic, and the dashboard."""

import asyncio
import time
from typing import Any

from gateway import __version__
from gateway.commands.door import Door
from gateway.logs import timestamp
from gateway.modbus.stats import Histogram
from gateway.mqtt.service import MqttService
from gateway.points.json_text import dumps
from gateway.polling.plant import Plant
from gateway.polling.scheduler import Scheduler

PERIOD = 10.0
_SHORTEST_WINDOW = 2.0


def _mean(histogram: Histogram) -> float | None:
    return round(histogram.total / count, 6) if (count := sum(histogram.counts)) else None


class Status:
    def __init__(self, plant: Plant, door: Door, mqtt: MqttService) -> None:
        self._plant, self._door, self._mqtt = plant, door, mqtt
        self._started = time.monotonic()
        self._loads: dict[str, tuple[Scheduler, float, float, float]] = {}

    def load(self, name: str) -> float:
        """The share of the last few seconds for which the bus was busy."""
        bus, now = self._plant.buses[name], time.monotonic()
        busy = bus.channel.stats.busy_seconds
        known, since, busy_then, load = self._loads.get(name, (bus, self._started, 0.0, 0.0))
        if known is not bus or now - since >= _SHORTEST_WINDOW:
            load = min(1.0, (busy - (busy_then if known is bus else 0.0)) / (now - since))
            self._loads[name] = bus, now, busy, load
        return round(load, 3)

    def summary(self) -> dict[str, Any]:
        link, outbox = self._mqtt.link, self._mqtt.outbox
        return {
            "ts": timestamp(time.time()),
            "version": __version__,
            "uptime": round(time.monotonic() - self._started),
            "tasks": len(asyncio.all_tasks()),
            "broker": {
                "connected": link.connection is not None,
                "connects": link.connects,
                "error": link.error or None,
                "refused": self._mqtt.sender.refused,
                "dropped_results": self._mqtt.results.dropped,
            },
            "outbox": {
                "depth": outbox.depth,
                "bytes": outbox.disk_bytes,
                "delivered": outbox.delivered,
                "dropped": outbox.dropped,
            },
            "commands": dict(self._door.outcomes),
            "devices": {name: bool(device.online) for name, device in self._plant.devices.items()},
            "buses": {name: self._bus(name, bus) for name, bus in self._plant.buses.items()},
        }

    def _bus(self, name: str, bus: Scheduler) -> dict[str, Any]:
        stats = bus.channel.stats
        return {
            "open": bus.channel.is_open,
            "load": self.load(name),
            "overloaded": bus.demand > 1,
            "requests": stats.requests,
            "errors": dict(stats.errors),
            "latency": _mean(stats.latency),
            "lateness": _mean(stats.lateness),
            "missed_polls": stats.missed_polls,
        }

    async def run(self) -> None:
        await asyncio.sleep(_SHORTEST_WINDOW)
        while True:
            self._mqtt.retained.set(self._mqtt.topics.gateway_status, dumps(self.summary()))
            await asyncio.sleep(PERIOD)

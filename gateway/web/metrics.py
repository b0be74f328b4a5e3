"""/metrics. It keeps no counters: a scrape reads those that the gateway has anyway."""

import asyncio
from collections.abc import Iterable, Iterator, Mapping
from itertools import accumulate
from typing import Any, get_args

from prometheus_client import CollectorRegistry, ProcessCollector
from prometheus_client.core import CounterMetricFamily as Counter
from prometheus_client.core import GaugeMetricFamily as Gauge
from prometheus_client.core import HistogramMetricFamily, Metric
from prometheus_client.exposition import CONTENT_TYPE_PLAIN_0_0_4, generate_latest
from prometheus_client.registry import Collector
from starlette.requests import Request
from starlette.responses import Response

from gateway.commands.command import Status
from gateway.modbus.stats import BUCKETS, ErrorKind, Histogram
from gateway.mqtt.host import Host

_Kind = type[Counter] | type[Gauge]

# Name, type, key in the status summary, and meaning.
_OF_THE_BROKER: list[tuple[str, _Kind, str, str]] = [
    ("broker_connected", Gauge, "connected", "1 while the broker link is up."),
    ("broker_connects", Counter, "connects", "Connections made to the broker."),
    ("broker_refused", Counter, "refused", "Messages that the broker refused."),
    ("results_dropped", Counter, "dropped_results", "Command results that never reached the broker."),
]
_OF_THE_OUTBOX: list[tuple[str, _Kind, str, str]] = [
    ("outbox_depth", Gauge, "depth", "Telemetry messages that the broker has yet to accept."),
    ("outbox_bytes", Gauge, "bytes", "The outbox's size on disk."),
    ("outbox_delivered", Counter, "delivered", "Telemetry messages that the broker accepted."),
    ("outbox_dropped", Counter, "dropped", "Telemetry messages that were lost."),
]
_OF_A_BUS: list[tuple[str, _Kind, str, str]] = [
    ("bus_open", Gauge, "open", "1 while the port or connection is open."),
    ("bus_load_ratio", Gauge, "load", "The share of the last few seconds for which the bus was busy."),
    ("bus_overloaded", Gauge, "overloaded", "1 while the intervals ask for more than the bus can carry."),
    ("bus_requests", Counter, "requests", "Requests sent, with retries."),
    ("bus_missed_polls", Counter, "missed_polls", "Polls left out because the bus was behind."),
]
_HISTOGRAMS = {"latency": "From a request to its reply.", "lateness": "From a poll's due time to its start."}
_BOUNDS = [*map(str, BUCKETS), "+Inf"]


class Metrics:
    def __init__(self, host: Host) -> None:
        self._host = host
        self._one_at_a_time = asyncio.Lock()

    async def scrape(self, _: Request) -> Response:
        async with self._one_at_a_time:
            registry = CollectorRegistry()
            registry.register(_Snapshot(self._host))
            ProcessCollector(registry=registry)
            # With hundreds of buses, the text takes long enough to make polls late.
            text = await asyncio.to_thread(generate_latest, registry)
        return Response(text, media_type=CONTENT_TYPE_PLAIN_0_0_4)


class _Snapshot(Collector):
    """Copied on the loop, so that the figures agree with each other and another thread may read them."""

    def __init__(self, host: Host) -> None:
        self._summary = host.status.summary()
        self._healthy = not host.ailments()
        stats = {name: bus.channel.stats for name, bus in host.plant.buses.items()}
        self._busy = {name: bus.busy_seconds for name, bus in stats.items()}
        self._histograms = {
            key: {name: _copy(getattr(bus, key)) for name, bus in stats.items()} for key in _HISTOGRAMS
        }

    def collect(self) -> Iterator[Metric]:
        summary = self._summary
        yield _family(Gauge, "info", "The gateway's version.", "version", {summary["version"]: 1})
        yield Gauge("gateway_healthy", "1 while the gateway's own tasks are alive.", self._healthy)
        yield _family(Gauge, "device_up", "1 while the device answers.", "device", summary["devices"])
        outcomes = {key: summary["commands"].get(key, 0) for key in get_args(Status) if key != "running"}
        yield _family(Counter, "commands", "Commands, by their outcome.", "status", outcomes)
        for part, table in (("broker", _OF_THE_BROKER), ("outbox", _OF_THE_OUTBOX)):
            for name, kind, key, meaning in table:
                yield kind(f"gateway_{name}", meaning, summary[part][key])
        yield from self._of_the_buses(summary["buses"])

    def _of_the_buses(self, buses: Mapping[str, Mapping[str, Any]]) -> Iterable[Metric]:
        for name, kind, key, meaning in _OF_A_BUS:
            yield _family(kind, name, meaning, "bus", {bus: figures[key] for bus, figures in buses.items()})
        yield _family(Counter, "bus_busy_seconds", "The time for which the bus was busy.", "bus", self._busy)
        errors = Counter("gateway_bus_errors", "Errors, by kind.", labels=["bus", "kind"])
        for bus, figures in buses.items():
            # Also those at zero, or `increase` would miss the first of a kind.
            for error in get_args(ErrorKind):
                errors.add_metric([bus, error], figures["errors"].get(error, 0))
        yield errors
        for key, meaning in _HISTOGRAMS.items():
            family = HistogramMetricFamily(f"gateway_bus_{key}_seconds", meaning, labels=["bus"])
            for bus, (counts, total) in self._histograms[key].items():
                family.add_metric([bus], list(zip(_BOUNDS, accumulate(counts), strict=True)), total)
            yield family


def _copy(histogram: Histogram) -> tuple[list[int], float]:
    return list(histogram.counts), histogram.total


def _family(kind: _Kind, name: str, meaning: str, label: str, values: Mapping[str, float]) -> Metric:
    family = kind(f"gateway_{name}", meaning, labels=[label])
    for key, value in values.items():
        family.add_metric([key], value)
    return family

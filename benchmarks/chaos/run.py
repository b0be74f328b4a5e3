"""One run: the real gateway, a real broker, three buses, and everything going wrong."""

import asyncio
import json
import random
import signal
import sys
import time
from collections import Counter
from dataclasses import dataclass, field
from datetime import UTC, datetime
from itertools import count
from typing import Any

import psutil

from benchmarks.chaos import verdict
from benchmarks.chaos.verdict import Message, Order
from benchmarks.chaos.witness import ENERGY, FLAGS, FOREIGN_FLAGS, POINTS, SETPOINT, Witness
from benchmarks.harness import bench_rig, resident_mib
from gateway.simulator import Line
from gateway.simulator.faults import FAULTS
from tests.support.command import Service
from tests.support.rig import Rig
from tests.support.subscriber import Subscriber
from tests.support.waiting import until

TIMEOUT = 0.1
# No two units are neighbours: nobody could tell a late reply that also has the next unit's id.
BUSES = {
    "line": ("serial", "rtu", (1, 3, 5)),
    "converter": ("tcp", "rtu", (7, 9)),
    "plc": ("tcp", "tcp", (11, 13)),
}
# These last for a while. The others hit a few requests.
_LASTING = ("dead", "one_behind", "holes", "long_block", "only_06", "only_16", "exception_0a", "exception_0b")
_OF_THE_LINK = ("unplug", "reboot", "half_open", "deaf_after_accept", "idle_close")
_UPHEAVALS = ("kill -9", "broker restart", "black hole", "kill -9 in an outage", "connection reset")


@dataclass
class Report:
    seconds: float = 0.0
    transactions: int = 0
    faults: Counter[str] = field(default_factory=Counter)
    values: int = 0
    writes: int = 0
    wrong_values: list[str] = field(default_factory=list)
    unmeant_writes: list[str] = field(default_factory=list)
    lost_samples: int = 0
    longest_loss: float = 0.0
    internal_errors: int = 0
    usage: list[tuple[float, int, int]] = field(default_factory=list)  # MiB, tasks, descriptors


class Chaos:
    def __init__(self, rig: Rig, seed: int) -> None:
        self.rig, self.seed, self.report = rig, seed, Report()
        self.devices = {unit: Witness(unit) for *_, units in BUSES.values() for unit in units}
        self.lines: dict[str, Line] = {}
        self.orders: dict[int, Order] = {}
        self.kills: list[float] = []

    async def start(self, without: str | None) -> None:
        rig, buses, devices = self.rig, {}, {}
        # Its session outlives the broker, so whatever the broker accepted reaches it.
        topics = [(f"modbus/+/{leaf}", 1) for leaf in ("telemetry", "result", "status")]
        self.client = await Subscriber(rig.broker.port, topics, session="chaos").start()
        rig.stack.push_async_callback(self.client.stop)
        for number, (name, (link, framing, units)) in enumerate(BUSES.items()):
            line, _, bus = await getattr(rig, link)({unit: self.devices[unit] for unit in units}, framing)
            line.faults.random.seed(self.seed * 10 + number)
            self.lines[name], buses[name] = line, bus | {"timeout": TIMEOUT, "connect_delay": 0.02}
            if link == "serial":
                buses[name]["baud"] = 115200
            for unit in units:
                devices[f"u{unit}"] = {
                    "bus": name,
                    "unit_id": unit,
                    "interval": 0,
                    "points": POINTS,
                    "read_back_wait": 0.3,
                }
        self.lines["converter"].faults.add("echo")
        self.lines["converter"].faults.add("single_connection")
        self.proxy = await rig.proxy()
        config = rig.config(buses, devices, {"url": self.proxy.url, "keepalive": 1})
        unprotected = [sys.executable, "-m", "benchmarks.chaos.unprotected", without]
        self.service: Service = rig.launch(config, **({"command": unprotected} if without else {}))
        await until(lambda: self.client.messages, describe=lambda: self.service.log)

    def faults(self) -> Counter[str]:
        """The echo of one whole bus is not counted."""
        injected = sum((line.faults.injected for line in self.lines.values()), self.report.faults)
        return Counter({kind: number for kind, number in injected.items() if kind != "echo"})

    def transactions(self) -> int:
        return sum(len(device.read_times) + len(device.executed) for device in self.devices.values())

    async def disturb(self, name: str) -> None:
        link, framing, units = BUSES[name]
        faults, chance = self.lines[name].faults, random.Random(f"{self.seed} {name}")
        offered = {
            "",
            "pty" if link == "serial" else "tcp",
            "checksum" if framing == "rtu" else "transaction id",
        }
        kinds = [
            kind
            for kind, facts in FAULTS.items()
            if facts.needs in offered and kind not in ("echo", "single_connection")
        ]
        if framing == "tcp":
            kinds = [kind for kind in kinds if not kind.startswith("noise")]  # TCP delivers none
        weights = [
            6 if kind in ("late", "one_behind") else 0.2 if kind in _LASTING + _OF_THE_LINK else 2
            for kind in kinds
        ]
        while True:
            await asyncio.sleep(chance.uniform(0.05, 0.4))
            (kind,) = chance.choices(kinds, weights)
            settings: dict[str, Any] = {
                "late": {"seconds": TIMEOUT * chance.choice([1.1, 1.5, 2.5, 6])},
                "holes": {"addresses": [chance.choice([2, 101, 203])]},
                "counter_glitch": {"addresses": [ENERGY]},
                "long_block": {"limit": 2},
                "pieces": {"seconds": 0.003},
                "slow_readback": {"seconds": 0.1},
            }.get(kind, {"seconds": 0.3} if FAULTS[kind].seconds else {})
            unit = chance.choice(units) if FAULTS[kind].per_unit and kind not in _OF_THE_LINK else None
            faults.remove(kind)
            faults.add(kind, unit=unit, count=chance.randint(3, 12) if kind in _LASTING else 1, **settings)

    async def command(self) -> None:
        chance, payloads = random.Random(f"{self.seed} commands"), []
        codes = {unit: count(1) for unit in self.devices}
        for id in count(1):
            await asyncio.sleep(chance.uniform(0.02, 0.2))
            unit, style = (
                chance.choice(list(self.devices)),
                chance.choices(["fresh", "expired", "retained"], [8, 1, 1])[0],
            )
            expires = time.time() + (-1 if style == "expired" else 3)
            point, value, address, raw = "setpoint", id, SETPOINT, id
            if chance.random() < 0.2 and (code := next(codes[unit])) < 256:
                point, value, address, raw = "code", code, FLAGS, FOREIGN_FLAGS | code
            self.orders[id] = Order(unit, address, raw, expires, style == "fresh")
            payload = {"value": value, "id": id, "expires": datetime.fromtimestamp(expires, UTC).isoformat()}
            topic = f"modbus/u{unit}/points/{point}/set"
            self.client.publish(topic, payload, retain=style == "retained")
            payloads += [(topic, payload)] if style == "fresh" else []
            if payloads and chance.random() < 0.3:
                self.client.publish(*chance.choice(payloads[-20:]))

    async def upheaval(self, kind: str) -> None:
        self.report.faults[kind] += 1
        if kind == "broker restart":
            await self.rig.broker.stop(signal.SIGTERM)
            await asyncio.sleep(1)
            await self.rig.broker.start()
        elif kind == "connection reset":
            self.proxy.drop_connections()
        elif kind != "kill -9":
            self.proxy.black_hole = True
            await asyncio.sleep(3)
        if kind.startswith("kill"):
            await self.service.kill()
            self.kills.append(time.time())
            before = self.transactions()
            self.service.start()
            await until(lambda: self.transactions() > before + 50, 60)
        self.proxy.black_hole = False

    def measure_usage(self) -> None:
        # Without a broker there are fewer tasks, so only summaries with one can be compared.
        summaries = self.client.json("modbus/gateway/status")
        status = next(summary for summary in reversed(summaries) if summary["broker"]["connected"])
        process = self.service.process
        self.report.usage.append(
            (resident_mib(process), status["tasks"], psutil.Process(process.pid).num_fds())
        )

    async def finish(self) -> Report:
        for line in self.lines.values():
            line.faults.clear()
        ended = time.time()
        for unit in self.devices:
            topic = f"modbus/u{unit}/telemetry"
            await until(
                lambda topic=topic: verdict.moment(json.loads(self.client.latest[topic])) > ended, 120
            )
        await self.service.stop()
        report, times = self.report, []
        report.transactions, report.faults = self.transactions(), self.faults()
        for unit, device in self.devices.items():
            received: list[Message] = self.client.json(f"modbus/u{unit}/telemetry")
            messages = list({json.dumps(message): message for message in received}.values())
            times += map(verdict.moment, messages)
            report.values += sum(
                value is not None for message in messages for value in message["values"].values()
            )
            report.writes += len(device.executed)
            report.wrong_values += verdict.wrong_values(device, messages)
            report.unmeant_writes += verdict.unmeant_writes(
                device, self.orders, self.client.json(f"modbus/u{unit}/result")
            )
            report.lost_samples += verdict.lost_samples(messages, self.kills)
        report.longest_loss = verdict.longest_loss(times, self.kills)
        report.internal_errors = self.service.log.count("Traceback") + self.service.log.count(
            "internal error"
        )
        return report


async def run_chaos(
    seed: int, transactions: int, faults: int, *, pause: float = 8, without: str | None = None
) -> Report:
    """Kills come in the first half, so that one process lives through the second and shows its growth."""
    async with bench_rig("persistence true\npersistence_location {folder}/") as rig:
        chaos, began = Chaos(rig, seed), time.monotonic()
        await chaos.start(without)
        tasks = [asyncio.create_task(job) for job in (*map(chaos.disturb, BUSES), chaos.command())]
        for turn in count():
            progress = min(chaos.transactions() / transactions, chaos.faults().total() / faults)
            kind, first_round = _UPHEAVALS[turn % len(_UPHEAVALS)], turn < len(_UPHEAVALS)
            if progress >= 1 and not first_round:
                break
            await asyncio.sleep(pause)
            if progress > 0.6 and not first_round:
                chaos.measure_usage()
            if first_round or progress < 0.5 or not kind.startswith("kill"):
                await chaos.upheaval(kind)
        for task in tasks:
            if task.done():
                task.result()
            task.cancel()
        report = await chaos.finish()
        report.seconds = time.monotonic() - began
        return report

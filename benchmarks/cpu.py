"""CPU for each value that reaches a subscriber, beside modbus4mqtt; memory; and idling."""

import asyncio
import subprocess
import sys
import time
from pathlib import Path
from statistics import median
from typing import Any, NamedTuple

from benchmarks.harness import Tally, bench_rig, cpu_seconds, print_table, resident_mib, spawn
from tests.support.rig import Rig
from tests.support.waiting import until

POINTS = 100
PEER = Path(__file__).parent.parent / ".peers/modbus4mqtt/bin/modbus4mqtt"

Processes = list[subprocess.Popen[bytes]]


class Cost(NamedTuple):
    microseconds: float
    values_a_second: float
    mib: float


async def start_devices(rig: Rig, count: int) -> list[int]:
    output = rig.folder / "ports"
    spawn(rig, [sys.executable, "-m", "benchmarks.devices", count], output)
    await until(lambda: output.read_text().endswith("\n"))
    return [int(port) for port in output.read_text().split()]


def start_ours(
    rig: Rig, ports: list[int], interval: float, mqtt: dict[str, Any], *, inline: bool = False, **more: Any
) -> Processes:
    """With `inline`, every device has points of its own, and nothing can be shared."""

    def points(scale: float) -> dict[str, Any]:
        return {"points": {f"p{n}": {"address": n, "scale": scale} for n in range(POINTS)}}

    rig.save(points(0.1), "profile.yaml")
    buses = {f"b{port}": {"tcp": f"127.0.0.1:{port}"} for port in ports}
    devices = {
        f"d{port}": {"bus": f"b{port}", "interval": interval}
        | (points(port / 10) if inline else {"profile": "profile.yaml"})
        for port in ports
    }
    return [rig.launch(rig.config(buses, devices, mqtt, **more)).process]


def start_peer(rig: Rig, ports: list[int], interval: float, stream: str) -> Processes:
    processes = []
    for port in ports:
        where = [
            {"pub_topic": f"points/p{n}"}
            if stream == "points"
            else {"pub_topic": "telemetry", "json_key": f"p{n}"}
            for n in range(POINTS)
        ]
        registers = [{"address": n, "scale": 0.1, **place} for n, place in enumerate(where)]
        config = {"ip": "127.0.0.1", "port": port, "update_rate": interval, "registers": registers}
        broker = [
            "--hostname",
            "127.0.0.1",
            "--port",
            rig.broker.port,
            "--mqtt_topic_prefix",
            f"modbus/d{port}",
        ]
        processes.append(spawn(rig, [PEER, *broker, "--config", rig.save(config, f"peer-{port}.yaml")]))
    return processes


async def measure(peer: bool, stream: str, interval: float, qos: int, seconds: float) -> Cost:
    async with bench_rig() as rig:
        ports = await start_devices(rig, 10)
        tally = Tally(rig, "modbus/+/points/+" if stream == "points" else "modbus/+/telemetry", qos=qos)
        everyone = Tally(rig, "modbus/+/points/p99" if stream == "points" else "modbus/+/telemetry", "%t")
        mqtt = {"publish": [stream], "qos": qos}
        processes = (
            start_peer(rig, ports, interval, stream) if peer else start_ours(rig, ports, interval, mqtt)
        )
        await until(lambda: len(set(everyone.lines())) >= len(ports), 120)
        everyone.stop()
        await asyncio.sleep(2.5)
        marks = []
        for pause in (seconds, 0):
            if interval:
                await tally.lull()
            marks.append((cpu_seconds(processes), tally.count(), time.monotonic()))
            await asyncio.sleep(pause)
        cpu, messages, elapsed = (end - start for start, end in zip(*marks, strict=True))
        values = messages * (1 if stream == "points" else POINTS)
        return Cost(cpu / values * 1e6, values / elapsed, sum(map(resident_mib, processes)))


async def idle_share(seconds: float) -> float:
    async with bench_rig() as rig:
        tally = Tally(rig, "modbus/+/telemetry")
        processes = start_ours(rig, await start_devices(rig, 10), 3600, {})
        await tally.flowing(10)
        await asyncio.sleep(3)
        before = cpu_seconds(processes)
        await asyncio.sleep(seconds)
        return (cpu_seconds(processes) - before) / seconds


async def report(rounds: int) -> None:
    rows, most_memory = [], 0.0
    for stream, title, target in (
        ("points", "one message a point", "0.50"),
        ("telemetry", "one JSON message a poll", "0.33"),
    ):
        for interval, seconds in ((0, 4), (1, 8)):
            runs = [
                [
                    await measure(peer, stream, interval, qos, seconds)
                    for peer, qos in ((True, 0), (False, 0), (False, 1))
                ]
                for _ in range(rounds)
            ]
            peer, ours, acknowledged = (
                f"{median(run[n].microseconds for run in runs):.2f} µs" for n in range(3)
            )
            ratio = median(run[1].microseconds / run[0].microseconds for run in runs)
            rate = f"{median(run[1].values_a_second for run in runs):,.0f}"
            pace = "at 1 s" if interval else "flat out"
            rows.append([f"{title}, {pace}", peer, ours, f"{ratio:.2f}", target, acknowledged, rate])
            most_memory = max(most_memory, *(cost.mib for run in runs for cost in run[1:]))
    headers = ["", "modbus4mqtt", "ours", "ratio", "target", "ours at QoS 1", "our values a second"]
    print_table("CPU for each delivered value", headers, rows)
    rows = [
        ["resident memory, the most in the runs above", "60 MiB", f"{most_memory:.1f} MiB"],
        ["share of a core when idle", "0.3%", f"{await idle_share(30):.3%}"],
    ]
    print_table("Footprint", ["", "target", "measured"], rows)

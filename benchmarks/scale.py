"""A thousand devices in one process, and a tenth of that."""

import asyncio
import json
import time
from statistics import median
from typing import NamedTuple
from urllib.request import urlopen

from benchmarks.cpu import start_devices, start_ours
from benchmarks.harness import Tally, bench_rig, cpu_seconds, print_table, resident_mib
from gateway.mqtt.embedded import free_port
from tests.support.waiting import until

SECONDS = 20


class Run(NamedTuple):
    ready: float
    delivered: int
    missed: int
    share: float
    mib: float
    page_update: float


def ask_as_the_page_does(address: str) -> float:
    began = time.monotonic()
    for path in ("overview", "devices?limit=24"):
        with urlopen(f"http://{address}/api/{path}") as response:
            response.read()
    return time.monotonic() - began


async def at_scale(devices: int, *, inline: bool, dashboard: bool) -> Run:
    async with bench_rig() as rig:
        ports = await start_devices(rig, devices)
        tally, status = Tally(rig, "modbus/+/telemetry", qos=1), Tally(rig, "modbus/gateway/status", "%p")
        online = Tally(rig, "modbus/+/availability", "%p")
        address = f"127.0.0.1:{free_port()}"
        http = {"http": {"listen": address}} if dashboard else {}
        processes = start_ours(rig, ports, 1, {"publish": ["telemetry"]}, inline=inline, **http)
        began = time.monotonic()
        await until(lambda: online.lines().count("online") > devices, 120)
        ready = time.monotonic() - began
        await asyncio.sleep(2)
        await tally.lull()
        cpu, messages, began = cpu_seconds(processes), tally.count(), time.monotonic()
        answers = []
        for second in range(1, SECONDS + 1):
            if dashboard:
                answers.append(await asyncio.to_thread(ask_as_the_page_does, address))
            await asyncio.sleep(began + second - time.monotonic())
        await tally.lull()
        share = (cpu_seconds(processes) - cpu) / (time.monotonic() - began)
        missed = sum(bus["missed_polls"] for bus in json.loads(status.lines()[-1])["buses"].values())
        delivered = tally.count() - messages
        return Run(ready, delivered, missed, share, resident_mib(processes[0]), median(answers or [0]))


async def row(rounds: int, devices: int, *, inline: bool = False, dashboard: bool = False) -> list[str]:
    runs = [await at_scale(devices, inline=inline, dashboard=dashboard) for _ in range(rounds)]
    usual = Run(*map(median, zip(*runs, strict=True)))
    return [
        f"{devices:,}, {'each with its own points' if inline else 'one profile'}"
        + (f", dashboard open ({usual.page_update * 1000:.0f} ms an update)" if dashboard else ""),
        f"{usual.ready:.1f} s",
        f"{sum(run.delivered for run in runs):,} of {devices * SECONDS * rounds:,}",
        str(sum(run.missed for run in runs)),
        f"{usual.share:.1%}",
        f"{usual.mib:.0f} MiB",
    ]


async def report(rounds: int) -> None:
    rows = [await row(rounds, devices, inline=inline) for inline in (False, True) for devices in (100, 1000)]
    rows.append(await row(rounds, 1000, dashboard=True))
    rows.append(["target at 1,000", "10 s", "all", "0", "100%", "300 MiB"])
    print_table(
        "Scale", ["devices", "ready", "polls delivered", "missed", "share of a core", "resident"], rows
    )

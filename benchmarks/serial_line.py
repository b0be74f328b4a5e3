"""How well the gateway uses a serial line: a paced pty, 5 ms turnaround, 500 ms timeout."""

import asyncio
import json
import random
import time
from bisect import bisect_left
from collections import Counter
from itertools import pairwise
from statistics import median
from typing import Any

from benchmarks.harness import Tally, bench_rig, percentile, print_table
from gateway.config.site import MqttConfig
from gateway.mqtt.connection import connect
from gateway.simulator import Line, RegisterBank
from tests.support.command import cli
from tests.support.rig import Rig
from tests.support.waiting import until

TURNAROUND = 0.005
SLAVES = range(1, 9)
DEAD = (3, 6)


def silence(baud: int) -> float:
    return 0.00175 if baud > 19200 else 3.5 * 11 / baud


def transaction(baud: int, registers: int = 10) -> float:
    """The physical limit: an 8-byte request and its reply at 10 bits a byte, the turnaround, the silence."""
    return (8 + 5 + 2 * registers) * 10 / baud + TURNAROUND + silence(baud)


async def start(rig: Rig, baud: int, slaves: dict[int, tuple[int, float]]) -> tuple[Line, Tally]:
    """`slaves` gives each unit's registers and interval."""
    banks = {unit: RegisterBank(holding=dict.fromkeys(range(size), 0)) for unit, (size, _) in slaves.items()}
    line, _, bus = await rig.serial(banks, baud=baud, turnaround=TURNAROUND)
    devices: dict[str, Any] = {
        f"u{unit}": {
            "unit_id": unit,
            "interval": interval,
            "points": {f"p{n}": {"address": n, "writable": n == 0} for n in range(size)},
        }
        for unit, (size, interval) in slaves.items()
    }
    tally = Tally(rig, "modbus/+/telemetry", "%U %t")
    rig.launch(rig.config({"serial": bus["serial"], "baud": baud}, devices))
    await until(lambda: len(tally.lines()) > 2 * len(slaves), 60)
    return line, tally


def arrivals(tally: Tally, since: float) -> list[tuple[float, int]]:
    """When each poll reached the subscriber, with its unit."""
    lines = (line.split() for line in tally.lines())
    return [(float(at), int(topic.split("/")[1][1:])) for at, topic in lines if float(at) >= since]


async def rate(tally: Tally, seconds: float) -> float:
    began = time.time()
    await asyncio.sleep(seconds)
    times = [at for at, _ in arrivals(tally, began)]
    return (len(times) - 1) / (times[-1] - times[0])


async def share_of_limit(baud: int, seconds: float) -> tuple[float, float]:
    async with bench_rig() as rig:
        line, tally = await start(rig, baud, dict.fromkeys(SLAVES, (10, 0)))
        share = await rate(tally, seconds) * transaction(baud)
        gaps = [b.time - a.time for a, b in pairwise(line.transcript) if b.direction == "request"]
        return share, min(gaps)


async def with_dead_slaves(seconds: float) -> tuple[float, float]:
    """The healthy slaves' rate against that of a full line, and the worst wait for a returning slave."""
    async with bench_rig() as rig:
        line, tally = await start(rig, 9600, dict.fromkeys(SLAVES, (10, 0)))
        healthy = await rate(tally, 5)
        for unit in DEAD:
            line.faults.add("dead", unit=unit)
        await until(lambda: rig.services[0].log.count("is offline") == len(DEAD))
        share = await rate(tally, seconds) / healthy
        tries = line.faults.injected["dead"]
        await until(lambda: line.faults.injected["dead"] > tries, 30)
        unlucky = next(frame[0] for frame in reversed(line.requests) if frame[0] in DEAD)
        line.faults.remove("dead", unit=unlucky)  # just after it was tried, while the other stays dead
        returned = time.time()
        await until(lambda: unlucky in {unit for _, unit in arrivals(tally, returned)}, 60)
        return share, time.time() - returned


async def commands(count: int) -> tuple[float, float, float]:
    """The p99 wait of a command, in time and in requests; the longest unpolled under a stream of them."""
    async with bench_rig() as rig:
        line, _ = await start(rig, 9600, dict.fromkeys(SLAVES, (10, 0)))
        results: asyncio.Queue[object] = asyncio.Queue()
        broker = MqttConfig(url=rig.broker.url)
        async with connect(broker, "bench", v5=True, will=None, on_message=results.put_nowait) as client:
            await client.subscribe(["modbus/+/result"])
            chance, sent = random.Random(1), []
            for value in range(count):
                await asyncio.sleep(chance.uniform(0.02, 0.02 + 2 * transaction(9600)))
                sent.append(time.monotonic())
                client.publish(f"modbus/u{chance.choice(SLAVES)}/points/p0/set", str(value).encode())
                await results.get()
            frames = [f.time for f in line.transcript if f.direction == "request" and f.data[1] == 6]
            waits = [frame - command for command, frame in zip(sent, frames, strict=True)]
            requests = [frame.time for frame in line.transcript if frame.direction == "request"]
            ahead = [
                bisect_left(requests, b) - bisect_left(requests, a) for a, b in zip(sent, frames, strict=True)
            ]
            began = time.monotonic()
            for value in range(1000):
                client.publish(f"modbus/u{value % 8 + 1}/points/p0/set", b"1")
                await asyncio.sleep(0.01)
            polls = [
                f for f in line.transcript if f.direction == "request" and f.data[1:6] == b"\3\0\0\0\x0a"
            ]
            times = (
                [began, *(f.time for f in polls if f.data[0] == u and f.time > began), time.monotonic()]
                for u in SLAVES
            )
            return (
                percentile(waits, 0.99),
                percentile(ahead, 0.99),
                max(b - a for each in times for a, b in pairwise(each)),
            )


async def fast_among_bulk(seconds: float) -> tuple[float, float, float, float]:
    """The p99 lateness of a 200 ms point, a bulk read's time, and the measured and predicted load."""
    bulk = 60
    async with bench_rig() as rig:
        line, _ = await start(rig, 9600, {1: (1, 0.2)} | dict.fromkeys(range(2, 11), (bulk, 1.97)))
        began = time.monotonic()
        await asyncio.sleep(seconds)
        frames = [frame for frame in line.transcript if frame.time >= began]
        fast = [frame.time for frame in frames if frame.direction == "request" and frame.data[0] == 1]
        # A skipped poll would make every later one a whole interval late.
        offsets = [at - 0.2 * number for number, at in enumerate(fast)]
        lateness = percentile(offsets, 0.99) - min(offsets)
        busy = sum(b.time - a.time + silence(9600) for a, b in pairwise(frames) if b.direction == "reply")
        check = json.loads((await cli("check", rig.services[0].config_path, "--json")).stdout)
        return lateness, transaction(9600, bulk), busy / seconds, check["buses"]["line"]["load"]


async def overload(seconds: float) -> tuple[float, float, int]:
    """The least and the greatest slow-down among the devices, and how often it was logged."""
    intervals = {1: 0.05, 2: 0.1, 3: 0.2, 4: 0.5}
    async with bench_rig() as rig:
        _, tally = await start(rig, 9600, {unit: (10, interval) for unit, interval in intervals.items()})
        await rig.services[0].logs("overloaded")
        await asyncio.sleep(5)
        began = time.time()
        await asyncio.sleep(seconds)
        polls = Counter(unit for _, unit in arrivals(tally, began))
        slowed = [seconds / polls[unit] / interval for unit, interval in intervals.items()]
        return min(slowed), max(slowed), rig.services[0].log.count("overloaded")


async def report(rounds: int) -> None:
    rows = []
    for baud, target in ((9600, "98%, then toward 99%"), (115200, "90%")):
        runs = [await share_of_limit(baud, 8) for _ in range(rounds)]
        shortest = (
            f"shortest silence {min(gap for _, gap in runs) * 1000:.2f} ms of {silence(baud) * 1000:.2f} due"
        )
        rows.append(
            [f"share of the limit at {baud}", target, f"{median(s for s, _ in runs):.1%}; {shortest}"]
        )
    share, back = await with_dead_slaves(53)
    rows.append(["line's rate with 2 of 8 dead", "90%", f"{share:.1%}"])
    rows.append(["a returning slave is seen, worst case", "15 s", f"{back:.1f} s"])
    wait, ahead, starved = await commands(100 * rounds)
    one = transaction(9600)
    rows.append(
        [
            "command to write frame, p99",
            f"one transaction, {one * 1000:.1f} ms",
            f"{wait * 1000:.1f} ms; {ahead} request goes first",
        ]
    )
    rows.append(["longest unpolled at 100 writes a second", "no slave starves", f"{starved:.2f} s"])
    late, bulk, measured, predicted = await fast_among_bulk(40)
    rows.append(
        [
            "200 ms point among bulk reads, p99 lateness",
            f"one transaction, {bulk * 1000:.0f} ms",
            f"{late * 1000:.0f} ms",
        ]
    )
    rows.append(
        ["`gateway check` against the measured load", "within 10%", f"{predicted:.1%} against {measured:.1%}"]
    )
    least, most, logged = await overload(20)
    rows.append(
        [
            "overload: slow-down of 4 devices",
            "fair, logged once",
            f"{least:.2f} to {most:.2f} times, logged {logged}",
        ]
    )
    print_table("Serial", ["", "target", "measured"], rows)

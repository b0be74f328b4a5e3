"""What the benchmarks share. Everything stays on loopback."""

import asyncio
import subprocess
import tempfile
import time
from collections.abc import AsyncIterator, Iterable, Sequence
from contextlib import AsyncExitStack, asynccontextmanager
from pathlib import Path

import psutil

from tests.support.broker import Broker
from tests.support.rig import Rig
from tests.support.waiting import until


@asynccontextmanager
async def bench_rig(broker_options: str = "") -> AsyncIterator[Rig]:
    """The tests' rig, without its subscriber, which is too slow to count with."""
    async with AsyncExitStack() as stack:
        rig = Rig(Path(stack.enter_context(tempfile.TemporaryDirectory())), stack)
        rig.broker = Broker(rig.folder, "allow_anonymous true\n" + broker_options.format(folder=rig.folder))
        stack.push_async_callback(rig.broker.stop)
        await rig.broker.start()
        yield rig


def spawn(rig: Rig, command: Sequence[object], output: Path | None = None) -> subprocess.Popen[bytes]:
    with open(output or "/dev/null", "wb") as file:
        process = subprocess.Popen([str(word) for word in command], stdout=file, stderr=subprocess.DEVNULL)
    rig.stack.callback(process.wait)
    rig.stack.callback(process.kill)
    return process


class Tally:
    """mosquitto_sub, writing one line a message to a file."""

    def __init__(self, rig: Rig, topic: str, line_format: str = "x", qos: int = 0) -> None:
        self._file = Path(tempfile.mkdtemp(dir=rig.folder)) / "messages"
        broker = ["-h", "127.0.0.1", "-p", rig.broker.port]
        self.stop = spawn(
            rig, ["mosquitto_sub", *broker, "-t", topic, "-q", qos, "-F", line_format], self._file
        ).kill

    def lines(self) -> list[str]:
        return self._file.read_text().splitlines()

    def count(self) -> int:
        """With the default format."""
        return self._file.stat().st_size // 2

    async def flowing(self, messages: int = 1) -> None:
        await until(lambda: self.count() >= messages, 120)

    async def lull(self) -> None:
        """Returns between two bursts, so that a window holds whole polls."""
        for _ in range(50):
            before = self.count()
            await asyncio.sleep(0.04)
            if self.count() == before:
                return


def cpu_seconds(processes: Iterable[subprocess.Popen[bytes]]) -> float:
    """From each process's CPU clock, which is finer than the 10 ms ticks of /proc."""
    return sum(time.clock_gettime(~process.pid << 3 | 2) for process in processes)


def resident_mib(process: subprocess.Popen[bytes]) -> float:
    return psutil.Process(process.pid).memory_info().rss / 2**20


def percentile(values: Sequence[float], share: float) -> float:
    return sorted(values)[min(len(values) - 1, int(share * len(values)))]


def print_table(title: str, headers: Sequence[str], rows: Iterable[Sequence[str]]) -> None:
    print(f"\n### {title}\n")
    for row in (headers, ["---"] * len(headers), *rows):
        print("| " + " | ".join(row) + " |", flush=True)

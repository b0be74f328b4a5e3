"""When replies go out: each unit's in order, one frame at a time, at the pace of the link."""

import asyncio
import time
from collections import deque
from collections.abc import Callable
from dataclasses import dataclass
from typing import Literal, NamedTuple

from gateway.simulator.framing import Framing, RequestReader

MAX_QUEUED_REPLIES = 256
# A USB adapter hands bytes over in bursts of about this size.
BURST = 32
TIMER_RESOLUTION = 0.0015


class Frame(NamedTuple):
    """`time` is time.monotonic() when the last byte was received or sent."""

    time: float
    direction: Literal["request", "reply", "echo"]
    data: bytes


class Client:
    """The master at the other end of a port or connection."""

    def __init__(
        self,
        framing: Framing,
        send: Callable[[bytes], None],
        *,
        baud: int | None = None,
        turnaround: float = 0.0,
    ) -> None:
        self.reader = RequestReader(framing)
        self.send = send
        self.character_time = 10 / baud if baud else 0.0
        self.turnaround = turnaround
        self.connected = True


@dataclass
class Reply:
    client: Client
    data: bytes
    due: float
    pause_between_pieces: float | None = None


async def _sleep_until(moment: float, *, exact: bool = False) -> None:
    # Timers are a millisecond coarse, which is 11 characters at 115200 baud: an exact wait polls the rest.
    if (remaining := moment - time.monotonic() - (TIMER_RESOLUTION if exact else 0)) > 0:
        await asyncio.sleep(remaining)
    while time.monotonic() < moment:
        await asyncio.sleep(0)


class Wire:
    def __init__(self, transcript: deque[Frame]) -> None:
        self._transcript = transcript
        self._queues: dict[int, deque[Reply]] = {}
        self._tasks: set[asyncio.Task[None]] = set()
        self._talking = asyncio.Lock()
        self._quiet_since = 0.0
        # Behind a transparent converter, a reply goes to whoever is connected by then.
        self.heir: Client | None = None

    def send(self, unit: int, reply: Reply) -> None:
        if unit in self._queues:
            if len(self._queues[unit]) < MAX_QUEUED_REPLIES:
                self._queues[unit].append(reply)
        elif (
            reply.due <= time.monotonic()
            and reply.pause_between_pieces is None
            and not reply.client.character_time
            and not self._talking.locked()
        ):
            self._transcript.append(Frame(time.monotonic(), "reply", reply.data))
            self._write(reply.client, reply.data)
        else:
            self._queues[unit] = deque([reply])
            task = asyncio.create_task(self._drain(unit))
            self._tasks.add(task)
            task.add_done_callback(self._tasks.discard)

    async def close(self) -> None:
        for task in self._tasks:
            task.cancel()
        await asyncio.gather(*self._tasks, return_exceptions=True)
        self._queues.clear()

    async def _drain(self, unit: int) -> None:
        queue = self._queues[unit]
        while queue:
            reply = queue.popleft()
            await _sleep_until(reply.due)
            async with self._talking:
                await self._transmit(reply)
        del self._queues[unit]

    async def _transmit(self, reply: Reply) -> None:
        data, character_time = reply.data, reply.client.character_time
        size = BURST if character_time else len(data)
        if reply.pause_between_pieces is not None:
            size = -(-len(data) // 3)
        moment = max(reply.due, self._quiet_since + 3.5 * character_time)
        for start in range(0, len(data), size):
            piece, last = data[start : start + size], start + size >= len(data)
            moment += len(piece) * character_time
            await _sleep_until(moment, exact=last and character_time > 0)
            if last:
                self._quiet_since = time.monotonic()
                self._transcript.append(Frame(self._quiet_since, "reply", data))
            self._write(reply.client, piece)
            if reply.pause_between_pieces:
                moment = time.monotonic() + reply.pause_between_pieces

    def _write(self, client: Client, data: bytes) -> None:
        if client.connected:
            client.send(data)
        elif self.heir and self.heir.connected:
            self.heir.send(data)

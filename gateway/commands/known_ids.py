"""The results of recent commands, by id."""

import asyncio
import time
from collections import OrderedDict
from functools import partial

from gateway.commands.command import CommandId, Result
from gateway.points.json_text import dumps, loads

ID_LIFETIME = 3600.0
MAX_IDS = 10_000

_Key = tuple[str, CommandId]


def settled(result: Result) -> asyncio.Future[Result]:
    future: asyncio.Future[Result] = asyncio.get_running_loop().create_future()
    future.set_result(result)
    return future


class KnownIds:
    def __init__(self) -> None:
        # Oldest first. A finished result is kept as JSON, which takes far less memory.
        self._known: OrderedDict[_Key, tuple[float, asyncio.Future[Result] | str]] = OrderedDict()

    def get(self, device: str, id: CommandId) -> asyncio.Future[Result] | None:
        key = device, id
        if key not in self._known or self._has_expired(key):
            return None
        _, result = self._known[key]
        return settled(loads(result)) if isinstance(result, str) else result

    def add(self, device: str, id: CommandId, result: asyncio.Future[Result]) -> None:
        key = device, id
        self._known[key] = time.monotonic(), result
        self._known.move_to_end(key)
        result.add_done_callback(partial(self._pack, key))
        while len(self._known) > MAX_IDS or self._has_expired(next(iter(self._known))):
            self._known.popitem(last=False)

    def _has_expired(self, key: _Key) -> bool:
        since, result = self._known[key]
        return isinstance(result, str) and time.monotonic() - since >= ID_LIFETIME

    def _pack(self, key: _Key, done: asyncio.Future[Result]) -> None:
        since, result = self._known.get(key, (0.0, None))
        if result is done:
            self._known[key] = since, dumps(done.result()).decode()

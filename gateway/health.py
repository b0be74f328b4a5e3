"""Whether the gateway's own tasks are alive. A dead sensor or broker is no ailment of the gateway."""

import asyncio
import logging
import socket
from collections.abc import AsyncIterator, Callable, Coroutine
from contextlib import asynccontextmanager
from typing import Any

log = logging.getLogger(__name__)

SOCKET_VARIABLE = "GATEWAY_HEALTH_SOCKET"
HEALTHY = "ok"


class Tasks:
    """A task that crashes stops the gateway: better restarted than running on with a part missing."""

    def __init__(self, on_crash: Callable[[], None]) -> None:
        self.crashed: list[str] = []
        self._on_crash = on_crash

    def spawn(self, name: str, job: Coroutine[Any, Any, None]) -> "asyncio.Task[None]":
        task = asyncio.create_task(job, name=name)
        task.add_done_callback(self._ended)
        return task

    @asynccontextmanager
    async def running(self, name: str, job: Coroutine[Any, Any, None]) -> AsyncIterator[None]:
        task = self.spawn(name, job)
        try:
            yield
        finally:
            task.cancel()
            await asyncio.wait([task])

    def _ended(self, task: "asyncio.Task[None]") -> None:
        if not task.cancelled() and (error := task.exception()):
            log.error("internal error in %s, please report it", task.get_name(), exc_info=error)
            self.crashed.append(task.get_name())
            self._on_crash()


@asynccontextmanager
async def health_socket(path: str, ailments: Callable[[], list[str]]) -> AsyncIterator[None]:
    """Answers `gateway health`, which the image's HEALTHCHECK runs whether or not `http` is on."""

    def answer(_: asyncio.StreamReader, writer: asyncio.StreamWriter) -> None:
        writer.write(("; ".join(ailments()) or HEALTHY).encode())
        writer.close()

    try:
        server = await asyncio.start_unix_server(answer, path)
    except OSError as error:
        log.warning("cannot listen on %s (%s), so `gateway health` will fail", path, error)
        yield
        return
    try:
        yield
    finally:
        server.close()


def ask_health(path: str, timeout: float = 4.0) -> str:
    try:
        with socket.socket(socket.AF_UNIX) as client:
            client.settimeout(timeout)
            client.connect(path)
            return client.recv(4096).decode(errors="replace")
    except OSError as error:
        return f"no answer on {path}: {error}"

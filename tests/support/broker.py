"""A broker of the test's own: mosquitto where it is installed, else the embedded one."""

import asyncio
import getpass
import os
import shutil
import signal
import socket
import subprocess
import sys

import pytest

from gateway.mqtt.embedded import free_port
from tests.support.waiting import until

MOSQUITTO = shutil.which("mosquitto", path=os.environ["PATH"] + ":/usr/sbin")
needs_mosquitto = pytest.mark.skipif(not MOSQUITTO, reason="needs mosquitto")

_EMBEDDED = """
import asyncio, sys
from gateway.mqtt.embedded import embedded_broker
async def main():
    async with embedded_broker(int(sys.argv[1])):
        await asyncio.Event().wait()
asyncio.run(main())
"""


def is_listening(port):
    with socket.socket() as probe:
        return probe.connect_ex(("127.0.0.1", port)) == 0


class Broker:
    def __init__(self, folder, extra="allow_anonymous true"):
        """`extra` is mosquitto configuration that follows the first listener."""
        self.port = free_port()
        self.url = f"mqtt://127.0.0.1:{self.port}"
        self.extra = extra
        self.config = folder / f"mosquitto-{self.port}.conf"
        self.process = None

    async def start(self):
        self.config.write_text(
            f"user {getpass.getuser()}\nmax_queued_messages 1000000\nset_tcp_nodelay true\n"
            f"listener {self.port} 127.0.0.1\n{self.extra}\n"
        )
        embedded = [sys.executable, "-c", _EMBEDDED, str(self.port)]
        command = [MOSQUITTO, "-c", str(self.config)] if MOSQUITTO else embedded
        self.process = subprocess.Popen(command, stdout=subprocess.DEVNULL, stderr=subprocess.DEVNULL)
        await until(lambda: is_listening(self.port), describe=self.config.read_text)
        return self

    async def stop(self, how=signal.SIGKILL):
        if self.process:
            self.process.send_signal(how)
            await asyncio.to_thread(self.process.wait)
            self.process = None


class Proxy:
    """Stands between the gateway and a broker, so that the link can fail while subscribers stay."""

    def __init__(self, broker_port):
        self.port = free_port()
        self.url = f"mqtt://127.0.0.1:{self.port}"
        self.black_hole = False  # swallows everything, and closes nothing
        self.swallowed = 0
        self.bytes_per_second = None  # towards the broker
        self._broker_port = broker_port
        self._server = None
        self._writers = set()

    async def start(self):
        self._server = await asyncio.start_server(self._serve, "127.0.0.1", self.port)
        return self

    async def stop(self):
        if self._server:
            self._server.close()
            self._server = None
        self.drop_connections()

    def drop_connections(self):
        for writer in list(self._writers):
            writer.transport.abort()

    async def _serve(self, reader, writer):
        self._writers.add(writer)
        broker_writer = None
        try:
            broker_reader, broker_writer = await asyncio.open_connection("127.0.0.1", self._broker_port)
            self._writers.add(broker_writer)
            await asyncio.gather(
                self._pipe(reader, broker_writer, True), self._pipe(broker_reader, writer, False)
            )
        except (OSError, asyncio.CancelledError):
            pass
        finally:
            for end in filter(None, (writer, broker_writer)):
                end.transport.abort()
                self._writers.discard(end)

    async def _pipe(self, reader, writer, throttled):
        swallowed = False  # a stream with a hole in it must never go on
        while data := await reader.read(4096):
            swallowed = swallowed or self.black_hole
            self.swallowed += swallowed
            if not swallowed:
                writer.write(data)
            if throttled and self.bytes_per_second:
                await asyncio.sleep(len(data) / self.bytes_per_second)
        writer.close()

"""Serve a line on TCP or UDP, as an Ethernet device or a serial converter does."""

import asyncio
import socket
import struct
import time
from collections.abc import AsyncIterator
from contextlib import asynccontextmanager, suppress
from dataclasses import dataclass
from typing import Any, cast

from gateway.simulator.framing import Request
from gateway.simulator.line import Line
from gateway.simulator.wire import Client

LOOPBACK = "127.0.0.1"
MAX_UNREAD_BYTES = 1 << 20


@dataclass
class Endpoint:
    host: str
    port: int

    @property
    def address(self) -> str:
        return f"[{self.host}]:{self.port}" if ":" in self.host else f"{self.host}:{self.port}"


class TcpServer(Endpoint):
    """`connections` are those open now; `accepted` counts all there have been."""

    def __init__(self, line: Line, host: str, port: int, baud: int | None, turnaround: float) -> None:
        super().__init__(host, port)
        self.line = line
        self.baud = baud
        self.turnaround = turnaround
        self.connections: set[_Connection] = set()
        self.accepted = 0
        self._listener: asyncio.Server | None = None
        self._booting: asyncio.Task[None] | None = None

    @property
    def listening(self) -> bool:
        return self._listener is not None

    async def start(self) -> None:
        if not self._listener:
            loop = asyncio.get_running_loop()
            self._listener = await loop.create_server(lambda: _Connection(self), self.host, self.port)
            self.port = self._listener.sockets[0].getsockname()[1]

    def stop(self) -> None:
        """Reset every connection and refuse new ones, until start()."""
        if self._booting:
            self._booting.cancel()
        if self._listener:
            self._listener.close()
            self._listener = None
        for connection in list(self.connections):
            connection.reset()

    def reboot(self, seconds: float) -> None:
        self.stop()
        self._booting = asyncio.create_task(self._start_after(seconds))

    def half_open(self) -> None:
        """Forget the present connections without telling their clients."""
        for connection in self.connections:
            connection.client.connected = False

    def watch_idle(self) -> None:
        for connection in self.connections:
            connection.watch_idle()

    async def _start_after(self, seconds: float) -> None:
        await asyncio.sleep(seconds)
        while not self._listener:
            # An outgoing connection may have borrowed the port meanwhile.
            with suppress(OSError):
                return await self.start()
            await asyncio.sleep(0.1)
        return None


class _Connection(asyncio.Protocol):
    def __init__(self, server: TcpServer) -> None:
        self._server = server
        self._faults = server.line.faults
        self._deaf_until = 0.0
        self._idle_timer: asyncio.TimerHandle | None = None
        self.client = Client(server.line.framing, self._write, baud=server.baud, turnaround=server.turnaround)

    def connection_made(self, transport: asyncio.BaseTransport) -> None:
        self._transport = cast(asyncio.Transport, transport)
        self._server.accepted += 1
        taken = any(other.client.connected for other in self._server.connections)
        if taken and self._faults.fire("single_connection"):
            self.reset()
            return
        self._server.connections.add(self)
        if fault := self._faults.fire("deaf_after_accept"):
            self._deaf_until = time.monotonic() + fault.seconds
        self.watch_idle()

    def data_received(self, data: bytes) -> None:
        if not self._server.listening:  # accepted in the instant before stop()
            self.reset()
        elif self.client.connected and time.monotonic() >= self._deaf_until:
            self.watch_idle()
            self._server.line.receive(self.client, data, self._arrives)

    def eof_received(self) -> None:
        self.client.connected = False

    def connection_lost(self, exc: Exception | None) -> None:
        self.client.connected = False
        self._server.connections.discard(self)
        if self._idle_timer:
            self._idle_timer.cancel()

    def reset(self) -> None:
        self.client.connected = False
        if not self._transport.is_closing():
            no_linger = struct.pack("ii", 1, 0)
            self._transport.get_extra_info("socket").setsockopt(
                socket.SOL_SOCKET, socket.SO_LINGER, no_linger
            )
            self._transport.abort()

    def watch_idle(self) -> None:
        if self._idle_timer:
            self._idle_timer.cancel()
        if faults := self._faults.active.get("idle_close"):
            self._idle_timer = asyncio.get_running_loop().call_later(faults[0].seconds, self._close_idle)

    def _close_idle(self) -> None:
        if self.client.connected and self._faults.fire("idle_close"):
            self.client.connected = False
            self._transport.close()

    def _arrives(self, request: Request) -> bool:
        if self.client.connected:
            if fault := self._faults.fire("reboot", request.unit):
                self._server.reboot(fault.seconds)
            elif self._faults.fire("half_open", request.unit):
                self.client.connected = False
        return self.client.connected

    def _write(self, data: bytes) -> None:
        if not self._transport.is_closing() and self._transport.get_write_buffer_size() < MAX_UNREAD_BYTES:
            self._transport.write(data)


class _Datagrams(asyncio.DatagramProtocol):
    def __init__(self, line: Line, baud: int | None, turnaround: float) -> None:
        self._line = line
        self._baud = baud
        self._turnaround = turnaround

    def connection_made(self, transport: asyncio.BaseTransport) -> None:
        self._transport = cast(asyncio.DatagramTransport, transport)

    def datagram_received(self, data: bytes, addr: tuple[str | Any, int]) -> None:
        def send(reply: bytes) -> None:
            if not self._transport.is_closing():
                self._transport.sendto(reply, addr)

        client = Client(self._line.framing, send, baud=self._baud, turnaround=self._turnaround)
        self._line.receive(client, data)


@asynccontextmanager
async def serve_tcp(
    line: Line, host: str = LOOPBACK, port: int = 0, *, baud: int | None = None, turnaround: float = 0.0
) -> AsyncIterator[TcpServer]:
    """Port 0 takes a free port. `baud` paces replies like a serial line behind a converter."""
    server = TcpServer(line, host, port, baud, turnaround)
    async with line.served():
        await server.start()
        line.faults.watchers.append(server.watch_idle)
        try:
            yield server
        finally:
            line.faults.watchers.remove(server.watch_idle)
            server.stop()
            await asyncio.sleep(0)  # transports close their sockets on the loop's next turn


@asynccontextmanager
async def serve_udp(
    line: Line, host: str = LOOPBACK, port: int = 0, *, baud: int | None = None, turnaround: float = 0.0
) -> AsyncIterator[Endpoint]:
    async with line.served():
        transport, _ = await asyncio.get_running_loop().create_datagram_endpoint(
            lambda: _Datagrams(line, baud, turnaround), local_addr=(host, port)
        )
        try:
            yield Endpoint(host, transport.get_extra_info("sockname")[1])
        finally:
            transport.close()
            await asyncio.sleep(0)

"""Serial ports, TCP connections and UDP sockets, behind one small interface."""

import asyncio
import errno
import os
import socket
import termios
from collections.abc import Callable
from typing import Any

import serial
import serial_asyncio_fast

from gateway.config.site import BusConfig
from gateway.modbus.errors import LinkDown

CONNECT_TIMEOUT = 2.5
_PARITIES = {"none": serial.PARITY_NONE, "even": serial.PARITY_EVEN, "odd": serial.PARITY_ODD}


class Link(asyncio.Protocol, asyncio.DatagramProtocol):
    """One open handle. A link that is lost is never used again."""

    def __init__(self, on_data: Callable[[bytes], None], on_lost: Callable[[str], None]) -> None:
        self._on_data, self._on_lost = on_data, on_lost
        self._transport: Any = None
        self._closed = asyncio.Event()
        self.send: Callable[[bytes], None]
        self.is_open = False

    def connection_made(self, transport: Any) -> None:
        self._transport = transport
        self.send = transport.sendto if hasattr(transport, "sendto") else transport.write
        self.is_open = True

    def data_received(self, data: bytes) -> None:
        if self.is_open:
            self._on_data(data)

    def datagram_received(self, data: bytes, addr: Any) -> None:
        self.data_received(data)

    def error_received(self, exc: Exception) -> None:
        self._lose(exc)
        self._transport.abort()

    def eof_received(self) -> None:
        self._lose(None)

    def connection_lost(self, exc: Exception | None) -> None:
        self._closed.set()
        self._lose(exc)

    def _lose(self, error: Exception | None) -> None:
        if self.is_open:
            self.is_open = False
            self._on_lost(str(error) if error else "closed by the other end")

    async def close(self) -> None:
        """Whatever is unsent is discarded, so that no request goes out late."""
        self.is_open = False
        if self._transport and not self._closed.is_set():
            if not self._transport.is_closing():
                self._transport.abort()
            await self._closed.wait()


class _Port(serial.Serial):
    """pyserial reads and writes through select(), which fails once a site has over 1024 descriptors."""

    def read(self, size: int = 1) -> bytes:
        try:
            data = os.read(self.fileno(), size)
        except BlockingIOError:
            return b""
        except OSError as error:
            raise serial.SerialException(error.strerror) from None
        if not data:
            raise serial.SerialException("the port is gone")
        return data

    def write(self, data: Any) -> int:
        try:
            return os.write(self.fileno(), data)
        except BlockingIOError:
            raise
        except OSError as error:
            raise serial.SerialException(error.strerror) from None


async def open_link(bus: BusConfig, link: Link) -> None:
    """Raises LinkDown with the likely cause and what to try."""
    loop = asyncio.get_running_loop()
    try:
        if bus.serial:
            port = await loop.run_in_executor(None, _open_port, bus)
            await serial_asyncio_fast.connection_for_serial(loop, lambda: link, port)
            await asyncio.sleep(0)  # the transport announces itself on the loop's next turn
            return
        async with asyncio.timeout(CONNECT_TIMEOUT):
            if bus.udp:
                await loop.create_datagram_endpoint(lambda: link, remote_addr=(bus.udp.host, bus.udp.port))
            elif bus.tcp:
                transport, _ = await loop.create_connection(lambda: link, *bus.tcp)
                _give_up_on_unacknowledged_data(transport.get_extra_info("socket"), bus)
    except (OSError, ValueError, termios.error) as error:
        explain = _explain_port if bus.serial else _explain_host
        raise LinkDown(explain(bus, error), sent=False) from None


def _open_port(bus: BusConfig) -> _Port:
    parity = _PARITIES[bus.parity]
    port = _Port(
        bus.serial, bus.baud, bus.data_bits, parity, bus.stop_bits, 0, write_timeout=0, exclusive=True
    )
    try:
        port.timeout = 0  # the transport sets this too; a port that drops our settings only says so now
    except BaseException:
        port.close()
        raise
    return port


def _give_up_on_unacknowledged_data(connection: Any, bus: BusConfig) -> None:
    """Otherwise the kernel would retransmit a write for minutes, and deliver it when the network returns."""
    if hasattr(socket, "TCP_USER_TIMEOUT") and connection.fileno() >= 0:
        connection.setsockopt(socket.IPPROTO_TCP, socket.TCP_USER_TIMEOUT, int(max(3, bus.timeout) * 1000))


def _explain_port(bus: BusConfig, error: Exception) -> str:
    port, code = bus.serial, getattr(error, "errno", None)
    if code in (errno.ENOENT, errno.ENODEV, errno.ENXIO):
        return (
            f"there is no serial port {port}. Is the adapter plugged in, and passed to the container? "
            "Try: ls -l /dev/serial/by-id"
        )
    if code in (errno.EACCES, errno.EPERM):
        return (
            f"no permission to open {port}. Join its group and log in again: sudo usermod -aG dialout $USER "
            "(in a container, use group_add)"
        )
    if code in (errno.EBUSY, errno.EAGAIN):
        return f"{port} is in use, perhaps by another gateway. To see by what, try: fuser -v {port}"
    settings = f"{bus.baud} {bus.data_bits}{bus.parity[0].upper()}{bus.stop_bits}"
    refused = isinstance(error, termios.error) and error.args[0] == errno.EINVAL
    cause = (
        "it does not offer these settings, and a pty has no parity." if refused else "is it a serial port?"
    )
    return f"cannot set {port} to {settings} ({error.args[-1]}): {cause} Try: stty -F {port}"


def _explain_host(bus: BusConfig, error: Exception) -> str:
    if isinstance(error, ConnectionRefusedError | ConnectionResetError):
        return f"{bus.address} refuses the connection. Check the port, and that no other master is connected"
    if isinstance(error, socket.gaierror):
        return f"cannot look up {bus.address}. Check the host's name"
    cause = "no answer" if isinstance(error, TimeoutError) else getattr(error, "strerror", None) or str(error)
    return f"cannot connect to {bus.address} ({cause}). Check the address and the network"

"""Serve a line on a pseudo-terminal, which a master opens like any serial port."""

import asyncio
import errno
import fcntl
import os
import re
import struct
import termios
import tty
from collections.abc import AsyncIterator
from contextlib import asynccontextmanager, suppress
from typing import Literal

from gateway.simulator.framing import Request
from gateway.simulator.line import Line
from gateway.simulator.wire import Client

WrongBaud = Literal["answer", "silence", "garbage"]

STANDARD_RATES = {getattr(termios, name): int(name[1:]) for name in dir(termios) if re.match(r"B\d+$", name)}
# Linux keeps other rates, such as 14400, in the last field of struct termios2.
TCGETS2, TERMIOS2 = 0x802C542A, struct.Struct("40xI")
PTY_NAME = re.compile(r"/dev/(pts/|ttys)\d+$")


class PtyPort:
    """`path` is what the master opens. Without a symlink it may change at a replug."""

    def __init__(
        self, line: Line, symlink: str | None, baud: int | None, turnaround: float, wrong_baud: WrongBaud
    ) -> None:
        self.path = symlink or ""
        self._line = line
        self._symlink = symlink
        self._baud = baud
        self._wrong_baud = wrong_baud
        self._client = Client(line.framing, self._write, baud=baud, turnaround=turnaround)
        self._loop = asyncio.get_running_loop()
        self._replug_timer: asyncio.TimerHandle | None = None
        self._device_end = self._master_end = -1
        self._name = ""

    @property
    def plugged(self) -> bool:
        return self._device_end >= 0

    def replug(self) -> None:
        if self.plugged:
            return
        if self._symlink:
            _remove_leftover(self._symlink)
        # Holding the master's end open too keeps the pty alive while no master has it.
        self._device_end, self._master_end = os.openpty()
        tty.setraw(self._master_end)
        os.set_blocking(self._device_end, False)
        self._loop.add_reader(self._device_end, self._read)
        self._name = os.ttyname(self._master_end)
        self.path = self._symlink or self._name
        if self._symlink:
            os.symlink(self._name, self._symlink)

    def unplug(self, seconds: float | None = None) -> None:
        """Remove the port, until replug() or for a time."""
        if self._replug_timer:
            self._replug_timer.cancel()
        if self.plugged:
            with suppress(OSError):
                if self._symlink and os.readlink(self._symlink) == self._name:
                    os.unlink(self._symlink)
            self._loop.remove_reader(self._device_end)
            os.close(self._device_end)
            os.close(self._master_end)
            self._device_end = self._master_end = -1
        if seconds is not None:
            self._replug_timer = self._loop.call_later(seconds, self.replug)

    def _read(self) -> None:
        try:
            data = os.read(self._device_end, 4096)
        except BlockingIOError:
            return
        self._line.receive(self._client, data, self._arrives)

    def _write(self, data: bytes) -> None:
        # Like a UART, the port drops what nobody collects.
        if self.plugged:
            with suppress(BlockingIOError):
                os.write(self._device_end, data)

    def _arrives(self, request: Request) -> bool:
        if not self.plugged:
            return False
        if fault := self._line.faults.fire("unplug", request.unit):
            self.unplug(fault.seconds)
            return False
        if self._wrong_baud == "answer":
            return True
        device = self._line.devices.get(request.unit)
        if self._master_baud() == ((device and device.baud) or self._baud):
            return True
        if device and self._wrong_baud == "garbage":
            self._write(self._line.faults.random.randbytes(len(request.raw)))
        return False

    def _master_baud(self) -> int:
        speed: int = termios.tcgetattr(self._master_end)[5]
        if speed in STANDARD_RATES:
            return STANDARD_RATES[speed]
        with suppress(OSError):
            (speed,) = TERMIOS2.unpack(fcntl.ioctl(self._master_end, TCGETS2, bytes(TERMIOS2.size)))
        return speed


def _remove_leftover(path: str) -> None:
    """Only a link to a pty can be an earlier run's. Anything else is somebody's file or real port."""
    if os.path.islink(path) and PTY_NAME.match(os.readlink(path)):
        os.unlink(path)
    elif os.path.lexists(path):
        raise FileExistsError(errno.EEXIST, "it exists and is not a link to a pty", path)


@asynccontextmanager
async def serve_pty(
    line: Line,
    path: str | os.PathLike[str] | None = None,
    *,
    baud: int | None = None,
    turnaround: float = 0.0,
    wrong_baud: WrongBaud = "answer",
) -> AsyncIterator[PtyPort]:
    """`baud` paces the line as 8N1; `wrong_baud` is what a master at another rate gets."""
    if wrong_baud != "answer" and not baud:
        raise ValueError("wrong_baud needs a baud rate")
    port = PtyPort(line, os.fspath(path) if path else None, baud, turnaround, wrong_baud)
    async with line.served():
        try:
            port.replug()
            yield port
        finally:
            port.unplug()

"""A sleep that ends on time.

The event loop's timers round to a millisecond, which is a tenth of a transaction at 115200 baud. Linux's
timerfd does not.
"""

import asyncio
import ctypes
import os
import struct
import sys
import time

_libc = ctypes.CDLL(None) if sys.platform == "linux" else None


class PreciseSleep:
    def __init__(self) -> None:
        self._descriptor: int | None = None
        self._waiter: asyncio.Future[None] | None = None

    async def __call__(self, seconds: float) -> None:
        loop = asyncio.get_running_loop()
        if self._descriptor is None and _libc:
            descriptor = _libc.timerfd_create(time.CLOCK_MONOTONIC, os.O_NONBLOCK | os.O_CLOEXEC)
            if descriptor >= 0:
                self._descriptor = descriptor
                loop.add_reader(descriptor, self._expire)
        # No interval, then the delay. A delay of zero would disarm the timer.
        setting = struct.pack("llll", 0, 0, *divmod(int(seconds * 1e9) + 1, 10**9))
        if not _libc or self._descriptor is None or _libc.timerfd_settime(self._descriptor, 0, setting, None):
            await asyncio.sleep(seconds)
            return
        self._waiter = loop.create_future()
        await self._waiter

    def _expire(self) -> None:
        assert self._descriptor is not None
        try:
            os.read(self._descriptor, 8)
        except BlockingIOError:
            return
        if self._waiter and not self._waiter.done():
            self._waiter.set_result(None)

    def close(self) -> None:
        if self._descriptor is not None:
            asyncio.get_running_loop().remove_reader(self._descriptor)
            os.close(self._descriptor)
            self._descriptor = None

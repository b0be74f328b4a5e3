"""Modbus TCP devices that cost almost nothing to run: `python -m benchmarks.devices COUNT`.

Every register changes with every read. The ports are printed on one line.
"""

import asyncio
import resource
import struct
import sys
from typing import Any

PATTERNS = [
    struct.pack(">125H", *((turn * 37 + n * 11) % 60000 + 1 for n in range(125))) for turn in range(256)
]


class Device(asyncio.Protocol):
    def connection_made(self, transport: Any) -> None:
        self.write, self.turn = transport.write, 0

    def data_received(self, request: bytes) -> None:
        size, self.turn = request[11] * 2, (self.turn + 1) % len(PATTERNS)
        self.write(request[:5] + bytes((size + 3, request[6], request[7], size)) + PATTERNS[self.turn][:size])


async def main(count: int) -> None:
    loop = asyncio.get_running_loop()
    servers = [await loop.create_server(Device, "127.0.0.1", 0) for _ in range(count)]
    print(*(server.sockets[0].getsockname()[1] for server in servers), flush=True)
    await asyncio.Event().wait()


if __name__ == "__main__":
    _, hard = resource.getrlimit(resource.RLIMIT_NOFILE)
    resource.setrlimit(resource.RLIMIT_NOFILE, (min(hard, 65536), hard))
    asyncio.run(main(int(sys.argv[1])))

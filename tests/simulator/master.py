"""A bare Modbus master for the simulator's tests."""

import asyncio
import struct
from contextlib import asynccontextmanager

from gateway.simulator import serve_tcp

PATIENCE = 20
hx = bytes.fromhex


class Clock:
    now = 0.0

    def __call__(self):
        return self.now


def read(device, address, count=1, function=3):
    """The registers, or the exception code."""
    reply = device.handle(struct.pack(">BHH", function, address, count))
    return reply[1] if reply[0] & 0x80 else list(struct.unpack(f">{count}H", reply[2:]))


def write(device, address, *values, function=6):
    """None, or the exception code."""
    data = b"".join(struct.pack(">H", value & 0xFFFF) for value in values)
    count = struct.pack(">HB", len(values), len(data)) if function == 16 else b""
    reply = device.handle(struct.pack(">BH", function, address) + count + data)
    return reply[1] if reply[0] & 0x80 else None


def rtu(text):
    data, crc = hx(text), 0xFFFF
    for byte in data:
        crc ^= byte
        for _ in range(8):
            crc = crc >> 1 ^ 0xA001 if crc & 1 else crc >> 1
    return data + crc.to_bytes(2, "little")


async def until(condition):
    async with asyncio.timeout(PATIENCE):
        while not condition():
            await asyncio.sleep(0.005)


class Master:
    def __init__(self, reader, writer):
        self.reader, self.writer, self.send = reader, writer, writer.write

    async def receive(self, size):
        return await asyncio.wait_for(self.reader.readexactly(size), PATIENCE)

    async def expect(self, request, reply):
        self.send(request)
        assert (await self.receive(len(reply))).hex(" ") == reply.hex(" ")


@asynccontextmanager
async def connect(server):
    master = Master(*await asyncio.open_connection(server.host, server.port))
    try:
        yield master
    finally:
        master.writer.close()


@asynccontextmanager
async def master_of(line, **options):
    async with serve_tcp(line, **options) as server, connect(server) as master:
        yield master

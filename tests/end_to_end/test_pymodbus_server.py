"""An outside peer: pymodbus's own server."""

import asyncio
import json
import os
import tty

import pytest
from pymodbus import FramerType
from pymodbus.server import ModbusSerialServer, ModbusTcpServer, ModbusUdpServer
from pymodbus.simulator import DataType, SimData, SimDevice

from gateway.mqtt.embedded import free_port
from tests.support.command import cli


def device():
    bits = [SimData(0, values=[True] + [False] * 15, datatype=DataType.BITS)]
    holding = [
        SimData(0, values=68, datatype=DataType.UINT16),
        SimData(1, values=0.1, datatype=DataType.FLOAT32),
    ]
    return SimDevice(7, simdata=(bits, list(bits), holding, [SimData(0, values=-5, datatype=DataType.INT32)]))


def null_modem(stack):
    """Two ptys, back to back."""
    loop, ends = asyncio.get_running_loop(), [os.openpty(), os.openpty()]
    for (controller, port), (other, _) in zip(ends, ends[::-1], strict=True):
        tty.setraw(port)
        loop.add_reader(
            controller, lambda source=controller, target=other: os.write(target, os.read(source, 999))
        )
        stack.callback(os.close, controller)
        stack.callback(os.close, port)
        stack.callback(loop.remove_reader, controller)
    return [os.ttyname(port) for _, port in ends]


@pytest.mark.parametrize(
    ("link", "framing"),
    [("serial", "rtu"), ("serial", "ascii"), ("tcp", "tcp"), ("tcp", "rtu"), ("udp", "tcp")],
)
async def test_reads_and_writes(bare_rig, link, framing):
    rig, framer = bare_rig, FramerType.SOCKET if framing == "tcp" else FramerType(framing)
    if link == "serial":
        theirs, address = null_modem(rig.stack)
        server = ModbusSerialServer(device(), framer=framer, port=theirs, baudrate=9600)
    else:
        port = free_port()
        address = f"127.0.0.1:{port}"
        server = (ModbusTcpServer if link == "tcp" else ModbusUdpServer)(
            device(), framer=framer, address=("127.0.0.1", port)
        )
    await server.serve_forever(background=True)
    rig.stack.push_async_callback(server.shutdown)
    points = {
        "level": {"address": 0, "scale": 0.1, "writable": True},
        "gain": {"address": 1, "type": "float32", "writable": True},
        "total": {"table": "input", "address": 0, "type": "int32"},
        "door": {"table": "discrete", "address": 0},
        "pump": {"table": "coil", "address": 0, "writable": True},
        "fan": {"table": "coil", "address": 1, "writable": True, "write_function": 15},
    }
    config = rig.save(
        rig.config(
            {link: address, "framing": framing, "timeout": "3s"}, {"d": {"unit_id": 7, "points": points}}
        )
    )

    async def values():
        return json.loads((await cli("read", config, "d", "--json")).stdout)["values"]

    before = {"level": 6.8, "gain": 0.1, "total": -5, "door": True, "pump": True, "fan": False}
    assert await values() == before
    changes = {"level": 5.1, "gain": -2.5, "pump": False, "fan": True}
    for point, value in changes.items():
        assert (await cli("write", config, "d", point, value)).returncode == 0
    assert await values() == before | changes

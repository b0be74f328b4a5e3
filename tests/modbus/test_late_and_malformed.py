"""A unit that is one reply behind, and malforms one of those replies so that it fits a later request."""

from contextlib import suppress
from itertools import product

import pytest

from gateway.config.site import BusConfig
from gateway.modbus.channel import Channel
from gateway.modbus.errors import DeviceException, ModbusError
from gateway.modbus.request import read
from gateway.simulator import RegisterBank

FIRST, SECOND, SHORT = read("holding", 0, 4), read("holding", 50, 4), read("holding", 300, 3)


async def bus_with(rig):
    """Every register holds its own address."""
    line, _, bus = await rig.tcp({7: RegisterBank(holding={n: n for n in range(400)})}, "rtu")
    channel = Channel("b", BusConfig.model_validate(bus), expects_silence=True)
    rig.stack.push_async_callback(channel.close)
    unit = channel.unit(7, 5.0, [FIRST, SHORT, read("holding", 0, 2)], [FIRST, SECOND, SHORT])
    await channel.transact(unit, FIRST)
    return line, channel, unit


@pytest.mark.parametrize(
    ("fault", "refusal", "order"),
    list(
        product(
            ["wrong_byte_count", "wrong_function"],
            [False, True],
            [(FIRST, SHORT, SECOND, FIRST), (FIRST, SECOND, FIRST, SECOND)],
        )
    ),
)
async def test_no_read_gets_the_data_of_another(bare_rig, fault, refusal, order):
    line, channel, unit = await bus_with(bare_rig)
    line.faults.add("one_behind")
    line.faults.add(fault, count=1)
    unit.timeout = 0.05
    for turn, request in enumerate(order):
        if refusal and turn == 1:
            line.faults.add("exception", count=1)
        with suppress(ModbusError):
            assert (await channel.transact(unit, request))[2:4] == request.pdu[1:3]
    line.faults.clear()
    unit.timeout = 5.0
    assert (await channel.transact(unit, SECOND))[2:4] == b"\0\x32"


async def test_a_refusal_is_asked_about_again_only_once(bare_rig):
    line, channel, unit = await bus_with(bare_rig)
    unit.distrust()
    line.faults.add("holes", addresses=[50])
    for _ in range(5):
        with pytest.raises(DeviceException):
            await channel.transact(unit, SECOND)
    assert sum(frame[1:-2] == SECOND.pdu for frame in line.requests) == 6

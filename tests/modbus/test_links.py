import asyncio
import os
from itertools import pairwise

import pytest
import serial

from gateway.config.site import BusConfig
from gateway.modbus import links
from gateway.modbus.channel import Channel
from gateway.modbus.errors import NoResponse
from gateway.modbus.framing import FRAMERS
from gateway.modbus.request import read
from gateway.modbus.unit import Unit
from gateway.simulator import RegisterBank
from tests.support.models import model_of


@pytest.mark.parametrize(("silence", "least"), [(None, 0.00401), (4, 0.00458)])
async def test_the_silence_is_kept_before_every_frame(bare_rig, silence, least):
    line, _, bus = await bare_rig.serial({1: RegisterBank(holding={0: 1})})
    channel = Channel("b", BusConfig.model_validate(bus))
    channel.timing = channel.timing.shared_with(model_of({}, silence=silence).limits)
    unit = Unit(1, 5.0)
    for _ in range(30):
        await channel.transact(unit, read("holding", 0, 1))
    await channel.close()
    # A reply's time is taken before the gateway can have heard it, and a request's after it was sent.
    gaps = [b.time - a.time for a, b in pairwise(line.transcript) if b.direction == "request"]
    assert len(gaps) == 29
    assert min(gaps) >= least


def test_line_settings_reach_the_port(monkeypatch):
    """A pty refuses parity, so the port is never opened here."""
    monkeypatch.setattr(serial.Serial, "open", lambda port: None)
    port = links._open_port(
        BusConfig(serial="port", baud=14400, parity="even", data_bits=7, stop_bits=2, framing="ascii")
    )
    assert (port.baudrate, port.parity, port.bytesize, port.stopbits, port.exclusive) == (
        14400,
        "E",
        7,
        2,
        True,
    )


async def test_an_echo_that_would_pass_for_a_reply_is_not_one():
    """The first seven bytes of this request are a reply with a good CRC."""
    controller, device = os.openpty()
    channel = Channel("b", BusConfig(serial=os.ttyname(device)))
    framer = FRAMERS["rtu"]
    request = next(
        request
        for unit_id in [4]
        for request in (read("holding", address, 1) for address in range(0x200, 0x300))
        if framer.find(framer.encode(request.pdu, unit_id, 0)[:7], lambda *_: False).frame
    )
    loop = asyncio.get_running_loop()

    def echo_in_two_pieces():
        data = os.read(controller, 99)
        os.write(controller, data[:7])
        loop.call_later(0.05, os.write, controller, data[7:])

    loop.add_reader(controller, echo_in_two_pieces)
    with pytest.raises(NoResponse):
        await channel.transact(Unit(4, 0.5), request)
    loop.remove_reader(controller)
    await channel.close()
    os.close(controller)
    os.close(device)

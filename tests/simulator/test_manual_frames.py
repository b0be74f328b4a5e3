"""The manuals' example frames, byte for byte."""

import pytest

from gateway.simulator import Line, create
from tests.simulator.master import hx, master_of, rtu

SAME = None
EXCHANGES = {
    ("fcl1210", 1): [
        ("01 04 0000 000A 700D", "01 04 14 03E6 020E 03E6 020E 07CB 0200 0000 0000 00FA 010B F580"),
        ("01 03 0000 000A C5CD", "01 03 14 E72F 411F DA2A 411F DA2A 419F 0000 0000 7526 41C7 5ECC"),
        ("01 03 001E 0007 640E", "01 03 0E 0001 0003 0001 0000 0000 0001 0190 BF7C"),
        ("01 03 0040 000A C419", "01 03 14 0010 0000 0000 0000 0008 1210 0100 0101 1234 ABCD 2795"),
        ("01 03 0043 0001 75DE", "01 03 02 0000 B844"),
        ("01 06 0021 FFCE 19A4", SAME),
        ("01 06 0020 0000 8800", SAME),
        ("01 06 0020 0001 49C0", SAME),
        ("01 06 0023 0000 7800", SAME),
        ("01 06 0023 0001 B9C0", SAME),
        ("01 06 0024 02BC C910", SAME),
        ("01 06 001E 0002 680D", SAME),
        ("01 06 001F 0001 79CC", SAME),
        ("01 06 0043 01F4 7809", SAME),
        ("01 06 0043 0064 79F5", SAME),
        ("01 06 0043 0001 B9DE", SAME),
    ],
    ("panel-indicator", 2): [
        ("02 03 0000 0001 8439", "02 03 02 03B6 7D02"),
        ("02 06 0010 0064 89D7", SAME),
        ("02 06 0010 FF9C C9A5", SAME),
        ("02 08 0000 1F34 E9DF", SAME),
    ],
    ("ct-controller", 2): [
        (rtu("02 03 0000 0002").hex(), rtu("02 03 04 5600 3031").hex()),
        (rtu("02 03 0002 0001").hex(), rtu("02 83 02").hex()),
        (rtu("02 06 0002 0001").hex(), SAME),
    ],
    ("tt510", 1): [
        ("01 03 0003 0001 740A", "01 03 02 0011 7848"),
        ("01 10 0009 0002 04 03E8 00C8 B223", "01 10 0009 0002 91CA"),
    ],
}


@pytest.mark.parametrize(
    ("name", "unit", "sent", "reply"),
    [(*device, *exchange) for device, exchanges in EXCHANGES.items() for exchange in exchanges],
)
async def test_rtu_frame(name, unit, sent, reply):
    async with master_of(Line({unit: create(name)})) as master:
        await master.expect(hx(sent), hx(reply or sent))


async def test_fcl1210_factory_reset():
    sensor = create("fcl1210")
    async with master_of(Line({1: sensor})) as master:
        for sent in ("01 06 0040 0050 8822", "01 06 0041 7FFF B9AE"):
            await master.expect(hx(sent), hx(sent))
    assert sensor.restarts == 1


@pytest.mark.parametrize("reply", ["02 83 01 70F0", "02 86 01 73A0", "02 88 01 77C0"])
async def test_panel_indicator_exception_frames(reply):
    function = hx(reply)[1] & 0x7F
    async with master_of(Line({2: create("panel-indicator", functions=set())})) as master:
        await master.expect(rtu(f"02 {function:02x} 0000 0001"), hx(reply))


@pytest.mark.parametrize(
    ("name", "sent", "reply"),
    [
        ("dam-e-rtd", "03 0008 0001", "03 02 000A"),
        ("dam-e-rtd", "04 0008 0001", "04 02 000A"),
        ("dam-e-rtd", "05 0005 FF00", SAME),
        ("dam-e-rtd", "06 0008 0019", SAME),
        ("dam-e-rtd", "0F 0013 000A 02 CD01", "0F 0013 000A"),
        ("dam-e-rtd", "10 0001 0002 04 000A 0102", "10 0001 0002"),
        ("dam-e-rtd", "14 07 06 0004 0001 0002", "14 06 05 06 0DFE 0020"),
        ("dam-e-rtd", "15 0B 06 0004 0001 0002 1234 5678", SAME),
        ("hikmicro-pyrometer", "10 0201 0001 02 03B6", "10 0201 0001"),
        ("hikmicro-pyrometer", "03 02BD 0002", "03 04 A8C0 4001"),
    ],
)
def test_pdu(name, sent, reply):
    assert create(name).handle(hx(sent)) == hx(reply or sent)

import pytest
from hypothesis import assume, given
from hypothesis import strategies as st

from gateway.config.site import BusConfig
from gateway.modbus import request as requests
from gateway.modbus.framing import FRAMERS
from gateway.modbus.timing import Timing

h = bytes.fromhex


@pytest.mark.parametrize(
    ("request_", "pdu", "reply"),
    [
        (requests.read("holding", 8, 1), "03 0008 0001", "03 02 000A"),
        (requests.read("input", 8, 1), "04 0008 0001", "04 02 000A"),
        (requests.read("coil", 0x13, 19), "01 0013 0013", "01 03 CD6B05"),
        (requests.read("discrete", 0xC4, 22), "02 00C4 0016", "02 03 ACDB35"),
        (*requests.writes(5, 5, h("0001")), "05 0005 FF00", "05 0005 FF00"),
        (*requests.writes(6, 8, h("0019")), "06 0008 0019", "06 0008 0019"),
        (
            *requests.writes(15, 0x13, b"".join(int(b).to_bytes(2) for b in "1011001110")),
            "0F 0013 000A 02 CD01",
            "0F 0013 000A",
        ),
        (*requests.writes(16, 1, h("000A 0102")), "10 0001 0002 04 000A 0102", "10 0001 0002"),
        (requests.read("file", 1, 2, file=4), "14 07 06 0004 0001 0002", "14 06 05 06 0DFE 0020"),
        (
            *requests.writes(21, 1, h("0102 0304"), file=4),
            "15 0B 06 0004 0001 0002 0102 0304",
            "15 0B 06 0004 0001 0002 0102 0304",
        ),
        (requests.loopback(0x1F34), "08 0000 1F34", "08 0000 1F34"),
    ],
)
def test_the_pdus_of_the_manuals_and_the_specification(request_, pdu, reply):
    assert request_.pdu == h(pdu)
    assert request_.accepts(h(reply))
    assert not request_.accepts(h(reply) + b"\0")
    assert not request_.accepts(h(reply)[:-1])
    for framer in FRAMERS.values():
        assert framer.find(framer.encode(h(reply), 7, 1), lambda *_: True).frame.pdu == h(reply)


def test_data_is_taken_from_a_reply():
    assert requests.read("file", 1, 2, file=4).registers(h("14 06 05 06 0DFE 0020")) == h("0DFE 0020")
    assert requests.read("coil", 0, 10).registers(h("01 02 CD01"))[1::2] == bytes(map(int, "1011001110"))


def test_frames_on_the_wire():
    pdu = h("03 006B 0003")
    assert FRAMERS["rtu"].encode(pdu, 0x11, 0) == h("11 03 006B 0003 7687")
    assert FRAMERS["ascii"].encode(pdu, 0x11, 0) == b":1103006B00037E\r\n"
    assert FRAMERS["tcp"].encode(pdu, 0x11, 1) == h("0001 0000 0006 11 03 006B 0003")


@pytest.mark.parametrize("frame", ["02 83 01 70F0", "02 86 01 73A0", "02 88 01 77C0"])
def test_the_panel_meters_exception_frames(frame):
    assert FRAMERS["rtu"].find(h(frame), lambda *_: False).frame.pdu == h(frame)[1:3]


def test_the_scans_misprinted_reply_fails_its_crc():
    assert FRAMERS["rtu"].find(h("02 03 02 00B6 7D02"), lambda *_: True) == (None, True)


def test_data_that_looks_like_a_frame_is_not_taken_for_one():
    rtu = FRAMERS["rtu"]
    frame = rtu.encode(h("03 08") + rtu.encode(h("83 02"), 1, 0) + bytes(3), 1, 0)
    assert rtu.find(frame[:9], lambda unit, start: (unit, start) == (1, h("03 08"))).frame is None


replies = st.binary(min_size=2, max_size=250).map(lambda data: bytes((3, len(data))) + data)


@given(st.sampled_from(["rtu", "ascii"]), replies, st.binary(max_size=20), st.binary(max_size=20))
def test_a_good_frame_is_found_among_noise(framing, pdu, before, after):
    framer = FRAMERS[framing]
    assume(b"\x01" + pdu[:2] not in before + b"\x01\x03")
    found = framer.find(
        before + framer.encode(pdu, 1, 0) + after, lambda unit, start: (unit, start) == (1, pdu[:2])
    )
    assert (found.frame.unit, found.frame.pdu) == (1, pdu)


@given(st.sampled_from(["rtu", "ascii"]), replies, st.integers(0, 10**6))
def test_no_flipped_bit_gives_other_data(framing, pdu, position):
    framer = FRAMERS[framing]
    frame = bytearray(framer.encode(pdu, 1, 0))
    frame[position // 8 % len(frame)] ^= 1 << position % 8
    found = framer.find(bytes(frame), lambda *_: False).frame
    assert found is None or found.pdu == pdu or (found.unit, found.pdu[:2]) != (1, pdu[:2])


@given(
    st.sampled_from(list(FRAMERS)),
    st.lists(st.binary(max_size=40) | st.sampled_from([b":", b"\r\n", b"\x01\x2b\x0e", b"\0\0\0\x06"])),
)
def test_the_finder_survives_anything(framing, pieces):
    data = b"".join(pieces)
    frame = FRAMERS[framing].find(data, lambda *_: False).frame
    if frame:
        assert (
            FRAMERS[framing].encode(frame.pdu, frame.unit, frame.transaction).upper()
            == data[frame.start : frame.end].upper()
        )


@pytest.mark.parametrize(
    ("baud", "milliseconds"), [(1200, 32.083), (9600, 4.010), (19200, 2.005), (115200, 1.75)]
)
def test_the_specifications_silence(baud, milliseconds):
    assert Timing.of(BusConfig(serial="port", baud=baud)).gap * 1000 == pytest.approx(milliseconds, abs=0.001)

import struct

import pytest

from gateway.commissioning.readings import fits, parse_display
from gateway.simulator import RegisterBank, create
from tests.commissioning.bench import PairsOnly, report
from tests.support.command import cli


def best(words, shows):
    found = fits(dict(enumerate(words, 10)), parse_display(shows), 10)
    return found[0].point("holding") if found else None


@pytest.mark.parametrize(
    ("words", "shows", "point"),
    [
        ([235, 0, 0, 0], "23.5", {"type": "int16", "scale": 0.1}),
        ([235], "23,5", {"type": "int16", "scale": 0.1}),
        ([0xFFCE], "-5.0", {"type": "int16", "scale": 0.1}),
        ([50012], "50.01", {"type": "uint16", "scale": 0.001}),
        ([2359], "23.5", {"type": "int16", "scale": 0.01}),
        ([47], "23.5", {"type": "int16", "scale": 0.5}),
        ([1234], "12340", {"type": "int16", "scale": 10}),
        ([0x0235], "23.5", {"type": "bcd", "scale": 0.1}),
        ([0xEB00], "23.5", {"type": "int16", "order": "BADC", "scale": 0.1}),
        ([0x42F6, 0xE979], "123.46", {"type": "float32", "order": "ABCD"}),
        ([0xE979, 0x42F6], "123.46", {"type": "float32", "order": "CDAB"}),
        ([0xF642, 0x79E9], "123.46", {"type": "float32", "order": "BADC"}),
        ([0x79E9, 0xF642], "123.46", {"type": "float32", "order": "DCBA"}),
        ([0x449A, 0x5000], "1.23", {"type": "float32", "order": "ABCD", "scale": 0.001}),
        ([0xD687, 0x0012], "12345.67", {"type": "int32", "order": "CDAB", "scale": 0.01}),
        (struct.unpack(">4H", struct.pack(">d", 1234.5678)), "1234.57", {"type": "float64", "order": "ABCD"}),
        ([0x7FC0, 0x0000, 998], "9.98", {"address": 12, "type": "int16", "scale": 0.01}),
    ],
)
def test_the_best_fit(words, shows, point):
    assert best(words, shows) == {"table": "holding", "address": 10} | point


def test_a_value_that_has_moved_is_only_a_near_miss():
    assert not fits({0: 237}, parse_display("23.5"), 0)[0].exact
    assert best([260], "23.5") is None


async def test_every_pasted_point_reads_what_the_display_shows(bare_rig):
    _, port, _ = await bare_rig.serial({1: RegisterBank(input={7: 0, 8: 0x41BC, 9: 0, 10: 23500})})
    done = await cli("peek", port.path, 30008, "--plc", "--shows", "23.5")
    points = [line for line in done.stdout.splitlines() if not line.startswith("#")]
    assert len(points) > 2
    pasted = "".join(f"      p{index}{line}\n" for index, line in enumerate(points))
    config = f"buses:\n  b: {{serial: {port.path}}}\ndevices:\n  d:\n    bus: b\n    points:\n{pasted}"
    values = (await report("read", bare_rig.save(config), "d"))["values"]
    assert list(values.values()) == [23.5] * len(points)


async def test_json_and_trace(bare_rig):
    _, server, _ = await bare_rig.tcp({5: RegisterBank(holding={16: 0xFFFF, 17: 0xFFFE})})
    result = await report("peek", server.address, "0x10", "--unit", 5, "--shows", "-2")
    values = {(each["address"], each["type"], each["order"]): each["value"] for each in result["readings"]}
    assert (values[16, "int32", "ABCD"], values[16, "uint32", "CDAB"]) == (-2, 0xFFFEFFFF)
    assert values[16, "float32", "ABCD"] is None
    assert result["missing"] == [{"address": 18, "exception": 2}, {"address": 19, "exception": 2}]
    assert result["fits"][0]["point"] == {"table": "holding", "address": 16, "type": "int32", "order": "ABCD"}
    done = await cli("peek", server.address, 16, "--unit", 5, "--count", 1, "--trace")
    assert "05 03 00 10 00 01" in done.stderr


async def test_a_refused_block_is_split_between_pairs(bare_rig):
    _, server, _ = await bare_rig.tcp({1: PairsOnly(holding=dict.fromkeys(range(6), 9))})
    result = await report("peek", server.address, 0, "--count", 7)
    assert [each["address"] for each in result["registers"]] == list(range(6))


async def test_coils_and_the_end_of_the_table(bare_rig):
    _, server, _ = await bare_rig.tcp({1: RegisterBank(coils={65534: 0, 65535: 1})})
    done = await cli("peek", server.address, 65534, "--table", "coil")
    assert done.stdout.split() == ["address", "value", "65534", "0", "65535", "1"]


@pytest.mark.parametrize(
    ("arguments", "words"),
    [
        ("400001", "--plc"),
        ("25000 --plc", "not a PLC address"),
        ("30001 --plc --table holding", "input table"),
        ("0 --unit 0", "--unit"),
        ("0 --shows 0.0", "0 fits every type"),
        ("0 --shows warm", "not a number"),
        ("0 --shows 1 --table coil", "--shows"),
        ("0 --count 126", "--count"),
    ],
)
async def test_bad_usage(bare_rig, arguments, words):
    line, server, _ = await bare_rig.tcp({1: create("fcl1210")})
    done = await cli("peek", server.address, *arguments.split())
    assert (done.returncode, line.requests) == (2, [])
    assert words in done.stderr

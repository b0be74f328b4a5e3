"""The real gateway against devices with quirks."""

import struct

import pytest

from gateway.simulator import RegisterBank
from tests.support.waiting import until

TELEMETRY = "modbus/d/telemetry"
ONE = {"d": {"points": {"p": {"address": 0, "writable": True}, "q": {"address": 1}}}}


def reads(line):
    return [struct.unpack(">HH", frame[8:12]) for frame in line.requests if frame[7] == 3]


@pytest.mark.parametrize("code", [2, 3])
async def test_a_hole_marks_only_its_point_and_is_remembered(rig, code):
    bank = RegisterBank(holding=dict.fromkeys(range(16), 0))
    line, _, bus = await rig.tcp({1: bank})
    line.faults.add("holes", addresses=[7], code=code)
    await rig.gateway(
        bus, {"d": {"points": {f"p{n}": {"address": 2 * n, "type": "uint32"} for n in range(8)}}}
    )
    await rig.mqtt.first(TELEMETRY, skip=25)
    for message in rig.mqtt.json(TELEMETRY):
        assert message["quality"] == {"p3": "device_error"}
        assert list(message["values"].values()).count(0) == 7
    assert all(address % 2 == 0 and count % 2 == 0 for address, count in reads(line))
    assert set(reads(line)[-20:]) <= {(0, 6), (6, 2), (8, 8)}
    assert reads(line)[-20:].count((6, 2)) <= 2
    line.faults.clear()
    await rig.mqtt.sees("modbus/d/points/p3", "0")
    await until(lambda: reads(line)[-1] == (0, 16))


async def test_a_block_that_is_too_long_is_split_for_good(rig):
    line, _, bus = await rig.tcp({1: RegisterBank(holding={n: n for n in range(30)})})
    line.faults.add("long_block", limit=8)
    await rig.gateway(bus, {"d": {"points": {f"p{n}": {"address": n} for n in range(30)}}})
    await rig.mqtt.first(TELEMETRY, skip=5)
    assert all(message["values"] == {f"p{n}": n for n in range(30)} for message in rig.mqtt.json(TELEMETRY))
    assert line.faults.injected["long_block"] == 3


async def test_a_read_that_is_ignored_does_not_take_the_device_offline(rig):
    bank = RegisterBank(holding={0: 1, 50: 2})
    answer = bank.handle
    bank.handle = lambda pdu: None if pdu[2] == 0 else answer(pdu)
    _, _, bus = await rig.tcp({1: bank})
    await rig.gateway(
        bus | {"timeout": "200ms"}, {"d": {"points": {"mute": {"address": 0}, "fine": {"address": 50}}}}
    )
    message = await rig.mqtt.first(TELEMETRY, skip=4)
    assert (message["values"], message["quality"]) == ({"mute": None, "fine": 2}, {"mute": "no_response"})
    assert rig.mqtt.texts("modbus/d/availability") == ["online"]


@pytest.mark.parametrize("slow", [False, True])
async def test_commands_to_different_bits_of_a_register_all_survive(rig, slow):
    bank = RegisterBank(holding={8: 0x8000})
    line, _, bus = await rig.serial({1: bank})
    if slow:
        line.faults.add("slow_readback", seconds=0.05)
    await rig.gateway(
        bus, {"d": {"points": {f"b{n}": {"address": 8, "bit": n, "writable": True} for n in range(8)}}}
    )
    bank.holding[8] |= 0x4000  # since the last poll
    for n in range(8):
        rig.mqtt.publish(f"modbus/d/points/b{n}/set", "true")
    await rig.mqtt.first("modbus/d/result", skip=7)
    assert bank.holding[8] == 0xC0FF


async def test_writes_are_exact_or_refused(rig):
    bank = RegisterBank(holding=dict.fromkeys(range(7), 0))
    _, _, bus = await rig.tcp({1: bank})
    kinds = {"a": {"scale": 0.1}, "b": {"scale": 0.01}, "c": {"type": "int16"}, "d": {"type": "uint64"}}
    await rig.gateway(
        bus,
        {
            "d": {
                "points": {k: v | {"address": n, "writable": True} for n, (k, v) in enumerate(kinds.items())}
            }
        },
    )
    for point, text in {"a": "5.1", "b": "0.29", "c": "-1", "d": "9007199254740993"}.items():
        await rig.mqtt.command(f"modbus/d/points/{point}/set", f'{{"value": {text}}}')
        await rig.mqtt.sees(f"modbus/d/points/{point}", text)
    for point, value in {"a": 6553.6, "b": -0.01, "c": 32768, "d": 2**64}.items():
        assert (await rig.mqtt.write("d", point, value))["error"]["code"] == "out_of_range"
    assert list(bank.holding.values()) == [51, 29, 0xFFFF, 0x20, 0, 0, 1]


@pytest.mark.parametrize(
    ("fault", "function", "sent"), [("only_06", 6, [6, 6, 6]), ("only_16", 16, [16, 16])]
)
async def test_one_write_function(rig, fault, function, sent):
    bank = RegisterBank(holding=dict.fromkeys(range(3), 0))
    line, _, bus = await rig.serial({1: bank})
    line.faults.add(fault)
    points = {
        "short": {"address": 0, "writable": True},
        "long": {"address": 1, "type": "uint32", "writable": True},
    }
    await rig.gateway(bus, {"d": {"points": points, "write_function": function}})
    assert [(await rig.mqtt.write("d", point, 65535))["status"] for point in points] == ["ok", "ok"]
    assert [write.function for write in bank.writes] == sent


async def test_what_is_not_a_number_is_null_and_strings_are_clean(rig):
    registers = [0x7FC0, 0, 0x7F80, 0, 0x7FFF, 68, 0x4F4B, 0x20B0, 0x0041]
    _, _, bus = await rig.tcp({1: RegisterBank(holding=dict(enumerate(registers)))})
    points = {
        "nan": {"address": 0, "type": "float32"},
        "inf": {"address": 2, "type": "float32"},
        "top": {"address": 4, "sentinels": {"0x7FFF": "over_range"}},
        "fine": {"address": 5, "scale": 0.1},
        "text": {"address": 6, "type": "string", "length": 3},
    }
    await rig.gateway(bus, {"d": {"points": points}})
    message = await rig.mqtt.first(TELEMETRY)
    assert message["values"] == {"nan": None, "inf": None, "top": None, "fine": 6.8, "text": "OK °"}
    assert message["quality"] == {"nan": "invalid", "inf": "invalid", "top": "over_range"}
    await rig.mqtt.sees("modbus/d/points/nan", "None")


@pytest.mark.parametrize("scale_address", [1, 50])
async def test_a_value_is_never_paired_with_a_stale_scale(rig, scale_address):
    bank = RegisterBank(holding={0: 12, scale_address: 0})
    answer, requests = bank.handle, []

    def auto_range(pdu):
        requests.append(pdu)
        places = len(requests) // 5 % 3
        bank.holding |= {0: 12 * 10**places, scale_address: places}
        return answer(pdu)

    bank.handle = auto_range
    _, _, bus = await rig.tcp({1: bank})
    points = {
        "p": {"address": 0, "scale": {"from": "10 ** -places"}},
        "places": {"address": scale_address, "interval": "1h"},
    }
    await rig.gateway(bus, {"d": {"points": points, "interval": "10ms"}})
    await until(lambda: sum("p" in message["values"] for message in rig.mqtt.json(TELEMETRY)) > 40)
    assert {message["values"].get("p", 12) for message in rig.mqtt.json(TELEMETRY)} == {12}


async def test_a_counters_lone_zero_is_withheld_and_a_lasting_reset_is_accepted(rig):
    bank = RegisterBank(holding={0: 5000})
    line, _, bus = await rig.tcp({1: bank})
    await rig.gateway(bus, {"d": {"points": {"energy": {"address": 0, "counter": True}}}})
    line.faults.add("counter_glitch", count=1)
    await until(lambda: line.faults.injected["counter_glitch"])
    bank.holding[0] = 5001
    await rig.mqtt.sees("modbus/d/points/energy", "5001")
    assert 0 not in [message["values"]["energy"] for message in rig.mqtt.json(TELEMETRY)]
    bank.holding[0] = 0
    await rig.mqtt.sees("modbus/d/points/energy", "0")


async def test_a_slow_read_back_is_waited_for_and_the_value_does_not_flip_back(rig):
    line, _, bus = await rig.serial({1: RegisterBank(holding={0: 1, 1: 0})})
    line.faults.add("slow_readback", seconds=0.3)
    await rig.gateway(bus, {"d": ONE["d"] | {"interval": 0, "read_back_wait": "5s"}})
    assert (await rig.mqtt.write("d", "p", 2))["value"] == 2
    await rig.mqtt.next(TELEMETRY)
    assert rig.mqtt.texts("modbus/d/points/p") == ["1", "2"]


async def test_a_device_that_holds_another_value_fails_the_write(rig):
    bank = RegisterBank(holding={0: 1, 1: 0})
    bank.apply_write = lambda changes: bank.holding.update({0: 100})
    _, _, bus = await rig.serial({1: bank})
    await rig.gateway(bus, {"d": ONE["d"] | {"read_back_wait": "100ms"}})
    result = await rig.mqtt.write("d", "p", 200)
    assert (result["status"], result["error"]["code"], result["value"]) == ("failed", "mismatch", 100)


@pytest.mark.parametrize(
    ("fault", "read_back", "status", "executed"),
    [
        ("lost_reply", True, "ok", 1),
        ("wrong_echo", True, "ok", 1),
        ("bad_crc", True, "ok", 1),
        ("dead", True, "failed", 0),
        ("lost_reply", False, "unknown", 1),
        ("wrong_echo", False, "unknown", 1),
    ],
)
async def test_a_write_with_no_good_answer_is_never_sent_again(rig, fault, read_back, status, executed):
    bank = RegisterBank(holding={0: 1, 1: 0})
    line, _, bus = await rig.serial({1: bank})
    points = {"p": {"address": 0, "writable": True, "read_back": read_back}, "q": {"address": 1}}
    await rig.gateway(bus, {"d": {"points": points, "interval": "1h", "read_back_wait": "100ms"}})
    line.faults.add(fault, count=1)
    assert (await rig.mqtt.write("d", "p", 2))["status"] == status
    assert (sum(frame[1] == 6 for frame in line.requests), len(bank.writes)) == (1, executed)


@pytest.mark.parametrize(("busy", "status", "sent"), [(1, "ok", 2), (9, "failed", 3)])
async def test_a_busy_device_is_asked_again_a_few_times(rig, busy, status, sent):
    line, _, bus = await rig.serial({1: RegisterBank(holding={0: 1, 1: 0})})
    await rig.gateway(bus, {"d": ONE["d"] | {"interval": "1h"}})
    line.faults.add("exception", count=busy)
    assert (await rig.mqtt.write("d", "p", 2))["status"] == status
    assert sum(frame[1] == 6 for frame in line.requests) == sent


def ignoring_bad_reads(registers):
    bank = RegisterBank(holding=registers)
    answer = bank.handle
    bank.handle = lambda pdu: None if (reply := answer(pdu))[0] & 0x80 else reply
    return bank


async def test_a_single_register_that_ignores_bad_reads_gets_back_in_step(rig):
    bank = ignoring_bad_reads({0: 1})
    line, _, bus = await rig.serial({1: bank})
    await rig.gateway(bus, {"d": {"points": {"p": {"address": 0}}}})
    line.faults.add("bad_crc", count=1)
    await until(lambda: line.faults.injected["bad_crc"])
    bank.holding[0] = 2
    await rig.mqtt.sees("modbus/d/points/p", "2")


async def test_lookalike_registers_that_ignore_bad_reads_need_the_users_word(rig):
    _, _, bus = await rig.serial({1: ignoring_bad_reads({0: 1, 5: 2})})
    device = {"points": {"p": {"address": 0}, "q": {"address": 5}}}
    service = await rig.gateway(bus | {"retries": 0}, {"d": device})
    await service.logs("`ignores_bad_reads`")
    service.reload(rig.config(bus, {"d": device | {"ignores_bad_reads": True}}))
    await rig.mqtt.first(TELEMETRY, lambda message: message["values"] == {"p": 1, "q": 2})


async def test_a_stream_of_writes_does_not_freeze_the_registers_other_points(rig):
    bank = RegisterBank(holding={0: 0})
    _, _, bus = await rig.serial({1: bank})
    points = {"pump": {"address": 0, "bit": 0, "writable": True}, "alarm": {"address": 0, "bit": 3}}
    await rig.gateway(bus, {"d": {"points": points, "interval": "1h"}})
    bank.holding[0] = 8
    await rig.mqtt.write("d", "pump", True)
    await rig.mqtt.sees("modbus/d/points/alarm", "true")


async def test_an_identity_that_could_not_be_read_is_tried_again_and_then_left_alone(rig):
    line, _, bus = await rig.tcp({1: RegisterBank(holding={0: 1, 9: 7})})
    line.faults.add("holes", addresses=[9], code=4)
    points = {"p": {"address": 0}, "serial": {"address": 9, "category": "identity"}}
    await rig.gateway(bus, {"d": {"points": points, "settings_interval": "100ms"}})
    await rig.mqtt.sees("modbus/d/points/serial", "None")
    line.faults.clear()
    await rig.mqtt.sees("modbus/d/points/serial", "7")
    tries = reads(line).count((9, 1))
    await rig.mqtt.first(TELEMETRY, skip=len(rig.mqtt.json(TELEMETRY)) + 5)
    assert reads(line).count((9, 1)) == tries


async def test_a_device_that_is_only_written_to_follows_its_link(rig):
    _, port, bus = await rig.serial({})
    await rig.gateway(bus, {"d": {"points": {"p": {"address": 0, "writable": True, "write_only": True}}}})
    port.unplug()
    await rig.mqtt.sees("modbus/d/availability", "offline")
    port.replug()
    await rig.mqtt.sees("modbus/d/availability", "online")

"""The real gateway against lines and converters that misbehave."""

import pytest

from gateway.simulator import RegisterBank
from tests.support.waiting import until

# Two blocks of the same function and length, whose replies cannot be told apart.
TWO_BLOCKS = {f"p{address}": {"address": address, "writable": True} for address in (0, 1, 100, 101)}


def bank(unit=1):
    return RegisterBank(holding={address: unit * 1000 + address for address in (0, 1, 100, 101)})


def assert_no_wrong_value(rig, device="d", unit=1):
    messages = rig.mqtt.json(f"modbus/{device}/telemetry")
    assert messages
    for message in messages:
        for name, value in message["values"].items():
            assert value == unit * 1000 + int(name[1:]) or (value is None and name in message["quality"])


async def recovers(rig, device="d"):
    for _ in range(3):
        await rig.mqtt.next(f"modbus/{device}/telemetry", lambda message: not message["quality"])


async def counted(rig, kind):
    await rig.mqtt.first("modbus/gateway/status", lambda status: status["buses"]["line"]["errors"].get(kind))


@pytest.mark.parametrize(
    ("link", "framing"),
    [("serial", "rtu"), ("serial", "ascii"), ("tcp", "rtu"), ("tcp", "tcp"), ("udp", "rtu")],
)
async def test_a_late_reply_never_lands_under_another_point(rig, link, framing):
    line, _, bus = await getattr(rig, link)({1: bank(), 2: bank(2)}, framing)
    devices = {"d": {"points": TWO_BLOCKS}, "other": {"unit_id": 2, "points": TWO_BLOCKS}}
    await rig.gateway(bus | {"timeout": "100ms"}, devices)
    for number, seconds in enumerate((0.12, 0.15, 0.25, 0.35, 1.2), 1):
        line.faults.add("late", unit=1, count=1, seconds=seconds)
        await until(lambda number=number: line.faults.injected["late"] == number)
        await recovers(rig)
    assert_no_wrong_value(rig)
    assert_no_wrong_value(rig, "other", 2)


async def test_a_unit_that_stays_one_behind_is_not_trusted_and_others_go_on(rig):
    line, _, bus = await rig.serial({1: bank(), 2: bank(2)})
    await rig.gateway(
        bus | {"timeout": "100ms"},
        {"d": {"points": TWO_BLOCKS}, "other": {"unit_id": 2, "points": TWO_BLOCKS}},
    )
    line.faults.add("one_behind", unit=1)
    await rig.mqtt.sees("modbus/d/availability", "offline")
    await until(lambda: line.faults.injected["one_behind"] >= 5)
    await recovers(rig, "other")
    line.faults.clear()
    await recovers(rig)
    assert_no_wrong_value(rig)


async def test_a_reply_that_was_owed_to_a_killed_gateway_is_not_trusted(rig):
    line, _, bus = await rig.serial({1: bank()})
    service = await rig.gateway(bus | {"timeout": "5s"}, {"d": {"points": TWO_BLOCKS}})
    held = line.devices[1].handle

    def hold_the_second_block(pdu):
        if pdu[2] == 100 and not line.faults.injected["one_behind"]:
            line.faults.add("one_behind", count=1)
        return held(pdu)

    line.devices[1].handle = hold_the_second_block
    await until(lambda: line.faults.injected["one_behind"])
    await service.kill()
    service.start()
    await recovers(rig)
    assert_no_wrong_value(rig)


@pytest.mark.parametrize(
    ("fault", "link", "error"),
    [
        ("wrong_unit", "serial", "wrong_reply"),
        ("wrong_function", "serial", "wrong_reply"),
        ("wrong_byte_count", "serial", "wrong_reply"),
        ("wrong_byte_count", "tcp", "wrong_reply"),
        ("wrong_unit", "tcp", "wrong_reply"),
        ("wrong_transaction", "tcp", "wrong_reply"),
        ("bad_crc", "serial", "checksum"),
    ],
)
async def test_a_wrong_reply_is_dropped_counted_and_retried(rig, fault, link, error):
    line, _, bus = await getattr(rig, link)({1: bank()})
    line.faults.add(fault, probability=0.2)
    await rig.gateway(
        bus | {"timeout": "100ms", "retries": 5}, {"d": {"points": TWO_BLOCKS, "interval": "10ms"}}
    )
    await until(lambda: line.faults.injected[fault] >= 8)
    line.faults.clear()
    await recovers(rig)
    await counted(rig, error)
    assert_no_wrong_value(rig)


@pytest.mark.parametrize("framing", ["rtu", "ascii"])
async def test_a_good_frame_is_found_on_a_dirty_line(rig, framing):
    line, _, bus = await rig.serial({1: bank()}, framing)
    for fault in ("noise_before", "noise_after"):
        line.faults.add(fault, limit=12)
    line.faults.add("pieces", seconds=0.005)
    await rig.gateway(bus | {"timeout": "2s", "retries": 0}, {"d": {"points": TWO_BLOCKS, "interval": 0}})
    await rig.mqtt.first("modbus/d/telemetry", skip=20)
    assert not any(message["quality"] for message in rig.mqtt.json("modbus/d/telemetry"))
    assert_no_wrong_value(rig)
    assert (await rig.mqtt.write("d", "p0", 1000))["status"] == "ok"


@pytest.mark.parametrize("declared", [True, False])
async def test_an_echo_is_stripped_and_is_never_taken_for_success(rig, declared):
    line, _, bus = await rig.serial({1: bank()})
    line.faults.add("echo")
    points = TWO_BLOCKS | {"p101": {"address": 101, "writable": True, "write_only": True}}
    service = await rig.gateway(bus | {"echo": declared}, {"d": {"points": points, "interval": "1h"}})
    await rig.mqtt.sees("modbus/d/points/p100", "1100")
    assert (await rig.mqtt.write("d", "p0", 7))["value"] == 7
    assert (await rig.mqtt.write("d", "p101", 7))["status"] == "ok"
    line.faults.add("dead")
    assert (await rig.mqtt.write("d", "p101", 8))["status"] == "unknown"
    assert service.log.count("echo: true") == (0 if declared else 1)


async def test_an_echo_is_found_before_the_first_write_to_a_device_that_is_never_read(rig):
    line, _, bus = await rig.serial({})
    line.faults.add("echo")
    await rig.gateway(bus, {"d": {"points": {"p": {"address": 0, "writable": True, "write_only": True}}}})
    assert (await rig.mqtt.write("d", "p", 1))["status"] == "unknown"


async def test_an_adapter_that_is_absent_unplugged_and_back(rig):
    _, port, serial = await rig.serial({1: bank()})
    _, _, network = await rig.tcp({1: bank()})
    port.unplug()
    devices = {"d": {"points": TWO_BLOCKS}, "other": {"bus": "network", "points": TWO_BLOCKS}}
    service = await rig.gateway({"line": serial, "network": network | {"timeout": "5s"}}, devices)
    for _ in range(2):
        await rig.mqtt.sees("modbus/d/availability", "offline")
        port.replug()
        await rig.mqtt.sees("modbus/d/points/p100", "1100")
        await rig.mqtt.sees("modbus/d/availability", "online")
        port.unplug()
    await rig.mqtt.sees("modbus/d/points/p100", "None")
    assert rig.mqtt.texts("modbus/other/availability") == ["online"]
    assert not any(message["quality"] for message in rig.mqtt.json("modbus/other/telemetry"))
    assert "there is no serial port" in service.log


@pytest.mark.parametrize("units", [1, 4])
async def test_a_converter_that_reboots_or_goes_half_open(rig, units):
    _, server, bus = await rig.tcp({unit: bank(unit) for unit in range(1, units + 1)}, "rtu")
    server.stop()
    await rig.gateway(
        bus, {f"d{unit}": {"unit_id": unit, "points": TWO_BLOCKS} for unit in range(1, units + 1)}
    )
    await server.start()
    await recovers(rig, "d1")
    for trouble in (lambda: server.reboot(0.5), server.half_open):
        accepted = server.accepted
        trouble()
        await until(lambda accepted=accepted: server.accepted > accepted)
        for unit in range(1, units + 1):
            await recovers(rig, f"d{unit}")
            assert_no_wrong_value(rig, f"d{unit}", unit)


async def test_one_connection_serves_a_bus_even_while_a_unit_is_dead(rig):
    line, server, bus = await rig.tcp({1: bank()})
    line.faults.add("single_connection")
    await rig.gateway(bus, {"d": {"points": TWO_BLOCKS}, "gone": {"unit_id": 2, "points": TWO_BLOCKS}})
    await until(lambda: sum(frame[6] == 2 for frame in line.requests) >= 6)
    assert (server.accepted, rig.mqtt.texts("modbus/d/availability")) == (1, ["online"])


async def test_a_converter_that_is_deaf_at_first_and_closes_idle_connections(rig):
    line, server, bus = await rig.tcp({1: bank()}, "rtu")
    line.faults.add("deaf_after_accept", seconds=0.1)
    line.faults.add("idle_close", seconds=0.6)
    await rig.gateway(
        bus | {"connect_delay": "300ms", "retries": 0}, {"d": {"points": TWO_BLOCKS, "interval": "1200ms"}}
    )
    await until(lambda: server.accepted >= 4)
    assert rig.mqtt.texts("modbus/d/availability") == ["online"]
    assert not any(message["quality"] for message in rig.mqtt.json("modbus/d/telemetry"))


@pytest.mark.parametrize("fault", ["dead", "exception_0a", "exception_0b"])
async def test_a_dead_unit_goes_offline_and_comes_back_with_one_log_line_each(rig, fault):
    line, _, bus = await rig.tcp({1: bank(), 2: bank(2)})
    service = await rig.gateway(
        bus, {"d": {"points": TWO_BLOCKS}, "other": {"unit_id": 2, "points": TWO_BLOCKS}}
    )
    line.faults.add(fault, unit=1)
    await rig.mqtt.sees("modbus/d/availability", "offline")
    await rig.mqtt.sees("modbus/d/points/p0", "None")
    assert rig.mqtt.json("modbus/d/telemetry")[-1]["quality"] == dict.fromkeys(TWO_BLOCKS, "no_response")
    assert (await rig.mqtt.write("d", "p0", 5))["error"]["code"] == "device_offline"
    await recovers(rig, "other")
    line.faults.clear()
    await rig.mqtt.sees("modbus/d/availability", "online")
    assert line.devices[1].writes == []
    assert service.log.count("d is offline: ") - service.log.count("rejected: d is offline") == 1
    assert rig.mqtt.texts("modbus/other/availability") == ["online"]

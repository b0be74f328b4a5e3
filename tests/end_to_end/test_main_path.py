"""Poll, convert, publish and write, through a real broker."""

import json
import signal
import subprocess

import pytest
from paho.mqtt.packettypes import PacketTypes
from paho.mqtt.properties import Properties

from gateway.simulator import RegisterBank, create
from tests.support.broker import needs_mosquitto
from tests.support.waiting import until

POOL = {"pool": {"profile": "fcl1210"}}


async def test_every_topic_of_a_chlorine_sensor(rig):
    _, _, bus = await rig.serial({1: create("fcl1210")})
    await rig.gateway(bus, POOL)

    late = await rig.subscriber()
    await late.sees("modbus/pool/availability", "online")
    expected = {
        "chlorine": "9.98", "hypochlorous_acid": "9.98", "electrode_signal": "19.95", "temperature": "25.0",
        "ph_value": "4.0", "ph_compensation": "true", "temperature_compensation": "auto", "baud_rate": "9600",
        "manual_temperature": "None", "temperature_offset": "0.0", "operating_mode": "measurement",
        "model": "1210", "software_version": "1.00", "hardware_version": "1.01", "serial_number": "1234ABCD",
    }  # fmt: skip
    for point, text in expected.items():
        await late.sees(f"modbus/pool/points/{point}", text)
    meta = await late.first("modbus/pool/meta")
    assert meta["points"]["chlorine"]["unit"] == "mg/L"
    assert meta["points"]["temperature"]["unit"] == "°C"
    assert [meta["points"]["ph_value"][key] for key in ("min", "max", "step", "writable")] == [
        0,
        14,
        0.01,
        True,
    ]
    assert meta["points"]["temperature_compensation"]["options"] == ["manual", "auto"]
    assert meta["procedures"]["calibrate_slope"]["args"]["standard"]["max"] == 20
    assert "chlorine_decimals" not in meta["points"]

    await rig.mqtt.first("modbus/pool/telemetry", skip=3)
    first, *others = rig.mqtt.json("modbus/pool/telemetry")
    assert first["quality"] == {"manual_temperature": "inactive"}
    assert [message["seq"] for message in (first, *others[:3])] == [1, 2, 3, 4]
    assert list(others[0]) == ["ts", "seq", "values", "quality"]
    assert others[0]["values"] == {
        "chlorine": 9.98,
        "hypochlorous_acid": 9.98,
        "electrode_signal": 19.95,
        "temperature": 25,
    }
    assert rig.mqtt.texts("modbus/pool/points/chlorine") == ["9.98"]


@pytest.mark.parametrize("how", [signal.SIGTERM, signal.SIGINT])
async def test_a_signal_ends_it_cleanly(rig, how):
    _, _, bus = await rig.serial({1: create("fcl1210")})
    service = await rig.gateway(bus, POOL)
    assert await service.stop(how) == 0
    late = await rig.subscriber()
    await late.sees("modbus/gateway/availability", "offline")
    await late.sees("modbus/pool/availability", "offline")
    assert "warning" not in service.log


async def test_the_will_says_offline(rig):
    _, _, bus = await rig.serial({1: create("fcl1210")})
    await (await rig.gateway(bus, POOL)).kill()
    await rig.mqtt.sees("modbus/gateway/availability", "offline")


class ManualsFrames:
    """Knows nothing but the frames that the manual prints."""

    unit_id = 1
    PDUS = {
        "04 0000 000A": "04 14 03E6 020E 03E6 020E 07CB 0200 0000 0000 00FA 010B",
        "03 001E 0007": "03 0E 0001 0003 0001 0000 0000 0001 0190",
        "03 0040 000A": "03 14 0010 0000 0000 0000 0008 1210 0100 0101 1234 ABCD",
        "06 0024 02BC": "06 0024 02BC",
    }

    @classmethod
    def device(cls):
        replies = {bytes.fromhex(request): bytes.fromhex(reply) for request, reply in cls.PDUS.items()}
        device = RegisterBank()
        device.handle = replies.get
        return device


@needs_mosquitto
async def test_mosquittos_own_clients_against_the_manuals_frames(rig):
    line, _, bus = await rig.serial({1: ManualsFrames.device()})
    await rig.gateway(bus, {"pool": {"profile": "fcl1210", "interval": "1s"}})
    await rig.mqtt.sees("modbus/pool/availability", "online")
    broker = ["-h", "127.0.0.1", "-p", str(rig.broker.port)]

    def retained(topic):
        return subprocess.check_output(
            ["mosquitto_sub", *broker, "-C", "1", "-W", "10", "-t", topic], text=True
        )

    assert retained("modbus/pool/points/chlorine") == "9.98\n"
    assert json.loads(retained("modbus/pool/meta"))["points"]["chlorine"]["unit"] == "mg/L"
    subprocess.run(["mosquitto_pub", *broker, "-t", "modbus/pool/points/ph_value/set", "-m", "7"], check=True)
    assert (await rig.mqtt.first("modbus/pool/result"))["status"] == "ok"
    assert [frame for *_, frame in line.transcript if frame[1] == 6] == [
        bytes.fromhex("01 06 0024 02BC C910")
    ] * 2


async def test_a_write_is_read_back_and_published(rig):
    sensor = create("fcl1210")
    _, _, bus = await rig.serial({1: sensor})
    await rig.gateway(bus, POOL)
    result = await rig.mqtt.command("modbus/pool/points/ph_value/set", {"value": 7.0, "id": "a1"})
    assert result == {"ts": result["ts"], "id": "a1", "target": "ph_value", "status": "ok", "value": 7.0}
    await rig.mqtt.sees("modbus/pool/points/ph_value", "7.0")

    assert (await rig.mqtt.write("pool", "manual_temperature", 20))["error"]["code"] == "inactive"
    assert (await rig.mqtt.write("pool", "temperature_compensation", "manual"))["status"] == "ok"
    await rig.mqtt.sees("modbus/pool/points/temperature_offset", "None")
    assert (await rig.mqtt.write("pool", "manual_temperature", 20))["value"] == 20


async def test_what_is_not_a_good_command_is_rejected_with_its_cause(rig):
    sensor = create("fcl1210")
    _, _, bus = await rig.serial({1: sensor})
    await rig.gateway(bus, POOL)
    result = await rig.mqtt.command("modbus/pool/points/ph_value/set", "15")
    assert result["error"] == {"code": "out_of_range", "message": "15 is above the maximum of 14"}
    for topic, payload, code in [
        ("pool/points/ph_value/set", "7.005", "not_representable"),
        ("pool/points/ph_value/set", "seven", "invalid_value"),
        ("pool/points/ph_value/set", "nan", "invalid_value"),
        ("pool/points/ph_value/set", '{"value": true}', "invalid_value"),
        ("pool/points/ph_value/set", "", "malformed"),
        ("pool/points/ph_value/set", '{"value": 7', "malformed"),
        ("pool/points/ph_value/set", '{"value": 7, "expire": "x"}', "malformed"),
        ("pool/points/ph_value/set", b"\xff\xfe", "malformed"),
        ("pool/points/ph_value/set", "7" + " " * 65536, "too_large"),
        ("pool/points/ph_value/set", '{"value": 7, "expires": "2020-01-01T00:00:00Z"}', "expired"),
        ("pool/points/chlorine/set", "1", "read_only"),
        ("pool/points/address/set", "2", "guarded"),
        ("pool/points/calibration_command/set", "1", "unknown_target"),
        ("pool/points/nothing/set", "1", "unknown_target"),
        ("nobody/points/ph_value/set", "1", "unknown_target"),
        ("pool/procedures/nothing/run", "", "unknown_target"),
        ("pool/procedures/calibrate_zero/cancel", "", "not_running"),
    ]:
        result = await rig.mqtt.command(f"modbus/{topic}", payload)
        assert (result["status"], result["error"]["code"]) == ("rejected", code), (topic, payload)
    assert sensor.writes == []


@needs_mosquitto
async def test_a_response_topic_gets_the_result_unless_it_is_a_command_topic(rig):
    bank = RegisterBank(holding={0: 0})
    _, _, bus = await rig.tcp({1: bank})
    await rig.gateway(bus, {"d": {"points": {"p": {"address": 0, "writable": True}}}})
    for topic in ("modbus/d/points/p/set", "modbus/d/points/p", "replies/me"):
        properties = Properties(PacketTypes.PUBLISH)
        properties.ResponseTopic, properties.CorrelationData = topic, b"\x01"
        await rig.mqtt.command("modbus/d/points/p/set", "5", properties=properties)
    assert (await rig.mqtt.first("replies/me"))["value"] == 5
    assert next(m for m in rig.mqtt.messages if m.topic == "replies/me").properties.CorrelationData == b"\x01"
    assert rig.mqtt.texts("modbus/d/points/p/set") == ["5"] * 3
    assert rig.mqtt.texts("modbus/d/points/p") == ["0", "5"]


async def test_deadband_and_heartbeat(rig):
    bank = RegisterBank(holding={0: 100, 1: 0})
    _, _, bus = await rig.tcp({1: bank})
    points = {"status": {"address": 0, "scale": 0.1, "deadband": 0.5}, "state": {"address": 1}}
    service = await rig.gateway(bus, {"d": {"points": points}})
    for raw in (103, 105, 106):
        bank.holding |= {0: raw, 1: raw}
        await rig.mqtt.sees("modbus/d/points/state", str(raw))
    assert rig.mqtt.texts("modbus/d/points/status") == ["10.0", "10.6"]

    await service.stop()
    await rig.gateway(bus, {"d": {"points": points}}, {"heartbeat": "200ms"})
    await until(lambda: rig.mqtt.texts("modbus/d/points/status").count("10.6") > 4)


async def test_each_point_keeps_its_own_interval(rig):
    _, _, bus = await rig.tcp({1: RegisterBank(holding={0: 1, 1: 2, 2: 3})})
    points = {
        "fast": {"address": 0},
        "slow": {"address": 1, "interval": "1h"},
        "once": {"address": 2, "category": "identity"},
    }
    await rig.gateway(bus, {"d": {"points": points}}, {"publish": ["telemetry"]})
    await rig.mqtt.first("modbus/d/telemetry", skip=5)
    polls = [list(message["values"]) for message in rig.mqtt.json("modbus/d/telemetry")]
    assert polls[:6] == [["fast", "slow", "once"], *[["fast"]] * 5]
    assert not [topic for topic in rig.mqtt.latest if "/points/" in topic]


@pytest.mark.parametrize(
    ("link", "framing"),
    [("serial", "rtu"), ("serial", "ascii"), ("tcp", "tcp"), ("tcp", "rtu"), ("udp", "tcp"), ("udp", "rtu")],
)
async def test_every_link_and_function(rig, link, framing):
    bank = RegisterBank(
        holding={0: 0, 1: 0, 2: 0}, input={0: 68}, coils={0: False, 1: False}, discrete={9: True}
    )
    _, _, bus = await getattr(rig, link)({255: bank}, framing)
    points = {
        "level": {"table": "input", "address": 0, "scale": 0.1},
        "door": {"plc_address": 10010},
        "word": {"address": 0, "type": "int16", "writable": True},
        "real": {"address": 1, "type": "float32", "writable": True},
        "pump": {"table": "coil", "address": 0, "writable": True},
        "fan": {"table": "coil", "address": 1, "writable": True, "write_function": 15},
    }
    await rig.gateway(bus, {"d": {"unit_id": 255, "points": points}})
    await rig.mqtt.sees("modbus/d/points/level", "6.8")
    await rig.mqtt.sees("modbus/d/points/door", "true")
    for point, value in {"word": -1, "real": 0.1, "pump": True, "fan": True}.items():
        assert (await rig.mqtt.write("d", point, value))["value"] == value
    assert [write[0] for write in bank.writes] == [6, 16, 5, 15]
    assert bank.holding == {0: 0xFFFF, 1: 0x3DCC, 2: 0xCCCD}


async def test_unit_0_broadcasts_on_a_serial_line_and_is_ordinary_on_tcp(rig):
    banks = {unit: RegisterBank(holding={0: 0}) for unit in (0, 1, 2)}
    _, _, line = await rig.serial({1: banks[1], 2: banks[2]})
    _, _, network = await rig.tcp({0: banks[0]})
    device = {"unit_id": 0, "points": {"p": {"address": 0, "writable": True}}}
    await rig.gateway({"line": line, "network": network}, {"all": device, "plc": device | {"bus": "network"}})
    result = await rig.mqtt.write("all", "p", 5)
    assert (result["status"], result["error"]["code"]) == ("unknown", "broadcast")
    await until(lambda: banks[1].holding[0] == banks[2].holding[0] == 5)
    assert (await rig.mqtt.write("plc", "p", 6))["value"] == 6

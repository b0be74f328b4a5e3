"""deploy/mosquitto/, on a real mosquitto with the real gateway."""

import re
import struct
import subprocess
import time

import pytest
from paho.mqtt.packettypes import PacketTypes
from paho.mqtt.properties import Properties

from gateway.mqtt.embedded import free_port
from tests.deployment.plant import CHLORINE, DEPLOY, POOL, login, password_file, pool_bus, replaced
from tests.support.broker import needs_mosquitto
from tests.support.waiting import until

pytestmark = needs_mosquitto

ACL = DEPLOY / "mosquitto/acl"
USERS = re.findall(r"^user (\w+)", ACL.read_text(), re.MULTILINE)
NOT_AUTHORIZED = 0x87

SET = "modbus/pool/points/ph_value/set"
NODE_COMMAND, DEVICE_COMMAND = "spBv1.0/plant/NCMD/edge1", "spBv1.0/plant/DCMD/edge1/pool"
WHO_MAY_PUBLISH = {
    SET: {"writer", "dosing"},
    "modbus/furnace/points/emissivity/set": {"writer"},
    "modbus/pool/procedures/calibrate/run": {"writer"},
    "modbus/pool/procedures/calibrate/cancel": {"writer"},
    "modbus/pool/points/chlorine": {"gateway"},
    "modbus/pool/points/chlorine/uncorrected": {"gateway"},
    "modbus/pool/points/set": {"gateway"},  # the value of a point called `set`
    "modbus/pool/telemetry": {"gateway"},
    "modbus/pool/result": {"gateway"},
    "modbus/gateway/availability": {"gateway"},
    "replies/writer/1": {"gateway"},
    "homeassistant/device/pool/config": {"gateway"},
    "modbus/pool/homeassistant/inputs": {"gateway"},
    "modbus/pool/homeassistant/set/ph_value": {"homeassistant"},
    "modbus/pool/homeassistant/enter/calibrate/standard": {"homeassistant"},
    "modbus/pool/homeassistant/run/calibrate": {"homeassistant"},
    "modbus/pool/homeassistant/cancel": {"homeassistant"},
    "homeassistant/status": {"homeassistant"},
    "spBv1.0/plant/DDATA/edge1/pool": {"gateway"},
    "spBv1.0/plant/NDEATH/edge1": {"gateway"},
    "spBv1.0/STATE/scada": {"scada"},
    NODE_COMMAND: {"scada"},
    DEVICE_COMMAND: {"scada"},
    "elsewhere": set(),
}


@pytest.fixture
async def closed(bare_rig, certificates):
    """The shipped broker config, on loopback. The tests' own clients have a plain listener beside it."""
    rig, port = bare_rig, free_port()
    places = {
        "listener 8883": f"listener {port} 127.0.0.1",
        "/etc/mosquitto/certs": certificates,
        "/etc/mosquitto/passwords": password_file(rig.folder, *USERS),
        "/etc/mosquitto/acl": ACL,
    }
    await rig.start_broker(
        replaced((DEPLOY / "mosquitto/gateway.conf").read_text(), places), **login("reader")
    )
    rig.users = {user: await rig.subscriber(**login(user)) for user in USERS}
    tls = {"ca_file": str(certificates / "ca.crt")}
    rig.gateway_login = login("gateway") | {"url": f"mqtts://127.0.0.1:{port}", "tls": tls}
    return rig


async def start_gateway(rig, **more):
    sensor, bus = await pool_bus(rig)
    return sensor, await rig.gateway(bus, POOL, rig.gateway_login, **more)


async def is_accepted(user, topic, payload=b"6.5"):
    codes = []
    user.client.on_publish = lambda _client, _data, _id, code, _properties: codes.append(code.value)
    user.publish(topic, payload)
    await until(lambda: codes)
    return codes != [NOT_AUTHORIZED]


def answer_to(topic):
    properties = Properties(PacketTypes.PUBLISH)
    properties.ResponseTopic, properties.CorrelationData = topic, b"question"
    return {"properties": properties}


def topics_of(user, beginning):
    return [topic for topic in list(user.latest) if topic.startswith(beginning)]


async def test_who_may_publish_where(closed):
    allowed = {
        topic: {name for name, user in closed.users.items() if await is_accepted(user, topic)}
        for topic in WHO_MAY_PUBLISH
    }
    assert allowed == WHO_MAY_PUBLISH


async def test_no_login_gets_nothing(closed):
    command = ["mosquitto_sub", "-h", "127.0.0.1", "-p", str(closed.broker.port), "-t", "#", "-W", "20"]
    assert "not authorised" in subprocess.run(command, capture_output=True, text=True).stderr


async def test_a_reader_reads_and_only_a_writer_writes(closed):
    sensor, service = await start_gateway(closed)
    reader, writer = closed.users["reader"], closed.users["writer"]
    await reader.sees(*CHLORINE)
    await reader.first("modbus/pool/telemetry")
    await reader.first("modbus/gateway/status")
    assert not await is_accepted(reader, SET, "9")
    assert (await writer.command(SET, "6.5"))["status"] == "ok"
    assert (sensor.holding[0x24], len(sensor.writes)) == (650, 1)
    assert (await closed.users["dosing"].command(SET, "6.8"))["status"] == "ok"
    assert "refuses" not in service.log
    await service.kill()
    await reader.sees("modbus/gateway/availability", "offline")


async def test_a_response_reaches_only_its_user(closed):
    _, service = await start_gateway(closed)
    reader, writer = closed.users["reader"], closed.users["writer"]
    writer.publish(SET, "6.5", **answer_to("replies/writer/1"))
    assert (await writer.first("replies/writer/1"))["status"] == "ok"
    await reader.next("modbus/pool/telemetry")
    assert not topics_of(reader, "replies/")

    assert (await writer.command(SET, "6.6", **answer_to("elsewhere")))["status"] == "ok"
    await service.logs("the broker refuses elsewhere")


async def test_a_response_topic_is_never_one_of_the_gateways_own(closed):
    await start_gateway(closed, homeassistant={}, sparkplug={"group": "plant", "node": "edge1"})
    watchers = [closed.users[name] for name in ("homeassistant", "scada")]
    for topic in (
        CHLORINE[0],
        "modbus/pool/homeassistant/inputs",
        "homeassistant/device/pool/config",
        "spBv1.0/plant/NDEATH/edge1",
    ):
        await closed.users["writer"].command(SET, "6.5", **answer_to(topic))
    await closed.users["writer"].write("pool", "ph_value", 6.6)
    await watchers[0].sees("modbus/pool/points/ph_value", "6.6")
    assert await is_accepted(watchers[1], "spBv1.0/STATE/scada")  # a round trip, behind all that came before
    heard = [message for user in watchers for message in list(user.messages)]
    assert {message.topic for message in heard if hasattr(message.properties, "CorrelationData")} == {SET}


async def test_home_assistant_discovers_and_writes(closed):
    sensor, service = await start_gateway(closed, homeassistant={})
    home = closed.users["homeassistant"]
    (topic,) = await until(lambda: topics_of(home, "homeassistant/"))
    (command_topic,) = set(re.findall(r'"command_topic":"([^"]*/ph_value)"', home.latest[topic]))
    home.publish(command_topic, "6.5")
    assert (await home.first("modbus/pool/result"))["status"] == "ok"
    assert sensor.holding[0x24] == 650
    assert "refuses" not in service.log


async def test_a_sparkplug_host_gets_births_and_writes(closed):
    sparkplug = {"group": "plant", "node": "edge1", "primary_host": "scada"}
    sensor, service = await start_gateway(closed, sparkplug=sparkplug)
    scada = closed.users["scada"]
    scada.publish("spBv1.0/STATE/scada", {"online": True, "timestamp": int(time.time() * 1000)}, retain=True)
    await until(lambda: topics_of(scada, "spBv1.0/plant/DBIRTH/edge1/pool"))

    def set_ph(value):
        """A payload with one metric (field 2): name (1), datatype (4) Double (10), double_value (13)."""
        metric = b"\x0a\x08ph_value\x20\x0a\x69" + struct.pack("<d", value)
        return bytes([0x12, len(metric)]) + metric

    assert not await is_accepted(closed.users["reader"], DEVICE_COMMAND, set_ph(9))
    scada.publish(DEVICE_COMMAND, set_ph(6.5))
    await closed.mqtt.sees("modbus/pool/points/ph_value", "6.5")
    assert (sensor.holding[0x24], len(sensor.writes)) == (650, 1)
    await until(lambda: topics_of(scada, "spBv1.0/plant/DDATA/edge1/pool"))
    await service.kill()
    await until(lambda: topics_of(scada, "spBv1.0/plant/NDEATH/edge1"))
    assert "refuses" not in service.log

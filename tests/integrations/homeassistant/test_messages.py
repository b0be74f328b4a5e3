"""What is on the broker, and what happens to messages that Home Assistant would never send."""

import asyncio
import json
import re
import sqlite3
from contextlib import closing

import pytest

from gateway.config.load import load_site
from gateway.integrations.homeassistant import forms
from gateway.simulator import RegisterBank, create
from tests.support.broker import needs_mosquitto
from tests.support.waiting import until

POOL = {"pool": {"profile": "fcl1210"}}
OWN = "modbus/pool/homeassistant"
RUN, STANDARD = f"{OWN}/run/calibrate_slope", f"{OWN}/enter/calibrate_slope/standard"


def discovery_topic(client):
    return next((topic for topic in list(client.latest) if topic.startswith("homeassistant/device/")), None)


async def discovery(client, matching=lambda message: True):
    return await client.first(await until(lambda: discovery_topic(client)), matching)


def inputs(rig):
    return json.loads(rig.mqtt.latest[f"{OWN}/inputs"])


async def outcome(rig, topic, payload, **options):
    """The error code, or else the status."""
    skip = len(rig.mqtt.json("modbus/pool/result"))
    rig.mqtt.publish(topic, payload, **options)
    result = await rig.mqtt.first("modbus/pool/result", lambda r: r["status"] != "running", skip=skip)
    return result.get("error", {}).get("code") or result["status"]


async def press(rig, topic=RUN):
    ticket = inputs(rig)["ticket"]
    code = await outcome(rig, topic, ticket)
    await until(lambda: inputs(rig)["ticket"] != ticket)
    return code


@pytest.fixture
async def pool(rig):
    sensor = create("fcl1210", calibration_time=0.1)
    _, _, bus = await rig.tcp({1: sensor})
    proxy = await rig.proxy()
    await rig.gateway(bus | {"timeout": "2s"}, POOL, {"url": proxy.url}, homeassistant={})
    await discovery(rig.mqtt)
    return sensor, proxy


async def test_a_press_counts_once_and_only_on_its_own_connection(rig, pool):
    sensor, proxy = pool
    rig.mqtt.publish(STANDARD, "9.5")
    old = inputs(rig)["ticket"]
    proxy.drop_connections()
    await until(lambda: inputs(rig)["ticket"] != old)
    assert [await outcome(rig, RUN, payload) for payload in (old, "PRESS", b"\xff")] == ["stale"] * 3
    assert not sensor.writes

    rig.mqtt.publish(STANDARD, "9.5")
    used = inputs(rig)["ticket"]
    assert await press(rig) == "ok"
    assert await outcome(rig, RUN, used) == "stale"
    assert await press(rig) == "invalid_argument"
    assert len(sensor.writes) == 1


@pytest.mark.parametrize("entry", ["5.005", "99", "five", "nan", b"\xff", "5" * 70_000], ids=range(6))
async def test_a_refused_entry_does_not_leave_the_one_before_in_force(rig, pool, entry):
    rig.mqtt.publish(STANDARD, "9.5")
    await until(lambda: inputs(rig)["arguments"]["calibrate_slope"] == {"standard": "9.5"})
    assert await outcome(rig, STANDARD, entry) != "ok"
    assert await press(rig) == "invalid_argument"
    assert inputs(rig)["forms"]["calibrate_slope"] == {}
    assert not pool[0].writes


async def test_what_the_config_forbids_is_refused_here_too(rig, pool):
    assert await outcome(rig, f"{OWN}/set/address", "2") == "guarded"
    assert await outcome(rig, f"{OWN}/set/chlorine", "2") == "read_only"
    assert await outcome(rig, f"{OWN}/enter/calibrate_slope/nothing", "2") == "unknown_target"
    assert await press(rig, f"{OWN}/run/factory_reset") == "guarded"
    assert not pool[0].writes


@needs_mosquitto
async def test_retained_messages_do_nothing_nor_does_clearing_them(rig):
    sensor = create("fcl1210")
    _, _, bus = await rig.tcp({1: sensor})
    left = {STANDARD: "5", f"{OWN}/run/clear_calibration": "PRESS", f"{OWN}/set/ph_value": "7"}
    for topic, payload in left.items():
        rig.mqtt.publish(topic, payload, retain=True)
        await rig.mqtt.sees(topic, payload)
    await rig.gateway(bus, POOL, homeassistant={})
    await rig.mqtt.first("modbus/pool/result", skip=2)
    for topic in left:
        rig.mqtt.publish(topic, "", retain=True)
    await outcome(rig, f"{OWN}/run/clear_calibration", inputs(rig)["ticket"], retain=True)
    assert [result["error"]["code"] for result in rig.mqtt.json("modbus/pool/result")] == ["retained"] * 4
    assert inputs(rig)["forms"]["calibrate_slope"] == {}
    assert not sensor.writes


async def test_discovery_and_states_are_sent_again_when_home_assistant_starts(rig, pool):
    topics = (discovery_topic(rig.mqtt), "modbus/pool/points/chlorine", "modbus/pool/availability")
    await until(lambda: all(len(rig.mqtt.texts(topic)) >= 2 for topic in topics[:2]))  # it has settled
    before = {topic: len(rig.mqtt.texts(topic)) for topic in topics}
    rig.mqtt.publish("homeassistant/status", "online")
    await until(lambda: all(len(rig.mqtt.texts(topic)) > count for topic, count in before.items()))
    assert len(set(rig.mqtt.texts(topics[0]))) == 1


async def test_a_silent_device_is_never_announced_without_its_units(rig):
    line, _, bus = await rig.tcp({})
    bus["retries"] = 0
    service = await rig.gateway(bus, POOL, homeassistant={})
    assert "sensor:points/chlorine" not in (await discovery(rig.mqtt))["components"]
    line.devices[1] = create("fcl1210")
    await discovery(rig.mqtt, lambda message: "serial_number" in message["device"])
    await discovery(rig.mqtt, lambda message: "sensor:points/chlorine" in message["components"])
    await service.stop()

    del line.devices[1]
    topic = discovery_topic(rig.mqtt)
    await rig.mqtt.sees("modbus/gateway/availability", "offline")
    skip = len(rig.mqtt.json(topic))
    await rig.gateway(bus, POOL, homeassistant={})
    message = await rig.mqtt.first(topic, skip=skip)
    temperature = message["components"]["sensor:points/temperature"]
    assert (temperature["unit_of_measurement"], temperature["device_class"]) == ("°C", "temperature")
    assert temperature["default_entity_id"] == "sensor.pool_temperature"
    assert message["device"]["serial_number"] == "1234ABCD"


async def test_a_component_is_removed_in_two_steps_and_a_device_by_an_empty_message(rig):
    _, _, bus = await rig.tcp({1: RegisterBank(holding={0: 1, 1: 2})})
    points = {"a": {"address": 0}, "b": {"address": 1}}
    service = await rig.gateway(bus, {"meter": {"points": points}}, homeassistant={})
    await discovery(rig.mqtt)
    service.reload(rig.config(bus, {"meter": {"points": {"a": points["a"]}}}, homeassistant={}))
    await discovery(rig.mqtt, lambda m: m["components"].get("sensor:points/b") == {"platform": "sensor"})
    await discovery(rig.mqtt, lambda message: "sensor:points/b" not in message["components"])
    await service.stop()

    await rig.gateway(bus, {"meter": {"points": points}})
    await rig.mqtt.sees(discovery_topic(rig.mqtt), "")
    await rig.mqtt.sees("modbus/meter/homeassistant/inputs", "")


async def test_a_limit_that_keeps_moving_is_paced_and_writes_nothing_to_disk(rig):
    bank = RegisterBank(holding={0: 1, 1: 10})
    _, _, bus = await rig.tcp({1: bank})
    points = {"limit": {"address": 0, "writable": True, "max": {"from": "top"}}, "top": {"address": 1}}
    await rig.gateway(bus, {"meter": {"points": points}}, homeassistant={})
    await discovery(rig.mqtt)
    with closing(sqlite3.connect(rig.folder / "data/state.db", timeout=20)) as state:

        def ask(query):
            return state.execute(query).fetchall()

        await until(lambda: ask("SELECT 1 FROM records WHERE value LIKE '%number:points/limit%'"))
        await rig.mqtt.first(discovery_topic(rig.mqtt), skip=1)
        version = ask("PRAGMA data_version")
        for top in range(11, 31):
            bank.holding[1] = top
            await rig.mqtt.sees("modbus/meter/points/top", str(top))
        await discovery(rig.mqtt, lambda message: message["components"]["number:points/limit"]["max"] == 30)
        assert ask("PRAGMA data_version") == version
    assert len(set(rig.mqtt.texts(discovery_topic(rig.mqtt)))) < 20


async def test_entries_expire_and_leave_the_defaults(bare_rig, monkeypatch):
    monkeypatch.setattr(forms, "ENTRY_LIFE", 0.01)
    config = bare_rig.config({"tcp": "127.0.0.1:1"}, {"furnace": {"profile": "hikmicro-pyrometer"}})
    changed = asyncio.Event()
    entries = forms.Forms(load_site(bare_rig.save(config)).devices["furnace"], changed.set)
    for name, text in {"value": "12", "seconds": "60"}.items():
        entries.enter(entries.by_name["simulate_output"], name, text)
    assert entries.arguments("simulate_output") == {"mode": "current", "value": "12", "seconds": "60"}
    changed.clear()
    await changed.wait()
    assert entries.arguments("simulate_output") == {"mode": "current", "seconds": "10"}


async def test_the_ids_never_change(rig, pool):
    """Users' history hangs on them."""
    assert discovery_topic(rig.mqtt) == "homeassistant/device/modbus_pool_fb36a711e3/config"
    components = (await discovery(rig.mqtt))["components"]
    ids = {re.sub("^modbus_pool_fb36a711e3/", "", part["unique_id"]) for part in components.values()}
    assert len(ids) == len(components)
    assert ids >= {
        "points/chlorine", "procedures/calibrate_slope", "arguments/calibrate_slope/standard",
        "arguments/correction_/actual", "procedure_status", "cancel_procedure", "last_command",
        "last_calibration",
    }  # fmt: skip

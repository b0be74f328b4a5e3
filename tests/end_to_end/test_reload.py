import pytest

from gateway.simulator import RegisterBank, create
from tests.support.waiting import until

P = {"points": {"p": {"address": 0}}}


def topics_of(subscriber, device):
    return {
        topic
        for topic, text in subscriber.latest.items()
        if f"/{device}/" in topic and text and not topic.endswith("telemetry")
    }


async def test_a_reload_changes_only_what_changed(rig):
    _, steady, steady_bus = await rig.tcp({1: RegisterBank(holding={0: 1})})
    sensor = create("fcl1210", calibration_time=600)
    _, _, bus = await rig.serial(
        {1: RegisterBank(holding={0: 2, 1: 3}), 2: RegisterBank(holding={0: 4}), 3: sensor}
    )
    buses = {"line": bus, "steady": steady_bus}
    kept = {"kept": P | {"bus": "steady"}, "pool": {"unit_id": 3, "profile": "fcl1210"}}
    service = await rig.gateway(buses, kept | {"changed": P, "removed": P | {"unit_id": 2}})
    await rig.mqtt.sees("modbus/removed/points/p", "4")
    rig.mqtt.publish("modbus/pool/procedures/calibrate_slope/run", {"args": {"standard": 9.98}})
    await until(lambda: sensor.writes)

    service.reload(
        rig.config(buses, kept | {"changed": {"points": {"q": {"address": 1}}}, "added": P | {"unit_id": 2}})
    )
    await rig.mqtt.sees("modbus/changed/points/q", "3")
    await rig.mqtt.sees("modbus/added/points/p", "4")
    await rig.mqtt.sees("modbus/changed/points/p", "")
    await until(lambda: not topics_of(rig.mqtt, "removed"))
    assert steady.accepted == 1
    assert rig.mqtt.texts("modbus/kept/availability") == ["online"]
    assert {result["status"] for result in rig.mqtt.json("modbus/pool/result")} == {"running"}
    numbers = [message["seq"] for message in rig.mqtt.json("modbus/changed/telemetry")]
    assert numbers == list(range(1, len(numbers) + 1))


async def test_a_changed_bus_is_reopened(rig):
    _, _, bus = await rig.serial({1: RegisterBank(holding={0: 2})})
    service = await rig.gateway(bus, {"d": P})
    service.reload(rig.config(bus | {"baud": 19200}, {"d": P}))
    await service.logs("reloaded")
    await rig.mqtt.next("modbus/d/telemetry")
    await rig.mqtt.next("modbus/d/telemetry")
    assert "warning" not in service.log


async def test_a_bad_file_leaves_the_old_config_running(rig):
    _, _, bus = await rig.tcp({1: RegisterBank(holding={0: 1})})
    service = await rig.gateway(bus, {"d": P})
    service.reload(rig.config(bus, {"d": P | {"intervall": 1}}))
    await service.logs("did you mean interval?")
    assert (await rig.mqtt.next("modbus/d/telemetry"))["values"] == {"p": 1}


async def test_a_device_that_was_removed_while_the_gateway_was_stopped_is_cleared(rig):
    _, _, bus = await rig.tcp({1: RegisterBank(holding={0: 1})})
    await (await rig.gateway(bus, {"old": P})).stop()
    assert topics_of(rig.mqtt, "old")
    await rig.gateway(bus, {"new": P})
    await until(lambda: not topics_of(rig.mqtt, "old"))


@pytest.mark.parametrize("change", [{}, {"retries": 3}])
async def test_a_reply_that_is_late_across_a_reload_never_lands_under_the_new_point(rig, change):
    line, _, bus = await rig.serial({1: RegisterBank(holding={0: 111, 5: 555})})
    service = await rig.gateway(bus | {"timeout": "1s"}, {"d": P | {"interval": "2s"}})
    line.faults.add("one_behind", count=1)
    await until(lambda: line.faults.injected["one_behind"])
    service.reload(rig.config(bus | {"timeout": "1s"} | change, {"d": {"points": {"q": {"address": 5}}}}))
    await rig.mqtt.sees("modbus/d/points/q", "555")
    assert "111" not in rig.mqtt.texts("modbus/d/points/q")


async def test_a_changed_device_is_offline_until_it_is_read_again(rig):
    _, _, bus = await rig.tcp({1: RegisterBank(holding={0: 1})})
    service = await rig.gateway(bus, {"d": P})
    service.reload(rig.config(bus | {"connect_delay": "1h"}, {"d": P}))
    await rig.mqtt.sees("modbus/d/availability", "offline")

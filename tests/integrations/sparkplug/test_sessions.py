"""Deaths, the primary host and reloads. A test of a rule of Sparkplug 3.0.0 has that rule's name."""

from gateway.storage.data_dir import open_data_dir
from tests.integrations.sparkplug.scada import metric, needs_peers, open_tap, start_meter
from tests.support.waiting import until

pytestmark = needs_peers

LEVEL = {"level": {"address": 0, "writable": True}}
PRIMARY = {"primary_host": "scada"}


def bd_seqs(scada, verb):
    return [message.by_name["bdSeq"].value for message in scada.of(verb)]


async def test_payloads_ndeath_will_message(rig, scada):
    meter = await start_meter(rig, scada, LEVEL, {0: 1})
    await meter.service.kill()
    death = await scada.hears("NDEATH")
    assert (death.raw.qos, death.seq, death.metrics[0].value) == (1, None, 0)
    meter.service.start()
    await scada.hears("NBIRTH", count=2)
    assert bd_seqs(scada, "NBIRTH") == [0, 1]


async def test_message_flow_edge_node_birth_publish_will_message_payload_bdseq(rig, scada):
    async with open_data_dir(rig.folder / "data") as data:
        await data.state.put("sparkplug", {"bdSeq": 254})
    tap = await open_tap(rig)
    await start_meter(rig, scada, LEVEL, {0: 1}, {"url": tap.url})
    tap.drop_connections()
    await scada.hears("NBIRTH", count=2)
    assert (bd_seqs(scada, "NBIRTH"), bd_seqs(scada, "NDEATH")) == ([255, 0], [255])


async def test_payloads_ndeath_will_message_publisher_disconnect_mqtt311(rig, scada):
    meter = await start_meter(rig, scada, LEVEL, {0: 1}, {"version": "3.1.1"})
    assert await meter.service.stop() == 0
    await scada.hears("NDEATH")
    assert "warning" not in meter.service.log


async def test_message_flow_edge_node_birth_publish_phid_wait(rig, scada):
    scada.state(False, 1000)
    scada.state(True, 1000, host="another")
    meter = await start_meter(rig, scada, LEVEL, {0: 1}, node=PRIMARY)
    await meter.service.logs("waits for the primary host scada")
    scada.ask_rebirth()
    rig.mqtt.publish("spBv1.0/STATE/scada", "ONLINE")
    scada.state(True, 999)
    scada.send("meter", scada.encode(metric("level", "INT32", 5)), qos=1)
    assert (await rig.mqtt.first("modbus/meter/result"))["error"]["code"] == "not_born"
    await meter.service.logs("its timestamp, 999, is older than 1000")
    await meter.service.logs("it is not like")
    assert scada.messages == [] and not meter.bank.writes

    scada.state(True, 1000)
    await scada.sees("meter", "level", 1)


async def test_operational_behavior_edge_node_termination_host_offline_timestamp(rig, scada):
    scada.state(True, 1000)
    meter = await start_meter(rig, scada, LEVEL, {0: 1}, node=PRIMARY)
    await scada.hears("DBIRTH")
    scada.state(False, 999)
    await meter.service.logs("is older than")
    meter.bank.holding[0] = 2
    await scada.sees("meter", "level", 2)
    assert scada.of("NDEATH") == []


async def test_message_flow_edge_node_birth_publish_phid_offline(rig, scada):
    scada.state(True, 1000)
    meter = await start_meter(rig, scada, LEVEL, {0: 1}, node=PRIMARY)
    await scada.hears("DBIRTH")
    waits = meter.service.log.count("waits for the primary host")
    scada.state(False, 1000)
    await scada.hears("NDEATH")
    await until(lambda: meter.service.log.count("waits for the primary host") > waits)
    for level in (2, 3, 4):
        meter.bank.holding[0] = level
        await rig.mqtt.sees("modbus/meter/points/level", str(level))
    assert scada.messages[-1].verb == "NDEATH"

    scada.state(True, 2000)
    await scada.sees("meter", "level", 4)
    await until(lambda: {2, 3} <= set(scada.values("meter", "level", historical=True)))
    assert bd_seqs(scada, "NBIRTH") == [0, 1]


async def test_only_a_fresh_true_rebirths(rig, scada):
    scada.ask_rebirth(retain=True)
    meter = await start_meter(rig, scada, LEVEL, {0: 1})
    await meter.service.logs("ignored a Sparkplug NCMD: a retained")
    scada.ask_rebirth(retain=True)
    scada.ask_rebirth(False)
    rig.mqtt.publish("spBv1.0/plant/NCMD/edge1", b"\xff\xff", qos=0)
    assert (await scada.command("meter", metric("level", "INT32", 5)))["status"] == "ok"
    assert len(scada.of("NBIRTH")) == 1


async def test_a_reload_rebirths_only_if_a_device_has_changed(rig, scada):
    meter = await start_meter(rig, scada, LEVEL, {0: 1, 1: 2})
    meter.service.reload()
    await meter.service.logs("reloaded")
    meter.bank.holding[0] = 3
    await scada.sees("meter", "level", 3)
    assert len(scada.of("NBIRTH")) == 1

    devices = meter.config["devices"]
    meter.line.devices[2] = meter.bank
    devices["second"] = devices["meter"] | {"unit_id": 2, "points": {"flow": {"address": 1}}}
    meter.service.reload(meter.config)
    await scada.sees("second", "flow", 2)
    await scada.sees("meter", "level", 3)

    del devices["meter"]
    meter.service.reload(meter.config)
    await scada.hears("DBIRTH", "second", 2)
    assert [m.verb for m in scada.messages if m.verb != "DDATA"][-3:] == ["DDEATH", "NBIRTH", "DBIRTH"]
    assert bd_seqs(scada, "NBIRTH") == [0, 0, 0]

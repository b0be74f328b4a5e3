"""One whole session, as pysparkplug decodes it. Each test has the name of a rule of Sparkplug 3.0.0."""

import asyncio
import time
from contextlib import AsyncExitStack
from itertools import pairwise
from types import SimpleNamespace

import pytest

from gateway.simulator import RegisterBank, create
from tests.integrations.sparkplug.scada import NODE, metric, needs_peers, open_scada, open_tap
from tests.support.rig import Rig
from tests.support.waiting import until

pytestmark = needs_peers

REBIRTH = "Node Control/Rebirth"


async def play(rig):
    """Birth, change, device loss, rebirth, write, broker restart, death."""
    await rig.start_broker()
    scada, tap, began = open_scada(rig), await open_tap(rig), time.time()
    sensor, meter = create("fcl1210", chlorine=1.5), RegisterBank(holding={0: 0, 1: 7})
    line, _, bus = await rig.tcp({1: sensor, 2: meter})
    points = {"count": {"address": 0}, "steady": {"address": 1}}
    devices = {"pool": {"profile": "fcl1210"}, "meter": {"unit_id": 2, "interval": "5ms", "points": points}}
    service = rig.launch(rig.config(bus, devices, {"url": tap.url}, sparkplug=NODE))
    await scada.hears("DBIRTH", count=2)

    sensor.chlorine = 2.25
    await scada.sees("pool", "chlorine", 2.25)
    for count in range(1, 270):
        meter.holding[0] = count
        await scada.sees("meter", "count", count)

    line.faults.add("dead", unit=1)
    await scada.hears("DDEATH", "pool")
    line.faults.clear()
    await scada.hears("DBIRTH", "pool", 2)

    scada.ask_rebirth()
    await scada.hears("DBIRTH", count=5)

    alias = scada.tags("pool")["ph_value"].alias
    written = await scada.command("pool", metric(alias, "DOUBLE", 7.25), typed=False)
    await scada.sees("pool", "ph_value", 7.25)
    retained = await retained_topics(rig)

    # The gateway is kept away until the host is back, as a primary host would do by its STATE.
    await tap.stop()
    await scada.hears("NDEATH")
    await rig.broker.stop()
    await service.logs("cannot connect to the Sparkplug broker")
    await rig.broker.start()
    await until(lambda: rig.mqtt.publish("back", "yes", qos=0) and "back" in rig.mqtt.latest)
    await tap.start()
    await scada.hears("DBIRTH", count=7)

    assert await service.stop() == 0
    await scada.hears("NDEATH", count=2)
    assert "internal error" not in service.log
    return SimpleNamespace(
        messages=scada.messages,
        of=scada.of,
        values=scada.values,
        streams=tap.streams,
        written=written,
        sensor=sensor,
        retained=retained,
        span=(int(began * 1000), time.time() * 1000),
    )


async def retained_topics(rig):
    late = await rig.subscriber([("spBv1.0/#", 1), ("last", 1)])
    late.publish("last", "yes")
    await late.sees("last", "yes")
    return [message.topic for message in late.messages if message.retain]


@pytest.fixture(scope="module")
def session(tmp_path_factory):
    async def record():
        async with AsyncExitStack() as stack:
            return await play(Rig(tmp_path_factory.mktemp("session"), stack))

    return asyncio.run(record())


def metrics_in(session, *verbs):
    metrics = [metric for verb in verbs for message in session.of(verb) for metric in message.metrics]
    assert metrics
    return metrics


def connect_flags(stream):
    return stream[stream.index(b"MQTT") + 5]


def test_topic_structure(session):
    assert {message.raw.topic for message in session.messages} == {
        "spBv1.0/plant/NBIRTH/edge1",
        "spBv1.0/plant/DBIRTH/edge1/pool",
        "spBv1.0/plant/DBIRTH/edge1/meter",
        "spBv1.0/plant/DDATA/edge1/pool",
        "spBv1.0/plant/DDATA/edge1/meter",
        "spBv1.0/plant/DDEATH/edge1/pool",
        "spBv1.0/plant/NDEATH/edge1",
    }


def test_principles_birth_certificates_order(session):
    assert session.messages[0].verb == "NBIRTH"


def test_principles_persistence_clean_session_50(session):
    for stream in session.streams:
        start = stream.index(b"MQTT")
        assert stream[start + 4] == 5 and connect_flags(stream) & 0x02
        assert b"\x11" not in stream[start + 9 : start + 9 + stream[start + 8]]  # no session expiry
    assert len(session.streams) == 2


def test_message_flow_edge_node_birth_publish_will_message_topic(session):
    assert [b"spBv1.0/plant/NDEATH/edge1" in stream[:120] for stream in session.streams] == [True, True]


def test_payloads_ndeath_will_message_qos(session):
    assert [connect_flags(stream) & 0x1C for stream in session.streams] == [0x0C, 0x0C]


def test_payloads_ndeath_will_message_retain(session):
    assert [connect_flags(stream) & 0x20 for stream in session.streams] == [0, 0]


@pytest.mark.parametrize("topic", [b"spBv1.0/plant/NCMD/edge1", b"spBv1.0/plant/DCMD/edge1/+"])
def test_message_flow_edge_node_ncmd_subscribe_and_device_dcmd_subscribe(session, topic):
    stream = session.streams[0]
    assert stream[stream.index(topic) + len(topic)] & 3 == 1
    assert stream.index(topic) < stream.index(b"NBIRTH")


@pytest.mark.parametrize("verb", ["NBIRTH", "DBIRTH", "DDATA", "DDEATH"], ids=str.lower)
def test_topics_mqtt(session, verb):
    assert {message.raw.qos for message in session.of(verb)} == {0}
    assert session.retained == []


@pytest.mark.parametrize("verb", ["NBIRTH", "DBIRTH", "DDATA", "DDEATH"], ids=str.lower)
def test_payloads_timestamp_in_utc(session, verb):
    assert {session.span[0] <= message.timestamp <= session.span[1] for message in session.of(verb)} == {True}


def test_topics_nbirth_seq_num(session):
    assert [message.seq for message in session.of("NBIRTH")] == [0, 0, 0]


def test_payloads_sequence_num_incrementing(session):
    steps = [(a.seq, b.seq) for a, b in pairwise(session.messages) if b.verb.startswith("D")]
    assert all(after == (before + 1) % 256 for before, after in steps)
    assert (255, 0) in steps


def test_topics_nbirth_bdseq_increment(session):
    first, _, after_restart = (message.by_name["bdSeq"] for message in session.of("NBIRTH"))
    assert (first.value, after_restart.value, first.datatype) == (0, 1, "INT64")


def test_topics_nbirth_rebirth_metric(session):
    found = [message.by_name[REBIRTH] for message in session.of("NBIRTH")]
    assert {(metric.datatype, metric.value) for metric in found} == {("BOOLEAN", False)}


def test_operational_behavior_data_commands_rebirth_name_aliases(session):
    assert {message.by_name[REBIRTH].alias for message in session.of("NBIRTH")} == {None}


def test_operational_behavior_data_commands_rebirth_action_2(session):
    start = session.messages.index(session.of("NBIRTH")[1])
    assert {(m.verb, m.device) for m in session.messages[start + 1 : start + 3]} == {
        ("DBIRTH", "pool"),
        ("DBIRTH", "meter"),
    }


def test_operational_behavior_data_commands_rebirth_action_3(session):
    assert session.of("NBIRTH")[1].by_name["bdSeq"].value == 0


def test_payloads_dbirth_order(session):
    verbs = [message.verb for message in session.messages]
    assert [verbs[at + 1 : at + 3] for at, verb in enumerate(verbs) if verb == "NBIRTH"] == [
        ["DBIRTH"] * 2
    ] * 3


def test_operational_behavior_data_publish_dbirth(session):
    born = {metric.alias for metric in metrics_in(session, "DBIRTH")}
    assert {metric.alias for metric in metrics_in(session, "DDATA")} <= born


def test_operational_behavior_data_publish_dbirth_values(session):
    first, *_, last = (message.by_name for message in session.of("DBIRTH", "pool"))
    assert (first["chlorine"].value, last["chlorine"].value, last["ph_value"].value) == (1.5, 2.25, 7.25)
    assert first["manual_temperature"].is_null
    for found in metrics_in(session, "DBIRTH"):
        assert found.is_null != any(field.endswith("_value") for field in found.fields)


def test_operational_behavior_data_publish_dbirth_change(session):
    assert session.values("meter", "count") == list(range(1, 270))
    assert session.values("meter", "steady") == []


def test_operational_behavior_data_publish_dbirth_order(session):
    for message in session.messages:
        times = [metric.timestamp for metric in message.metrics if not metric.is_historical]
        assert times == sorted(times)


def test_payloads_alias_uniqueness(session):
    aliases = [metric.alias for message in session.messages[:3] for metric in message.metrics]
    assert len(set(aliases)) == len(aliases) > 50


def test_payloads_alias_birth_requirement(session):
    for found in metrics_in(session, "NBIRTH", "DBIRTH"):
        assert "name" in found.fields and ("alias" in found.fields or found.name == REBIRTH)


def test_payloads_alias_data_cmd_requirement(session):
    assert all("alias" in m.fields and "name" not in m.fields for m in metrics_in(session, "DDATA"))


def test_payloads_name_birth_data_requirement(session):
    began, ended = session.span
    assert all(began <= m.timestamp <= ended for m in metrics_in(session, "NBIRTH", "DBIRTH", "DDATA"))


def test_payloads_metric_datatype_req(session):
    assert all("datatype" in metric.fields for metric in metrics_in(session, "NBIRTH", "DBIRTH"))


def test_payloads_metric_datatype_not_req(session):
    assert not any("datatype" in metric.fields for metric in metrics_in(session, "DDATA"))


def test_payloads_propertyset_quality_value_type(session):
    assert {metric.property_types["Quality"] for metric in metrics_in(session, "DBIRTH")} == {3}


def test_payloads_propertyset_quality_value_value(session):
    assert {metric.properties["Quality"] for metric in metrics_in(session, "DBIRTH")} == {0, 192}


def test_operational_behavior_device_ddeath(session):
    (death,) = session.of("DDEATH")
    later = session.messages[session.messages.index(death) + 1 :]
    assert next(message.verb for message in later if message.device == "pool") == "DBIRTH"


def test_operational_behavior_data_commands_dcmd_verb(session):
    assert (session.written["status"], session.written["value"]) == ("ok", 7.25)
    assert [tuple(write) for write in session.sensor.writes] == [(6, 0x24, (725,))]


def test_operational_behavior_edge_node_intentional_disconnect_ndeath(session):
    assert session.streams[-1].count(b"spBv1.0/plant/NDEATH/edge1") == 2  # as the will, and published
    assert session.messages[-1].verb == "NDEATH"


def test_payloads_ndeath_will_message_publisher_disconnect_mqtt50(session):
    assert session.streams[-1].endswith((b"\xe0\x01\x04", b"\xe0\x02\x04\x00"))


def test_topics_ndeath_payload(session):
    assert {tuple(m.name for m in message.metrics) for message in session.of("NDEATH")} == {("bdSeq",)}


def test_payloads_ndeath_bdseq(session):
    assert [message.metrics[0].value for message in session.of("NDEATH")][:2] == [0, 1]


def test_payloads_ndeath_seq(session):
    assert {message.seq for message in session.of("NDEATH")} == {None}

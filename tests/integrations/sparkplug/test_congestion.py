"""A connection with no room, which a real broker shows only after megabytes."""

import asyncio
from types import SimpleNamespace

import pytest

from gateway.config.load import load_site
from gateway.integrations.sparkplug.device_state import DeviceState
from gateway.integrations.sparkplug.metrics import Aliases
from gateway.integrations.sparkplug.session import Session
from gateway.integrations.sparkplug.topics import Topics
from gateway.mqtt.connection import Congested, Refused
from gateway.polling.device import Device
from gateway.polling.events import Events, Reading
from tests.integrations.sparkplug.scada import NODE, Scada, needs_peers
from tests.support.command import write_config
from tests.support.waiting import until

pytestmark = needs_peers


class NarrowConnection:
    def __init__(self):
        self.messages, self.room, self.too_large = [], 0, None

    def publish(self, topic, payload):
        if topic == self.too_large:
            raise Refused("it is too large", for_good=True)
        if len(self.messages) >= self.room:
            raise Congested
        self.messages.append(SimpleNamespace(topic=topic, payload=payload))


def read(state, level):
    state.device.online, state.device.values["level"] = True, level
    return state.take_reading(Reading(1000.0 + level, level, {"level": level}, {}, {}))


@pytest.fixture
async def node(tmp_path):
    points = {"level": {"address": 0}}
    devices = {name: {"bus": "line", "unit_id": unit, "points": points} for unit, name in enumerate("ab", 1)}
    config = {"buses": {"line": {"tcp": "127.0.0.1:1"}}, "devices": devices, "sparkplug": NODE}
    site, aliases = load_site(write_config(tmp_path / "site.yaml", config)), Aliases()
    states = {name: DeviceState(Device(spec, Events(), len), aliases) for name, spec in site.devices.items()}
    for state in states.values():
        read(state, 1)
    connection = NarrowConnection()
    session, scada = Session(connection, Topics(site.sparkplug), 0, states), Scada(connection)
    task = asyncio.create_task(session.run())
    yield SimpleNamespace(connection=connection, session=session, scada=scada, **states)
    task.cancel()
    scada.close()


async def test_payloads_ddata_order(node):
    node.connection.room = 2
    await node.scada.hears("DBIRTH", "a")
    node.connection.room = 100
    assert not node.session.send(node.a, read(node.a, 2))
    await node.scada.sees("a", "level", 2)
    assert [message.verb for message in node.scada.messages] == ["NBIRTH", "DBIRTH", "DBIRTH", "DDATA"]


async def test_operational_behavior_data_commands_rebirth_action_1(node):
    node.connection.room = 100
    await node.scada.hears("DBIRTH", "b")
    node.session.rebirth()
    assert not node.session.send(node.a, read(node.a, 2))
    await node.scada.hears("DBIRTH", "b", 2)
    assert node.scada.tags("a")["level"].value == 2
    assert node.scada.of("DDATA") == []


async def test_only_the_newest_value_and_a_death_follow_when_there_is_room(node):
    node.connection.room = 3
    await node.scada.hears("DBIRTH", "b")
    assert not any(node.session.send(state, read(state, n)) for n in (2, 3) for state in (node.a, node.b))
    node.b.device.online = False
    assert not node.session.announce(node.b)
    node.connection.room = 100
    await node.scada.sees("a", "level", 3)
    assert [(m.verb, m.device) for m in node.scada.messages[3:]] == [("DDEATH", "b"), ("DDATA", "a")]


async def test_a_birth_that_the_broker_will_not_take_is_logged_and_holds_up_no_other(node, caplog):
    node.connection.room, node.connection.too_large = 100, "spBv1.0/plant/DBIRTH/edge1/a"
    await node.scada.hears("DBIRTH", "b")
    assert not node.session.send(node.a, read(node.a, 2))
    assert node.session.send(node.b, read(node.b, 2))
    await until(lambda: "will not take spBv1.0/plant/DBIRTH/edge1/a: it is too large" in caplog.text)
    assert node.scada.values("b", "level") == [2]

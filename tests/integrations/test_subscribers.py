"""The settings in docs/subscribers.md, on a real gateway's telemetry."""

import asyncio
import json
import re
import shutil
import subprocess
import tomllib
from datetime import datetime
from pathlib import Path
from types import SimpleNamespace

import pytest

from gateway.mqtt.embedded import free_port
from gateway.mqtt.topics import matches
from gateway.simulator import create
from tests.support.broker import needs_mosquitto
from tests.support.waiting import until

ROOT = Path(__file__).parents[2]
NODE_RED = ROOT / ".peers/node-red/node_modules/node-red/red.js"
TOPIC = "modbus/pool/telemetry"


def blocks(language):
    return re.findall(rf"```{language}\n(.*?)```", (ROOT / "docs/subscribers.md").read_text(), re.DOTALL)


async def telemetry(rig):
    """A first poll, one over the range and one during a calibration. The gateway has stopped by then."""
    sensor = create("fcl1210", calibration_time=100)
    _, _, bus = await rig.tcp({1: sensor})
    service = await rig.gateway(bus, {"pool": {"profile": "fcl1210"}})
    first = await rig.mqtt.first(TOPIC, lambda message: message["values"].get("model"))
    sensor.temperature = 200
    over = await rig.mqtt.first(TOPIC, lambda message: message["quality"].get("temperature") == "over_range")
    rig.mqtt.publish("modbus/pool/procedures/calibrate_slope/run", {"args": {"standard": 5}})
    marked = await rig.mqtt.first(TOPIC, lambda message: message["quality"].get("chlorine") == "calibrating")
    await service.stop()
    assert marked["values"]["chlorine"] == 9.98
    assert first.keys() == json.loads(blocks("json")[0]).keys()
    return first, over, marked


def after_a_lost_data_dir(message):
    return message | {"seq": 1, "ts": "2099-01-01T00:00:00.000Z", "values": {"chlorine": 1.5}, "quality": {}}


def as_python(source):
    """This much of Starlark is Python, but for `type` and the two libraries."""

    def parse_time(text):
        return SimpleNamespace(unix_nano=round(datetime.fromisoformat(text).timestamp() * 1000) * 10**6)

    libraries = {
        "json.star": SimpleNamespace(decode=json.loads),
        "time.star": SimpleNamespace(parse_time=parse_time),
    }
    scope = {"type": lambda value: type(value).__name__}
    scope["load"] = lambda module, name: scope.update({name: libraries[module]})
    exec(source, scope)
    return scope["apply"]


async def test_the_telegraf_script_keeps_good_values_once(rig):
    config = tomllib.loads(blocks("toml")[0])
    (consumer,), (processor,) = config["inputs"]["mqtt_consumer"], config["processors"]["starlark"]
    assert matches(consumer["topics"][0], TOPIC)
    assert processor["namepass"] == [consumer["name_override"]]
    apply = as_python(processor["source"])

    def feed(message):
        return apply(SimpleNamespace(tags={"topic": TOPIC}, fields={"value": json.dumps(message)}))

    first, over, marked = await telemetry(rig)
    metric = feed(first)
    assert metric.name == "pool"
    assert metric.time / 1e9 == pytest.approx(datetime.fromisoformat(first["ts"]).timestamp(), abs=1e-4)
    wanted = ("chlorine", "address", "ph_compensation", "model")
    assert [repr(metric.fields[name]) for name in wanted] == ["9.98", "1.0", "True", "'1210'"]
    fields = feed(over).fields
    assert fields["temperature/quality"] == "over_range" and "temperature" not in fields
    fields = feed(marked).fields
    assert fields["chlorine/quality"] == "calibrating" and "chlorine" not in fields
    assert feed(over) is feed(marked) is None
    assert feed(after_a_lost_data_dir(first)).fields == {"chlorine": 1.5}


def flow_with_outputs(broker_port):
    """The page's flow, with each output of its function published as out/NAME."""
    nodes = {node["id"]: node for node in json.loads(blocks("json")[1])}
    nodes["gateway-broker"]["port"] = str(broker_port)
    nodes["gateway-readings"] |= {"func": blocks("js")[0], "wires": [["good"], ["bad"]]}
    place = {"z": "gateway-tab", "x": 0, "y": 0}
    flow = [
        *nodes.values(),
        {"id": "out", "type": "mqtt out", "broker": "gateway-broker", "qos": "1", **place},
    ]
    for name in ("good", "bad"):
        code = f"return {{topic: 'out/{name}', payload: [msg.topic, msg.payload, msg.ts]}};"
        flow.append({"id": name, "type": "function", "func": code, "outputs": 1, "wires": [["out"]], **place})
    return flow


@needs_mosquitto
@pytest.mark.skipif(
    not (NODE_RED.exists() and shutil.which("node")), reason="needs Node-RED in .peers/node-red"
)
@pytest.mark.timeout(300)
async def test_the_node_red_flow_sends_good_values_once(rig):
    first, over, marked = await telemetry(rig)
    home = rig.folder / "node-red"
    home.mkdir()
    (home / "flows.json").write_text(json.dumps(flow_with_outputs(rig.broker.port)))
    settings = {
        "uiHost": "127.0.0.1", "uiPort": free_port(), "httpAdminRoot": False, "httpNodeRoot": False,
        "flowFile": "flows.json", "credentialSecret": False, "telemetry": {"enabled": False},
    }  # fmt: skip
    (home / "settings.js").write_text(f"module.exports = {json.dumps(settings)};")
    process = subprocess.Popen(["node", NODE_RED, "--userDir", home, "--settings", home / "settings.js"])
    rig.stack.push_async_callback(asyncio.to_thread, process.wait)
    rig.stack.callback(process.kill)

    def sent(output, topic):
        return [(value, ts) for name, value, ts in rig.mqtt.json(f"out/{output}") if name == topic]

    rig.mqtt.publish("modbus/probe/telemetry", first, retain=True)  # comes through once it has subscribed
    await until(lambda: sent("good", "probe/chlorine"), 120)
    fresh = after_a_lost_data_dir(first)
    for message in (first, over, marked, over, marked, fresh):
        rig.mqtt.publish(TOPIC, message)
    await until(lambda: (1.5, fresh["ts"]) in sent("good", "pool/chlorine"))
    await until(lambda: sent("bad", "pool/chlorine"))
    assert sent("good", "pool/chlorine") == [(9.98, first["ts"]), (9.98, over["ts"]), (1.5, fresh["ts"])]
    assert sent("bad", "pool/chlorine") == [("calibrating", marked["ts"])]
    assert sent("good", "pool/temperature") == [(25, first["ts"])]
    assert sent("bad", "pool/temperature")[0] == ("over_range", over["ts"])

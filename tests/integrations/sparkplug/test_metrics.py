"""Datatypes, properties and data by exception."""

import re
from pathlib import Path

import yaml

from gateway.simulator import create
from tests.integrations.sparkplug.scada import NODE, metric, needs_peers, start_meter
from tests.support.waiting import until

pytestmark = needs_peers

PROFILES = ["fcl1210", "hikmicro-pyrometer", "panel-indicator", "ct-controller", "tt510", "dam-e-rtd"]
ONES = [0xFFFF] * 4
TYPES = {
    "negative": ({"type": "int16"}, [0xFFFB], "INT32", -5),
    "word": ({}, [0xFFFF], "INT32", 65535),
    "below_zero": ({"offset": -40}, [0], "INT32", -40),
    "uint32": ({"type": "uint32"}, ONES, "INT64", 2**32 - 1),
    "thousands": ({"type": "int32", "scale": 1000}, [0x8000, 0], "INT64", -(2**31) * 1000),
    "int64": ({"type": "int64"}, [0x8000, 0, 0, 1], "INT64", -(2**63) + 1),
    "uint64": ({"type": "uint64"}, ONES, "UINT64", 2**64 - 1),
    "scaled": ({"type": "int16", "scale": 0.01}, [0xFC1A], "DOUBLE", -9.98),
    "float32": ({"type": "float32"}, [0x3DCC, 0xCCCD], "DOUBLE", 0.1),
    "energy": ({"type": "uint64", "scale": 0.001}, ONES, "DOUBLE", 18446744073709551.615),
    "pump": ({"bit": 3}, [8], "BOOLEAN", True),
    "mode": ({"enum": {0: "off", 1: "eco"}}, [1], "STRING", "eco"),
    "label": ({"type": "string", "length": 1}, [0x4F4B], "STRING", "OK"),
}


async def test_no_datatype_loses_anything(rig, scada):
    points, holding = {}, {}
    for number, (name, (point, registers, _, _)) in enumerate(TYPES.items()):
        points[name] = point | {"address": number * 4}
        holding |= dict(enumerate(registers, number * 4))
    meter = await start_meter(rig, scada, points, holding)
    tags = scada.tags("meter")
    assert {name: (tags[name].datatype, tags[name].value) for name in TYPES} == {
        name: (datatype, value) for name, (_, _, datatype, value) in TYPES.items()
    }
    assert tags["mode"].properties["options"] == '["off","eco"]'
    assert tags["energy"].properties["exactValue"] == "18446744073709551.615"
    meter.bank.holding.update(dict(enumerate([0, 0, 0, 1500], points["energy"]["address"])))
    assert (await scada.sees("meter", "energy", 1.5)).properties["exactValue"] is None


async def test_every_built_in_profile_is_born_with_its_points(rig, scada):
    _, _, bus = await rig.tcp({unit: create(name) for unit, name in enumerate(PROFILES, 1)})
    devices = {
        name: {"profile": name, "unit_id": unit, "interval": 1} for unit, name in enumerate(PROFILES, 1)
    }
    await rig.gateway(bus, devices, sparkplug=NODE)
    for name in PROFILES:
        birth = (await scada.hears("DBIRTH", name)).by_name
        meta = await rig.mqtt.first(f"modbus/{name}/meta")
        poll = await rig.mqtt.first(f"modbus/{name}/telemetry")
        assert {point: birth[point].value for point in poll["values"]} == poll["values"]
        for point in poll["values"]:
            assert birth[point].properties["readOnly"] != meta["points"][point]["writable"]
        for procedure, facts in meta["procedures"].items():
            assert (f"Device Control/{procedure}/Run" in birth) == facts["allowed"]
        assert len({key.lower() for key in birth}) == len(birth)


async def test_the_deadband_counts_from_the_last_report_and_never_hides_a_fault(rig, scada):
    level = {"address": 0, "scale": 0.1, "deadband": 0.5, "sentinels": {999: "over_range"}}
    meter = await start_meter(rig, scada, {"level": level}, {0: 100})
    for raw in (103, 105, 106, 110, 999, 107):
        meter.bank.holding[0] = raw
        expected = None if raw == 999 else raw / 10
        await rig.mqtt.next("modbus/meter/telemetry", lambda m, v=expected: m["values"]["level"] == v)
    await scada.sees("meter", "level", 10.7)
    assert [(m.value, m.properties) for m in scada.data("meter", "level")] == [
        (10.6, {}),
        (None, {"Quality": 0, "qualityReason": "over_range"}),
        (10.7, {"Quality": 192, "qualityReason": None}),
    ]


async def test_a_unit_from_the_device_changes_together_with_its_value(rig, scada):
    points = {
        "heat": {"address": 0, "deadband": 500, "unit": {"from": "code", "map": {0: "°C", 1: "°F"}}},
        "code": {"address": 1, "hidden": True},
        "limit": {"address": 2, "writable": True, "min": 0, "max": {"from": "top"}},
        "top": {"address": 3},
    }
    meter = await start_meter(rig, scada, points, {0: 100, 1: 0, 2: 5, 3: 50})
    assert "code" not in scada.tags("meter")
    assert scada.tags("meter")["heat"].properties["engUnit"] == "°C"
    assert scada.tags("meter")["limit"].properties["engHigh"] == 50
    meter.bank.holding.update({0: 212, 1: 1, 3: 80})
    await scada.sees("meter", "heat", 212)
    assert [(m.value, m.properties["engUnit"]) for m in scada.data("meter", "heat")] == [(212, "°F")]
    await until(lambda: scada.tags("meter")["limit"].properties["engHigh"] == 80)


async def test_a_correction_turns_an_integer_into_a_double(rig, scada):
    await start_meter(rig, scada, {"level": {"address": 0}}, {0: 10})
    assert scada.tags("meter")["level"].datatype == "INT32"
    folder = "Device Control/correction_offset"
    arguments = [
        metric(f"{folder}/Args/point", "STRING", "level"),
        metric(f"{folder}/Args/actual", "DOUBLE", 10.5),
    ]
    scada.send("meter", scada.encode(metric(f"{folder}/Run", "BOOLEAN", True), *arguments))
    await scada.sees("meter", "level", 10.5)
    await scada.sees("meter", f"{folder}/Status", "ok")
    assert scada.of("DBIRTH")[-1].by_name["level"].datatype == "DOUBLE"
    assert len(scada.of("NBIRTH")) == 2


async def test_the_manual_s_example_gives_the_metrics_that_it_lists(rig, scada):
    page = (Path(__file__).parents[3] / "docs/sparkplug.md").read_text()
    _, _, bus = await rig.tcp({1: create("fcl1210")})
    example = yaml.safe_load(re.search(r"```yaml\n(.*?)```", page, re.S)[1])
    scada.state(True, 1)
    await rig.gateway(bus, {"pool": {"profile": "fcl1210"}}, **example)
    birth = (await scada.hears("DBIRTH")).by_name
    listed = dict(re.findall(r"^\| `(Device Control/.*?)` \| `(\w+)`", page, re.M))
    born = {
        name: m.datatype.title() for name, m in birth.items() if re.search("/calibrate_slope/|/Last", name)
    }
    assert born == listed

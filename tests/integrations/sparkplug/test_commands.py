"""Writes and procedures through DCMD."""

import json

from gateway.simulator import create
from tests.integrations.sparkplug.scada import NODE, metric, needs_peers, open_tap, start_meter
from tests.support.command import cli
from tests.support.waiting import until

pytestmark = needs_peers

POINTS = {
    "limit": {"address": 0, "scale": 0.01, "writable": True, "min": 0, "max": 100, "deadband": 50},
    "trim": {"address": 1, "type": "int16", "writable": True},
    "total": {"address": 2, "type": "uint64", "writable": True},
    "mode": {"address": 6, "enum": {0: "off", 1: "eco"}, "writable": True},
    "pump": {"address": 7, "bit": 3, "writable": True},
    "level": {"address": 8},
    "station": {"address": 9, "writable": True, "guarded": True},
}
ZEROS = dict.fromkeys(range(10), 0)
SLOPE = "Device Control/calibrate_slope"


async def test_writes_arrive_exactly(rig, scada):
    meter = await start_meter(rig, scada, POINTS, ZEROS)
    for name, datatype, value, typed, registers in [
        ("limit", "FLOAT", 99.99, True, (9999,)),
        ("limit", "DOUBLE", 99.98, False, (9998,)),
        ("limit", "UINT8", 7, True, (700,)),
        ("trim", "INT32", -5, False, (0xFFFB,)),
        ("trim", "INT16", -6, True, (0xFFFA,)),
        ("trim", "INT64", -7, True, (0xFFF9,)),
        ("total", "UINT64", 2**64 - 2, False, (0xFFFF, 0xFFFF, 0xFFFF, 0xFFFE)),
        ("mode", "STRING", "eco", False, (1,)),
        ("pump", "BOOLEAN", True, False, (8,)),
    ]:
        key = name if typed else scada.tags("meter")[name].alias
        result = await scada.command("meter", metric(key, datatype, value), typed=typed)
        assert (result["status"], result["value"], meter.bank.writes[-1].values) == ("ok", value, registers)
        await scada.sees("meter", name, value)
    assert len(meter.bank.writes) == 9
    assert "sparkplug" in (await cli("audit", meter.service.config_path, "--json")).stdout


async def test_the_door_s_checks_apply_and_the_host_is_told_what_holds(rig, scada):
    meter = await start_meter(rig, scada, POINTS, ZEROS)
    for order, code in [
        (metric("limit", "DOUBLE", 100.5), "out_of_range"),
        (metric("limit", "DOUBLE", 1.234), "not_representable"),
        (metric("limit", "BOOLEAN", True), "invalid_value"),
        (metric("level", "INT32", 1), "read_only"),
        (metric("station", "INT32", 1), "guarded"),
    ]:
        assert (await scada.command("meter", order))["error"]["code"] == code
    await until(lambda: scada.values("meter", "limit") == [0, 0, 0])
    assert not meter.bank.writes


async def test_a_doubtful_dcmd_is_refused_as_a_whole(rig, scada):
    meter = await start_meter(rig, scada, POINTS, ZEROS)
    good, trim = metric("pump", "BOOLEAN", True), scada.tags("meter")["trim"].alias
    for payload, code in [
        (b"7.5", "malformed"),
        (scada.encode(), "malformed"),
        (scada.encode(good, good)[:-1], "malformed"),
        (scada.encode(good, good), "malformed"),
        (scada.encode(good, metric("limt", "DOUBLE", 1)), "unknown_target"),
        (scada.encode(good, metric(12345, "DOUBLE", 1)), "unknown_target"),
        (scada.encode(good, metric("limit", "DOUBLE", 1, alias=trim)), "malformed"),
        (scada.encode(good, metric("limit", "DOUBLE", None)), "malformed"),
        (scada.encode(good, metric("limit", "DOUBLE", float("nan"))), "malformed"),
        (scada.encode(good, metric("limit", "DOUBLE", 1, is_historical=True)), "malformed"),
        (scada.encode(good, metric("total", "INT16", -5), typed=False), "malformed"),
        (scada.encode(good, metric("total", "DATETIME", None)), "malformed"),
        (scada.encode(good, metric("trim", "INT32_ARRAY", [1])), "malformed"),
        (scada.encode(good, metric("mode", "STRING", "eco")).replace(b"eco", b"\xff\xfe\xfd"), "malformed"),
        (
            scada.encode(good, metric("mode", "STRING", "eco")).replace(b"mode", b"\xff\xfe\xfd\xfc"),
            "malformed",
        ),
        (scada.encode(good, metric("Device Control/Last Result", "STRING", "ok")), "read_only"),
        (scada.encode(good, metric("Device Control/correction_clear/Run", "STRING", "false")), "malformed"),
        (scada.encode(good, metric("mode", "STRING", "eco" + " " * 65536)), "too_large"),
        (scada.encode(*[good] * 101), "too_large"),
    ]:
        result = await scada.outcome("meter", payload)
        assert (result["status"], result["error"]["code"]) == ("rejected", code), payload[:100]
    scada.send("nobody", scada.encode(good))
    await meter.service.logs("there is no device 'nobody'")
    assert not meter.bank.writes


async def test_a_retained_or_redelivered_dcmd_is_never_executed(rig, scada):
    order, tap = scada.encode(metric("trim", "INT32", 5)), await open_tap(rig)
    scada.send("meter", order, retain=True)
    meter = await start_meter(rig, scada, POINTS, ZEROS, {"url": tap.url})
    assert (await rig.mqtt.first("modbus/meter/result"))["error"]["code"] == "retained"
    assert (await scada.outcome("meter", order, retain=True))["error"]["code"] == "retained"
    tap.marks_duplicates = True
    assert (await scada.outcome("meter", order, qos=1))["error"]["code"] == "redelivered"
    assert not meter.bank.writes


async def test_an_old_alias_never_writes_to_another_point(rig, scada):
    def writable(**addresses):
        return {name: {"address": address, "writable": True} for name, address in addresses.items()}

    meter = await start_meter(rig, scada, writable(dose=0, speed=1, kept=2), ZEROS)
    old = {name: tag.alias for name, tag in scada.tags("meter").items()}
    await meter.service.stop()
    meter.config["devices"]["meter"]["points"] = writable(heat=0, kept=2, speed=3)
    rig.launch(meter.config)
    await scada.hears("DBIRTH", count=2)
    for name in ("dose", "speed"):
        assert (await scada.command("meter", metric(old[name], "INT32", 1)))["error"][
            "code"
        ] == "unknown_target"
    assert (await scada.command("meter", metric(old["kept"], "INT32", 1)))["status"] == "ok"
    assert [write.address for write in meter.bank.writes] == [2]


async def start_pool(rig, scada, **options):
    sensor = create("fcl1210", chlorine=5.0, sensitivity=0.8, **options)
    _, _, bus = await rig.tcp({1: sensor})
    await rig.gateway(bus, {"pool": {"profile": "fcl1210"}}, sparkplug=NODE)
    await scada.sees("pool", "chlorine", 4.0)
    return sensor


async def test_the_chlorine_calibration(rig, scada):
    sensor = await start_pool(rig, scada, calibration_time=1)
    run = metric(f"{SLOPE}/Run", "BOOLEAN", True)
    scada.send("pool", scada.encode(metric(f"{SLOPE}/Args/standard", "FLOAT", 5.0)))
    argument = await scada.sees("pool", f"{SLOPE}/Args/standard", 5.0)
    assert [argument.properties[key] for key in ("engUnit", "engLow", "engHigh")] == ["mg/L", 0.02, 20]
    assert not sensor.writes

    assert (await scada.command("pool", run))["status"] == "ok"
    await scada.sees("pool", "chlorine", 5.0)
    assert [(write.address, write.values) for write in sensor.writes] == [(0x43, (500,))]
    assert scada.values("pool", f"{SLOPE}/Status") == ["running", "ok"]
    assert scada.values("pool", f"{SLOPE}/Run")[:2] == [True, False]
    assert "1/7 Starting the calibration" in scada.values("pool", f"{SLOPE}/Message")
    assert [
        (m.value, m.properties["Quality"], m.properties["qualityReason"])
        for m in scada.data("pool", "chlorine")
    ] == [
        (None, 0, "calibrating"),
        (5.0, 192, None),
    ]

    # The argument served that run only, and an unfit one replaces a good one.
    assert (await scada.command("pool", run))["error"]["message"] == "the argument standard is missing"
    for datatype, value in (("DOUBLE", 5.0), ("STRING", "five")):
        scada.send("pool", scada.encode(metric(f"{SLOPE}/Args/standard", datatype, value)))
    assert (await scada.command("pool", run))["error"]["code"] == "invalid_value"
    assert len(sensor.writes) == 1


async def test_a_procedure_is_cancelled_and_a_second_run_does_not_hide_it(rig, scada):
    await start_pool(rig, scada, calibration_time=170)
    start = metric(f"{SLOPE}/Run", "BOOLEAN", True), metric(f"{SLOPE}/Args/standard", "DOUBLE", 5.0)
    scada.send("pool", scada.encode(*start))
    await scada.sees("pool", f"{SLOPE}/Status", "running")
    assert (await scada.command("pool", *start))["error"]["code"] == "busy"
    scada.send("pool", scada.encode(metric(f"{SLOPE}/Cancel", "BOOLEAN", True)))
    await scada.sees("pool", f"{SLOPE}/Run", False)
    assert scada.values("pool", f"{SLOPE}/Status") == ["running", "cancelled"]
    assert json.loads(scada.tags("pool")["Device Control/Last Result"].value)["status"] == "cancelled"

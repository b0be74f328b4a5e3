import json

import pytest

from gateway.simulator import RegisterBank, create
from tests.support.command import cli
from tests.support.waiting import until

h = bytes.fromhex
RUN, RESULT, TELEMETRY = (
    "modbus/pool/procedures/calibrate_slope/run",
    "modbus/pool/result",
    "modbus/pool/telemetry",
)


async def start(rig, device=None, **options):
    sensor = create("fcl1210", **{"calibration_time": 0.3, "chlorine": 5.0, "restart_time": 0.3, **options})
    line, _, bus = await rig.serial({1: sensor, 2: RegisterBank(holding={0: 1})})
    devices = {
        "pool": {"profile": "fcl1210", **(device or {})},
        "other": {"unit_id": 2, "points": {"p": {"address": 0}}},
    }
    return sensor, line, await rig.gateway(bus, devices)


def is_calibrating(message):
    return message["quality"].get("chlorine") == "calibrating"


async def test_slope_then_zero_then_clear(rig):
    sensor, line, service = await start(rig, sensitivity=0.8, zero_error=0.08)
    await rig.mqtt.sees("modbus/pool/points/chlorine", "4.08")
    assert (await rig.mqtt.run("pool", "calibrate_zero"))["error"]["code"] == "slope_not_calibrated"
    assert (await rig.mqtt.run("pool", "calibrate_slope", standard=0.01))["status"] == "rejected"
    assert sensor.writes == []

    result = await rig.mqtt.run("pool", "calibrate_slope", standard=5.0)
    assert (result["status"], result["before"], result["after"]) == (
        "ok",
        {"slope": 100, "offset": 0},
        {"slope": 81.6, "offset": 0},
    )
    assert any(
        message["status"] == "running" and message["id"] == result["id"] for message in rig.mqtt.json(RESULT)
    )
    await rig.mqtt.sees("modbus/pool/points/chlorine", "5.0")
    sensor.chlorine = 0
    assert (await rig.mqtt.run("pool", "calibrate_zero"))["after"] == {"slope": 80, "offset": 0.1}
    await rig.mqtt.sees("modbus/pool/points/zero_calibrated", "true")
    sensor.chlorine = 1
    assert (await rig.mqtt.run("pool", "calibrate_slope", standard=1))["status"] == "ok"
    await rig.mqtt.sees("modbus/pool/points/zero_calibrated", "false")
    for frame in (
        "01 06 0043 01F4 7809",
        "01 06 0043 0001 B9DE",
        "01 06 0043 0064 79F5",
        "01 03 0043 0001 75DE",
    ):
        assert h(frame) in line.requests
    assert h("01 03 02 0000 B844") in line.replies

    await service.stop()
    await rig.broker.stop()
    await rig.broker.start()
    service.start()
    last = await (await rig.subscriber()).first("modbus/pool/calibration")
    assert (last["target"], last["args"], last["after"]["slope"]) == ("calibrate_slope", {"standard": 1}, 88)


async def test_clearing(rig):
    await start(rig, sensitivity=0.8)
    await rig.mqtt.run("pool", "calibrate_slope", standard=5)
    result = await rig.mqtt.run("pool", "clear_calibration")
    assert (result["status"], result["before"]["slope"], result["after"]["slope"]) == ("ok", 80, 100)


@pytest.mark.parametrize(
    ("status", "code"), [(2, "wrong_standard"), (3, "unstable_signal"), (4, "sensor_out_of_limits")]
)
async def test_each_failure_is_named(rig, status, code):
    sensor, *_ = await start(rig)
    await rig.mqtt.run("pool", "calibrate_slope", standard=5)
    sensor.calibration_failure = status
    for result in (
        await rig.mqtt.run("pool", "calibrate_zero"),
        await rig.mqtt.run("pool", "calibrate_slope", standard=5),
    ):
        assert (result["status"], result["error"]["code"]) == ("failed", code)
    await rig.mqtt.sees("modbus/pool/points/chlorine", "5.0")
    assert len(rig.mqtt.json("modbus/pool/calibration")) == 1


async def test_a_long_calibration_marks_readings_holds_up_nobody_and_can_be_cancelled(rig):
    sensor, *_ = await start(rig, calibration_time=600)
    rig.mqtt.publish(RUN, {"args": {"standard": 5}, "id": "a2"})
    assert (await rig.mqtt.first(TELEMETRY, is_calibrating))["values"]["chlorine"] == 5
    await rig.mqtt.sees("modbus/pool/points/chlorine", "None")
    await rig.mqtt.next("modbus/other/telemetry")
    assert (await rig.mqtt.write("pool", "ph_value", 7))["error"]["code"] == "busy"
    assert (await rig.mqtt.run("pool", "clear_calibration"))["error"]["code"] == "busy"

    result = await rig.mqtt.command("modbus/pool/procedures/calibrate_slope/cancel", "stop")
    assert (result["id"], result["status"]) == ("a2", "cancelled")
    await rig.mqtt.next(TELEMETRY)
    assert is_calibrating(await rig.mqtt.next(TELEMETRY, lambda message: "chlorine" in message["values"]))
    sensor.power_cycle()
    await rig.mqtt.sees("modbus/pool/points/chlorine", "5.0")
    assert len(sensor.writes) == 1


async def test_after_a_crash_it_is_reported_and_not_resumed(rig):
    sensor, _, service = await start(rig, calibration_time=600)
    rig.mqtt.publish(RUN, {"args": {"standard": 5}, "id": "a2"})
    await until(lambda: sensor.writes)
    await service.kill()
    service.start()
    result = await rig.mqtt.first(RESULT, lambda message: message["status"] != "running")
    assert (result["id"], result["status"], result["error"]["code"]) == ("a2", "failed", "interrupted")
    assert is_calibrating(await rig.mqtt.first(TELEMETRY, lambda message: message["seq"] > 1000))
    assert await rig.mqtt.command(RUN, {"args": {"standard": 5}, "id": "a2"}) == result
    assert len(sensor.writes) == 1
    assert "not resumed" in (await cli("audit", service.config_path)).stdout


@pytest.mark.parametrize("how", ["restart", "reload"])
async def test_the_marks_outlast_a_clean_restart_and_a_reload(rig, how):
    sensor, _, service = await start(rig, calibration_time=600)
    rig.mqtt.publish(RUN, {"args": {"standard": 5}})
    await rig.mqtt.first(TELEMETRY, is_calibrating)
    if how == "restart":
        await service.stop()
        service.start()
    else:
        service.reload(service.config_path.read_text().replace('"profile"', '"label": "Pool", "profile"'))
    await rig.mqtt.first(RESULT, lambda result: result["status"] == "cancelled")
    await until(lambda: sum("model" in message["values"] for message in rig.mqtt.json(TELEMETRY)) == 2)
    assert is_calibrating(
        [message for message in rig.mqtt.json(TELEMETRY) if "model" in message["values"]][1]
    )
    sensor.power_cycle()
    await rig.mqtt.sees("modbus/pool/points/chlorine", "5.0")


async def test_a_hold_keeps_the_marks_after_a_success_and_a_restart(rig):
    *_, service = await start(rig, {"procedures": {"calibrate_slope": {"hold": "1h"}}})
    assert (await rig.mqtt.run("pool", "calibrate_slope", standard=5))["status"] == "ok"
    for _ in range(3):
        assert is_calibrating(await rig.mqtt.next(TELEMETRY, lambda message: "chlorine" in message["values"]))

    await service.kill()
    read = await cli("read", service.config_path, "pool", "chlorine", "--json")
    assert is_calibrating(json.loads(read.stdout))
    service.start()
    assert is_calibrating(await rig.mqtt.first(TELEMETRY, lambda message: message["seq"] > 1000))


async def test_a_calibration_warns_of_a_correction_that_is_still_on(rig):
    await start(rig)
    await rig.mqtt.run("pool", "correction_offset", point="chlorine", actual=6)
    assert (await rig.mqtt.run("pool", "calibrate_slope", standard=5))["warning"][
        "code"
    ] == "correction_active"


async def test_a_wait_times_out(rig):
    steps = [
        {"write": {"calibration_command": 500}},
        {"wait": "calibration_status == 'succeeded'", "timeout": "300ms"},
    ]
    await start(rig, {"procedures": {"calibrate_slope": {"steps": steps}}}, calibration_time=600)
    result = await rig.mqtt.run("pool", "calibrate_slope", standard=5)
    assert (result["status"], result["error"]["code"]) == ("failed", "timeout")


async def test_guarded_things_need_allow(rig):
    sensor, line, service = await start(rig)
    assert (await rig.mqtt.run("pool", "factory_reset"))["error"]["code"] == "guarded"
    assert (await rig.mqtt.write("pool", "baud_rate", "2400"))["error"]["code"] == "guarded"
    assert sensor.writes == []
    service.reload(
        service.config_path.read_text().replace('"profile"', '"allow": "factory_reset", "profile"')
    )
    await service.logs("reloaded")
    await rig.mqtt.write("pool", "ph_value", 7)
    assert (await rig.mqtt.run("pool", "factory_reset"))["status"] == "ok"
    await rig.mqtt.sees("modbus/pool/points/ph_value", "4.0")
    assert h("01 06 0040 0050 8822") + h("01 06 0041 7FFF B9AE") in b"".join(
        frame for frame in line.requests if frame[1] == 6
    )


async def test_read_only_refuses_every_write(rig):
    sensor, *_ = await start(rig, {"read_only": True, "allow": ["factory_reset"]})
    results = [await rig.mqtt.write("pool", "ph_value", 7), await rig.mqtt.run("pool", "factory_reset")]
    assert [result["error"]["code"] for result in results] == ["read_only"] * 2
    assert sensor.writes == []

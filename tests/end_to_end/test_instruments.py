"""Each profile against its simulator, with the manuals' frames checked on the wire."""

import pytest

from gateway.config.model import builtin_profiles
from gateway.simulator import create
from tests.support.waiting import until

h = bytes.fromhex
TELEMETRY = "modbus/d/telemetry"


async def start(rig, profile, unit=1, device=None, **options):
    instrument = create(profile, restart_time=0.2, **options)
    line, _, bus = await (rig.tcp if profile == "dam-e-rtd" else rig.serial)({unit: instrument})
    service = await rig.gateway(bus, {"d": {"profile": profile, "unit_id": unit, **(device or {})}})
    await rig.mqtt.sees("modbus/d/availability", "online")
    return instrument, line, service


async def sees(rig, **texts):
    for point, text in texts.items():
        await rig.mqtt.sees(f"modbus/d/points/{point}", text)


async def ok(command):
    result = await command
    assert result["status"] == "ok", result
    return result


async def error(command):
    result = await command
    return result["status"], result["error"]["code"]


@pytest.mark.parametrize("profile", builtin_profiles())
async def test_every_point_reads_and_every_setting_takes_its_own_value(rig, profile):
    _, line, service = await start(rig, profile)
    first = await rig.mqtt.first(TELEMETRY)
    assert set(first["quality"].values()) <= {"inactive"}
    for name, point in rig.mqtt.json("modbus/d/meta")[-1]["points"].items():
        if point["writable"] and first["values"].get(name) is not None:
            assert (await ok(rig.mqtt.write("d", name, first["values"][name])))["value"] == first["values"][
                name
            ]
    function_at = 7 if line.framing == "tcp" else 1
    assert not [frame for frame in line.replies if frame[function_at] & 0x80]
    assert "warning" not in service.log


async def test_the_chlorine_sensors_frames(rig):
    floats = {
        f"{name}_float": {"enabled": True}
        for name in ("chlorine", "hypochlorous_acid", "electrode_signal", "temperature")
    }
    sensor, line, _ = await start(
        rig, "fcl1210", device={"points": floats, "allow": ["address", "baud_rate"]}
    )
    await sees(
        rig, chlorine_float="9.993941", hypochlorous_acid_float="9.990763", electrode_signal_float="19.981525"
    )
    assert float(rig.mqtt.latest["modbus/d/points/temperature_float"]) == pytest.approx(24.932201, abs=1e-6)
    for request, reply in {
        "01 04 0000 000A 700D": "01 04 14 03E6 020E 03E6 020E 07CB 0200 0000 0000 00FA 010B F580",
        "01 03 0000 000A C5CD": "01 03 14 E72F 411F DA2A 411F DA2A 419F 0000 0000 7526 41C7 5ECC",
        "01 03 001E 0007 640E": "01 03 0E 0001 0003 0001 0000 0000 0001 0190 BF7C",
        "01 03 0040 000A C419": "01 03 14 0010 0000 0000 0000 0008 1210 0100 0101 1234 ABCD 2795",
    }.items():
        assert line.replies[line.requests.index(h(request))] == h(reply)

    sensor.chlorine, sensor.temperature = 21, -20
    quality = (await rig.mqtt.next(TELEMETRY, lambda message: "chlorine" in message["quality"]))["quality"]
    assert [quality[name] for name in ("chlorine", "temperature", "temperature_float")] == [
        "over_range",
        "under_range",
        "under_range",
    ]
    sensor.holding[0x40] = 0x11

    writes = [
        ("temperature_offset", -5.0, "01 06 0021 FFCE 19A4"),
        ("temperature_compensation", "manual", "01 06 0020 0000 8800"),
        ("temperature_compensation", "auto", "01 06 0020 0001 49C0"),
        ("ph_compensation", False, "01 06 0023 0000 7800"),
        ("ph_compensation", True, "01 06 0023 0001 B9C0"),
        ("ph_value", 7, "01 06 0024 02BC C910"),
        ("baud_rate", 2400, "01 06 001F 0001 79CC"),
        ("address", 2, "01 06 001E 0002 680D"),
    ]
    for point, value, _ in writes:
        await ok(rig.mqtt.write("d", point, value))
    assert [frame for frame in line.requests if frame[1] == 6] == [h(frame) for *_, frame in writes]
    assert set(rig.mqtt.texts("modbus/d/points/operating_mode")) <= {"measurement", "None"}


@pytest.mark.parametrize(("fault", "status", "sent"), [({"code": 5}, "ok", 2), ({"code": 6}, "failed", 1)])
async def test_the_chlorine_sensors_own_exception_codes(rig, fault, status, sent):
    _, line, _ = await start(rig, "fcl1210", device={"interval": "1h"})
    line.faults.add("exception", count=1, **fault)
    assert (await rig.mqtt.write("d", "ph_value", 7))["status"] == status
    assert line.requests.count(h("01 06 0024 02BC C910")) == sent


async def test_the_pyrometers_range_and_limits(rig):
    pyrometer, line, _ = await start(rig, "hikmicro-pyrometer", device={"settings_interval": "300ms"})
    await sees(rig, temperature="850.0", range_low="600")
    await ok(rig.mqtt.write("d", "emissivity", 0.95))
    assert [frame[:-2] for frame in line.requests if frame[1] == 16] == [h("01 10 0201 0001 02 03B6")]
    for temperature, quality in ((100, "under_range"), (5000, "over_range")):
        pyrometer.temperature = temperature
        await rig.mqtt.next(
            TELEMETRY, lambda message, quality=quality: message["quality"].get("temperature") == quality
        )
    pyrometer.range_high = 1500
    assert await error(rig.mqtt.write("d", "alarm_high", 1600)) == ("rejected", "out_of_range")
    await rig.mqtt.first("modbus/d/meta", lambda meta: meta["points"]["alarm_high"].get("max") == 1500)
    assert rig.mqtt.texts("modbus/d/availability") == ["online"]

    pyrometer.holding[0x215] = 0
    await rig.mqtt.next(TELEMETRY, lambda message: message["quality"].get("filter_mode") == "unsupported")
    assert await error(rig.mqtt.write("d", "filter_mode", 0)) == ("rejected", "invalid_value")
    await ok(rig.mqtt.write("d", "simulation_mode", "temperature"))
    await rig.mqtt.first("modbus/d/meta", lambda meta: meta["points"]["simulation_value"].get("unit") == "°C")
    assert await error(rig.mqtt.write("d", "simulation_value", 12)) == ("rejected", "out_of_range")


async def test_the_pyrometers_calibrations(rig):
    pyrometer, *_ = await start(rig, "hikmicro-pyrometer")
    assert await error(rig.mqtt.run("d", "calibrate_one_point", measured=850, actual=5000)) == (
        "rejected",
        "out_of_range",
    )
    same = {"measured_1": 700, "actual_1": 710, "measured_2": 700, "actual_2": 900}
    assert await error(rig.mqtt.run("d", "calibrate_two_point", **same)) == ("rejected", "degenerate")
    assert pyrometer.writes == []
    await ok(rig.mqtt.run("d", "calibrate_one_point", measured=850, actual=861.5))
    await sees(rig, temperature="861.5")
    await ok(
        rig.mqtt.run("d", "calibrate_two_point", measured_1=700, actual_1=710, measured_2=900, actual_2=930)
    )
    await sees(rig, temperature="875.0")
    await ok(rig.mqtt.run("d", "set_compensation", gain=1.02, bias=-17))
    await sees(rig, temperature="850.0", compensation_bias="-17.0")
    absurd = {"measured_1": 700, "actual_1": 700, "measured_2": 701, "actual_2": 1700}
    assert await error(rig.mqtt.run("d", "calibrate_two_point", **absurd)) == ("failed", "device_failure")

    await ok(rig.mqtt.run("d", "calibrate_output_one_point", output=1, measured=12, actual=12.25))
    await ok(
        rig.mqtt.run(
            "d",
            "calibrate_output_two_point",
            output=2,
            measured_1=4,
            actual_1=4.4,
            measured_2=16,
            actual_2=17.6,
        )
    )
    assert pyrometer.output_corrections[1] == (1, 0.25)
    assert pyrometer.output_corrections[2] == pytest.approx((1.1, 0))
    await ok(rig.mqtt.run("d", "set_output_compensation", output=1, gain=0.9, bias=-0.5))
    assert pyrometer.output_corrections[1] == (0.9, -0.5)
    assert [write.values for write in pyrometer.writes if write.address == 0x281] == [(1,), (2,), (3,)]


async def test_the_pyrometers_presets(rig):
    pyrometer, *_ = await start(rig, "hikmicro-pyrometer")
    await ok(rig.mqtt.write("d", "emissivity", 0.5))
    await ok(rig.mqtt.run("d", "update_preset", preset=3))
    await ok(rig.mqtt.write("d", "emissivity", 0.7))
    await sees(rig, emissivity="0.7")
    await ok(rig.mqtt.run("d", "apply_preset", preset=3))
    await sees(rig, emissivity="0.5")
    await ok(rig.mqtt.run("d", "reset_preset", preset=3))
    assert [write.values for write in pyrometer.writes if write.address == 0x2A0] == [(3, 1), (3, 0), (3, 2)]


@pytest.mark.parametrize("end", ["time", "cancel", "stop", "lost request", "dead"])
async def test_an_output_simulation_is_always_switched_off(rig, end):
    pyrometer, line, service = await start(
        rig, "hikmicro-pyrometer", device={"interval": "1h", "read_back_wait": 0}
    )
    assert await error(rig.mqtt.run("d", "simulate_output", value=23)) == ("rejected", "out_of_range")
    args = {"value": 12.5, "seconds": 0.5 if end == "time" else 600}
    rig.mqtt.publish("modbus/d/procedures/simulate_output/run", {"args": args, "id": "s"})
    await rig.mqtt.first(
        "modbus/d/result", lambda result: result.get("progress", {}).get("message") == "Simulating"
    )
    assert (0x242, (0, 1250)) in [write[1:] for write in pyrometer.writes]
    if end in ("lost request", "dead"):
        line.faults.add("dead", count=1 if end == "lost request" else None)
    if end == "stop":
        await service.stop()
    elif end != "time":
        rig.mqtt.publish("modbus/d/procedures/simulate_output/cancel", "")
    result = await rig.mqtt.first(
        "modbus/d/result", lambda result: result["id"] == "s" and result["status"] != "running", timeout=40
    )
    if end == "dead":
        assert (result["status"], result["error"]["code"]) == ("failed", "cleanup_failed")
    else:
        assert (result["status"], pyrometer.holding[0x241]) == ("ok" if end == "time" else "cancelled", 0)


async def test_the_pyrometers_network_and_restart(rig):
    pyrometer, line, _ = await start(
        rig, "hikmicro-pyrometer", device={"allow": ["dhcp", "ip_address", "set_network", "restart"]}
    )
    result = await ok(rig.mqtt.write("d", "dhcp", True))
    assert (result["value"], result["warning"]["code"]) == (True, "restart_needed")
    assert await error(rig.mqtt.write("d", "ip_address", "192.168.1.65")) == ("failed", "device_busy")
    assert await error(rig.mqtt.write("d", "port", 5000)) == ("rejected", "guarded")
    network = {"address": "192.168.1.64", "mask": "255.255.255.0", "router": "192.168.1"}
    assert await error(rig.mqtt.run("d", "set_network", **network)) == ("rejected", "invalid_value")
    assert (await ok(rig.mqtt.run("d", "set_network", **network | {"router": "192.168.1.1"})))["after"][
        "dhcp"
    ] is False
    assert (pyrometer.holding[0x2BD], pyrometer.holding[0x2BE]) == (0xA8C0, 0x4001)
    await ok(rig.mqtt.run("d", "restart"))
    assert [frame[:-2] for frame in line.requests].count(h("01 10 02F9 0001 02 0001")) == 1


async def test_the_panel_meter(rig):
    meter, line, _ = await start(rig, "panel-indicator", unit=2, device={"interval": "1h"})
    await sees(rig, pv="95.0")
    await ok(rig.mqtt.write("d", "sensor_adjust", 10))
    await ok(rig.mqtt.write("d", "sensor_adjust", -10))
    await ok(rig.mqtt.run("d", "loopback"))
    for frame in ("02 06 0010 0064 89D7", "02 06 0010 FF9C C9A5", "02 08 0000 1F34 E9DF"):
        assert h(frame) in line.requests
    result = await ok(rig.mqtt.run("d", "calibrate_offset", actual=96.5))
    assert (result["before"], result["after"]) == (
        {"pv": 85, "sensor_adjust": -10},
        {"pv": 96.5, "sensor_adjust": 1.5},
    )
    await sees(rig, pv="96.5")

    meter.holding[1] = 2  # changed at the panel
    await ok(rig.mqtt.write("d", "alarm_1_setpoint", 12.5))
    assert meter.holding[6] == 1250
    await sees(rig, pv="95.15")
    meter.functions.remove(8)
    assert await error(rig.mqtt.run("d", "loopback")) == ("failed", "device_error")
    assert h("02 88 01 77C0") in line.replies


async def test_the_panel_meters_single_read(rig):
    _, line, _ = await start(
        rig,
        "panel-indicator",
        unit=2,
        device={"profile": None, "points": {"pv": {"address": 0, "scale": 0.1}}},
    )
    await sees(rig, pv="95.0")
    assert (line.requests[0], line.replies[0]) == (h("02 03 0000 0001 8439"), h("02 03 02 03B6 7D02"))


async def test_the_ct_controller(rig):
    _, line, _ = await start(rig, "ct-controller", unit=2)
    await sees(rig, version="V01")
    assert "value" not in await ok(rig.mqtt.write("d", "remote", True))
    assert {frame[:-2] for frame in line.requests} == {h("02 03 0000 0002"), h("02 06 0002 0001")}


async def test_the_transmitter(rig):
    own = {"pair": {"address": 9, "type": "uint32", "writable": True}, "baud_code": {"interval": "150ms"}}
    transmitter, line, _ = await start(rig, "tt510", device={"points": own})
    transmitter.holding[3] = 17
    await sees(rig, baud_code="17")
    await until(lambda: h("01 03 02 0011 7848") in line.replies)
    assert h("01 03 0003 0001 740A") in line.requests
    await ok(rig.mqtt.run("d", "unlock_calibration"))
    assert transmitter.writes == [(16, 4, (0xA5A5,))]
    await ok(rig.mqtt.write("d", "pair", 1000 << 16 | 200))
    assert h("01 10 0009 0002 04 03E8 00C8 B223") in line.requests
    assert h("01 10 0009 0002 91CA") in line.replies
    transmitter.write_protected = True
    assert await error(rig.mqtt.run("d", "unlock_calibration")) == ("failed", "write_protected")


async def test_the_rtd_modules_spans(rig):
    module, _, service = await start(
        rig, "dam-e-rtd", device={"points": {"temperature_3": {"span": [-200, 850]}}}
    )
    await sees(rig, temperature_2="40.0", count_2="13107", range_2="pt100_0_200", ip_address="192.168.2.80")
    module.holding[0x101] |= 0xAB00
    await ok(rig.mqtt.write("d", "range_2", "pt100_0_100"))
    assert module.holding[0x101] == 0xAB22
    await sees(rig, count_2="26214")
    assert rig.mqtt.texts("modbus/d/points/temperature_2") == ["40.0"]
    module.holding |= {0x100: 0x20, 0x102: 0x20, 0x103: 0x77}
    await sees(rig, temperature_1="None", temperature_4="None")
    await until(
        lambda: float(rig.mqtt.latest["modbus/d/points/temperature_3"]) == pytest.approx(60, abs=1050 / 65535)
    )
    assert (
        "no span is known for range_1 = code_20; state the point's `span` in the site config" in service.log
    )


async def test_the_rtd_module_saves_its_calibration(rig):
    module, line, _ = await start(rig, "dam-e-rtd", device={"allow": ["save_calibration"]})
    await ok(rig.mqtt.write("d", "adc_zero", 0x00120000))
    assert (await ok(rig.mqtt.run("d", "save_calibration")))["after"]["saved_adc_zero"] == 0x00120000
    assert next(frame[7:] for frame in line.requests if frame[7] == 21) == h(
        "15 0B 06 0000 0080 0002 0012 0000"
    )
    module.power_cycle()
    assert module.holding[0x8003] == 0x12
    await until(lambda: rig.mqtt.latest["modbus/d/points/saved_adc_zero"] == str(0x00120000))


async def test_the_rtd_module_is_not_written_when_its_addressing_differs(rig):
    module, *_ = await start(rig, "dam-e-rtd", device={"allow": ["save_calibration"]}, record_size=2)
    assert await error(rig.mqtt.run("d", "save_calibration")) == ("rejected", "wrong_addressing")
    assert module.writes == []

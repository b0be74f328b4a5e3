"""A real Home Assistant, a real broker, the installed command and simulated instruments."""

import json

import pytest

from gateway.integrations.homeassistant import class_tables
from gateway.simulator import RegisterBank, create
from tests.integrations.homeassistant.hass import Hass, needs_home_assistant
from tests.support.broker import needs_mosquitto
from tests.support.command import cli
from tests.support.waiting import until

pytestmark = [needs_home_assistant, needs_mosquitto, pytest.mark.timeout(400)]

PROFILES = {
    "pool": "fcl1210",
    "furnace": "hikmicro-pyrometer",
    "panel": "panel-indicator",
    "ct": "ct-controller",
    "pipe": "tt510",
    "rtd": "dam-e-rtd",
}
POOL = {"pool": {"profile": "fcl1210"}}
# When a device is removed, Home Assistant itself clears its topic again for each disabled entity.
OWN_ECHO = "No device components to cleanup"


async def start(rig, simulated, devices, **options):
    line, _, bus = await rig.tcp(simulated)
    bus["timeout"] = "2s"
    hass = await Hass(rig, **options).start()
    service = await rig.gateway(bus, devices, homeassistant={})
    return hass, service, line, bus


async def test_every_built_in_profile_appears_with_its_values_and_no_warning(rig):
    listed = json.loads((await cli("profiles", "--json")).stdout)
    assert {profile["name"] for profile in listed} == set(PROFILES.values())
    simulated = {unit: create(profile) for unit, profile in enumerate(PROFILES.values(), 1)}
    devices = {
        name: {"profile": profile, "unit_id": unit, "interval": "1s"}
        for unit, (name, profile) in enumerate(PROFILES.items(), 1)
    }
    devices["furnace"]["allow"] = ["ip_address", "dhcp", "set_network", "restart"]
    hass, service, _, _ = await start(rig, simulated, devices)
    await hass.shows(
        {
            "sensor.pool_chlorine": {
                "state": "9.98", "unit_of_measurement": "mg/L", "state_class": "measurement",
                "device_class": None, "precision": 2, "category": None,
            },
            "sensor.pool_temperature": {"state": "25.0", "device_class": "temperature", "precision": 1},
            "sensor.pool_electrode_signal": {"state": "19.95", "device_class": "voltage"},
            "sensor.pool_operating_mode": {
                "state": "measurement", "device_class": "enum", "category": "diagnostic",
            },
            "number.pool_ph_value": {
                "state": "4.0", "min": 0, "max": 14, "step": 0.01, "device_class": "ph", "category": "config",
            },
            "number.pool_manual_temperature": "unknown",
            "switch.pool_ph_compensation": "on",
            "select.pool_temperature_compensation": {"state": "auto", "options": ["manual", "auto"]},
            "sensor.pool_event": {"disabled": True},
            "number.pool_address": None,
            "button.pool_factory_reset": None,
            "button.pool_correction_offset": {"disabled": True},
            "button.furnace_restart": {"disabled": False},
            "number.furnace_alarm_high": {
                "min": simulated[2].range_low, "max": simulated[2].range_high, "unit_of_measurement": "°C",
            },
            "binary_sensor.panel_alarm_1": {"disabled": False},
            "switch.ct_remote": {"state": "unknown", "assumed_state": None},
            "sensor.pipe_temperature": {"unit_of_measurement": "°C"},
            "sensor.rtd_temperature_1": {"device_class": "temperature"},
        }
    )  # fmt: skip
    assert {
        "name": "pool", "manufacturer": None, "model": "FCL1210",
        "serial_number": "1234ABCD", "sw_version": "1.00", "hw_version": "1.01",
    } in await hass.ask("devices")  # fmt: skip

    def announced():
        topics = [topic for topic in list(rig.mqtt.latest) if topic.startswith("homeassistant/device/")]
        return [part for topic in topics for part in rig.mqtt.json(topic)[-1]["components"].values()]

    def differences(entities):
        by_id = {entity["unique_id"]: entity for entity in entities.values()}
        wrong = {}
        for part in announced():
            state = by_id.get(part["unique_id"], {}).get("state")
            if state in (None, "unavailable"):
                wrong[part["unique_id"]] = state
            elif "/points/" in part["unique_id"]:
                published = rig.mqtt.latest.get(part["state_topic"], "None")
                if state != {"None": "unknown", "true": "on", "false": "off"}.get(published, published):
                    wrong[part["unique_id"]] = state, published
        return wrong

    await hass.ask("enable_all")
    entities = await hass.until(differences, timeout=120)
    assert len(entities) == len(announced()) > 250
    assert len(await hass.ask("devices")) == len(PROFILES)
    await hass.has_no_complaint()
    assert "Home Assistant" not in service.log

    known = await hass.ask("classes")
    for name, units in class_tables.UNITS.items():
        for platform in ("sensor", "number"):
            assert {unit or None for unit in units} <= set(known[platform][name]), name
        assert set(class_tables.state_classes_of(name)) <= set(known["state_classes"][name]), name
    for platform, names in class_tables.ON_OFF_CLASSES.items():
        assert set(names) <= set(known[platform])


async def test_settings_calibration_and_correction_of_the_chlorine_sensor(rig):
    sensor = create("fcl1210", chlorine=5.0, sensitivity=0.8, calibration_time=1.5)
    hass, service, _, _ = await start(rig, {1: sensor}, POOL)
    await hass.shows({"sensor.pool_chlorine": "4.0", "sensor.pool_procedure_status": "idle"})
    await hass.ask("enable_all")
    await hass.until(lambda all: [name for name, e in all.items() if e["state"] in (None, "unavailable")])
    await hass.until(
        lambda all: [n for n, e in all.items() if "calibrate" in n and "button" in n and not e.get("ticket")]
    )

    await hass.set("number.pool_ph_value", 7.25)
    await hass.shows({"number.pool_ph_value": "7.25", "sensor.pool_last_command": "pH value: set to 7.25"})
    await hass.set("switch.pool_ph_compensation", False)
    await hass.set("select.pool_temperature_compensation", "manual")
    await hass.shows({"switch.pool_ph_compensation": "off", "number.pool_manual_temperature": "25.0"})
    assert [sensor.holding[address] for address in (0x24, 0x23, 0x20)] == [725, 0, 0]
    await hass.set("number.pool_ph_value", 7.255)
    refusal = "pH value: rejected: 7.255 lies between 7.25 and 7.26; send one of those"
    await hass.shows({"number.pool_ph_value": "7.25", "sensor.pool_last_command": refusal})

    writes = len(sensor.writes)
    await hass.press("button.pool_calibrate_slope")
    missing = {"state": "rejected", "message": "the argument standard is missing"}
    await hass.shows({"sensor.pool_procedure_status": missing})
    assert len(sensor.writes) == writes

    await hass.set("number.pool_calibrate_slope_standard", 5)
    await hass.press("button.pool_calibrate_slope")  # at once, as a script does
    entities = await hass.shows(
        {
            "sensor.pool_procedure_status": {"state": "ok", "after": {"slope": 80.0, "offset": 0.0}},
            "sensor.pool_chlorine": "5.0",
            "number.pool_calibrate_slope_standard": "unknown",
        }
    )
    assert "standard solution" in entities["button.pool_calibrate_slope"]["instructions"]
    await hass.until(lambda entities: entities["sensor.pool_last_calibration"]["state"] == "unknown")
    told = [state for state, _ in await hass.ask("history", entity_id="sensor.pool_last_command")]
    assert "Calibrate slope: Waiting for a steady signal (up to 180 s) (3/7)" in told
    assert ["unknown", "mg/L"] in (await hass.ask("history", entity_id="sensor.pool_chlorine"))[-2:]
    assert "from homeassistant: ok" in service.log

    await hass.set("select.pool_correction_point", "chlorine")
    await hass.set("number.pool_correction_actual", 5.5)
    await hass.shows({"button.pool_correction_offset": {"arguments": {"point": "chlorine", "actual": "5.5"}}})
    await hass.press("button.pool_correction_offset")
    await hass.shows({"sensor.pool_chlorine": "5.5", "number.pool_correction_actual": "unknown"})

    sensor.calibration_time = 150
    await hass.press("button.pool_calibrate_zero")
    await hass.shows({"sensor.pool_procedure_status": {"state": "running", "procedure": "calibrate_zero"}})
    await hass.press("button.pool_cancel_procedure")
    await hass.shows({"sensor.pool_procedure_status": "cancelled", "select.pool_correction_point": "unknown"})
    await hass.has_no_complaint()


async def test_entities_follow_the_device_the_gateway_and_the_config_through_restarts(rig):
    sensor = create("fcl1210")
    meter = {"unit_id": 2, "points": {"a": {"address": 1}, "b": {"address": 2}, "c": {"address": 3}}}
    devices = POOL | {"meter": meter, "old": {"unit_id": 3, "points": {"x": {"address": 9}}}}
    banks = {unit: RegisterBank(holding=range_of(10)) for unit in (2, 3)}
    hass, service, line, bus = await start(rig, {1: sensor} | banks, devices)
    await hass.shows({"sensor.pool_chlorine": "9.98", "sensor.meter_b": "2", "sensor.old_x": "9"})

    await service.stop()
    await hass.shows({"sensor.pool_chlorine": "unavailable", "sensor.meter_a": "unavailable"})
    del line.devices[1], devices["old"], meter["points"]["b"]
    meter["points"]["c"]["writable"] = True
    bus |= {"timeout": "500ms", "retries": 0}
    service = await rig.gateway(bus, devices, homeassistant={})
    await hass.shows(
        {
            "sensor.meter_a": "1", "sensor.meter_b": None, "sensor.old_x": None,
            "sensor.meter_c": None, "number.meter_c": "3",
            "sensor.pool_chlorine": {"state": "unavailable", "unit_of_measurement": "mg/L"},
        }
    )  # fmt: skip
    line.devices[1] = sensor
    await hass.shows({"sensor.pool_chlorine": "9.98"})
    assert {unit for _, unit in await hass.ask("history", entity_id="sensor.pool_chlorine")} == {"mg/L"}
    await hass.has_no_complaint(but=OWN_ECHO)

    before = await hass.ask("entities")
    await hass.stop()
    await rig.broker.stop()  # and with it, all that was retained
    await rig.broker.start()
    await hass.start()
    after = await hass.shows({"sensor.pool_chlorine": "9.98", "number.meter_c": "3"})
    assert after.keys() == before.keys()

    service.reload(rig.config(bus, POOL, homeassistant={}))
    await hass.shows({"sensor.meter_a": None, "number.meter_c": None, "sensor.pool_chlorine": "9.98"})
    await service.kill()
    await hass.shows({"sensor.pool_chlorine": "unavailable"})
    await hass.has_no_complaint(but=OWN_ECHO)


def range_of(size):
    return {address: address for address in range(size)}


async def test_limits_and_units_follow_the_device(rig):
    bank = RegisterBank(holding={0: 1500, 1: 0, 2: 50, 3: 100})
    points = {
        "flow": {
            "address": 0,
            "scale": {"from": "range", "map": {0: 1, 1: 0.001}},
            "unit": {"from": "range", "map": {0: "g/h", 1: "kg/h"}},
        },
        "range": {"address": 1},
        "limit": {"address": 2, "writable": True, "max": {"from": "top"}},
        "top": {"address": 3},
    }
    hass, _, _, _ = await start(rig, {1: bank}, {"doser": {"points": points}})
    await hass.shows({"sensor.doser_flow": "1500", "number.doser_limit": {"state": "50", "max": 100}})

    bank.holding |= {1: 1, 2: 150, 3: 200}
    await hass.shows({"sensor.doser_flow": "1.5", "number.doser_limit": {"state": "150", "max": 200}})
    history = await hass.ask("history", entity_id="sensor.doser_flow")
    numbers = {(state, unit) for state, unit in history if state not in ("unknown", "unavailable")}
    assert numbers == {("1500", "g/h"), ("1.5", "kg/h")}

    bank.holding[2] = 999  # set at its panel, beyond what may be written
    await hass.shows({"number.doser_limit": "999"})
    await hass.set("number.doser_limit", 998)
    await hass.shows({"sensor.doser_last_command": "Limit: rejected: 998 is above the maximum of 200"})
    bank.holding[2] = 7
    await hass.shows({"number.doser_limit": {"state": "7", "max": 200}})
    await hass.has_no_complaint()


async def test_awkward_names_labels_and_units_on_two_gateways_in_fahrenheit(rig):
    bank = RegisterBank(holding=range_of(30) | {5: 250, 6: 20, 7: 0, 10: 0x6162, 11: 0})
    labels = {0: "Unknown", 1: "{{ 1 + 1 }}", 2: 'it\'s "on" }}', 3: "unavailable"}
    points = {
        "a.b": {"address": 1}, "a-b": {"address": 2}, "A_B": {"address": 3}, "温度": {"address": 4},
        "setpoint": {
            "address": 5, "scale": 0.1, "unit": "°C", "writable": True,
            "homeassistant": {"device_class": "temperature"},
        },
        "band": {"address": 6, "scale": 0.1, "unit": "°C", "writable": True},
        "delta_t": {"address": 6, "scale": 0.1, "unit": "℃"},
        "mode": {"address": 7, "enum": labels, "writable": True},
        "mode_shown": {"address": 7, "enum": labels},
        "energy": {"address": 8, "unit": "kWh"},
        "stress": {"address": 9, "unit": "MPa", "homeassistant": {"device_class": "pressure", "icon": "x"}},
        "tag": {"address": 10, "type": "string", "length": 2, "writable": True},
        "fine": {"address": 12, "scale": 0.0001, "writable": True},
        "pump": {"address": 13, "bit": 0, "homeassistant": {"device_class": "running"}},
    }  # fmt: skip
    simulated = {1: bank} | {unit: RegisterBank(holding=range_of(30)) for unit in (2, 3)}
    one = {"points": {"x": {"address": 20}}}
    flush = {
        "args": {"hard": {"type": "boolean"}, "agent": {"type": "enum", "options": ["none", "acid"]}},
        "steps": [{"set": {"was_hard": "hard", "used": "agent"}}],
    }
    tank = {"points": points, "procedures": {"flush": flush}}
    devices = {"tank": tank, "Küche.1": one | {"unit_id": 2}, "küche-1": one | {"unit_id": 3}}
    hass, service, _, bus = await start(rig, simulated, devices, fahrenheit=True)
    twin = {"tank": {"points": {"a.b": {"address": 21}}}}
    rig.launch(rig.config(bus, twin, {"prefix": "site/b"}, homeassistant={}, data_dir="b"), "b.yaml")

    def states(entities, ending):
        return sorted(str(e["state"]) for e in entities.values() if e["unique_id"].lower().endswith(ending))

    expected = {("/a.b", "/a-b", "/a_b", "/温度"): ["1", "2", "21", "3", "4"], "/points/x": ["20", "20"]}
    await hass.until(lambda all: [states(all, end) for end in expected if states(all, end) != expected[end]])
    await hass.shows(
        {
            "number.tank_setpoint": {"state": "77.0", "unit_of_measurement": "°F"},
            "number.tank_band": {"state": "2.0", "unit_of_measurement": "°C"},
            "sensor.tank_delta_t": {"state": "2.0", "unit_of_measurement": "°C"},
            "sensor.tank_energy": {"device_class": "energy", "state_class": "total_increasing"},
            "sensor.tank_stress": {"state": "9", "device_class": None},
            "binary_sensor.tank_pump": {"state": "on", "device_class": "running"},
            "select.tank_mode": "(Unknown)",
            "sensor.tank_mode_shown": "(Unknown)",
            "text.tank_tag": "ab",
        }
    )
    assert (
        "tank.stress: the Home Assistant device_class 'pressure' is ignored: it needs the unit" in service.log
    )

    for code, option in [(1, labels[1]), (2, labels[2]), (3, "(unavailable)"), (0, "(Unknown)")]:
        await hass.set("select.tank_mode", option)
        await hass.shows({"select.tank_mode": option, "sensor.tank_mode_shown": option})
        assert bank.holding[7] == code
    for text in ('{"a', ""):
        await hass.set("text.tank_tag", text)
        await hass.shows({"text.tank_tag": text})
    await hass.set("number.tank_setpoint", 80)
    await hass.set("number.tank_band", 3)
    await hass.set("number.tank_fine", 0.0007)
    await until(lambda: [bank.holding[address] for address in (5, 6, 12)] == [267, 30, 7])

    await hass.shows({"switch.tank_flush_hard": "unknown", "select.tank_flush_agent": "unknown"})
    await hass.set("switch.tank_flush_hard", False)
    await hass.set("select.tank_flush_agent", "(none)")
    await hass.shows({"switch.tank_flush_hard": "off", "select.tank_flush_agent": "(none)"})
    await hass.press("button.tank_flush")
    await hass.shows({"sensor.tank_procedure_status": {"value": {"was_hard": False, "used": "none"}}})
    await hass.has_no_complaint()

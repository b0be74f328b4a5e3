"""Calibration in the gateway, and the audit trail."""

import csv
import io
import json

import pytest

from gateway.simulator import RegisterBank
from tests.support.command import cli

POINTS = {
    "level": {"address": 0, "scale": 0.1, "sentinels": {"0xFFFF": "over_range"}},
    "limit": {"address": 1, "writable": True, "max": 100},
    "name": {"address": 2, "type": "string", "length": 4, "writable": True},
}
LEVEL = "modbus/d/points/level"


async def start(rig):
    bank = RegisterBank(holding={0: 100, 1: 5, 2: 0, 3: 0, 4: 0, 5: 0})
    _, _, bus = await rig.tcp({1: bank})
    return bank, bus, await rig.gateway(bus, {"d": {"points": POINTS}})


async def correct(rig, how, **args):
    return await rig.mqtt.run("d", f"correction_{how}", **{"point": "level", **args})


async def test_an_offset_survives_a_restart_keeps_the_uncorrected_value_and_is_cleared(rig):
    bank, _, service = await start(rig)
    assert (await correct(rig, "offset", actual=10.3))["after"] == {"pairs": [[10, 10.3]]}
    await rig.mqtt.sees(LEVEL, "10.3")
    await service.kill()
    bank.holding[0] = 68
    service.start()
    await rig.mqtt.sees(LEVEL, "7.1")
    await rig.mqtt.sees(LEVEL + "/uncorrected", "6.8")
    assert "6.8" not in rig.mqtt.texts(LEVEL)
    assert (await rig.mqtt.next("modbus/d/telemetry"))["uncorrected"] == {"level": 6.8}
    assert "7.1" in (await cli("read", service.config_path, "d", "level")).stdout

    await rig.mqtt.sees("modbus/gateway/availability", "online")
    assert (await correct(rig, "clear"))["status"] == "ok"
    await rig.mqtt.sees(LEVEL, "6.8")
    await rig.mqtt.sees(LEVEL + "/uncorrected", "")
    assert bank.writes == []


async def test_typed_pairs(rig):
    await start(rig)
    await correct(rig, "two_point", measured_1=0, actual_1=1, measured_2=20, actual_2=41)
    await rig.mqtt.sees(LEVEL, "21.0")
    await correct(rig, "table", pairs="0:0, 8:4, 12:20")
    await rig.mqtt.sees(LEVEL, "12.0")
    assert rig.mqtt.json("modbus/d/calibration")[-1]["before"] == {"pairs": [[0, 1], [20, 41]]}


async def test_captured_pairs_keep_the_point_marked_until_they_are_applied(rig):
    bank, *_ = await start(rig)
    for raw, actual in ((40, 4.01), (70, 7), (110, 10)):
        bank.holding[0] = raw
        assert (await correct(rig, "capture", actual=actual))["status"] == "ok"
        assert (await rig.mqtt.next("modbus/d/telemetry", lambda m: "level" in m["values"]))["quality"] == {
            "level": "calibrating"
        }
    assert (await correct(rig, "capture", actual=12))["error"]["code"] == "degenerate"
    bank.holding[0] = 90
    assert (await correct(rig, "apply"))["after"] == {"pairs": [[4, 4.01], [7, 7], [11, 10]]}
    await rig.mqtt.sees(LEVEL, "8.5")
    await correct(rig, "capture", actual=1)
    await rig.mqtt.sees(LEVEL, "None")
    await correct(rig, "discard")
    await rig.mqtt.sees(LEVEL, "8.5")


async def test_degenerate_input_is_refused(rig):
    bank, *_ = await start(rig)
    bank.holding[0] = 0xFFFF
    for how, args, code in [
        ("offset", {"actual": 1}, "bad_reading"),
        ("offset", {"actual": "x"}, "invalid_value"),
        ("offset", {"actual": "1e999", "measured": 1}, "out_of_range"),
        ("offset", {}, "invalid_argument"),
        ("offset", {"actual": 1, "point": "limit"}, "invalid_value"),
        ("two_point", {"measured_1": 1, "actual_1": 1, "measured_2": 1, "actual_2": 2}, "degenerate"),
        ("table", {"pairs": "0,5:1"}, "invalid_value"),
        ("apply", {}, "degenerate"),
    ]:
        result = await correct(rig, how, **args)
        assert (result["status"], result["error"]["code"]) == ("rejected", code), args
    bank.holding[0] = 1
    await rig.mqtt.sees(LEVEL, "0.1")


async def test_a_correction_is_not_applied_to_a_point_that_was_redefined(rig):
    _, bus, service = await start(rig)
    await correct(rig, "offset", actual=11)
    service.reload(rig.config(bus, {"d": {"points": POINTS | {"level": {"address": 0, "scale": 0.01}}}}))
    await service.logs("its definition changed")
    await rig.mqtt.sees(LEVEL, "None")
    await correct(rig, "clear")
    await rig.mqtt.sees(LEVEL, "1.0")


async def test_corrupt_calibrations_stop_the_start_rather_than_give_uncorrected_values(rig):
    _, _, service = await start(rig)
    await correct(rig, "offset", actual=11)
    await service.stop()
    (rig.folder / "data/calibrations.db").write_bytes(b"\xa5" * 8192)
    refused = await cli("run", service.config_path)
    assert (refused.returncode, "calibrations.db is corrupt" in refused.stderr) == (2, True)


async def test_the_audit_trail_lists_and_exports_everything(rig):
    _, _, service = await start(rig)
    await rig.mqtt.write("d", "limit", 7)
    await rig.mqtt.write("d", "limit", -1)
    await rig.mqtt.write("d", "name", '=1,"2"')
    await correct(rig, "offset", actual=11)
    entries = json.loads((await cli("audit", service.config_path, "--json")).stdout)
    assert [
        [entry[key] for key in ("target", "source", "arguments", "before", "after", "status")]
        for entry in entries
    ] == [
        ["limit", "mqtt", 7, 5, 7, "ok"],
        ["limit", "mqtt", -1, None, None, "rejected"],
        ["name", "mqtt", '=1,"2"', "", '=1,"2"', "ok"],
        [
            "correction_offset",
            "mqtt",
            {"point": "level", "actual": 11},
            {"pairs": []},
            {"pairs": [[10, 11]]},
            "ok",
        ],
    ]
    rows = list(
        csv.DictReader(
            io.StringIO((await cli("audit", service.config_path, "d", "--csv", "--last", 3)).stdout)
        )
    )
    assert [row["arguments"] for row in rows[:2]] == ["-1", '\'=1,"2"']


@pytest.mark.parametrize(
    ("device", "warning"),
    [
        ({"d": {"points": POINTS, "unit_id": 2}}, "its definition changed"),
        ({"d": {"points": {"level": POINTS["level"] | {"writable": True}}}}, "its definition changed"),
        ({"renamed": {"points": POINTS}}, "the correction of d.level is not applied"),
    ],
)
async def test_a_correction_neither_moves_nor_vanishes_silently(rig, device, warning):
    _, _, bus = await rig.tcp({unit: RegisterBank(holding=dict.fromkeys(range(6), 0)) for unit in (1, 2)})
    service = await rig.gateway(bus, {"d": {"points": POINTS}})
    await correct(rig, "offset", actual=11)
    service.reload(rig.config(bus, device))
    await service.logs(warning)

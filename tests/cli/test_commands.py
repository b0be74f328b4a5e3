import asyncio
import json
import os
import re
import signal
import subprocess
import sys

import pytest

from gateway.simulator import create
from tests.support.command import GATEWAY, cli
from tests.support.subscriber import Subscriber
from tests.support.waiting import until


@pytest.fixture
async def pool(bare_rig):
    sensor = create("fcl1210", calibration_time=0.1)
    line, _, bus = await bare_rig.serial({1: sensor})
    return (
        sensor,
        line,
        bare_rig.save(bare_rig.config(bus, {"pool": {"profile": "fcl1210", "interval": "1s"}})),
    )


async def test_read(pool):
    *_, config = pool
    assert re.search(r"^chlorine +9.98 +mg/L$", (await cli("read", config, "pool")).stdout, re.MULTILINE)
    done = await cli("read", config, "pool", "chlorine", "manual_temperature", "--json", "--trace")
    message = json.loads(done.stdout)
    assert (done.returncode, list(message)) == (0, ["ts", "seq", "values", "quality"])
    assert (message["values"], message["quality"]) == (
        {"chlorine": 9.98, "manual_temperature": None},
        {"manual_temperature": "inactive"},
    )
    assert re.search(
        r"> 01 04 00 00 00 02 71 CB  unit 1: read input 0 \(0x0000\) x 2\n.* < 01 04 04 03 E6 02 0E .*998 526 .*ms",
        done.stderr,
    )
    assert not (config.parent / "data").exists()


async def test_write_and_call_leave_a_trail(pool):
    sensor, _, config = pool
    done = await cli("write", config, "pool", "temperature_offset", "-5")
    assert (done.returncode, done.stdout, sensor.holding[0x21]) == (
        0,
        "temperature_offset: ok\nvalue: -5.0\n",
        0xFFCE,
    )
    done = await cli("call", config, "pool", "calibrate_slope", "standard=5")
    assert (done.returncode, "after: slope = 199.6" in done.stdout) == (0, True)
    assert "[3/7] Waiting for a steady signal" in done.stderr
    entries = json.loads((await cli("audit", config, "--json")).stdout)
    assert [(entry["source"], entry["before"]) for entry in entries] == [
        ("cli", 0),
        ("cli", {"slope": 100, "offset": 0}),
    ]


@pytest.mark.parametrize("how", [signal.SIGINT, signal.SIGHUP])
async def test_ctrl_c_or_a_hang_up_cancels_a_call(pool, how):
    sensor, _, config = pool
    sensor.calibration_time = 600
    process = await asyncio.create_subprocess_exec(
        GATEWAY, "call", config, "pool", "calibrate_slope", "standard=5", "--json", stdout=subprocess.PIPE
    )
    await until(lambda: sensor.writes)
    process.send_signal(how)
    assert json.loads((await process.communicate())[0])["status"] == "cancelled"
    assert process.returncode == 1


@pytest.mark.parametrize(
    ("arguments", "cause"),
    [
        ("read {} poool", "did you mean pool?"),
        ("read {} pool clorine", "did you mean chlorine?"),
        ("write {} pool ph_value 15", "above the maximum of 14"),
        ("write {} pool address 2", "guarded"),
        ("write {} pool ph_value \udcff", "not valid UTF-8"),
        ("call {} pool calibrate_slope", "standard is missing"),
        ("call {} pool calibrate_slope 5", "NAME=VALUE"),
        ("run {}.absent", "cannot read it"),
        ("check {}/..", "cannot read it"),
        ("check " + "x" * 300, "cannot read it"),
        ("audit {} poool", "did you mean pool?"),
        ("profiles fcl", "no built-in profile"),
        ("health", "GATEWAY_HEALTH_SOCKET"),
    ],
    ids=lambda value: ascii(value)[:40],
)
async def test_a_users_mistake_exits_2_with_its_cause(pool, arguments, cause):
    sensor, _, config = pool
    done = await cli(*arguments.format(config).split())
    assert (done.returncode, cause in done.stderr, sensor.writes) == (2, True, []), done.stderr


async def test_a_dead_device_exits_1_and_an_echo_is_no_success(pool):
    _, line, config = pool
    line.faults.add("dead")
    line.faults.add("echo")
    for arguments in (
        ["read", config, "pool"],
        ["write", config, "pool", "ph_value", 7],
        ["call", config, "pool", "calibrate_zero"],
    ):
        done = await cli(*arguments)
        assert (done.returncode, "no answer" in done.stderr, "echo: true" in done.stderr) == (
            1,
            True,
            True,
        ), done.stderr


async def test_check_shows_the_requests_and_the_load(pool):
    *_, config = pool
    bus = json.loads((await cli("check", config, "--json")).stdout)["buses"]["line"]
    fast = bus["requests"][0]
    assert [fast[key] for key in ("function", "address", "count", "interval")] == [4, 0, 10, 1]
    assert fast["seconds"] == pytest.approx((8 + 25) * 10 / 9600 + 3.5 * 11 / 9600 + 0.005, abs=1e-5)
    assert "predicted load 4.5%" in (await cli("check", config)).stdout


async def test_profiles_and_python_m():
    done = await asyncio.to_thread(
        subprocess.check_output, [sys.executable, "-m", "gateway", "profiles", "--json"]
    )
    names = {"fcl1210", "hikmicro-pyrometer", "panel-indicator", "ct-controller", "tt510", "dam-e-rtd"}
    assert {profile["name"] for profile in json.loads(done)} == names


async def test_run_imports_nothing_that_is_off(rig):
    _, _, bus = await rig.tcp({1: create("dam-e-rtd")})
    service = rig.launch(
        rig.config(bus, {"d": {"profile": "dam-e-rtd"}}), env=os.environ | {"PYTHONPROFILEIMPORTTIME": "1"}
    )
    await rig.mqtt.sees("modbus/gateway/availability", "online")
    imported = {line.split("|")[-1].strip() for line in service.log.splitlines()}
    assert "gateway.app" in imported
    off = {
        "gateway.web",
        "starlette",
        "uvicorn",
        "prometheus_client",
        "google.protobuf",
        "amqtt",
        "openpyxl",
        "gateway.simulator",
    }
    assert imported.isdisjoint(off)


async def test_the_demo_shows_live_values_and_its_write_command_works(tmp_path):
    output = tmp_path / "demo.txt"
    with output.open("w") as file:
        demo = subprocess.Popen(
            [GATEWAY, "demo", "--mqtt-port", "0", "--http-port", "0"], stdout=file, stderr=file
        )
    try:
        for device in ("pool", "panel", "furnace", "transmitter", "controller", "rtd"):
            await until(lambda device=device: f"Z {device}: " in output.read_text(), 40, output.read_text)
        assert re.search(r"pool: chlorine \d+\.\d+ mg/L", output.read_text())
        port, topic, value = re.search(
            r"mosquitto_pub .* -p (\d+) -t (\S+) -m (\S+)", output.read_text()
        ).groups()
        client = await Subscriber(int(port), "modbus/+/result", v5=False).start()
        assert (await client.command(topic, value))["status"] == "ok"
        await client.stop()
        demo.send_signal(signal.SIGINT)
        assert await asyncio.to_thread(demo.wait, 30) == 0
    finally:
        demo.kill()
    assert not re.search("Traceback|error", output.read_text())


async def test_a_call_cleans_up_though_nobody_reads_its_progress(bare_rig):
    pyrometer = create("hikmicro-pyrometer")
    _, _, bus = await bare_rig.tcp({1: pyrometer})
    config = bare_rig.save(bare_rig.config(bus, {"d": {"profile": "hikmicro-pyrometer"}}))
    call = subprocess.Popen(
        [GATEWAY, "call", config, "d", "simulate_output", "value=12", "seconds=0.5"], stderr=subprocess.PIPE
    )
    await until(lambda: pyrometer.holding[0x241])
    call.stderr.close()
    await until(lambda: call.poll() is not None)
    assert pyrometer.holding[0x241] == 0

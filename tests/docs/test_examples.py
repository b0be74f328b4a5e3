"""The commands and messages of the README and the reference pages, as they are printed."""

import asyncio
import json
import re
import shlex
import subprocess

import pytest

from gateway.config.load import load_site
from gateway.simulator import RegisterBank, create
from gateway.simulator.device import Refusal
from tests.docs.generated import ROOT
from tests.support.broker import needs_mosquitto
from tests.support.command import GATEWAY, cli
from tests.support.waiting import until


def blocks(page, language):
    return re.findall(f"```{language}\n(.*?)```", (ROOT / page).read_text(), re.DOTALL)


def commands(page, program):
    found = [
        shlex.split(line)
        for block in blocks(page, "sh")
        for line in block.splitlines()
        if line.startswith(program)
    ]
    assert found
    return found


async def readme_site(rig):
    meter = RegisterBank(input={12: 0x4366, 13: 0})
    _, port, _ = await rig.serial({1: create("fcl1210", chlorine=5.0, calibration_time=0.1), 2: meter})
    site = blocks("README.md", "yaml")[0].replace("/dev/ttyUSB0", port.path)
    return site.replace("mqtt://127.0.0.1:1883", rig.broker.url)


async def run_commands(rig, page):
    for words in commands(page, "gateway"):
        if words[1] != "run":
            done = await cli(*words[1:], cwd=rig.folder)
            assert (done.returncode, bool(done.stdout)) == (0, True), (words, done.stderr)


@pytest.mark.parametrize("page", ["README.md", "docs/command-line.md", "docs/calibration.md"])
async def test_command_lines(rig, page):
    rig.save(await readme_site(rig))
    await run_commands(rig, page)


def shape(value):
    return (
        {key: shape(item) for key, item in value.items() if key != "values"}
        if isinstance(value, dict)
        else None
    )


@needs_mosquitto
async def test_mqtt_examples(rig):
    rig.launch(await readme_site(rig))
    await rig.mqtt.sees("modbus/gateway/availability", "online")
    await rig.mqtt.sees("modbus/meter/points/power", "230.0")
    for words in commands("README.md", "mosquitto") + commands("docs/topics.md", "mosquitto"):
        seen = len(rig.mqtt.json("modbus/pool/result"))
        output = await asyncio.to_thread(
            subprocess.check_output, [*words, "-h", "127.0.0.1", "-p", str(rig.broker.port)], timeout=20
        )
        if words[0] == "mosquitto_sub":
            assert output == b"5.0\n"
        else:
            assert (
                await rig.mqtt.first("modbus/pool/result", lambda r: r["status"] != "running", skip=seen)
            )["status"] == "ok"
    await rig.mqtt.command("modbus/pool/points/ph_value/set", "15")
    telemetry, results = (
        [json.loads(line) for line in block.splitlines()] for block in blocks("docs/topics.md", "json")
    )
    assert list(telemetry[0]) == list(rig.mqtt.json("modbus/pool/telemetry")[0])
    for result in results:
        assert shape(result) in [shape(real) for real in rig.mqtt.json("modbus/pool/result")]


class LockedMeter(RegisterBank):
    def check_write(self, changes):
        if 2 in changes and not self.holding[1]:
            raise Refusal(0x10)

    def apply_write(self, changes):
        self.holding |= {1: int(changes[9] == 0xA5A5)} if 9 in changes else changes


async def test_the_guides_profile_unlocks_writes_and_always_locks(bare_rig):
    rig, page = bare_rig, "docs/writing-a-profile.md"
    meter = LockedMeter(holding={0: 500, 1: 0, 2: 1000})
    _, port, _ = await rig.serial({1: meter})
    profile, site = blocks(page, "yaml")
    rig.save(profile, "flow-meter.yaml")
    config = rig.save(site.replace("/dev/ttyUSB0", port.path))
    await run_commands(rig, page)
    assert [write[1:] for write in meter.writes] == [(9, (0xA5A5,)), (2, (1050,)), (9, (0,))]

    result = json.loads((await cli("call", config, "inlet", "calibrate_flow", "actual=500", "--json")).stdout)
    assert (result["status"], result["error"]["code"], meter.holding) == (
        "failed",
        "out_of_range",
        {0: 500, 1: 0, 2: 1050},
    )


async def test_the_simulated_example_site_reads_every_instrument(bare_rig):
    rig, text = bare_rig, (ROOT / "config/simulated.yaml").read_text()
    text = text.replace("/tmp/line1", str(rig.folder / "line1"))
    simulator = subprocess.Popen(
        [GATEWAY, *re.search(r"#   gateway (.*)", text)[1].split()], stdout=subprocess.DEVNULL
    )
    rig.stack.callback(simulator.wait)
    rig.stack.callback(simulator.terminate)
    await until((rig.folder / "line1").exists)
    for device in load_site(rig.save(text)).devices:
        assert (await cli("read", rig.folder / "site.yaml", device)).returncode == 0

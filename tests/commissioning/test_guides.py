"""Runs the guides' console examples against the simulator."""

import asyncio
import json
import os
import re
import shlex
from pathlib import Path

import jsonschema
import pytest
import yaml

from gateway.simulator import RegisterBank, create
from tests.support.command import GATEWAY, cli
from tests.support.waiting import until

DOCS = Path(__file__).parents[2] / "docs"
PORT, HOST = "/dev/ttyUSB0", "192.0.2.10:502"


def blocks(page, language):
    return re.findall(rf"```{language}\n(.*?)```", (DOCS / page).read_text(), re.DOTALL)


def without_times(text):
    return re.sub(r"\d\d:\d\d:\d\d\.\d+|\+[\d.]+ ms", "", text)


@pytest.fixture
async def run_examples(rig):
    meter = RegisterBank(
        input={0: 0x4366, 1: 0x8000, 2: 0x40A4, 3: 0x28F6}, identification={0: "Acme", 1: "EM1"}
    )
    devices = {1: create("fcl1210", chlorine=1.5), 2: create("panel-indicator"), 7: meter}
    _, port, _ = await rig.serial(devices, baud=9600, wrong_baud="silence")
    _, server, _ = await rig.tcp({1: create("tt510")}, "rtu")

    def local(text):
        return text.replace(PORT, port.path).replace(HOST, server.address)

    async def run(page):
        examples = [example for block in blocks(page, "console") for example in block.split("$ ")[1:]]
        assert examples
        for example in examples:
            command, *expected = without_times(local(example)).splitlines()
            program, *arguments = shlex.split(command)
            assert program == "gateway"
            assert arguments[0] not in ("scan", "peek") or arguments[1] in (port.path, server.address)
            done = await cli(*arguments, cwd=rig.folder)
            printed = without_times(done.stderr + done.stdout).replace(f"'{server.address}'", server.address)
            lines = iter(line.split() for line in printed.splitlines())
            for line in expected:
                assert line == "..." or line.split() in lines, f"{command}: {line!r} is not in\n{printed}"

    return run


async def test_getting_started(rig, run_examples):
    await run_examples("getting-started.md")
    config = (rig.folder / "site.yaml").read_text()
    (written,) = (block for block in blocks("getting-started.md", "yaml") if "buses:" in block)
    port = re.search(r"serial: (\S+),", config)[1]
    assert written.replace(PORT, port) in config

    config = config.replace("# homeassistant: {}", "homeassistant: {}")
    jsonschema.validate(yaml.safe_load(config), json.loads((await cli("schema")).stdout))
    rig.launch(config, env=os.environ | {"MQTT_URL": rig.broker.url})
    await rig.mqtt.sees("modbus/fcl1210_1/points/chlorine", "1.5")

    def announced():
        found = [text for topic, text in list(rig.mqtt.latest.items()) if topic.startswith("homeassistant/")]
        return any("fcl1210_1/points/chlorine" in text for text in found)

    await until(announced)


async def test_getting_started_without_hardware(tmp_path):
    command = re.search(r"`gateway (simulate .*?)`", (DOCS / "getting-started.md").read_text())[1]
    port = tmp_path / "line1"
    simulator = await asyncio.create_subprocess_exec(
        GATEWAY, *command.replace("/tmp/line1", str(port)).split()
    )
    try:
        await until(port.exists, 60)
        done = await cli("scan", port, "--unit", "1-2", "--baud", 9600)
    finally:
        simulator.terminate()
        await simulator.wait()
    assert "fcl1210_1:" in done.stdout and "panel_indicator_2:" in done.stdout


@pytest.mark.parametrize("page", ["scanning.md", "troubleshooting.md"])
async def test_reference_pages(run_examples, page):
    await run_examples(page)


@pytest.mark.parametrize("command", ["scan", "peek"])
async def test_every_option_is_documented(command):
    options = set(re.findall(r"--[a-z-]+", (await cli(command, "--help")).stdout)) - {"--help"}
    assert len(options) > 10
    assert options <= set(re.findall(r"--[a-z-]+", (DOCS / "scanning.md").read_text()))

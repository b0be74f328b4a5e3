import asyncio
import os
import pty
import signal

import pytest

from gateway.simulator import RegisterBank, create
from tests.commissioning.bench import report
from tests.support.command import GATEWAY, cli
from tests.support.waiting import until


async def test_a_scan_of_three_instruments_and_a_stranger_writes_a_config_that_runs_unchanged(rig):
    devices = {
        1: create("fcl1210", chlorine=1.5),
        2: create("panel-indicator", pv=42.5),
        17: create("tt510", temperature=-3.5),
        200: RegisterBank(input={100: 1234}, identification={0: "Acme\nbuses: ${HOME", 1: "${UNSET} [red]"}),
    }
    _, port, _ = await rig.serial(devices, name="tty: #1", baud=19200, wrong_baud="silence")
    config = rig.folder / "site.yaml"
    done = await cli("scan", port.path, "-o", config)
    assert (done.returncode, done.stdout) == (0, "")
    assert "unit 17, 19200 8N1: tt510" in done.stderr
    assert "unit 200, 19200 8N1: unknown; it calls itself Acme buses: ${HOME, ${UNSET} [red]" in done.stderr
    assert (await cli("check", config)).returncode == 0

    rig.launch(config.read_text(), env=os.environ | {"MQTT_URL": rig.broker.url})
    await rig.mqtt.sees("modbus/fcl1210_1/points/chlorine", "1.5")
    await rig.mqtt.sees("modbus/panel_indicator_2/points/pv", "42.5")
    await rig.mqtt.sees("modbus/tt510_17/points/temperature", "-3.5")
    await rig.mqtt.sees("modbus/unknown_200/points/input_100", "1234")
    assert not any(device.writes for device in devices.values())


async def test_standard_output_is_the_config_alone_even_with_a_trace(bare_rig):
    _, server, _ = await bare_rig.tcp({1: create("fcl1210")})
    done = await cli("scan", server.address, "--unit", 1, "--trace")
    assert "01 03 00 00 00 01  unit 1: read holding 0" in done.stderr
    assert (await report("read", bare_rig.save(done.stdout), "fcl1210_1"))["values"]["chlorine"] == 9.98


async def test_json(bare_rig):
    meter = RegisterBank(holding={5: 1}, identification={0: "Acme", 1: "M1", 2: "1.0"})
    _, server, _ = await bare_rig.tcp({3: meter})
    result = await report("scan", server.address, "--unit", "3", "--addresses", "0-9")
    (unit,) = result["units"]
    assert unit["bus"] == {"tcp": server.address, "framing": "tcp"}
    assert unit["identification"] == {"vendor": "Acme", "product": "M1", "revision": "1.0"}
    assert (unit["profile"], unit["map"]) == (None, [{"table": "holding", "first": 5, "last": 5, "step": 1}])
    assert (result["complete"], result["error"]) == (True, None)
    assert "holding_5" in result["config"]


async def test_a_terminal_shows_progress_and_ctrl_c_keeps_what_was_found(bare_rig):
    _, port, _ = await bare_rig.serial({1: create("fcl1210")})
    screen, terminal = pty.openpty()
    seen = bytearray()
    asyncio.get_running_loop().add_reader(screen, lambda: seen.extend(os.read(screen, 65536)))
    config = bare_rig.folder / "site.yaml"
    process = await asyncio.create_subprocess_exec(
        GATEWAY,
        "scan",
        port.path,
        "--full",
        "-o",
        config,
        stderr=terminal,
        env=os.environ | {"TERM": "xterm"},
    )
    try:
        await until(
            lambda: b"fcl1210" in seen and b"9600 8N1, unit" in seen and b"%" in seen, 60, lambda: seen
        )
        process.send_signal(signal.SIGINT)
        assert await process.wait() == 0
        await until(lambda: b"The scan did not finish" in seen)
    finally:
        if process.returncode is None:
            process.kill()
        asyncio.get_running_loop().remove_reader(screen)
        os.close(screen)
        os.close(terminal)
    assert "profile: fcl1210" in config.read_text()


async def test_a_file_is_replaced_only_with_force_and_only_by_a_config(bare_rig):
    line, server, _ = await bare_rig.tcp({1: create("fcl1210")})
    config = bare_rig.save("mine")
    done = await cli("scan", server.address, "-o", config)
    assert (done.returncode, line.requests) == (2, [])
    assert "--force" in done.stderr
    assert (await cli("scan", server.address, "--unit", 2, "-o", config, "--force")).returncode == 1
    assert config.read_text() == "mine"
    assert (await cli("scan", server.address, "--unit", 1, "-o", config, "--force")).returncode == 0
    assert "fcl1210" in config.read_text()


@pytest.mark.parametrize(
    ("arguments", "words"),
    [
        ("", "PORT_OR_HOST"),
        ("PORT --unit 0", "from 1 to 255"),
        ("PORT --unit 9-2", "write 2-9"),
        ("PORT --unit 1,,2", "--unit"),
        ("PORT --baud fast", "--baud"),
        ("PORT --parity mark", "--parity"),
        ("PORT --timeout 0", "--timeout"),
        ("PORT --framing tcp", "--framing"),
        ("PORT --data-bits 7", "--data-bits"),
        ("PORT --udp", "--udp"),
        ("PORT --addresses 0-70000", "--addresses"),
        ("PORT -o PORT --force", "not an ordinary file"),
        ("PORT -o missing/site.yaml", "cannot write it"),
        ("HOST --baud 9600", "for a serial port"),
    ],
)
async def test_bad_usage_is_refused_before_anything_is_sent(bare_rig, arguments, words):
    line, port, _ = await bare_rig.serial({})
    _, server, _ = await bare_rig.tcp({})
    names = {"PORT": port.path, "HOST": server.address}
    done = await cli("scan", *(names.get(word, word) for word in arguments.split()), cwd=bare_rig.folder)
    assert (done.returncode, line.requests, server.accepted) == (2, [], 0)
    assert words in done.stderr

"""Each error names its cause, is in the troubleshooting page, and gives a command that does help."""

import asyncio
import os
import re
import shlex
import shutil
import subprocess
from pathlib import Path

import pytest
import serial

from gateway.simulator import RegisterBank, create
from tests.support.command import GATEWAY, cli

PAGE = Path(__file__).parents[2] / "docs" / "troubleshooting.md"


def advice(text, cause):
    assert cause in text
    assert cause in PAGE.read_text()
    return shlex.split(re.search(r"[Tt]ry: (.*)", text)[1])


async def failing_read(rig, bus, **device):
    config = rig.save(rig.config(bus, {"pool": device or {"profile": "fcl1210"}}))
    done = await cli("read", config, "pool")
    assert done.returncode == 1
    return done.stderr


async def follow(command):
    assert command[0] == "gateway"
    done = await cli(*command[1:])
    assert done.returncode == 0, done.stderr
    return done


async def follow_until(command, wanted):
    """A scan shows its finds at once, so there is no need to wait for its end."""
    assert command[:2] == ["gateway", "scan"]
    process = await asyncio.create_subprocess_exec(
        GATEWAY, *command[1:], stdout=subprocess.DEVNULL, stderr=subprocess.PIPE
    )
    try:
        while wanted not in (line := (await process.stderr.readline()).decode()):
            assert line, f"the scan ended without {wanted!r}"
    finally:
        if process.returncode is None:
            process.terminate()
        await process.communicate()


@pytest.mark.skipif(
    os.geteuid() == 0 and not shutil.which("setpriv"), reason="root needs setpriv to be refused"
)
@pytest.mark.parametrize("command", ["scan PORT", "peek PORT 0", "read CONFIG pool"])
async def test_no_permission(bare_rig, command):
    _, port, bus = await bare_rig.serial({})
    names = {
        "PORT": port.path,
        "CONFIG": bare_rig.save(bare_rig.config(bus, {"pool": {"profile": "fcl1210"}})),
    }
    os.chmod(port.path, 0)
    unprivileged = ["setpriv", "--bounding-set=-dac_override", "--inh-caps=-all"] if os.geteuid() == 0 else []
    words = [*unprivileged, GATEWAY, *(names.get(word, word) for word in command.split())]
    done = await asyncio.to_thread(subprocess.run, words, capture_output=True, text=True)
    assert done.returncode == 1
    assert f"no permission to open {port.path}" in done.stderr
    assert "sudo usermod -aG dialout $USER" in done.stderr


@pytest.mark.skipif(not shutil.which("fuser"), reason="needs fuser (psmisc)")
async def test_fuser_names_the_holder_of_a_port_in_use(rig):
    _, port, bus = await rig.serial({1: create("fcl1210")})
    service = await rig.gateway(bus, {"pool": {"profile": "fcl1210"}})
    await rig.mqtt.sees("modbus/pool/availability", "online")
    command = advice((await cli("scan", port.path)).stderr, "is in use")
    done = await asyncio.to_thread(subprocess.run, command, capture_output=True, text=True)
    assert str(service.process.pid) in done.stdout.split()


async def test_port_in_use(bare_rig):
    line, port, bus = await bare_rig.serial({1: create("fcl1210")})
    with serial.Serial(port.path, exclusive=True):
        for text in (await failing_read(bare_rig, bus), (await cli("scan", port.path)).stderr):
            assert advice(text, "is in use") == ["fuser", "-v", port.path]
    assert line.requests == []


async def test_no_such_port(bare_rig):
    done = await cli("scan", bare_rig.folder / "missing")
    assert done.returncode == 1
    assert advice(done.stderr, "there is no serial port") == ["ls", "-l", "/dev/serial/by-id"]


async def test_refused_setting(bare_rig):
    _, _, bus = await bare_rig.serial({})
    command = advice(await failing_read(bare_rig, bus | {"parity": "even"}), "cannot set")
    assert "baud" in subprocess.run(command, capture_output=True, text=True, check=True).stdout


async def test_refused_connection(bare_rig):
    _, server, _ = await bare_rig.tcp({})
    server.stop()
    done = await cli("scan", server.address)
    assert done.returncode == 1
    assert f"{server.address} refuses the connection. Check the port" in done.stderr


async def test_silence_from_every_unit(rig):
    _, _, bus = await rig.serial({1: create("fcl1210")}, name="a tty", baud=19200, wrong_baud="silence")
    service = await rig.gateway(
        bus, {"pool": {"profile": "fcl1210"}, "oven": {"profile": "tt510", "unit_id": 2}}
    )
    await service.logs("nor from any other unit", timeout=60)
    await service.stop()
    await follow_until(advice(service.log, "nor from any other unit"), "unit 1, 19200 8N1: fcl1210")


async def test_only_garbage(bare_rig):
    _, _, bus = await bare_rig.serial({1: create("fcl1210")}, baud=38400, wrong_baud="garbage")
    text = await failing_read(bare_rig, bus)
    assert "Suspect the baud rate" in text
    await follow_until(advice(text, "only garbage came back"), "unit 1, 38400 8N1: fcl1210")


@pytest.mark.parametrize(("link", "framing"), [("tcp", "tcp"), ("udp", "rtu"), ("serial", "ascii")])
async def test_wrong_unit_id(bare_rig, link, framing):
    *_, bus = await getattr(bare_rig, link)({4: create("fcl1210")}, framing)
    await follow_until(advice(await failing_read(bare_rig, bus), "no answer within"), "unit 4,")


@pytest.mark.parametrize(("link", "framing"), [("serial", "rtu"), ("tcp", "ascii"), ("udp", "tcp")])
async def test_exception_02(bare_rig, link, framing):
    *_, bus = await getattr(bare_rig, link)({7: RegisterBank(input={9: 230}, functions={3, 4})}, framing)
    text = await failing_read(bare_rig, bus, unit_id=7, points={"volts": {"address": 10}})
    assert "off by one" in text and "other table" in text
    done = await follow(advice(text, "exception 02"))
    assert "unit 7 answers input 9 (0x0009, PLC 30010)" in done.stderr


async def test_a_plc_number_given_to_peek(bare_rig):
    _, server, _ = await bare_rig.tcp({2: RegisterBank(input={0: 4321})}, "rtu")
    done = await cli("peek", server.address, 30001, "--unit", 2, "--framing", "rtu")
    assert done.returncode == 1
    assert "4321" in (await follow(advice(done.stderr, "looks like a PLC number"))).stdout


async def test_a_narrow_scan_that_finds_nothing(bare_rig):
    _, port, _ = await bare_rig.serial({1: create("fcl1210")}, baud=19200, wrong_baud="garbage")
    done = await cli("scan", port.path, "--baud", 9600, "--unit", 1)
    assert (done.returncode, done.stdout) == (1, "")
    assert "Only garbage came back for unit 1 at 9600 8N1" in done.stderr
    await follow_until(advice(done.stderr, "No unit answered"), "unit 1, 19200 8N1: fcl1210")


async def test_a_converter_with_nothing_behind_it(bare_rig):
    line, server, _ = await bare_rig.tcp({1: create("fcl1210")})
    line.faults.add("exception_0b")
    command = advice((await cli("scan", server.address)).stderr, "no unit behind it does")
    line.faults.clear()
    await follow_until(command, "unit 1, tcp framing: fcl1210")


async def test_a_converter_that_another_master_holds(bare_rig):
    line, server, _ = await bare_rig.tcp({1: create("fcl1210")})
    line.faults.add("single_connection")
    _, other_master = await asyncio.open_connection(server.host, server.port)
    done = await cli("scan", server.address, "--unit", "1-3")
    other_master.close()
    assert done.returncode == 1
    assert "no other master is connected" in done.stderr

import ast
import json
import os
import re
import signal
import socket
import subprocess
import sys
from contextlib import contextmanager
from pathlib import Path

import pytest
import serial
import typer
from typer.testing import CliRunner

from gateway.cli.simulate import simulate
from gateway.simulator import FAULTS, INSTRUMENTS
from tests.simulator.master import PATIENCE, hx, rtu

PAGE = (Path(__file__).parents[2] / "docs" / "simulator.md").read_text(encoding="utf-8")
COMMAND = [sys.executable, "-c", "import typer, gateway.cli.simulate as s; typer.run(s.simulate)"]


def invoke(arguments):
    app = typer.Typer(rich_markup_mode=None)
    app.command()(simulate)
    return CliRunner().invoke(app, arguments.split())


@contextmanager
def running(arguments, stop=signal.SIGTERM):
    with subprocess.Popen([*COMMAND, *arguments.split()], stdout=subprocess.PIPE, text=True) as process:
        try:
            yield process.stdout.readline()
        finally:
            process.send_signal(stop)
        assert process.wait(PATIENCE) == 0


@pytest.mark.parametrize("stop", [signal.SIGTERM, signal.SIGINT])
def test_serial(tmp_path, stop):
    path = tmp_path / "line"
    with running(f"fcl1210,chlorine=1.5 tt510@1 --steady --pty {path} --fault dead@1", stop) as first_line:
        assert f"serial {path}," in first_line
        with serial.Serial(str(path), timeout=PATIENCE) as port:
            port.write(rtu("01 03 0000 0001") + rtu("02 04 0000 0001"))
            assert port.read(7) == rtu("02 04 02 0096")
    assert not os.path.lexists(path)


@pytest.mark.parametrize(("link", "kind"), [("tcp", socket.SOCK_STREAM), ("udp", socket.SOCK_DGRAM)])
def test_network(link, kind):
    with running(f"bank@7,holding.5=0x1234 --{link} 0 --json") as first_line:
        host, port = json.loads(first_line)[link].split(":")
        assert host == "127.0.0.1"
        with socket.socket(type=kind) as client:
            client.settimeout(PATIENCE)
            client.connect((host, int(port)))
            client.send(hx("0001 0000 0006 07 03 0004 0002"))
            assert client.recv(100) == hx("0001 0000 0007 07 03 04 0004 1234")


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        ("fcl", "there are fcl1210"),
        ("tt510@2 bank@2", "unit 2 is taken by tt510"),
        ("tt510@256", "from 0 to 255"),
        ("tt510@0", "broadcast"),
        ("fcl1210,clorine=1", "there are chlorine"),
        ("fcl1210,chlorine=nan", "must be a number"),
        ("bank,coils.1=2", "from 0 to 1"),
        ("--tcp 0 --udp 0", "only one of"),
        ("--tcp localhost", "the port must be"),
        ("--wrong-baud garbage", "needs a serial port and --baud"),
        ("--fault lat", "did you mean 'late'"),
        ("--fault late:2", "probability must be from 0 to 1"),
        ("--fault late:0.1@2", "KIND[@UNIT]"),
        ("--fault dead,seconds=1", "dead takes no seconds"),
        ("--fault dead@9", "no device has unit id 9"),
        ("--fault holes", "needs addresses"),
        ("--fault reboot", "needs --tcp"),
        ("--tcp 0 --fault bad_crc", "needs --framing rtu"),
    ],
)
def test_bad_usage(arguments, message):
    result = invoke(arguments)
    assert result.exit_code == 2
    assert message in result.output


def test_port_in_use():
    with socket.create_server(("127.0.0.1", 0)) as taken:
        result = invoke(f"--tcp {taken.getsockname()[1]}")
    assert result.exit_code == 1
    assert "already in use" in result.output


def test_every_fault_and_instrument_is_listed_and_documented():
    assert [row.split()[0] for row in invoke("--list-faults").output.splitlines()] == list(FAULTS)
    assert json.loads(invoke("--list-faults --json").output)["late"]["seconds"] == 1
    assert [name for name in (*FAULTS, *INSTRUMENTS) if f"`{name}`" not in PAGE] == []


@pytest.mark.parametrize("example", re.findall(r"^gateway simulate(.*)$", PAGE, re.MULTILINE))
def test_documented_commands(example, tmp_path):
    with running(example.replace("/tmp/", f"{tmp_path}/").replace(":5020", ":0") + " --json") as first_line:
        units = json.loads(first_line)["units"]
    assert units["1"] == (re.findall(r"[\w-]+", example) or ["fcl1210"])[0]


async def test_documented_python(capsys):
    source, names = re.search(r"```python\n(.*?)```", PAGE, re.DOTALL)[1], {}
    await eval(compile(source, "simulator.md", "exec", ast.PyCF_ALLOW_TOP_LEVEL_AWAIT), names)
    assert capsys.readouterr().out.startswith("127.0.0.1:")
    assert names["sensor"].handle(hx("04 0000 0001")) == hx("04 02 00C8")

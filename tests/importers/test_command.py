import json
import re
import subprocess
import sys
from pathlib import Path

import pytest

GATEWAY = str(Path(sys.executable).with_name("gateway"))
MANUAL = (Path(__file__).parents[2] / "docs" / "importing.md").read_text(encoding="utf-8")
EXAMPLES = dict(re.findall(r"```(\w+)\n(.*?)```", MANUAL, re.DOTALL))


@pytest.fixture
def gateway(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    Path("heat-pump.csv").write_text(EXAMPLES["csv"], encoding="utf-8")

    def run(arguments, status=0):
        done = subprocess.run([GATEWAY, *arguments.split()], capture_output=True, encoding="utf-8")
        assert done.returncode == status, done.stderr
        return done

    return run


def test_the_manuals_example(gateway):
    command, output = EXAMPLES["console"].split("\n", 1)
    assert gateway(command.removeprefix("$ gateway ")).stdout == output
    assert Path("heat-pump.yaml").read_text(encoding="utf-8").endswith(EXAMPLES["yaml"])


def test_json_report(gateway):
    report = json.loads(gateway("import heat-pump.csv -o p.yaml --json --order cdab").stdout)
    assert report["points"] == ["flow_temperature", "energy", "setpoint"]
    assert report["writable"] == ["setpoint"]
    assert [(row["line"], row["name"]) for row in report["unused"]] == [(5, "Clock")]
    assert "order: CDAB" in Path("p.yaml").read_text(encoding="utf-8")


def test_nothing_is_overwritten_unasked(gateway):
    Path("p.yaml").write_text("edited")
    assert "--force" in gateway("import heat-pump.csv -o p.yaml", 2).stderr
    assert Path("p.yaml").read_text() == "edited"
    assert "the file to import" in gateway("import heat-pump.csv -o heat-pump.csv --force", 2).stderr
    assert "cannot write" in gateway("import heat-pump.csv -o missing/p.yaml", 2).stderr
    gateway("import heat-pump.csv -o p.yaml --force")
    assert "setpoint" in Path("p.yaml").read_text(encoding="utf-8")


def test_an_imported_profile_reads_a_device(gateway):
    gateway("import heat-pump.csv -o heat-pump.yaml")
    gateway("check heat-pump.yaml")
    device = "bank,input.0=0xFF9B,input.2=1,input.3=0,holding.0=43"
    command = [GATEWAY, "simulate", device, "--tcp", "0", "--json"]
    with subprocess.Popen(command, stdout=subprocess.PIPE) as simulator:
        try:
            bus = {"tcp": json.loads(simulator.stdout.readline())["tcp"], "timeout": "20s"}
            pump = {"bus": "lan", "unit_id": 1, "profile": "heat-pump.yaml"}
            site = {"version": 1, "buses": {"lan": bus}, "devices": {"pump": pump}}
            Path("site.yaml").write_text(json.dumps(site))
            values = json.loads(gateway("read site.yaml pump --json").stdout)["values"]
        finally:
            simulator.terminate()
    assert values == {"flow_temperature": -10.1, "energy": 655.36, "setpoint": 21.5}

import json
import re
from pathlib import Path

import pytest
import typer
from typer.testing import CliRunner

from gateway.cli.importing import import_registers

MANUAL = (Path(__file__).parents[2] / "docs" / "importing.md").read_text(encoding="utf-8")
EXAMPLES = dict(re.findall(r"```(\w+)\n(.*?)```", MANUAL, re.DOTALL))


@pytest.fixture
def gateway(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    Path("heat-pump.csv").write_text(EXAMPLES["csv"], encoding="utf-8")
    app = typer.Typer()
    app.command("import")(import_registers)
    app.callback()(lambda: None)
    return lambda arguments: CliRunner().invoke(app, arguments)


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
    assert "--force" in str(gateway("import heat-pump.csv -o p.yaml").exception)
    assert Path("p.yaml").read_text() == "edited"
    assert "the file to import" in str(gateway("import heat-pump.csv -o heat-pump.csv --force").exception)
    assert "cannot write" in str(gateway("import heat-pump.csv -o missing/p.yaml").exception)
    assert gateway("import heat-pump.csv -o p.yaml --force").exit_code == 0
    assert "setpoint" in Path("p.yaml").read_text(encoding="utf-8")

"""Writes a scan's findings as a site config. Pure."""

import math
from collections import Counter
from collections.abc import Mapping

import yaml

from gateway.commissioning.findings import Findings, FoundUnit, Run
from gateway.commissioning.target import bus_keys, command_for, line_settings
from gateway.config.site import BusConfig

_BUS = "line1"
_HEAD = """\
# Written by `gateway scan`.
version: 1

mqtt:
  url: ${MQTT_URL:-mqtt://127.0.0.1:1883}
  # username: gateway
  # password_file: mqtt-password

# homeassistant: {}
"""


def flow(keys: Mapping[str, object]) -> str:
    """A mapping on one line."""
    text = yaml.safe_dump(
        dict(keys), default_flow_style=True, sort_keys=False, allow_unicode=True, width=10**9
    )
    return text.strip().replace("${", "$${")


def main_setting(findings: Findings) -> BusConfig:
    """A port runs at one setting: that of most of its devices."""
    return Counter(unit.bus for unit in findings.units).most_common(1)[0][0]


def misfits(findings: Findings) -> dict[int, str]:
    """Why a unit cannot run with the others, by its id."""
    bus = main_setting(findings)
    return {
        unit.unit_id: f"Unit {unit.unit_id} is commented out: it talks at {line_settings(unit.bus)}. "
        f"Set it to {line_settings(bus)}, or move it to a port of its own."
        for unit in findings.units
        if unit.bus != bus
    }


def site_text(findings: Findings) -> str:
    keys = bus_keys(main_setting(findings)) | ({"echo": True} if findings.echo else {})
    lines = [_HEAD, "buses:", f"  {_BUS}: {flow(keys)}", "", "devices:"]
    left_out = misfits(findings)
    for unit in findings.units:
        device = _device(unit)
        if unit.unit_id in left_out:
            device = [f"# {line}" for line in (left_out[unit.unit_id], *device)]
        lines += [f"  {line}" for line in device]
    return "\n".join(lines) + "\n"


def _device(unit: FoundUnit) -> list[str]:
    keys: dict[str, object] = {"bus": _BUS, "unit_id": unit.unit_id}
    if unit.profile:
        keys["profile"] = unit.profile
    if unit.response_time > unit.bus.timeout / 2:
        keys["timeout"] = f"{math.ceil(unit.response_time * 3)}s"
    name = f"{unit.profile or 'unknown'}_{unit.unit_id}".replace("-", "_")
    remarks = [f"It answers {run}" for run in unit.map or ()]
    if unit.profile:
        return [*_comments(remarks), f"{name}: {flow(keys)}"]
    sample = unit.sample or Run("holding", 0, 0)
    place = ["--unit", unit.unit_id]
    if unit.sample:
        table = [] if sample.table == "holding" else ["--table", sample.table]
        hint = "These are raw registers. To see what they may mean:"
        command = command_for("peek", unit.bus, sample.first, *place, *table)
    else:
        hint = "No readable register was found, so this point is a placeholder. To look further:"
        command = command_for("scan", unit.bus, *place, "--map")
    return [
        *_comments([f"Unit {unit.unit_id} is {unit.verdict}", *remarks, hint, f"  {command}"]),
        f"{name}:",
        *(f"  {key}: {value}" for key, value in keys.items()),
        "  points:",
        *(f"    {point}" for point in _raw_points(sample)),
    ]


def _raw_points(run: Run) -> list[str]:
    pair = {"type": "uint32"} if run.step == 2 else {}
    return [
        f"{run.table}_{address}: {flow({'table': run.table, 'address': address, **pair})}"
        for address in range(run.first, run.last + 1, run.step)
    ]


def _comments(lines: list[str]) -> list[str]:
    # A device's own text must neither end the comment nor ask for an environment variable.
    return ["# " + " ".join(line.splitlines()).replace("${", "$${") for line in lines]

"""What the user should know when a scan has ended, and what to try next. Pure."""

import shlex
from collections.abc import Iterable

from gateway.commissioning.findings import Findings
from gateway.commissioning.target import command_for, line_settings
from gateway.config.site import BusConfig


def closing_notes(findings: Findings) -> list[str]:
    notes = []
    if findings.refused:
        notes.append(f"The port refuses these settings, so they were not tried: {_listed(findings.refused)}.")
    garbled = {unit_id: at for unit_id, at in findings.garbled.items() if not findings.unit(unit_id)}
    if garbled:
        settings = [bus for at in garbled.values() for bus in at]
        suspects = "another baud rate or parity, swapped A and B wires, a second master"
        if not settings[0].serial:
            suspects = "another framing, the converter's baud rate or parity"
        notes.append(
            f"Only garbage came back for {_units(garbled)} at {_listed(settings)}. "
            f"Suspect {suspects}, or two devices with one id."
        )
    if unconfirmed := [unit_id for unit_id in findings.unconfirmed if not findings.unit(unit_id)]:
        notes.append(
            f"Replies from {_units(unconfirmed)} came late or only once, which is no proof of a device. "
            f"Try again with --unit {min(unconfirmed)} --timeout 3s."
        )
    if findings.echo:
        notes.append("The adapter hears its own requests, so the bus needs `echo: true`.")
    return notes


def why_nothing(findings: Findings, bus: BusConfig, *, narrowed: bool, full: bool) -> str:
    """`narrowed`: the user's options left out settings or unit ids."""
    plain = shlex.join(["gateway", "scan", bus.address, *(["--udp"] if bus.udp else [])])
    wider = plain if narrowed else f"{plain} --full" if bus.serial and not full else ""
    if findings.converter:
        cause = "The converter answers, but no unit behind it does. Check its baud rate, parity and wiring"
        retry = wider or command_for("scan", findings.converter, "--timeout", "1s")
    elif findings.hung_up:
        cause = "The host hangs up on every request. Check that no other master is connected to it"
        retry = plain
    elif bus.serial:
        cause = "Check the power, and the wiring: A and B are often swapped"
        retry = wider or f"{plain} --framing {'rtu' if bus.framing == 'ascii' else 'ascii'}"
    else:
        cause = "Check the port number, and a converter's baud rate, parity and wiring"
        retry = wider or f"{plain} --timeout 1s --connect-delay 2s"
    return f"No unit answered on {bus.address}. {cause}; then try: {retry}"


def _listed(settings: Iterable[BusConfig]) -> str:
    return ", ".join(dict.fromkeys(map(line_settings, settings)))


def _units(unit_ids: Iterable[int]) -> str:
    ids = sorted(unit_ids)
    more = f" and {len(ids) - 8} more" if ids[8:] else ""
    return f"unit{'s' * (len(ids) > 1)} {', '.join(map(str, ids[:8]))}{more}"

"""gateway check."""

from collections.abc import Iterator
from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Any

import typer

from gateway.cli.options import JsonOption, print_json, print_table

if TYPE_CHECKING:
    from gateway.config.load import Site
    from gateway.polling.prediction import PlannedRead


def check(
    config: Annotated[Path, typer.Argument(metavar="CONFIG", help="A site config, or a profile.")],
    turnaround: Annotated[
        float | None,
        typer.Option(
            min=0, metavar="MS", help="How long devices take to answer: 5 on a serial line, else 2."
        ),
    ] = None,
    as_json: JsonOption = False,
) -> None:
    """Validate a config. Show each request and each bus's predicted load."""
    from gateway.polling.prediction import planned_reads, predicted_load

    site, buses = _load(config), {}
    for name, bus in site.buses.items():
        reads = planned_reads(site, name, None if turnaround is None else turnaround / 1000)
        load = round(predicted_load(reads), 4)
        buses[name] = {"address": bus.address, "load": load, "requests": [_describe(read) for read in reads]}
    if as_json:
        print_json({"buses": buses})
        return
    for name, facts in buses.items():
        _print_bus(name, facts)
    points = sum(not point.hidden for spec in site.devices.values() for point in spec.model.points.values())
    for doubt in _doubts(site):
        print(f"note: {doubt}")
    print(f"{config} is valid: {len(site.devices)} device(s), {points} point(s)")


def _load(path: Path) -> "Site":
    """A profile is checked as the only device on a line with its own serial settings."""
    from gateway.config.load import IsAProfile, load_site, site_for_profile

    try:
        return load_site(path)
    except IsAProfile:
        return site_for_profile(path)


def _doubts(site: "Site") -> Iterator[str]:
    """What is valid, but is more often a slip."""
    for name, bus in site.buses.items():
        if bus.timeout >= 50:
            yield f"bus {name} waits {bus.timeout:g} s for an answer; for milliseconds add ms"
    for name, spec in site.devices.items():
        if spec.config.interval in (100, 200, 250, 500, 1000, 2000, 5000):
            yield f"{name} is polled every {spec.config.interval:g} s; for milliseconds add ms"
        for point in spec.model.points.values():
            if point.address in (30001, 40001):
                yield f"{name}.{point.name} has the wire address {point.address}; did you mean `plc_address`?"


def _describe(read: "PlannedRead") -> dict[str, Any]:
    block = read.block
    return {
        "device": read.device,
        "function": block.request.function,
        "table": block.table,
        "address": block.address,
        "count": block.request.count,
        "interval": read.interval,
        "seconds": round(read.seconds, 5),
        "points": [point.name for point in block.points if not point.hidden],
    }


def _print_bus(name: str, facts: dict[str, Any]) -> None:
    verdict = ": overloaded, so every poll will be slowed alike" if facts["load"] > 1 else ""
    print(f"bus {name} ({facts['address']}): predicted load {facts['load']:.1%}{verdict}")
    rows = []
    for read in facts["requests"]:
        every = {None: "once", 0: "flat out"}.get(read["interval"]) or f"{read['interval']:g} s"
        names = ", ".join(read["points"][:4]) + (
            f" and {len(read['points']) - 4} more" if read["points"][4:] else ""
        )
        place = f"{read['table']} {read['address']} (0x{read['address']:04X})"
        timing = f"{read['seconds'] * 1000:.1f} ms"
        rows.append(
            [read["device"], f"{read['function']:02}", place, str(read["count"]), every, timing, names]
        )
    print_table(["device", "function", "from", "count", "every", "takes", "points"], rows)
    print()

"""A profile's reference page, in Markdown."""

from collections.abc import Iterable, Sequence
from typing import Any

from gateway.config.compile_point import setting
from gateway.config.compile_procedure import Procedure
from gateway.config.model import DeviceModel
from gateway.config.procedure import Argument
from gateway.points.dynamic import Dynamic
from gateway.points.point import Point
from gateway.points.values import to_text


def profile_page(model: DeviceModel) -> str:
    profile = model.profile
    parts = [f"# `{model.name}`: {profile.description}".rstrip(": "), _facts(model), _bullets(profile.notes)]
    shown = [point for point in model.points.values() if not point.hidden]
    parts += [
        "## Points",
        _table(["point", "place", "type", "unit", "values", "access", "notes"], map(_point_row, shown)),
    ]
    if model.procedures:
        parts += ["## Procedures", *map(_procedure, model.procedures.values())]
    if profile.exceptions:
        rows = ([f"{code:02X}", f"`{rule.code}`", rule.message] for code, rule in profile.exceptions.items())
        parts += ["## Its own exception codes", _table(["code", "name", "meaning"], rows)]
    parts += ["## Not confirmed on hardware", "This profile has not been tried on a real instrument."]
    if profile.unconfirmed:
        parts += [
            "It assumes the following. The site config can override each.",
            _bullets(profile.unconfirmed),
        ]
    return "\n\n".join(filter(None, parts)) + "\n"


def _facts(model: DeviceModel) -> str:
    profile, stated = model.profile, model.profile.model_fields_set
    facts = [
        profile.serial
        and f"Factory line settings: {profile.serial.baud} baud, parity {profile.serial.parity}.",
        profile.functions and f"Functions: {', '.join(map(str, profile.functions))}.",
        "max_read" in stated and f"At most {profile.max_read} registers a read.",
        profile.silence and f"Frames need {to_text(profile.silence)} characters of silence.",
    ]
    return " ".join(fact for fact in facts if isinstance(fact, str))


def _bullets(lines: Sequence[str]) -> str:
    return "\n".join(f"- {line}" for line in lines)


def _table(headers: list[str], rows: Iterable[list[str]]) -> str:
    lines = [headers, ["---"] * len(headers), *rows]
    return "\n".join("| " + " | ".join(cell.replace("|", "\\|") for cell in line) + " |" for line in lines)


def _setting(value: Any) -> str:
    if isinstance(value, Dynamic):
        return f"(from `{value.expression.source}`)" if value.table else f"`{value.expression.source}`"
    return (
        ""
        if value is None
        else " to ".join(map(to_text, value))
        if isinstance(value, tuple)
        else to_text(value)
    )


def _limits(low: Any, high: Any) -> str:
    return (
        f"{_setting(low) or '...'} to {_setting(high) or '...'}"
        if low is not None or high is not None
        else ""
    )


def _point_row(point: Point) -> list[str]:
    layout = point.layout
    place = f"{point.table}{f' {point.file}' if point.table == 'file' else ''} 0x{point.address:04X}"
    if layout.bits:
        place += (
            f", bit {layout.bits[0]}" if layout.width == 1 else f", bits {layout.bits[0]}-{layout.bits[1]}"
        )
    kind = layout.type + ("" if layout.order == "ABCD" else f" {layout.order}")
    kind += (
        f", span {_setting(point.span)}"
        if point.span
        else ""
        if point.scale == 1
        else f" × {_setting(point.scale)}"
    )
    values = (
        ", ".join(f"`{label}`" for label in point.enum.values())
        if point.enum
        else _limits(point.minimum, point.maximum)
    )
    access = "write-only" if point.write_only else "writable" if point.writable else ""
    notes = [point.description, f"Active when `{point.active_when.source}`." if point.active_when else ""]
    about = ", ".join(filter(None, [point.category, access, "guarded" if point.guarded else ""]))
    return [
        f"`{point.name}`",
        place,
        kind,
        _setting(point.unit),
        values,
        about,
        " ".join(filter(None, notes)),
    ]


def _argument_row(name: str, argument: Argument) -> list[str]:
    low, high, unit = (setting(key, getattr(argument, key)) for key in ("min", "max", "unit"))
    values = ", ".join(f"`{option}`" for option in argument.options or ()) or _limits(low, high)
    return [
        f"`{name}`",
        values or argument.type,
        _setting(unit),
        argument.default or "",
        argument.description,
    ]


def _procedure(procedure: Procedure) -> str:
    config = procedure.config
    parts = [f"### `{procedure.name}`" + (" (guarded)" if procedure.guarded else "")]
    parts.append(f"{config.description} {config.instructions}".strip())
    if config.args:
        rows = (_argument_row(name, argument) for name, argument in config.args.items())
        parts.append(_table(["argument", "values", "unit", "default", "notes"], rows))
    failures = []
    for step in (*config.requires, *config.steps):
        if (condition := step.wait or step.check) and (step.error or step.wait):
            cause = step.message or f"`{condition.source}` is not true"
            failures.append(f"Error `{step.error or 'timeout'}`: {cause}.")
    parts.append(_bullets(failures))
    return "\n\n".join(filter(None, parts))

"""A device's description: the `meta` topic, and what the dashboard and the integrations build on."""

from fractions import Fraction
from typing import Any

from gateway.commands.admission import forbids
from gateway.commands.corrections import procedures_of
from gateway.config.compile_point import setting
from gateway.config.compile_procedure import Procedure, parse_argument
from gateway.config.load import DeviceSpec
from gateway.config.procedure import Argument
from gateway.points.dynamic import resolve_or_none
from gateway.points.expression import Names
from gateway.points.point import Point
from gateway.points.values import NotGood, decimals_of, plain

Description = dict[str, Any]


def describe_device(spec: DeviceSpec, sources: Names) -> Description:
    """What comes from the device, and has not been read yet, is left out."""
    model = spec.model
    points = {name: describe_point(spec, p, sources) for name, p in model.points.items() if not p.hidden}
    procedures = {name: describe_procedure(spec, p, sources) for name, p in procedures_of(model).items()}
    about = {"profile": model.name, "manufacturer": model.profile.manufacturer, "model": model.profile.model}
    about |= {"label": spec.config.label, "description": model.profile.description}
    return _stated(about) | {"points": points, "procedures": procedures}


def describe_point(spec: DeviceSpec, point: Point, sources: Names) -> Description:
    description = {
        "type": point.layout.type,
        "kind": point.kind,
        "category": point.category,
        "writable": forbids(spec, point) is None,
    }
    return description | _stated(
        {
            "unit": resolve_or_none(point.unit, sources),
            **(_number_facts(point, sources) if point.kind == "number" else {}),
            "options": list(point.enum.values()) if point.enum else None,
            "length": point.layout.registers * 2 if point.layout.type == "string" else None,
            "label": point.label,
            "description": point.description,
            "guarded": point.guarded,
            "write_only": point.write_only,
            "advanced": point.advanced,
        }
    )


def describe_procedure(spec: DeviceSpec, procedure: Procedure, sources: Names) -> Description:
    config = procedure.config
    args = {name: _describe_argument(argument, sources) for name, argument in config.args.items()}
    return {"args": args, "allowed": forbids(spec, procedure) is None} | _stated(
        {
            "label": config.label,
            "description": config.description,
            "instructions": config.instructions,
            "calibration": config.calibration,
            "marks": sorted(procedure.marks) or None,
            "guarded": procedure.guarded,
            "advanced": config.advanced,
        }
    )


def _number_facts(point: Point, sources: Names) -> Description:
    low, high = resolve_or_none(point.minimum, sources), resolve_or_none(point.maximum, sources)
    try:
        scale, offset = point.linear(sources)
    except NotGood:
        return {"min": low, "max": high, "precision": point.precision}
    if point.layout.is_float:
        return {"min": low, "max": high, "precision": point.precision}
    if point.writable:
        ends = sorted(raw * scale + offset for raw in point.raw_span or point.layout.raw_range)
        low, high = (
            ends[0] if low is None else max(low, ends[0]),
            ends[1] if high is None else min(high, ends[1]),
        )
    precision = max(decimals_of(scale), decimals_of(offset)) if point.precision is None else point.precision
    return {"min": low, "max": high, "step": abs(scale) if point.writable else None, "precision": precision}


def _describe_argument(argument: Argument, sources: Names) -> Description:
    followed = {
        key: resolve_or_none(setting(key, getattr(argument, key)), sources) for key in ("min", "max", "unit")
    }
    return (
        {"type": argument.type}
        | _stated(
            {
                **followed,
                "step": argument.step or (1 if argument.type == "integer" else None),
                "options": argument.options,
                "optional": argument.optional,
                "label": argument.label,
                "description": argument.description,
            }
        )
        | (
            {}
            if argument.default is None
            else {"default": plain(parse_argument(argument, argument.default, None))}
        )
    )


def _stated(facts: Description) -> Description:
    return {
        key: plain(value) if type(value) is Fraction else value
        for key, value in facts.items()
        if value is not None and value is not False and value != ""
    }

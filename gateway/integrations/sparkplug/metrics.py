"""The metrics that a device has, and what one of them holds at a moment."""

import hashlib
from collections.abc import Collection, Iterator
from dataclasses import dataclass
from typing import Literal, NamedTuple

from gateway.commands.admission import forbids
from gateway.commands.corrections import procedures_of
from gateway.commands.meta import Description, describe_point, describe_procedure
from gateway.config.compile_procedure import Procedure
from gateway.config.load import DeviceSpec
from gateway.integrations.sparkplug.datatypes import DataType, datatype_of_point
from gateway.points.expression import Names
from gateway.points.point import Point
from gateway.points.values import Value

# No point's or procedure's name has a space, so these cannot collide with one.
_CONTROL = "Device Control"
LAST_RESULT = f"{_CONTROL}/Last Result"

Role = Literal["point", "argument", "run", "cancel", "report"]
_ARGUMENT_TYPES = {"number": DataType.Double, "integer": DataType.Int64, "boolean": DataType.Boolean}


class Engineering(NamedTuple):
    """The properties that may come from the device, and so may change after a birth."""

    unit: str | None = None
    low: Value | None = None
    high: Value | None = None


class Sample(NamedTuple):
    name: str
    time: int  # milliseconds
    value: Value | None
    fault: str | None = None  # the gateway's quality, unless it is good
    engineering: Engineering = Engineering()


@dataclass(frozen=True, slots=True)
class Metric:
    name: str
    alias: int
    datatype: DataType
    role: Role
    target: str  # its point or procedure
    writable: bool
    description: str = ""
    options: tuple[str, ...] = ()
    argument: str = ""
    initial: Value | None = None


class Aliases:
    """An alias is a hash of what it stands for, so no change of config gives an old one a new meaning."""

    _BITS = 48  # hosts that are written in JavaScript keep 53

    def __init__(self) -> None:
        self._owners: dict[int, bytes] = {}

    def of(self, *identity: object) -> int:
        digest = hashlib.blake2b(repr(identity).encode(), digest_size=16).digest()
        alias = 1 << self._BITS | int.from_bytes(digest[: self._BITS // 8])
        while self._owners.setdefault(alias, digest) != digest:
            alias += 1
        return alias


def control(procedure: str, *levels: str) -> str:
    return "/".join((_CONTROL, procedure, *levels))


def metrics_of(spec: DeviceSpec, corrected: Collection[str], aliases: Aliases) -> dict[str, Metric]:
    metrics = [_point_metric(spec, point, point.name in corrected, aliases) for point in _points(spec)]
    alias = aliases.of(spec.name, LAST_RESULT)
    metrics.append(Metric(LAST_RESULT, alias, DataType.String, "report", "", False, initial=""))
    for procedure in _procedures(spec):
        metrics += _procedure_metrics(spec, procedure, aliases)
    return {metric.name: metric for metric in metrics}


def engineering_of(spec: DeviceSpec, sources: Names) -> dict[str, Engineering]:
    described = {point.name: describe_point(spec, point, sources) for point in _points(spec)}
    for procedure in _procedures(spec):
        for name, argument in describe_procedure(spec, procedure, sources)["args"].items():
            described[control(procedure.name, "Args", name)] = argument
    return {name: Engineering(*map(facts.get, ("unit", "min", "max"))) for name, facts in described.items()}


def _points(spec: DeviceSpec) -> Iterator[Point]:
    return (p for p in spec.model.points.values() if p.published or not (p.hidden or forbids(spec, p)))


def _procedures(spec: DeviceSpec) -> Iterator[Procedure]:
    return (p for p in procedures_of(spec.model).values() if not forbids(spec, p))


def _point_metric(spec: DeviceSpec, point: Point, corrected: bool, aliases: Aliases) -> Metric:
    datatype = datatype_of_point(point, corrected=corrected)
    place = point.table, point.file, point.address, point.layout.bits
    alias = aliases.of(spec.name, point.name, datatype.name, *place)
    options = tuple(point.enum.values()) if point.enum else ()
    writable = not forbids(spec, point)
    return Metric(point.name, alias, datatype, "point", point.name, writable, point.description, options)


def _procedure_metrics(spec: DeviceSpec, procedure: Procedure, aliases: Aliases) -> Iterator[Metric]:
    def metric(leaf: str, datatype: DataType, role: Role, facts: Description, argument: str = "") -> Metric:
        name = control(procedure.name, leaf)
        return Metric(
            name,
            aliases.of(spec.name, name, datatype.name),
            datatype,
            role,
            procedure.name,
            writable=role != "report",
            description=" ".join(facts[key] for key in ("description", "instructions") if key in facts),
            options=tuple(facts.get("options", ())),
            argument=argument,
            initial=facts.get("default"),
        )

    described = describe_procedure(spec, procedure, {})
    yield metric("Run", DataType.Boolean, "run", described | {"default": False})
    yield metric("Cancel", DataType.Boolean, "cancel", {"default": False})
    yield metric("Status", DataType.String, "report", {"default": "idle"})
    yield metric("Message", DataType.String, "report", {"default": ""})
    for name, facts in described["args"].items():
        datatype = _ARGUMENT_TYPES.get(facts["type"], DataType.String)
        yield metric(f"Args/{name}", datatype, "argument", facts, name)

"""Checks a procedure against the device's points, and compiles it."""

from collections.abc import Iterable, Mapping
from dataclasses import dataclass
from fractions import Fraction
from itertools import pairwise

from gateway.config.compile_point import setting
from gateway.config.problems import suggest
from gateway.config.procedure import Argument, ProcedureConfig, Step
from gateway.config.profile import Limits
from gateway.config.validation import Place
from gateway.points.codec import check_limits, encode
from gateway.points.dynamic import resolve, sources
from gateway.points.expression import Expression, ExpressionError, Names, Operand
from gateway.points.point import Point
from gateway.points.values import NotGood, Unfit, as_boolean, as_number, shown, to_text

CORRECTION_PREFIX = "correction_"


@dataclass(frozen=True, eq=False)
class Procedure:
    name: str
    config: ProcedureConfig
    guarded: bool  # stated, or because it writes a guarded point
    writes: frozenset[str]
    marks: frozenset[str]

    @property
    def title(self) -> str:
        return self.config.label or self.name.replace("_", " ").capitalize()


def write_expression(point: Point, text: str) -> Expression:
    """An enum's label stands for itself, so `mode: manual` needs no inner quotes."""
    return Expression(repr(text) if point.enum and text in point.enum.values() else text)


def argument_sources(argument: Argument) -> frozenset[str]:
    return sources(*(setting(key, getattr(argument, key)) for key in ("min", "max", "unit")))


def parse_argument(argument: Argument, value: object, names: Names | None) -> Operand:
    """Raises Unfit. Without `names`, limits that come from the device are left for later."""
    if argument.type == "boolean":
        return as_boolean(value)
    if argument.type == "text":
        if not isinstance(value, str):
            raise Unfit("invalid_value", f"{shown(value)} is not text")
        return value
    if argument.options:
        text = to_text(value) if isinstance(value, bool | Fraction) else str(value)
        for option in argument.options:
            if option.casefold() == text.strip().casefold():
                return option
        raise Unfit("invalid_value", f"{shown(value)} is not one of {', '.join(argument.options)}")
    number = as_number(value)
    limits = [setting("min", argument.min), setting("max", argument.max)]
    try:
        check_limits(
            number, *(None if names is None and sources(x) else resolve(x, names or {}) for x in limits)
        )
    except NotGood as error:
        raise Unfit("unknown_state", error.reason) from None
    step = argument.step or (Fraction(1) if argument.type == "integer" else None)
    if step and number % step:
        raise Unfit("not_representable", f"{shown(number)} is not a multiple of {shown(step)}")
    return number


def check_names(
    expression: Expression, points: Mapping[str, Point], local: Iterable[str], place: Place
) -> None:
    known = [*local, *points]
    for name in sorted(expression.names.difference(known)):
        place.fault(f"{name} is not known here; {suggest(name, known)}")
    for name in sorted(expression.names.intersection(points)):
        if points[name].write_only:
            place.fault(f"{name} is write-only, so it has no value")
    for name, text in expression.compared_texts:
        enum = points[name].enum if name in points else None
        if enum and text not in enum.values():
            place.fault(f"{name} is never {text!r}; {suggest(text, enum.values())}")


class ProcedureCompiler:
    def __init__(self, points: Mapping[str, Point], limits: Limits) -> None:
        self._points, self._limits = points, limits
        self._local: list[str] = []
        self._writes: set[str] = set()

    def compile(self, name: str, config: ProcedureConfig, place: Place) -> Procedure:
        self._local, self._writes = [], set()
        if name.startswith(CORRECTION_PREFIX):
            place.fault(f"names that start with {CORRECTION_PREFIX} are the gateway's own; choose another")
        for key, argument in config.args.items():
            self._check_argument(key, argument, place["args"][key])
        self._check_readable(config.report, place["report"])
        self._check_readable(config.marks or (), place["marks"])
        if config.busy_while:
            check_names(config.busy_while, self._points, (), place["busy_while"])
        for key, steps in (
            ("requires", config.requires),
            ("steps", config.steps),
            ("finally", config.cleanup),
        ):
            for index, step in enumerate(steps):
                if key == "requires" and step.check is None:
                    place[key][index].fault("only `check` steps belong here; move it to `steps`")
                self._check_step(step, place[key][index])
        measurements = [p.name for p in self._points.values() if p.category == "measurement" and p.published]
        marks = config.marks if config.marks is not None else measurements if config.calibration else []
        guarded = config.guarded or any(self._points[point].guarded for point in self._writes)
        return Procedure(name, config, guarded, frozenset(self._writes), frozenset(marks))

    def _declare(self, name: str, place: Place) -> None:
        if name in self._points:
            place.fault(f"{name} is a point's name too; choose another")
        elif not name.isidentifier():
            place.fault("an expression could not use this name; use letters, digits and `_`")
        self._local.append(name)

    def _check_argument(self, name: str, argument: Argument, place: Place) -> None:
        self._declare(name, place)
        self._check_readable(sorted(argument_sources(argument)), place)
        if argument.default is not None:
            try:
                parse_argument(argument, argument.default, None)
            except Unfit as error:
                place["default"].fault(str(error))

    def _check_readable(self, names: Iterable[str], place: Place) -> None:
        for name in names:
            if name not in self._points:
                place.fault(f"there is no point {name}; {suggest(name, self._points)}")
            elif self._points[name].write_only:
                place.fault(f"{name} is write-only, so it has no value")

    def _check_step(self, step: Step, place: Place) -> None:
        for key in ("when", "check", "wait", "sleep"):
            if expression := getattr(step, key):
                check_names(expression, self._points, self._local, place[key])
        self._check_readable(step.read or (), place["read"])
        for name, expression in (step.set or {}).items():
            check_names(expression, self._points, self._local, place["set"][name])
            self._declare(name, place["set"][name])
        for name, text in (step.write or {}).items():
            self._check_write(name, text, place["write"][name])
        if step.together and step.write and all(name in self._points for name in step.write):
            self._check_together([self._points[name] for name in step.write], place["together"])
        if step.loopback is not None and not self._limits.offers(8):
            place["loopback"].fault("it needs function 8, which is not in the device's `functions`")

    def _check_write(self, name: str, text: str, place: Place) -> None:
        point = self._points.get(name)
        if point is None:
            place.fault(f"there is no point {name}; {suggest(name, self._points)}")
            return
        if point.write_function is None or not self._limits.offers(point.write_function):
            place.fault(f"the device cannot write the {point.table} table; check the point's table")
        self._writes.add(name)
        try:
            expression = write_expression(point, text)
            check_names(expression, self._points, self._local, place)
            if not (expression.names or point.value_sources or point.limit_sources):
                encode(point, expression({}), {}, bytes(point.layout.registers * 2))
        except (ExpressionError, Unfit) as error:
            place.fault(str(error))

    def _check_together(self, points: list[Point], place: Place) -> None:
        whole_registers = all(point.table == "holding" and not point.layout.bits for point in points)
        if not whole_registers or any(a.end != b.address for a, b in pairwise(points)):
            place.fault("needs whole holding registers that follow each other; list them in address order")
        elif not self._limits.offers(16) or points[-1].end - points[0].address > self._limits.max_write:
            place.fault("the device cannot take them in one function 16 request; remove `together`")

"""A property of a point that follows other points, such as a scale held in a register."""

from collections.abc import Mapping
from dataclasses import dataclass
from fractions import Fraction
from typing import Generic, TypeVar, cast

from gateway.points.expression import Expression, ExpressionError, Names, Operand
from gateway.points.values import NotGood, Quality, to_text

T = TypeVar("T")
T_co = TypeVar("T_co", covariant=True)

_NO_SOURCES: frozenset[str] = frozenset()


@dataclass(frozen=True, eq=False)
class Dynamic(Generic[T_co]):
    key: str
    expression: Expression
    table: Mapping[Operand, T_co] | None = None

    def resolve(self, names: Names) -> T_co:
        try:
            result = self.expression(names)
        except ExpressionError as error:
            raise NotGood(Quality.INVALID, f"its {self.key} is unknown: {error}") from None
        if self.table is None:
            if isinstance(result, str) != (self.key == "unit"):
                raise NotGood(Quality.INVALID, f"{to_text(result)} cannot be its {self.key}")
            return cast(T_co, result if isinstance(result, str) else Fraction(result))
        if result not in self.table:
            raise NotGood(
                Quality.INVALID,
                f"no {self.key} is known for {self.expression.source} = {to_text(result)}; "
                f"state the point's `{self.key}` in the site config",
            )
        return self.table[result]


def resolve(setting: T | Dynamic[T], names: Names) -> T:
    return setting.resolve(names) if isinstance(setting, Dynamic) else setting


def resolve_or_none(setting: T | Dynamic[T], names: Names) -> T | None:
    try:
        return resolve(setting, names)
    except NotGood:
        return None


def sources(*settings: object) -> frozenset[str]:
    """The points that these settings follow."""
    names = _NO_SOURCES
    for setting in settings:
        if type(setting) is Dynamic:
            names |= setting.expression.names
        elif type(setting) is Expression:
            names |= setting.names
    return names

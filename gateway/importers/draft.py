"""What every importer takes and gives."""

from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any, Literal, NamedTuple

from gateway.config.problems import ConfigError, Problem
from gateway.points.layout import Order
from gateway.points.point import Table

Numbering = Literal["zero", "one", "plc"]
ScaleMeaning = Literal["multiplier", "divisor", "exponent"]
BIT_TABLES = ("coil", "discrete")


@dataclass(frozen=True, kw_only=True)
class Options:
    """The user's answers to what a file leaves open."""

    table: Table | None = None
    addresses: Numbering | None = None
    hex: bool = False
    order: Order | None = None
    scale: ScaleMeaning | None = None
    join_words: bool | None = None
    device: str | None = None
    sheet: str | None = None
    encoding: str | None = None


class Where(NamedTuple):
    sheet: str
    line: int

    def __str__(self) -> str:
        return f"{self.sheet} row {self.line}" if self.sheet else f"line {self.line}"


class Hex(int):
    """An integer that the profile shows in hexadecimal."""


class Unusable(Exception):
    """Why one row cannot become a point."""


class Unused(NamedTuple):
    where: Where
    name: str
    reason: str


@dataclass
class Draft:
    """A point that is not checked yet. `keys` are the profile's own."""

    where: Where
    name: str
    keys: dict[str, Any]
    device: tuple[str, ...] = ()  # the names that --device may give, such as a hub and a unit id


@dataclass
class Findings:
    path: Path
    options: Options
    format: str = "register list"
    drafts: list[Draft] = field(default_factory=list)
    unused: list[Unused] = field(default_factory=list)
    assumptions: dict[str, list[Where]] = field(default_factory=dict)

    def assume(self, sentence: str, where: Where | None = None) -> None:
        self.assumptions.setdefault(sentence, []).extend([where] if where else [])

    def skip(self, where: Where, name: str, reason: str) -> None:
        self.unused.append(Unused(where, one_line(name)[:60], one_line(reason)))

    @contextmanager
    def row(self, where: Where, name: str) -> Iterator[None]:
        try:
            yield
        except Unusable as error:
            self.skip(where, name, str(error))

    def refusal(self, message: str, where: Where | None = None) -> ConfigError:
        sheet, line = where or ("", 0)
        return ConfigError([Problem(str(self.path), line, sheet, one_line(message))])


def one_line(text: str) -> str:
    """Safe for a terminal and for a YAML comment."""
    return "".join(filter(str.isprintable, " ".join(text.split())))

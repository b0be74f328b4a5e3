"""A compiled point: its place on the device, and the meaning of what is there."""

from collections.abc import Mapping
from dataclasses import dataclass, field
from fractions import Fraction
from typing import Literal

from gateway.points.dynamic import Dynamic, resolve, sources
from gateway.points.expression import Expression, Names
from gateway.points.layout import Layout
from gateway.points.values import Quality

Table = Literal["holding", "input", "coil", "discrete", "file"]
Category = Literal["measurement", "setting", "diagnostic", "identity"]
ValueKind = Literal["number", "boolean", "enum", "text"]
Span = tuple[Fraction, Fraction]

ONE, ZERO = Fraction(1), Fraction(0)


@dataclass(frozen=True, slots=True)
class HomeAssistantHints:
    device_class: str | None = None
    state_class: str | None = None
    icon: str | None = None
    enabled: bool | None = None


@dataclass(frozen=True, slots=True, eq=False, kw_only=True)
class Point:
    """Coils and discrete inputs count as registers that hold 0 or 1."""

    name: str
    address: int
    table: Table = "holding"
    file: int = 0
    layout: Layout = field(default_factory=Layout)

    scale: Fraction | Dynamic[Fraction] = ONE
    offset: Fraction | Dynamic[Fraction] = ZERO
    span: Span | Dynamic[Span] | None = None
    raw_span: Span | None = None
    precision: int | None = None
    as_text: bool = False
    unit: str | Dynamic[str] | None = None
    enum: Mapping[int, str] | None = None
    true_value: int | None = None
    sentinels: Mapping[Fraction, Quality] | None = None
    active_when: Expression | None = None
    counter: bool = False

    category: Category = "measurement"
    interval: float | None = None
    deadband: Fraction = ZERO
    hidden: bool = False

    writable: bool = False
    write_only: bool = False
    read_back: bool = True
    guarded: bool = False
    minimum: Fraction | Dynamic[Fraction] | None = None
    maximum: Fraction | Dynamic[Fraction] | None = None
    write_function: int | None = None

    label: str | None = None
    description: str = ""
    advanced: bool = False
    homeassistant: HomeAssistantHints = HomeAssistantHints()

    # The points without which its registers cannot be understood, and those that its limits follow.
    value_sources: frozenset[str] = field(init=False)
    limit_sources: frozenset[str] = field(init=False)

    def __post_init__(self) -> None:
        meaning = self.scale, self.offset, self.span, self.unit, self.active_when
        object.__setattr__(self, "value_sources", sources(*meaning))
        object.__setattr__(self, "limit_sources", sources(self.minimum, self.maximum))

    @property
    def end(self) -> int:
        return self.address + self.layout.registers

    @property
    def title(self) -> str:
        return self.label or self.name.replace("_", " ").capitalize()

    @property
    def kind(self) -> ValueKind:
        if self.enum:
            return "enum"
        if self.layout.type == "bool":
            return "boolean"
        return "text" if self.layout.is_text or self.as_text else "number"

    @property
    def published(self) -> bool:
        return not (self.hidden or self.write_only)

    def overlaps(self, other: "Point") -> bool:
        same_place = (self.table, self.file) == (other.table, other.file)
        return same_place and self.address < other.end and other.address < self.end

    def linear(self, names: Names) -> tuple[Fraction, Fraction]:
        """The scale and offset that apply now."""
        if self.span is None:
            return resolve(self.scale, names), resolve(self.offset, names)
        span: Span = resolve(self.span, names)
        raw_low, raw_high = self.raw_span or self.layout.raw_range
        scale = (span[1] - span[0]) / (raw_high - raw_low)
        return scale, span[0] - raw_low * scale

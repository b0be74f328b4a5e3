"""What a scan has found so far."""

from dataclasses import dataclass, field
from typing import Any, NamedTuple

from gateway.commissioning.target import bus_keys
from gateway.config.site import BusConfig
from gateway.points.point import Table

_PLC_PREFIXES = {"coil": 0, "discrete": 1, "input": 3, "holding": 4}


class Run(NamedTuple):
    """Addresses in a row that answer."""

    table: Table
    first: int
    last: int
    step: int = 1  # 2 where registers answer only in pairs

    def __str__(self) -> str:
        ends = dict.fromkeys((self.first, self.last))
        digits = 4 if self.last < 9999 else 5
        decimal, in_hex = "-".join(map(str, ends)), "-".join(f"0x{end:04X}" for end in ends)
        plc = "-".join(f"{_PLC_PREFIXES[self.table]}{end + 1:0{digits}}" for end in ends)
        return f"{self.table} {decimal} ({in_hex}, PLC {plc})" + (", in pairs" if self.step == 2 else "")


@dataclass
class FoundUnit:
    unit_id: int
    bus: BusConfig
    refusal: int | None  # its exception to the first read, if any
    profile: str | None = None
    description: str = ""
    candidates: list[str] = field(default_factory=list)  # every profile that fits
    identification: dict[str, str] = field(default_factory=dict)
    sample: Run | None = None  # a few registers of an unknown device
    map: list[Run] | None = None
    response_time: float = 0.0
    answers_every_id: bool = False

    @property
    def verdict(self) -> str:
        verdict = f"{self.profile} ({self.description})" if self.profile else "unknown"
        if len(self.candidates) > 1:
            verdict += f" (it fits {' and '.join(self.candidates)} alike)"
        if self.identification:
            verdict += f"; it calls itself {', '.join(self.identification.values())}"
        return verdict

    def resembles(self, other: "FoundUnit") -> bool:
        keys = ("bus", "refusal", "candidates", "identification", "sample")
        return all(getattr(self, key) == getattr(other, key) for key in keys)

    def payload(self) -> dict[str, Any]:
        return {
            "unit_id": self.unit_id,
            "bus": bus_keys(self.bus) | {"framing": self.bus.framing},
            "profile": self.profile,
            "candidates": self.candidates,
            "identification": self.identification,
            "response_time": round(self.response_time, 3),
            "answers_every_id": self.answers_every_id,
            "map": None if self.map is None else [run._asdict() for run in self.map],
        }


@dataclass
class Findings:
    units: list[FoundUnit] = field(default_factory=list)
    notes: list[str] = field(default_factory=list)
    refused: list[BusConfig] = field(default_factory=list)  # settings that the port cannot take
    garbled: dict[int, list[BusConfig]] = field(default_factory=dict)  # by unit id
    unconfirmed: set[int] = field(default_factory=set)  # heard, but never in answer to a question
    converter: BusConfig | None = None  # the setting at which one said that a unit is absent
    hung_up: bool = False  # on every request
    echo: bool = False
    complete: bool = False

    def unit(self, unit_id: int) -> FoundUnit | None:
        return next((unit for unit in self.units if unit.unit_id == unit_id), None)

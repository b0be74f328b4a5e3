"""A profile: what one model of instrument holds, and how it behaves."""

from typing import Annotated, Any, Literal, Self

from pydantic import model_validator

from gateway.config import fields
from gateway.config.fields import Duration, Formula, Model, Name, Number, Text, Version, Word, integer, one_of
from gateway.config.point import OrderName, QualityName, WriteFunction
from gateway.config.validation import KeyFault
from gateway.points.point import Table

Parity = Literal["none", "even", "odd"]
ParityName = Annotated[Parity, one_of(Parity, n="none", e="even", o="odd")]
Baud = Annotated[int, integer(50, 4_000_000)]
ExceptionAction = Literal["fail", "split", "retry", "pending", "accepted", "offline"]


class ExceptionRule(Model):
    code: Name = "device_error"
    """The error code of a command that gets this exception."""
    message: Text
    action: Annotated[ExceptionAction, one_of(ExceptionAction)] = "fail"
    """split: read in smaller blocks. retry: nothing was done, so send it again. pending: still working.
    accepted: the write was taken, with a warning. offline: the unit is not there."""
    quality: QualityName | None = None
    """The quality of the points that were being read; device_error by default."""


Byte = Annotated[int, integer(1, 255)]


class Limits(Model):
    """Keys that a profile states and a device in the site config may override."""

    functions: list[Annotated[int, integer(1, 127)]] | None = None
    """The function codes that the device offers."""
    max_read: Annotated[int, integer(1, 2000)] = 2000
    """The most registers or bits in one read. The protocol's own limits always apply."""
    max_write: Annotated[int, integer(1, 123)] = 123
    """The most registers in one write."""
    max_gap: Annotated[int, integer(0, 2000)] = 0
    """The most undeclared registers in a row that a read may pass over."""
    regions: dict[Annotated[Table, one_of(Table)], list[tuple[Word, Word]]] = {}
    """For each table, [first, last] ranges whose edges no read may cross."""
    write_function: WriteFunction | None = None
    """For a device that accepts only 6 or only 16 (only 5 or only 15 for coils)."""
    order: OrderName = "ABCD"
    """The byte order of points that state none."""
    silence: Number | None = None
    """Character times between frames, where 3.5 is too few."""
    settings_interval: Duration = 60.0
    """How often settings and diagnostics are polled."""
    read_back_wait: Duration = 1.0
    """How long the device may show the old value after a write."""
    ignores_bad_reads: bool = False
    """It is silent where it should refuse, so silence has to do as the proof against late replies."""
    exceptions: Annotated[dict[Byte, ExceptionRule], fields.distinct_keys(fields.number)] = {}
    """Exception codes to which the device gives its own meaning."""

    @model_validator(mode="after")
    def _sane(self) -> Self:
        if any(first > last for ranges in self.regions.values() for first, last in ranges):
            raise KeyFault("regions", "a region is [first, last]; swap the two")
        if self.silence is not None and not 3.5 <= self.silence <= 1000:
            raise KeyFault("silence", "use 3.5 to 1000 character times")
        return self

    def offers(self, function: int) -> bool:
        return self.functions is None or function in self.functions

    def region_edges(self, table: Table) -> set[int]:
        return {edge for first, last in self.regions.get(table, ()) for edge in (first, last + 1)}


class SerialDefaults(Model):
    baud: Baud = 9600
    parity: ParityName = "none"


class InfoPoints(Model):
    """The points that tell which device this is."""

    model: Name | None = None
    serial_number: Name | None = None
    firmware: Name | None = None
    hardware: Name | None = None


class ProfileConfig(Limits):
    version: Version = 1
    description: Text = ""
    manufacturer: Text | None = None
    model: Text | None = None
    serial: SerialDefaults | None = None
    """The line settings that it leaves the factory with."""
    info: InfoPoints = InfoPoints()
    identify: list[Formula] = []
    """`gateway scan` recognises the instrument when all of these are true. They may use `unit_id`."""
    notes: list[Text] = []
    """Shown on the profile's doc page."""
    unconfirmed: list[Text] = []
    """Assumptions that nobody has checked on hardware."""
    # Points and procedures are validated one by one, so that one error hides no other.
    points: dict[Name, Any] = {}
    procedures: dict[Name, Any] = {}

"""What happened on a bus, for metrics, the dashboard and --trace."""

from bisect import bisect_left
from collections import Counter
from dataclasses import dataclass, field
from typing import Literal, NamedTuple

BUCKETS = (0.001, 0.0025, 0.005, 0.01, 0.025, 0.05, 0.1, 0.25, 0.5, 1.0, 2.5, 10.0)

ErrorKind = Literal["timeout", "checksum", "noise", "wrong_reply", "late_reply", "exception", "link"]


class Histogram:
    """Seconds. `counts` has one more entry than BUCKETS, for all that is above the last."""

    __slots__ = ("counts", "total")

    def __init__(self) -> None:
        self.counts = [0] * (len(BUCKETS) + 1)
        self.total = 0.0

    def observe(self, seconds: float) -> None:
        self.counts[bisect_left(BUCKETS, seconds)] += 1
        self.total += seconds


@dataclass(slots=True)
class BusStats:
    requests: int = 0
    errors: Counter[ErrorKind] = field(default_factory=Counter)
    latency: Histogram = field(default_factory=Histogram)
    lateness: Histogram = field(default_factory=Histogram)
    missed_polls: int = 0
    busy_seconds: float = 0.0


class Traced(NamedTuple):
    """One event on the wire."""

    time: float  # of the wall clock
    kind: Literal["request", "reply", "echo"] | ErrorKind
    data: bytes = b""  # as on the wire
    unit: int | None = None
    pdu: bytes = b""
    elapsed: float | None = None  # since the request

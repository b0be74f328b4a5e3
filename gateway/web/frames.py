"""Each bus's latest frames. They are put into words only when someone asks."""

from collections import deque
from collections.abc import Collection
from typing import Any

from gateway.logs import timestamp
from gateway.modbus.describe import describe
from gateway.modbus.stats import Traced

MOST_PER_BUS = 50
_FEWEST_PER_BUS = 6
_IN_ALL = 5000


class Frames:
    def __init__(self) -> None:
        self._latest: dict[str, deque[Traced]] = {}

    def follow(self, buses: Collection[str]) -> None:
        share = max(_FEWEST_PER_BUS, min(MOST_PER_BUS, _IN_ALL // max(1, len(buses))))
        self._latest = {bus: deque(self._latest.get(bus, ()), share) for bus in buses}

    def add(self, bus: str, event: Traced) -> None:
        if (latest := self._latest.get(bus)) is not None:
            latest.append(event)

    def of(self, bus: str, limit: int) -> list[dict[str, Any]]:
        """Oldest first."""
        return [
            {
                "ts": timestamp(event.time),
                "kind": event.kind,
                "hex": event.data.hex(" ").upper(),
                "meaning": describe(event),
                "elapsed": None if event.elapsed is None else round(event.elapsed, 6),
            }
            for event in (list(self._latest.get(bus, ()))[-limit:] if limit else ())
        ]

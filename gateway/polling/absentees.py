"""Decides when to look for offline devices, so that they cost the others little. Pure."""

import math
from collections import deque
from dataclasses import dataclass

from gateway.polling.poll import Station

PAUSE = 1.0  # the least time between two tries of one device
BUS_SHARE = 0.08  # the most of a busy bus that is spent waiting for dead devices


@dataclass(slots=True)
class _Absentee:
    station: Station
    tried_at: float
    # It went missing with everyone else, so it is probably back when anyone is.
    urgent: bool


class Absentees:
    def __init__(self) -> None:
        self._queue: deque[_Absentee] = deque()
        self._affordable_at = 0.0

    def add(self, station: Station, now: float, *, wasted: float, with_everyone: bool) -> None:
        station.is_absent = True
        self._queue.append(_Absentee(station, now, with_everyone))
        if not with_everyone and wasted:
            self._affordable_at = max(self._affordable_at, now + wasted * (1 / BUS_SHARE - 1))

    def remove(self, station: Station) -> None:
        self._queue = deque(absentee for absentee in self._queue if absentee.station is not station)

    def __len__(self) -> int:
        return len(self._queue)

    def next_try(self, now: float, next_poll: float) -> float:
        if not self._queue:
            return math.inf
        first = self._queue[0]
        earliest = first.tried_at + PAUSE
        if first.urgent or max(earliest, now) + first.station.reader.unit.timeout < next_poll:
            return earliest
        return max(earliest, self._affordable_at)

    def take(self) -> Station:
        return self._queue.popleft().station

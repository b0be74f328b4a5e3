"""Decides which poll goes next: of those that are due, the one with the earliest deadline. Pure."""

import heapq
import math
from collections import deque
from itertools import count

from gateway.polling.poll import Poll

# How long the polls with interval 0, which fill spare time, may be kept waiting.
_SPARE_PATIENCE = 1.0
_WORTH_WAITING = 0.1  # of a read's time


class Agenda:
    def __init__(self) -> None:
        self._waiting: list[tuple[float, int, float, Poll]] = []
        self._due: list[tuple[float, int, Poll]] = []
        self._spare: deque[tuple[int, Poll]] = deque()
        self._spare_served = 0.0
        self._tickets = count(1)

    def add(self, poll: Poll, at: float, deadline: float) -> None:
        """Replaces the poll's earlier entry, if it has one."""
        poll.ticket = next(self._tickets)
        heapq.heappush(self._waiting, (at, poll.ticket, deadline, poll))

    def add_spare(self, poll: Poll) -> None:
        poll.ticket = next(self._tickets)
        self._spare.append((poll.ticket, poll))

    def remove(self, poll: Poll) -> None:
        poll.ticket = 0

    def next_due(self, now: float) -> float:
        """When there will be something to do. The past, if there is now."""
        waiting, due, spare = self._waiting, self._due, self._spare
        while waiting and (waiting[0][0] <= now or waiting[0][1] != waiting[0][3].ticket):
            _, ticket, deadline, poll = heapq.heappop(waiting)
            if ticket == poll.ticket:
                heapq.heappush(due, (deadline, ticket, poll))
        while due and due[0][1] != due[0][2].ticket:
            heapq.heappop(due)
        while spare and spare[0][0] != spare[0][1].ticket:
            spare.popleft()
        if due and waiting and waiting[0][2] < due[0][0]:
            # Better a moment's idling than a more urgent poll held up for almost a whole read.
            at, poll = waiting[0][0], due[0][2]
            if at - now < _WORTH_WAITING * poll.cost / max(1, len(poll.plan.blocks)):
                return at
        return -math.inf if due or spare else waiting[0][0] if waiting else math.inf

    def take(self, now: float) -> tuple[Poll, float]:
        """The next poll and its deadline, once `next_due` has said that there is one."""
        if self._spare and (not self._due or now - self._spare_served > _SPARE_PATIENCE):
            self._spare_served = now
            return self._spare.popleft()[1], now
        deadline, _, poll = heapq.heappop(self._due)
        return poll, deadline

    def compact(self) -> None:
        """Drops replaced entries, which would otherwise stay until they fall due."""
        self._waiting = [entry for entry in self._waiting if entry[1] == entry[3].ticket]
        heapq.heapify(self._waiting)

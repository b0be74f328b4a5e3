"""The late-reply guard against a model of a unit that delays, drops and refuses as it pleases."""

import random
from collections import deque

import pytest

from gateway.modbus.request import read
from gateway.modbus.unit import Unit

A, B = read("holding", 0, 4), read("holding", 10, 4)
RICH = [A, *(read("holding", 0, count) for count in (1, 2, 3))]


class Bench:
    def __init__(self, probes, refuses=lambda request: False):
        self.unit, self.queue, self.refuses = Unit(1, 1.0, probes), deque(), refuses

    def reply_to(self, request):
        if self.refuses(request):
            return bytes((request.function | 0x80, 2))
        return request.shape + bytes(request.reply_size - 2)

    def exchange(self, request, is_probe, arrivals, heard):
        """Returns the token of the request whose reply was taken for this one's."""
        self.unit.sent(request)
        token = object()
        if heard:
            self.queue.append((request, token))
        for _ in range(min(arrivals, len(self.queue))):
            old, answered = self.queue.popleft()
            pdu = self.reply_to(old)
            self.unit.credit(pdu)
            if (request.accepts(pdu) or request.refused_by(pdu)) and (is_probe or self.unit.in_step):
                assert is_probe or answered is token, "a reply was given to the wrong request"
                return True
        return False

    def transact(self, request, behave):
        for _ in range(4):
            if (probe := self.unit.probe_before(request)) is None:
                return self.exchange(request, False, *behave())
            if not self.exchange(probe, True, *behave()):
                break
        return False


KINDS = {
    "many registers": (RICH, [A, B], lambda request: False),
    "one register": ([RICH[1]], [RICH[1]], lambda request: request != RICH[1]),
    "one block refused": (RICH, [A, B], lambda request: request == B or request.function != 3),
    "all refused": (RICH, [A, B], lambda request: True),
}


@pytest.mark.parametrize("kind", KINDS)
@pytest.mark.parametrize("seed", range(25))
def test_no_reply_is_misplaced_and_the_unit_recovers(kind, seed):
    probes, polls, refuses = KINDS[kind]
    bench, chance = Bench(probes, refuses), random.Random(seed)
    for _ in range(200):
        bench.transact(chance.choice(polls), lambda: (chance.choice([0, 1, 1, 2, 9]), chance.random() < 0.8))
    for _ in range(seed * 10):
        bench.transact(polls[0], lambda: (0, False))
    outcomes = [bench.transact(polls[turn % len(polls)], lambda: (99, True)) for turn in range(30)]
    assert all(outcomes[-10:])


def test_a_reply_that_an_earlier_run_is_owed_is_not_trusted():
    bench = Bench(RICH)
    bench.queue.append((A, "the earlier run's"))
    bench.unit.expect_only([A, B])
    bench.unit.distrust()
    assert bench.transact(B, lambda: (9, True))

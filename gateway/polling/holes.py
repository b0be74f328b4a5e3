"""What a device has shown that it cannot read."""

from dataclasses import dataclass

from gateway.modbus.request import Request
from gateway.points.values import NotGood
from gateway.polling.planner import Block, Cut

_LONGEST_REST = 30.0


@dataclass(slots=True)
class _Rest:
    until: float
    length: float
    fault: NotGood


class Holes:
    def __init__(self) -> None:
        self.cuts: frozenset[Cut] = frozenset()
        self._resting: dict[Request, _Rest] = {}

    def forget(self) -> None:
        self.cuts = frozenset()
        self._resting.clear()

    def learn(self, splits: list[Cut], bad: list[Block]) -> None:
        """Bad points get reads of their own, and the rest join up again. With none, it was the length."""
        around = {cut for block in bad for cut in _around(block)}
        self.cuts |= around if not around <= self.cuts else set(splits)

    def rest(self, block: Block, fault: NotGood, now: float) -> None:
        """A read that keeps failing is tried less and less often."""
        previous = self._resting.get(block.request)
        length = min(max(previous.length * 2, 1.0), _LONGEST_REST) if previous else 0.0
        self._resting[block.request] = _Rest(now + length, length, fault)

    def resting(self, block: Block, now: float) -> NotGood | None:
        rest = self._resting.get(block.request) if self._resting else None
        return rest.fault if rest and now < rest.until else None

    def answered(self, block: Block) -> None:
        if self._resting and block.request in self._resting:
            del self._resting[block.request]
            self.cuts -= set(_around(block))


def _around(block: Block) -> tuple[Cut, Cut]:
    return (block.table, block.address), (block.table, block.address + 1)

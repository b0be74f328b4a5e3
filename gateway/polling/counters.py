"""Withholds the short drops of a value that only rises."""

from gateway.points.values import Value, as_number

_READINGS_TO_BELIEVE_A_DROP = 3


class CounterGuard:
    def __init__(self) -> None:
        self._last: Value | None = None
        self._drops = 0

    def accepts(self, value: Value) -> bool:
        # With no history, a 0 may be the glitch itself.
        dropped = value == 0 if self._last is None else as_number(value) < as_number(self._last)
        self._drops = self._drops + 1 if dropped else 0
        if 0 < self._drops < _READINGS_TO_BELIEVE_A_DROP:
            return False
        self._last, self._drops = value, 0
        return True

"""A calibration kept in the gateway: from what the device reads to what is true."""

from bisect import bisect_right
from collections.abc import Iterable
from fractions import Fraction
from itertools import pairwise

from gateway.points.values import Unfit, Value, as_number, decimals_of, from_fraction, shown

Pair = tuple[Fraction, Fraction]  # measured, actual

MAX_PAIRS = 32
_EXTRA_DECIMALS = 2
_LIMIT = 10**30


class Correction:
    """One pair is an offset. More are straight lines between neighbours, continued past both ends."""

    def __init__(self, pairs: Iterable[Pair]) -> None:
        self.pairs = sorted(pairs)
        if not 1 <= len(self.pairs) <= MAX_PAIRS:
            raise Unfit("degenerate", f"a correction needs 1 to {MAX_PAIRS} pairs, not {len(self.pairs)}")
        for number in (number for pair in self.pairs for number in pair):
            if abs(number) > _LIMIT or number.denominator > _LIMIT:
                raise Unfit("out_of_range", f"{shown(number)} is too large, or has too many decimals")
        for (measured, actual), (next_measured, next_actual) in pairwise(self.pairs):
            if measured == next_measured:
                raise Unfit("degenerate", f"two pairs have the same measured value, {shown(measured)}")
            if actual == next_actual:
                raise Unfit("degenerate", f"two pairs have the same actual value, {shown(actual)}")
        if any(a[1] > b[1] for a, b in pairwise(self.pairs)):
            raise Unfit(
                "degenerate",
                "the actual values fall as the measured ones rise; check that no pair is swapped",
            )
        self._measured = [measured for measured, _ in self.pairs]
        self._decimals = max(decimals_of(actual) for _, actual in self.pairs)

    def apply(self, value: Value) -> Value:
        number = as_number(value)
        if len(self.pairs) == 1:
            return from_fraction(number + self.pairs[0][1] - self.pairs[0][0], whole=False)
        upper = min(max(bisect_right(self._measured, number), 1), len(self.pairs) - 1)
        (x0, y0), (x1, y1) = self.pairs[upper - 1], self.pairs[upper]
        slope = (y1 - y0) / (x1 - x0)
        # Enough decimals to keep the reading's resolution, however much the slope shrinks it.
        decimals = max(self._decimals, decimals_of(number) + len(str(int(1 / slope)))) + _EXTRA_DECIMALS
        return from_fraction(round(y0 + (number - x0) * slope, decimals), whole=False)

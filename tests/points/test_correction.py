from fractions import Fraction

import pytest

from gateway.points.correction import Correction
from gateway.points.values import Unfit


def correction(*pairs):
    return Correction([(Fraction(str(measured)), Fraction(str(actual))) for measured, actual in pairs])


def test_one_pair_is_an_exact_offset():
    assert correction((20.3, 20.1)).apply(6.8) == 6.6


def test_lines_join_the_pairs_and_continue_past_the_ends():
    curve = correction((10, 30), (0, 0), (20, 40))
    assert [curve.apply(x) for x in (-1, 0, 5, 10, 15, 21)] == [-3, 0, 15, 30, 35, 41]


def test_a_small_slope_keeps_the_readings_resolution():
    curve = correction((0, 0), (60000, 1))
    assert curve.apply(1000) != curve.apply(1001)


@pytest.mark.parametrize(
    "pairs",
    [
        [],
        [(1, 1), (1, 2)],
        [(0, 50), (50, 0)],
        [(1, 1), (2, 1)],
        [(1, 1), (2, 3), (3, 2)],
        [(n, n) for n in range(33)],
    ],
)
def test_degenerate_pairs_are_refused(pairs):
    with pytest.raises(Unfit):
        correction(*pairs)

from fractions import Fraction

import pytest

from gateway.points.expression import Expression, ExpressionError


@pytest.mark.parametrize(
    ("source", "value"),
    [
        ("0.1 + 0.2 == 0.3", True),
        ("x * 100", 29),
        ("10 ** -2", Fraction(1, 100)),
        ("0x10 >> 4 | 2", 3),
        ("0 < x <= 0.29 and not false", True),
        ("1 if mode == 'auto' else 2", 1),
        ("round(x, 1) + max(1, 2) + abs(-1)", Fraction(33, 10)),
        ("startswith(mode, 'au') and has_value(x)", True),
    ],
)
def test_arithmetic_is_exact(source, value):
    assert Expression(source)({"x": 0.29, "mode": "auto"}) == value


@pytest.mark.parametrize(
    "source",
    [
        "__import__('os')",
        "x.real",
        "x[0]",
        "[1]",
        "lambda: 1",
        "f'{x}'",
        "open('f')",
        "(y := 1)",
        "1j",
        "1 +",
        "-" * 99 + "1",
        "1" * 501,
    ],
)
def test_nothing_else_compiles(source):
    with pytest.raises(ExpressionError):
        Expression(source)


@pytest.mark.parametrize(
    "source", ["1 / 0", "9 ** 9 ** 9", "((9 ** 64) ** 64) ** 64", "'a' * 9", "1 << 999", "missing", "0 ** -1"]
)
def test_what_cannot_be_computed_is_an_error_at_once(source):
    with pytest.raises(ExpressionError):
        Expression(source)({})

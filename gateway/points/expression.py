"""The arithmetic that profiles may use. It is exact, and it cannot reach Python."""

import ast
import operator
from collections.abc import Callable, Mapping
from fractions import Fraction
from typing import Any

from gateway.points.values import Value, as_number, parse_number, shown

Operand = Fraction | bool | str
Names = Mapping[str, Fraction | Value | None]
_Evaluator = Callable[[Names], Operand]

MAX_LENGTH = 500
_MAX_BITS = 4096
_MAX_DEPTH = 40


class ExpressionError(ValueError):
    pass


def _number(value: Operand) -> Fraction:
    if isinstance(value, str):
        raise ExpressionError(f"{shown(value)} is not a number")
    return Fraction(value)


def _text(value: Operand) -> str:
    if not isinstance(value, str):
        raise ExpressionError(f"{shown(value)} is not text")
    return value


def _integer(value: Operand, limit: int = 2**64) -> int:
    number = _number(value)
    if number.denominator != 1 or abs(number) > limit:
        raise ExpressionError(f"{shown(value)} is not a whole number within ±{limit}")
    return number.numerator


def _arithmetic(function: Callable[[Any, Any], Any]) -> Callable[[Operand, Operand], Any]:
    return lambda a, b: function(_number(a), _number(b))


_BINARY: dict[type, Callable[[Operand, Operand], Any]] = {
    ast.Add: _arithmetic(operator.add),
    ast.Sub: _arithmetic(operator.sub),
    ast.Mult: _arithmetic(operator.mul),
    ast.Div: _arithmetic(operator.truediv),
    ast.FloorDiv: _arithmetic(operator.floordiv),
    ast.Mod: _arithmetic(operator.mod),
    ast.Pow: lambda a, b: _number(a) ** _integer(b, 64),
    ast.BitAnd: lambda a, b: _integer(a) & _integer(b),
    ast.BitOr: lambda a, b: _integer(a) | _integer(b),
    ast.LShift: lambda a, b: _integer(a) << abs(_integer(b, 64)),
    ast.RShift: lambda a, b: _integer(a) >> abs(_integer(b, 64)),
}
_COMPARISONS: dict[type, Callable[[Operand, Operand], bool]] = {
    ast.Eq: operator.eq,
    ast.NotEq: operator.ne,
    ast.Lt: _arithmetic(operator.lt),
    ast.LtE: _arithmetic(operator.le),
    ast.Gt: _arithmetic(operator.gt),
    ast.GtE: _arithmetic(operator.ge),
}
_FUNCTIONS: dict[str, tuple[range, Callable[..., Operand]]] = {
    "abs": (range(1, 2), lambda x: abs(_number(x))),
    "min": (range(2, 9), lambda *xs: min(map(_number, xs))),
    "max": (range(2, 9), lambda *xs: max(map(_number, xs))),
    "round": (range(1, 3), lambda x, places=Fraction(0): round(_number(x), _integer(places, 64))),
    "has_value": (range(1, 9), lambda *_: True),  # looking a name up fails if it has none
    "startswith": (range(2, 3), lambda text, start: _text(text).startswith(_text(start))),
}


def _bounded(result: Fraction | int) -> Fraction:
    number = Fraction(result)
    if max(number.numerator.bit_length(), number.denominator.bit_length()) > _MAX_BITS:
        raise ExpressionError("the result is too large")
    return number


def _look_up(name: str, names: Names) -> Operand:
    value = names.get(name)
    if value is None:
        raise ExpressionError(f"{name} has no value")
    return value if isinstance(value, bool | str) else as_number(value)


class Expression:
    def __init__(self, source: str) -> None:
        self.source = " ".join(source.split())
        self.names: set[str] = set()
        # Each (name, text) that is tested for equality, so that a misspelt enum label can be caught.
        self.compared_texts: list[tuple[str, str]] = []
        if len(self.source) > MAX_LENGTH:
            raise ExpressionError(f"an expression has at most {MAX_LENGTH} characters")
        try:
            tree = ast.parse(self.source, mode="eval")
        except (SyntaxError, ValueError, RecursionError, MemoryError):
            raise ExpressionError(f"cannot read the expression {shown(self.source)}") from None
        self._evaluate = self._compile(tree.body, 0)

    def __repr__(self) -> str:
        return f"Expression({self.source!r})"

    def __call__(self, names: Names) -> Operand:
        try:
            return self._evaluate(names)
        except ZeroDivisionError:
            raise ExpressionError(f"division by zero in {self.source}") from None

    def _compile(self, node: ast.expr, depth: int) -> _Evaluator:
        if depth > _MAX_DEPTH:
            raise ExpressionError(f"an expression nests at most {_MAX_DEPTH} deep")

        def each(*nodes: ast.expr) -> list[_Evaluator]:
            return [self._compile(child, depth + 1) for child in nodes]

        match node:
            case ast.Constant(value=bool() | str() as literal):
                return lambda _: literal
            case ast.Constant(value=int() | float()):
                number = parse_number(ast.get_source_segment(self.source, node) or "")
                if number is not None:
                    return lambda _: number
            case ast.Name(id="true" | "false" as word):
                return lambda _: word == "true"
            case ast.Name(id=name):
                self.names.add(name)
                return lambda names: _look_up(name, names)
            case ast.UnaryOp(op=ast.Not()):
                (operand,) = each(node.operand)
                return lambda names: not operand(names)
            case ast.UnaryOp(op=ast.USub() | ast.UAdd() as sign):
                (operand,) = each(node.operand)
                factor = -1 if isinstance(sign, ast.USub) else 1
                return lambda names: factor * _number(operand(names))
            case ast.BinOp() if type(node.op) in _BINARY:
                apply, (left, right) = _BINARY[type(node.op)], each(node.left, node.right)
                return lambda names: _bounded(apply(left(names), right(names)))
            case ast.BoolOp():
                combine, terms = all if isinstance(node.op, ast.And) else any, each(*node.values)
                return lambda names: combine(term(names) for term in terms)
            case ast.IfExp():
                test, yes, no = each(node.test, node.body, node.orelse)
                return lambda names: yes(names) if test(names) else no(names)
            case ast.Compare() if all(type(op) in _COMPARISONS for op in node.ops):
                self._note_compared_text(node)
                tests, sides = [_COMPARISONS[type(op)] for op in node.ops], each(node.left, *node.comparators)
                return lambda names: all(t(sides[i](names), sides[i + 1](names)) for i, t in enumerate(tests))
            case ast.Call(func=ast.Name(id=name), keywords=[]) if name in _FUNCTIONS:
                (counts, function), arguments = _FUNCTIONS[name], each(*node.args)
                if len(arguments) not in counts:
                    raise ExpressionError(f"{name}() cannot take {len(arguments)} arguments")
                return lambda names: function(*(argument(names) for argument in arguments))
        raise ExpressionError(
            f"{shown(ast.unparse(node))} is not allowed; use names, numbers, 'text', arithmetic, "
            f"comparisons, and, or, not, and the functions {', '.join(_FUNCTIONS)}"
        )

    def _note_compared_text(self, node: ast.Compare) -> None:
        match node.left, node.comparators:
            case (ast.Name(id=name), [ast.Constant(value=str(text))]) | (
                ast.Constant(value=str(text)),
                [ast.Name(id=name)],
            ):
                self.compared_texts.append((name, text))

"""The field types of configs and profiles. Each takes the text that a person wrote."""

import re
from collections.abc import Callable
from fractions import Fraction
from functools import lru_cache
from typing import Annotated, Any, get_args

from pydantic import BaseModel, BeforeValidator, ConfigDict, PlainValidator, WithJsonSchema

from gateway.config.problems import suggest
from gateway.points.expression import Expression, Operand
from gateway.points.values import parse_number, shown

MAX_NAME = 64
_NUMBER_REMEDY = "write it like 12, 0.1 or 0x1F"
_NAME = re.compile(r"\w[\w.-]*")
_DURATION = re.compile(r"(.*?)\s*(ms|s|m|min|h|d)?", re.IGNORECASE | re.DOTALL)
_SECONDS: dict[str, Fraction | int] = {
    "ms": Fraction(1, 1000),
    "s": 1,
    "m": 60,
    "min": 60,
    "h": 3600,
    "d": 86400,
}
_SIZE = re.compile(r"(.*?)\s*(?:([kmg])i?b?|b)?", re.IGNORECASE | re.DOTALL)


class Model(BaseModel):
    model_config = ConfigDict(
        extra="forbid",
        frozen=True,
        use_attribute_docstrings=True,
        hide_input_in_errors=True,
        defer_build=True,
    )


def number(value: Any) -> Fraction:
    if value is None or isinstance(value, dict | list):
        raise ValueError(f"{described(value)} is not a number; {_NUMBER_REMEDY}")
    return _number(str(value))


@lru_cache(maxsize=4096)
def _number(written: str) -> Fraction:
    text = written.strip().replace("\u2212", "-")
    if re.fullmatch(r"[+-]?[1-9]\d{0,2},\d{3}", text):
        raise ValueError(
            f"{text} could be {text.replace(',', '.')} or {text.replace(',', '')}; write one of those"
        )
    parsed = parse_number(text.replace(",", ".") if re.fullmatch(r"[+-]?\d+,\d+", text) else text)
    if parsed is None:
        raise ValueError(f"{shown(written)} is not a number; {_NUMBER_REMEDY}")
    if abs(parsed) > 10**308:
        raise ValueError(f"{shown(written)} is too large")
    return parsed


def described(value: Any) -> str:
    if isinstance(value, dict | list):
        return "a mapping" if isinstance(value, dict) else "a list"
    return "an empty value" if value is None else shown(value)


def integer(low: int, high: int) -> PlainValidator:
    def validate(value: Any) -> int:
        parsed = number(value)
        if parsed.denominator != 1 or not low <= parsed.numerator <= high:
            raise ValueError(f"{shown(parsed)} is not allowed; use a whole number from {low} to {high}")
        return parsed.numerator

    return PlainValidator(validate, json_schema_input_type=int | str)


def duration(value: Any) -> float:
    match = _DURATION.fullmatch(str(value).strip())
    try:
        seconds = number(match[1]) * _SECONDS[(match[2] or "s").lower()] if match else -1
    except ValueError:
        seconds = -1
    if not 0 <= seconds <= 366 * 86400:
        raise ValueError(f"{described(value)} is not a duration; write it like 500ms, 2s, 5m or 1h")
    return float(seconds)


def _positive_duration(value: Any) -> float:
    if (seconds := duration(value)) == 0:
        raise ValueError("must be longer than 0")
    return seconds


def _size(value: Any) -> int:
    match = _SIZE.fullmatch(str(value).strip())
    amount = parse_number(match[1]) if match else None
    if match is None or amount is None:
        raise ValueError(f"{described(value)} is not a size; write it like 256MiB")
    size = int(amount * 1024 ** " kmg".index((match[2] or " ").lower()))
    if size < 64 * 1024:
        raise ValueError("must be at least 64KiB")
    return size


def name(value: Any) -> str:
    if value is None:
        raise ValueError("is empty; give a name")
    if not isinstance(value, str) or not _NAME.fullmatch(value) or len(value) > MAX_NAME:
        raise ValueError(
            f"{described(value)} would break a topic; use up to {MAX_NAME} letters, digits, `_`, `-` and `.`"
        )
    return value


def topic(value: Any) -> str:
    levels = value.split("/") if isinstance(value, str) else [""]
    if (
        not all(level.isprintable() and re.fullmatch(r"[^+#$][^+#]*", level) for level in levels)
        or len(value) > 200
    ):
        raise ValueError(
            f"{described(value)} would break a topic; remove any +, #, leading $ and outer or double /"
        )
    return str(value)


def expression(value: Any) -> Expression:
    if value is None or isinstance(value, dict | list):
        raise ValueError(f"{described(value)} is not an expression; write it like `standard * 100`")
    return Expression(str(value))


def operand(value: Any) -> Operand:
    text = str(value)
    parsed = parse_number(text)
    return {"true": True, "false": False}.get(text, text) if parsed is None else parsed


def one_of(literal: Any, **synonyms: str) -> BeforeValidator:
    """Accepts a Literal's members in any letter case."""
    members = get_args(literal) or tuple(literal)
    known = {str(member).lower(): member for member in members} | synonyms

    def validate(value: Any) -> Any:
        text = str(value).strip().lower()
        if value is None or text not in known:
            raise ValueError(f"{described(value)} is not allowed; {suggest(text, map(str, members))}")
        return known[text]

    return BeforeValidator(validate)


def distinct_keys(parse: Callable[[Any], Any]) -> BeforeValidator:
    """Refuses a table in which two keys, such as 16 and 0x10, are the same number."""

    def validate(table: Any) -> Any:
        seen: dict[Any, str] = {}
        for key in table if isinstance(table, dict) else ():
            if (first := seen.setdefault(parse(key), key)) != key:
                raise ValueError(f"{first} and {key} are the same key; remove one")
        return table

    return BeforeValidator(validate)


def _listed(value: Any) -> Any:
    return [value] if isinstance(value, str) else value


OneOrMore = BeforeValidator(_listed)
_SCALAR = WithJsonSchema({"type": ["string", "number", "boolean"]})

Text = Annotated[str, _SCALAR]
Name = Annotated[str, PlainValidator(name, json_schema_input_type=str)]
Topic = Annotated[str, PlainValidator(topic, json_schema_input_type=str)]
Number = Annotated[Fraction, PlainValidator(number, json_schema_input_type=float | str)]
Duration = Annotated[float, PlainValidator(duration, json_schema_input_type=float | str)]
Timeout = Annotated[float, PlainValidator(_positive_duration, json_schema_input_type=float | str)]
Size = Annotated[int, PlainValidator(_size, json_schema_input_type=int | str)]
Formula = Annotated[Expression, PlainValidator(expression), _SCALAR]
Key = Annotated[Operand, PlainValidator(operand, json_schema_input_type=str)]
Word = Annotated[int, integer(0, 0xFFFF)]
Version = Annotated[int, integer(1, 1)]

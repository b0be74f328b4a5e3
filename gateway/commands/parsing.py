"""Command payloads. Anything that is not plainly a command is refused."""

import json
import re
from dataclasses import replace
from datetime import datetime
from decimal import Decimal
from typing import Any

from gateway.commands.command import Command, CommandId, Refusal
from gateway.config.problems import suggest
from gateway.points.json_text import whole_number
from gateway.points.values import shown

MAX_PAYLOAD = 64 * 1024
MAX_ID = 128
_MAX_ARGUMENTS = 64
_RFC_3339 = re.compile(r"\d{4}-\d\d-\d\d[Tt ]\d\d:\d\d:\d\d(\.\d+)?([Zz]|[+-]\d\d:\d\d)")


class Malformed(Refusal):
    def __init__(self, message: str, id: CommandId = None, code: str = "malformed") -> None:
        super().__init__(code, message)
        self.id = id


def parse_payload(command: Command, payload: bytes) -> Command:
    """Fills in what the payload says. Raises Malformed, and nothing else."""
    if command.kind == "cancel":
        try:
            return replace(command, id=_id(_object(_text(payload))))
        except Malformed:
            return command
    text = _text(payload)
    if command.kind == "write" and not text.startswith("{"):
        if not text:
            raise Malformed("the payload is empty; send a value")
        return replace(command, value=_scalar(_json(text), "the value") if text.startswith('"') else text)
    fields = _object(text) if text else {}
    id = _id(fields)
    try:
        return _filled(replace(command, id=id), fields)
    except Malformed as error:
        error.id = id
        raise


def _filled(command: Command, fields: dict[str, Any]) -> Command:
    known = ("value" if command.kind == "write" else "args", "id", "expires")
    for key in fields:
        if key not in known:
            raise Malformed(f"unknown key {shown(key)}; {suggest(key, known)}")
    if fields.get("expires") is not None:
        expires = _time(fields["expires"])
        command = replace(command, expires=min(expires, command.expires or expires))
    if command.kind == "write":
        return replace(command, value=_scalar(fields.get("value"), "`value`"))
    args = {} if fields.get("args") is None else fields["args"]
    if not isinstance(args, dict) or len(args) > _MAX_ARGUMENTS:
        raise Malformed('`args` must be an object, such as {"standard": 5.0}')
    return replace(
        command, args={_scalar(k, "a name"): _scalar(v, f"the argument {shown(k)}") for k, v in args.items()}
    )


def _text(payload: bytes) -> str:
    if len(payload) > MAX_PAYLOAD:
        raise Malformed(f"the payload has {len(payload)} bytes; the limit is 64 KiB", code="too_large")
    try:
        return payload.decode("utf-8-sig").strip()
    except UnicodeDecodeError:
        raise Malformed("the payload is not UTF-8") from None


def _unique(pairs: list[tuple[str, Any]]) -> dict[str, Any]:
    if len(fields := dict(pairs)) < len(pairs):
        raise ValueError("a key is given twice")
    return fields


def _no_constant(name: str) -> None:
    raise ValueError(f"{name} is not a number")


def _json(text: str) -> Any:
    try:
        return json.loads(
            text,
            parse_float=Decimal,
            parse_int=whole_number,
            parse_constant=_no_constant,
            object_pairs_hook=_unique,
        )
    except (ValueError, ArithmeticError, RecursionError) as error:
        raise Malformed(f"the payload is not JSON: {str(error)[:100]}") from None


def _object(text: str) -> dict[str, Any]:
    fields = _json(text)
    if not isinstance(fields, dict):
        raise Malformed('the payload must be empty or an object, such as {"args": {"standard": 5.0}}')
    return fields


def _scalar(value: Any, what: str) -> Any:
    if not isinstance(value, str | int | Decimal):
        raise Malformed(f"{what} must be a number, a text, true or false")
    if isinstance(value, str) and re.search("[\ud800-\udfff]", value):
        raise Malformed(f"{what} is not valid Unicode")
    return value


def _id(fields: dict[str, Any]) -> CommandId:
    id = fields.get("id")
    if id is None or type(id) is int or (isinstance(id, str) and 0 < len(id) <= MAX_ID and id.isprintable()):
        return id
    raise Malformed(f"`id` must be a whole number, or a text of 1 to {MAX_ID} characters")


def _time(value: Any) -> float:
    try:
        if isinstance(value, str) and _RFC_3339.fullmatch(value):
            return datetime.fromisoformat(value.upper()).timestamp()
    except (ValueError, OverflowError):
        pass
    raise Malformed("`expires` must be an RFC 3339 time with its zone, such as 2026-01-05T10:00:00Z")

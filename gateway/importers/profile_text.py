"""Writes a profile the way a person would: a line a point where it fits."""

import textwrap
from decimal import Decimal
from fractions import Fraction
from typing import Any

import yaml

from gateway.importers.draft import Hex

WIDTH = 110
_KEY_ORDER = (
    *("table", "address", "type", "order", "length", "bit", "bits", "scale", "offset", "precision", "unit"),
    *("enum", "true_value", "sentinels", "interval", "writable", "write_only", "write_function"),
    *("min", "max", "label", "description", "homeassistant"),
)


def as_written(value: Any) -> Any:
    """Numbers as the text that the profile will hold."""
    if isinstance(value, dict):
        return {as_written(key): as_written(item) for key, item in value.items()}
    if isinstance(value, list):
        return [as_written(item) for item in value]
    if isinstance(value, Hex):
        return f"0x{value:04X}"
    if isinstance(value, Fraction):
        number = Decimal(value.numerator) / value.denominator
        return f"{number:f}" if abs(number.adjusted()) < 20 else str(number)
    return str(value).lower() if isinstance(value, int) else value


def profile_text(description: str, points: dict[str, dict[str, Any]], comments: list[str]) -> str:
    lines = [
        f"# {line}".rstrip()
        for comment in comments
        for line in textwrap.wrap(comment, WIDTH - 2, subsequent_indent="    ", break_on_hyphens=False)
        or [""]
    ]
    lines += ["version: 1", f"description: {_flow(description)}", "", "points:"]
    for name, keys in points.items():
        ordered = {key: keys[key] for key in sorted(keys, key=_KEY_ORDER.index)}
        if len(line := f"  {_flow(name)}: {_flow(ordered)}") <= WIDTH:
            lines.append(line)
        else:
            lines += [f"  {_flow(name)}:", *(f"    {key}: {_flow(value)}" for key, value in ordered.items())]
    return "\n".join(lines) + "\n"


def _flow(value: Any) -> str:
    if isinstance(value, dict):
        return "{" + ", ".join(f"{_flow(key)}: {_flow(item)}" for key, item in value.items()) + "}"
    if isinstance(value, list):
        return "[" + ", ".join(map(_flow, value)) + "]"
    if isinstance(value, str):
        # Dumped inside a list, so that it is quoted for a place between braces.
        return yaml.safe_dump([value], default_flow_style=True, allow_unicode=True, width=10**9).strip()[1:-1]
    return str(as_written(value))

"""What is wrong with a user's file, and where."""

import difflib
from collections.abc import Iterable
from dataclasses import dataclass

MAX_SHOWN = 100
# What other tools call things. The nearest spelling would often mislead: `float` is not `float64`.
_KNOWN_AS = {
    "float32": ("float", "real", "single"),
    "float64": ("double",),
    "int16": ("int", "integer", "short", "signed"),
    "uint16": ("uint", "word", "unsigned"),
    "int32": ("dint", "long"),
    "uint32": ("udint", "dword"),
    "unit_id": ("slave", "slave_id", "slaveid", "id", "unit", "address", "station"),
    "address": ("register", "reg", "addr"),
    "scale": ("multiplier", "factor", "gain"),
    "url": ("host", "port", "broker", "server"),
    "tcp": ("host", "port", "ip"),
    "serial": ("device", "tty"),
    "baud": ("baudrate", "baud_rate", "speed"),
    "interval": ("scan_interval", "poll", "period"),
}


@dataclass(frozen=True, order=True)
class Problem:
    file: str
    line: int
    key: str
    message: str  # the cause, then the remedy

    def __str__(self) -> str:
        place = f"{self.file}:{self.line}" if self.line else self.file
        return ": ".join(part for part in (place, self.key, self.message) if part)


class ConfigError(Exception):
    def __init__(self, problems: Iterable[Problem]) -> None:
        self.problems = sorted(set(problems))
        lines = [str(problem) for problem in self.problems[:MAX_SHOWN]]
        if len(self.problems) > MAX_SHOWN:
            lines.append(f"... and {len(self.problems) - MAX_SHOWN} more")
        super().__init__("\n".join(lines))


def suggest(word: str, choices: Iterable[str]) -> str:
    """The remedy for a name that does not exist."""
    known = list(choices)
    if meant := next(
        (name for name, words in _KNOWN_AS.items() if word.lower() in words and name in known), None
    ):
        return f"did you mean {meant}?"
    if close := difflib.get_close_matches(word[:80].lower(), known[:500], n=1):
        return f"did you mean {close[0]}?"
    if not known:
        return "none is defined"
    return "choose from " + ", ".join(known[:30]) + (", ..." if len(known) > 30 else "")

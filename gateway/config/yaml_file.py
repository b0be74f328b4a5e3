"""YAML with line numbers, limits and environment variables.

Every scalar stays text until a field says what it should be, so `off`, `010` and `0.1` never change meaning.
"""

import os
import re
import sys
from collections.abc import Iterator
from pathlib import Path
from typing import Any

import yaml

from gateway.config.problems import ConfigError, Problem
from gateway.config.text_file import read_text

MAX_DEPTH = 32
MAX_NODES = 3_000_000  # counted with every alias expanded

_VARIABLE = re.compile(r"\$(\$?)\{([A-Za-z_]\w*)(?::-([^}\n]*))?\}")
# Variables are swapped for these marks before parsing, so that they work inside {...} and need no quoting.
_MARK = re.compile("\ue000(\\d+)\ue001")
_TOO_DEEP = f"nested over the limit of {MAX_DEPTH} levels"
_NULLS = ("", "~", "null", "Null", "NULL")


class Section(dict[str, Any]):
    """A mapping that knows the file and line of each key."""

    __slots__ = ("place", "places")

    def __init__(self, place: tuple[str, int]) -> None:
        self.place = place
        self.places: dict[str, tuple[str, int]] = {}

    def put(self, key: str, value: Any, place: tuple[str, int]) -> None:
        self[key] = value
        self.places[key] = place

    def take(self, other: "Section", key: str) -> None:
        self.put(key, other[key], other.places[key])


def load_yaml(
    path: Path, problems: list[Problem], *, environment: bool = False, keep_tags: bool = False
) -> Any:
    """Faults that leave the file readable are added to `problems`. Others raise ConfigError.

    With `keep_tags`, another program's `!secret port` is the text "!secret port", and no fault.
    """
    reader = _Reader(str(path), read_text(path), problems, environment, keep_tags)
    try:
        return reader.document()
    except yaml.YAMLError as error:
        raise ConfigError([*problems, reader.explain(error)]) from None


class _Reader:
    def __init__(
        self, file: str, text: str, problems: list[Problem], environment: bool, keep_tags: bool
    ) -> None:
        self._file, self._problems, self._keep_tags = file, problems, keep_tags
        self._variables: list[re.Match[str]] = []
        self._text = _VARIABLE.sub(self._mark, text) if environment else text
        # Text pasted from a web page or a word processor.
        self._text = self._text.replace("\u00a0", " ").replace("\u200b", "")
        loader = getattr(yaml, "CBaseLoader", yaml.BaseLoader)
        self._events: Iterator[Any] = yaml.parse(self._text, Loader=loader)
        self._anchors: dict[str, tuple[Any, int, int]] = {}
        self._nodes = 0
        self._deepest = 0

    def document(self) -> Any:
        documents: list[Any] = []
        for event in self._events:
            if isinstance(event, yaml.DocumentStartEvent):
                content = self._node(next(self._events), ())
                if content is not None and documents:
                    raise self._fatal(event, "the file holds a second document; remove this `---`")
                documents += [] if content is None else [content]
        return documents[0] if documents else None

    def explain(self, error: yaml.YAMLError) -> Problem:
        """Never quotes the line: it may hold a password."""
        if isinstance(error, yaml.reader.ReaderError):
            found = re.search(r"[\x00-\x08\x0b\x0c\x0e-\x1f\x7f-\x84\x86-\x9f]", self._text)
            line = self._text.count("\n", 0, found.start()) + 1 if found else 0
            return Problem(self._file, line, "", "a control character; is this a text file?")
        mark = getattr(error, "problem_mark", None)
        lines = self._text.split("\n")
        line = min(mark.line + 1, len(lines)) if mark else 1
        if lines[line - 1].startswith("```"):
            return Problem(self._file, line, "", "a Markdown fence; remove the lines with ```")
        if re.match(r" *\t", lines[line - 1]):
            return Problem(self._file, line, "", "a tab in the indentation; YAML needs spaces")
        begun = getattr(error, "context_mark", None)
        if "nesting depth" in str(getattr(error, "problem", "")):
            return Problem(self._file, line, "", _TOO_DEEP)
        since = f", from line {begun.line + 1} on" if begun and begun.line + 1 < line else ""
        cause = getattr(error, "problem", "unreadable")
        return Problem(
            self._file, line, "", f"not YAML ({cause}); check indentation, quotes and brackets{since}"
        )

    def _mark(self, match: re.Match[str]) -> str:
        self._variables.append(match)
        return f"\ue000{len(self._variables) - 1}\ue001"

    def _fatal(self, event: Any, message: str) -> ConfigError:
        return ConfigError([*self._problems, Problem(self._file, event.start_mark.line + 1, "", message)])

    def _note(self, event: Any, path: tuple[str, ...], message: str) -> None:
        self._problems.append(Problem(self._file, event.start_mark.line + 1, ".".join(path), message))

    def _node(self, event: Any, path: tuple[str, ...]) -> Any:
        kind = type(event)
        if (
            kind is yaml.ScalarEvent
            and not (event.tag or event.anchor)
            and len(path) <= self._deepest
            and self._nodes < MAX_NODES
        ):
            self._nodes += 1  # the usual case, by a short way
            return self._scalar(event, path)
        nodes_before, deepest_before = self._nodes, self._deepest
        self._nodes += 1
        self._deepest = len(path)
        if kind is yaml.AliasEvent:
            if event.anchor not in self._anchors:
                raise self._fatal(
                    event, f"*{event.anchor} has no &{event.anchor} before it; quote it if it is text"
                )
            value, size, height = self._anchors[event.anchor]
            self._nodes += size
            self._deepest += height
        if self._deepest > MAX_DEPTH:
            raise self._fatal(event, _TOO_DEEP)
        if self._nodes > MAX_NODES:
            raise self._fatal(event, f"over the limit of {MAX_NODES:,} values, with aliases expanded")
        if kind is not yaml.AliasEvent:
            tagged = event.tag and event.tag not in ("!", "tag:yaml.org,2002:str")
            if tagged and not self._keep_tags:
                self._note(event, path, "YAML tags (!...) are not supported; quote it if it is text")
            if kind is yaml.ScalarEvent:
                value = (
                    f"{event.tag} {event.value}" if tagged and self._keep_tags else self._scalar(event, path)
                )
            else:
                value = self._mapping(event, path) if kind is yaml.MappingStartEvent else self._sequence(path)
            if event.anchor:
                self._anchors[event.anchor] = value, self._nodes - nodes_before, self._deepest - len(path)
        self._deepest = max(self._deepest, deepest_before)
        return value

    def _scalar(self, event: Any, path: tuple[str, ...]) -> str | None:
        text = sys.intern(event.value)  # a large site repeats the same few words
        if not event.style and text in _NULLS:
            return None
        if not self._variables or "\ue000" not in text:
            return text

        def expand(mark: re.Match[str]) -> str:
            variable = self._variables[int(mark[1]) % len(self._variables)]
            escaped, name, default = variable.groups()
            if escaped:
                return variable[0][1:]
            if default is not None:
                return os.environ.get(name) or default
            if name not in os.environ:
                self._note(
                    event, path, f"the variable {name} is not set; set it, or write ${{{name}:-default}}"
                )
            return os.environ.get(name, "")

        return _MARK.sub(expand, text)

    def _sequence(self, path: tuple[str, ...]) -> list[Any]:
        items: list[Any] = []
        while type(event := next(self._events)) is not yaml.SequenceEndEvent:
            items.append(self._node(event, (*path, str(len(items)))))
        return items

    def _mapping(self, start: Any, path: tuple[str, ...]) -> Section:
        section = Section((self._file, start.start_mark.line + 1))
        merged: list[Any] = []
        while type(event := next(self._events)) is not yaml.MappingEndEvent:
            key = self._node(event, (*path, "?") if type(event) is not yaml.ScalarEvent else path)
            if key is None and type(event) is yaml.ScalarEvent:
                key = event.value
            if not isinstance(key, str):
                raise self._fatal(event, "a key must be plain text")
            value = self._node(next(self._events), (*path, key))
            if key == "<<":
                merged += value if isinstance(value, list) else [value]
            elif key in section:
                first = section.places[key][1]
                self._note(event, (*path, key), f"already given on line {first}; remove or rename one")
            else:
                section.put(key, value, (self._file, event.start_mark.line + 1))
        for other in merged:
            if not isinstance(other, Section):
                raise self._fatal(start, "`<<` must name a mapping")
            for key in other:
                if key not in section:
                    section.take(other, key)
        return section

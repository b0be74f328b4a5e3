"""Runs pydantic on one part of a file, and turns its errors into problems with a place."""

import re
from collections.abc import Collection, Iterator
from functools import cache, lru_cache
from typing import Any, TypeVar, get_args, get_origin

from pydantic import BaseModel, ValidationError
from pydantic_core import ErrorDetails

from gateway.config.fields import described
from gateway.config.problems import Problem, suggest
from gateway.config.yaml_file import Section

M = TypeVar("M", bound=BaseModel)
KeyPath = tuple[str | int, ...]
_NESTED = Section, list


class KeyFault(ValueError):
    """Raised by a check across fields, to point at the key that is to blame."""

    def __init__(self, key: str, message: str) -> None:
        super().__init__(message)
        self.key = key


@cache
def _fields(model: type[BaseModel]) -> dict[str, Any]:
    return {field.alias or name: field.annotation for name, field in model.model_fields.items()}


def _containers(annotation: Any) -> Iterator[Any]:
    """The models, dicts and lists that an annotation allows."""
    if get_origin(annotation) in (dict, list) or (
        isinstance(annotation, type) and issubclass(annotation, BaseModel)
    ):
        yield annotation
    else:
        for argument in get_args(annotation):
            yield from _containers(argument)


@cache
def _container(annotation: Any) -> Any:
    return next(_containers(annotation), None)


@cache
def _own_keys(container: Any) -> Collection[str]:
    return () if get_origin(container) else _fields(container)


@lru_cache(maxsize=4096)
def _inner(annotation: Any, key: str | int) -> Any:
    container = _container(annotation)
    if container is None:
        return None
    return get_args(container)[-1] if get_origin(container) else _fields(container).get(str(key))


def fold_keys(data: Any, annotation: Any) -> Any:
    """A copy in which the model's own keys are in lower case. Users' names keep their case."""
    if not isinstance(data, _NESTED) or (container := _container(annotation)) is None:
        return data
    if isinstance(data, list):
        return [fold_keys(item, _inner(annotation, 0)) for item in data]
    known = _own_keys(container)
    folded = Section(data.place)
    for key, value in data.items():
        lower = key.lower()
        spelt = lower if lower in known and lower not in data and lower not in folded else key
        if isinstance(value, _NESTED):
            value = fold_keys(value, _inner(annotation, spelt))
        folded.put(spelt, value, data.places[key])
    return folded


class Place:
    """One part of a file, with the list that its problems go to."""

    def __init__(self, data: Any, where: tuple[str, int], path: KeyPath, problems: list[Problem]) -> None:
        self.data, self.where, self.path, self.problems = data, where, path, problems

    def __getitem__(self, key: str | int) -> "Place":
        data, where = None, self.where
        if isinstance(self.data, Section) and key in self.data:
            data, where = self.data[str(key)], self.data.places[str(key)]
        elif isinstance(self.data, list) and isinstance(key, int) and key < len(self.data):
            data = self.data[key]
            where = data.place if isinstance(data, Section) else where
        return Place(data, where, (*self.path, key), self.problems)

    def with_data(self, data: Any) -> "Place":
        return Place(data, self.where, self.path, self.problems)

    def folded(self, annotation: Any) -> "Place":
        return self.with_data(fold_keys(self.data, annotation))

    def names(self) -> list[str]:
        return list(self.data) if isinstance(self.data, dict) else []

    def fault(self, message: str) -> None:
        self.problems.append(Problem(*self.where, ".".join(map(str, self.path)), message))

    def parse(self, model: type[M]) -> M | None:
        place = self.folded(model)
        try:
            return model.model_validate({} if place.data is None else place.data)
        except ValidationError as failure:
            for error in failure.errors(include_url=False):
                place._report(error, model)
            return None

    def _report(self, error: ErrorDetails, model: type[BaseModel]) -> None:
        place, annotation, parent = self, model, None
        # Parts such as "[key]" and "<follows>" are pydantic's, not the user's.
        for key in (key for key in error["loc"] if not re.fullmatch(r"\[key\]|<\w+>", str(key))):
            place, parent, annotation = place[key], annotation, _inner(annotation, key)
        cause = error.get("ctx", {}).get("error")
        if isinstance(cause, KeyFault):
            place = place[cause.key]
        place.fault(str(cause) if cause else _explain(error, _container(parent)))


def _explain(error: ErrorDetails, parent: Any) -> str:
    kind, key = error["type"], str(error["loc"][-1]) if error["loc"] else ""
    if kind == "extra_forbidden":
        if error["input"] is None and re.match(r"\d", key):
            return "a comma inside {...} starts a new key; write a decimal point, as in 0.1"
        return "unknown key; " + suggest(key, _fields(parent) if isinstance(parent, type) else ())
    if kind == "missing":
        return "missing; add it"
    if kind == "model_type" and str(error["input"]).lower() in ("true", "false", "on", "off"):
        return "write {} to turn it on, or remove the key to turn it off"
    if kind in ("model_type", "dict_type"):
        return "must be a mapping; write `key: value` lines under it, or {key: value}"
    if kind in ("list_type", "tuple_type"):
        return "must be a list; write it like [a, b]"
    if kind.startswith("bool_"):
        return f"{described(error['input'])} is not allowed; use true or false"
    if kind == "string_type":
        return "must be text; give it a value, in quotes if it holds punctuation"
    return error["msg"][0].lower() + error["msg"][1:]

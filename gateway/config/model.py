"""Builds a device's model: its profile, with the site's overrides, checked and compiled."""

from collections.abc import Mapping
from contextlib import suppress
from dataclasses import dataclass
from graphlib import CycleError, TopologicalSorter
from pathlib import Path
from typing import Any

from gateway.config.compile_point import compile_point
from gateway.config.compile_procedure import Procedure, ProcedureCompiler, check_names
from gateway.config.point import PointConfig, plc_address
from gateway.config.problems import ConfigError, Problem, suggest
from gateway.config.procedure import ProcedureConfig
from gateway.config.profile import Limits, ProfileConfig
from gateway.config.validation import Place
from gateway.config.yaml_file import Section, load_yaml
from gateway.points.dynamic import Dynamic
from gateway.points.point import Point

MAX_DEVICE_POINTS = 10_000
PROFILE_DIR = Path(__file__).parent.parent / "profiles"

# Overriding a key on the left withdraws the profile's keys on the right.
_REPLACES = {
    "plc_address": ("address", "table"),
    "address": ("plc_address",),
    "span": ("scale", "offset"),
    "scale": ("span", "raw_span"),
    "bit": ("bits",),
    "bits": ("bit",),
}


@dataclass(frozen=True, eq=False)
class DeviceModel:
    """Devices with the same profile and overrides share one."""

    name: str | None
    profile: ProfileConfig
    limits: Limits
    points: Mapping[str, Point]
    procedures: Mapping[str, Procedure]
    fingerprint: int  # equal for models that were built from the same text

    def with_sources(self, points: list[Point], *, limits: bool = False) -> list[Point]:
        """The points and all that they follow, each after its sources."""
        ordered: dict[str, Point] = {}

        def add(point: Point) -> None:
            if point.name not in ordered:
                for name in sorted(point.value_sources):
                    add(self.points[name])
                ordered[point.name] = point

        for point in points:
            for name in sorted(point.limit_sources) if limits else ():
                add(self.points[name])
            add(point)
        return list(ordered.values())


def builtin_profiles() -> list[str]:
    return sorted(path.stem for path in PROFILE_DIR.glob("*.yaml"))


def find_profile(name: str, folder: Path) -> Path:
    """Raises LookupError with the remedy."""
    if name.lower() in builtin_profiles():
        return PROFILE_DIR / f"{name.lower()}.yaml"
    path = folder / name.replace("\\", "/")
    try:
        if path.is_file():
            return path
    except OSError:
        pass
    if "/" in name or path.suffix:
        raise LookupError(f"there is no file {path}; a path is relative to the config")
    raise LookupError(f"there is no built-in profile {name}; {suggest(name, builtin_profiles())}")


def load_profile(name: str, folder: Path = Path()) -> DeviceModel:
    """A built-in profile or a file, on its own. Raises ConfigError."""
    problems: list[Problem] = []
    try:
        path = find_profile(name, folder)
    except LookupError as error:
        raise ConfigError([Problem(name, 0, "", str(error))]) from None
    model = ModelBuilder(problems).build(path, Place(None, (str(path), 1), (), problems), Limits())
    if problems or model is None:
        raise ConfigError(problems)
    return model


def _override(base: Any, changes: Any) -> Any:
    if not isinstance(base, Section) or not isinstance(changes, Section):
        return base if changes is None else changes
    merged = Section(changes.place)
    withdrawn = {key for changed in changes for key in _REPLACES.get(changed, ())}
    for key in base:
        if key not in withdrawn:
            merged.take(base, key)
    if "address" in changes and "plc_address" in base:
        with suppress(ValueError):  # the point stays in its table
            merged.put("table", plc_address(base["plc_address"])[0], base.places["plc_address"])
    for key, value in changes.items():
        old = base.get(key)
        # A `map` given without its `from` adds entries to the profile's map.
        if (
            isinstance(old, Section)
            and "from" in old
            and isinstance(value, Section)
            and list(value) == ["map"]
        ):
            entries = _override(old.get("map"), value["map"])
            value = _override(old, value)
            value["map"] = entries
        merged.put(key, value, changes.places[key])
    return merged


class ModelBuilder:
    def __init__(self, problems: list[Problem]) -> None:
        self._problems = problems
        self._files: dict[Path, tuple[Place, ProfileConfig | None]] = {}
        self._models: dict[tuple[Path | None, str], DeviceModel | None] = {}

    def build(self, path: Path | None, device: Place, stated: Limits) -> DeviceModel | None:
        overrides = {
            key: getattr(stated, key) for key in Limits.model_fields if key in stated.model_fields_set
        }
        key = path, repr((overrides, device["points"].data, device["procedures"].data))
        if key not in self._models:
            source, profile = self._read(path) if path else (device.with_data(None), ProfileConfig())
            limits = Limits.model_construct(**{k: getattr(profile or stated, k) for k in Limits.model_fields})
            overrides["exceptions"] = limits.exceptions | stated.exceptions
            limits = limits.model_copy(update=overrides)
            before = len(self._problems)
            points, procedures = self._compile(source, device, profile, limits)
            fingerprint = hash((key, repr(source.data)))
            self._models[key] = (
                DeviceModel(path.stem if path else None, profile, limits, points, procedures, fingerprint)
                if profile and len(self._problems) == before
                else None
            )
        return self._models[key]

    def _read(self, path: Path) -> tuple[Place, ProfileConfig | None]:
        if path not in self._files:
            place = Place(None, (str(path), 1), (), self._problems)
            try:
                place = place.with_data(load_yaml(path, self._problems)).folded(ProfileConfig)
                self._files[path] = place, place.parse(ProfileConfig)
            except ConfigError as error:
                self._problems += error.problems
                self._files[path] = place, None
        return self._files[path]

    def _compile(
        self, source: Place, device: Place, profile: ProfileConfig | None, limits: Limits
    ) -> tuple[dict[str, Point], dict[str, Procedure]]:
        points: dict[str, Point] = {}
        procedures: dict[str, Procedure] = {}
        if profile is None and source.data is None:
            return points, procedures  # unreadable: the overrides alone would only give false errors
        count = len({*source["points"].names(), *device["points"].names()})
        if count > MAX_DEVICE_POINTS:
            device["points"].fault(f"{count:,} points are over the limit of {MAX_DEVICE_POINTS:,} a device")
            return points, procedures
        before = len(self._problems)
        places = self._merge(source["points"], device["points"], PointConfig)
        for name, place in places.items():
            config = place.parse(PointConfig)
            if config and config.enabled and (point := compile_point(name, config, limits, place)):
                points[name] = point
        # A point with an error is missing from `points`: do not blame those that refer to it.
        complete = len(self._problems) == before
        if complete:
            _check_references(points, places)
            _check_profile(profile or ProfileConfig(), points, places, source)
        compiler = ProcedureCompiler(points, limits)
        for name, place in self._merge(source["procedures"], device["procedures"], ProcedureConfig).items():
            procedure = place.parse(ProcedureConfig)
            if procedure and procedure.enabled and complete:
                procedures[name] = compiler.compile(name, procedure, place)
        return points, procedures

    @staticmethod
    def _merge(base: Place, changes: Place, model: type) -> dict[str, Place]:
        places = {name: base[name] for name in base.names()}
        for name in changes.names():
            place = changes[name]
            if name in places:
                place = place.with_data(_override(places[name].folded(model).data, place.folded(model).data))
            places[name] = place
        return places


def _check_references(points: dict[str, Point], places: dict[str, Place]) -> None:
    followers = {name: p for name, p in points.items() if p.value_sources or p.limit_sources}
    for name, point in followers.items():
        for dynamic in (point.scale, point.offset, point.span, point.unit, point.minimum, point.maximum):
            if isinstance(dynamic, Dynamic):
                check_names(dynamic.expression, points, (), places[name][dynamic.key])
        if point.active_when:
            check_names(point.active_when, points, (), places[name]["active_when"])
    depths: dict[str, int] = {}
    try:
        for name in TopologicalSorter({n: p.value_sources for n, p in followers.items()}).static_order():
            sources = followers[name].value_sources if name in followers else ()
            depths[name] = 1 + max((depths[source] for source in sources), default=0)
            if depths[name] == 10:
                places[name].fault("it follows a chain of 9 other points; the limit is 8")
    except CycleError as error:
        cycle = error.args[1]
        places[cycle[0]].fault(f"points follow each other in a circle ({' -> '.join(cycle)}); break it")


def _check_profile(
    profile: ProfileConfig, points: dict[str, Point], declared: dict[str, Place], place: Place
) -> None:
    disabled = [name for name in declared if name not in points]
    for index, rule in enumerate(profile.identify):
        check_names(rule, points, [*disabled, "unit_id"], place["identify"][index])
    for key, name in profile.info:
        if name is not None and name not in declared:
            place["info"][key].fault(f"there is no point {name}; {suggest(name, points)}")

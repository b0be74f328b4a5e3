"""Turns drafts into one device's points: named, free of repeats, and checked as a profile's are."""

import re
import unicodedata
from typing import Any

from gateway.config.compile_point import compile_point
from gateway.config.fields import MAX_NAME
from gateway.config.model import MAX_DEVICE_POINTS
from gateway.config.point import PointConfig
from gateway.config.problems import Problem
from gateway.config.profile import Limits
from gateway.config.validation import Place
from gateway.importers.draft import Draft, Findings, Unusable, one_line
from gateway.importers.profile_text import as_written
from gateway.points.layout import FIXED_REGISTERS
from gateway.points.point import Point

_DEFAULTS = {"table": "holding", "type": "uint16", "order": "ABCD", "scale": 1, "offset": 0}
_GERMAN = str.maketrans({"ä": "ae", "ö": "oe", "ü": "ue", "ß": "ss"})
_LIMITS = Limits()


def settle_points(findings: Findings) -> dict[str, dict[str, Any]]:
    drafts = _of_one_device(findings)
    if len(drafts) > MAX_DEVICE_POINTS:
        raise findings.refusal(f"{len(drafts):,} points are over the limit of {MAX_DEVICE_POINTS:,} a device")
    points: dict[str, dict[str, Any]] = {}
    first_rows: dict[str, Draft] = {}
    covered: dict[tuple[str, int], Draft] = {}  # the later registers of wide numbers
    for draft in drafts:
        with findings.row(draft.where, draft.name):
            keys = _without_defaults(draft.keys)
            point = _checked(keys)
            name = point_name(draft.name) or f"{point.table}_{point.address}"
            meaning = repr((name, as_written(keys | {"description": ""})))
            if (first := first_rows.setdefault(meaning, draft)) is not draft:
                raise Unusable(f"it repeats {first.where}")
            if wide := covered.get((point.table, point.address)):
                if wide.name == draft.name:
                    raise Unusable(f"it is a later register of {wide.where}")
                findings.assume(
                    "A row that starts inside an earlier value is meant so. Check it.", draft.where
                )
            if not point.layout.is_text and not point.layout.bits:
                covered |= {(point.table, address): draft for address in range(point.address + 1, point.end)}
            if name in points:
                findings.assume("Where a name repeats, the later point has its address added.", draft.where)
                name = _distinct(f"{name}_{point.address}", points)
            if draft.name.lower().replace(" ", "_") != name:
                keys["label"] = one_line(unicodedata.normalize("NFC", draft.name).replace("_", " "))
            points[name] = keys
    return points


def point_name(text: str) -> str:
    """Latin letters lose their accents; other scripts stay."""
    composed = unicodedata.normalize("NFC", text).lower().translate(_GERMAN)
    letters = (unicodedata.normalize("NFKD", letter) for letter in composed)
    plain = "".join(
        "".join(filter(str.isascii, parts)) if parts[0].isascii() else unicodedata.normalize("NFC", parts)
        for parts in letters
    )
    return re.sub(r"[\W_]+", "_", plain.lower()).strip("_")[: MAX_NAME - 12].rstrip("_")


def _distinct(name: str, taken: dict[str, Any]) -> str:
    return f"{name}_{len(taken)}" if name in taken else name


def _of_one_device(findings: Findings) -> list[Draft]:
    devices = list(dict.fromkeys(draft.device for draft in findings.drafts if draft.device))
    wanted = (findings.options.device or "").lower()
    chosen = [d for d in devices if not wanted or wanted in map(str.lower, (*d, "/".join(d)))]
    choices = ", ".join("/".join(device) for device in (chosen or devices)[:30])
    if len(chosen) > 1:
        raise findings.refusal(f"a profile is for one device; choose with --device from: {choices}")
    if wanted and not chosen:
        raise findings.refusal(f"there is no device {wanted}; it has: {choices or 'no device names or ids'}")
    kept = []
    for draft in findings.drafts:
        if draft.device in chosen or (not draft.device and len(devices) < 2):
            kept.append(draft)
        else:
            findings.skip(draft.where, draft.name, f"it is for device {'/'.join(draft.device) or 'unknown'}")
    return kept


def _without_defaults(keys: dict[str, Any]) -> dict[str, Any]:
    if "order" in keys and (keys["type"] == "string" or FIXED_REGISTERS.get(keys["type"]) == 1):
        keys = keys | {"order": "BADC" if keys["order"] in ("BADC", "DCBA") else "ABCD"}
    return {
        key: value
        for key, value in keys.items()
        if value is not False and value not in (None, "", {}, _DEFAULTS.get(key))
    }


def _checked(keys: dict[str, Any]) -> Point:
    problems: list[Problem] = []
    place = Place(as_written(keys), ("", 0), (), problems)
    config = place.parse(PointConfig)
    point = compile_point("point", config, _LIMITS, place) if config else None
    if point is None:
        raise Unusable("; ".join(map(str, problems)))
    return point

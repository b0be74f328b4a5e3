"""Finds the entities in Home Assistant's `modbus:` YAML."""

from collections.abc import Iterator
from typing import Any

from gateway.config.problems import ConfigError, Problem
from gateway.config.yaml_file import Section, load_yaml
from gateway.importers.draft import Draft, Findings, Where
from gateway.importers.grid import MAX_ROWS
from gateway.importers.home_assistant_entities import PLATFORMS, Entity

_UNSUPPORTED = ("climates", "covers")


def read_home_assistant(findings: Findings) -> None:
    findings.format = "Home Assistant config"
    problems: list[Problem] = []
    document = load_yaml(findings.path, problems, keep_tags=True)
    sections = list(_modbus_sections(document, findings))
    if fatal := [problem for problem in problems if not sections or "modbus" in problem.key]:
        raise ConfigError(fatal)
    for section in sections or [document]:
        for hub in section if isinstance(section, list) else [section]:
            if isinstance(hub, Section) and "address" in hub:
                findings.assume("Entities that stand outside a hub are sensors.")
                _read_entity("sensors", hub, "", _where(hub), findings)
            elif isinstance(hub, Section):
                _read_hub(hub, findings)
            elif isinstance(hub, str) and hub.startswith("!include"):
                raise findings.refusal(f"the hubs are in another file ({hub}); import that one")
    if not findings.drafts and not sections and not findings.unused:
        raise findings.refusal("it has no `modbus:` section with sensors or switches")


def _where(section: Section, key: str | None = None) -> Where:
    return Where("", (section.places[key] if key else section.place)[1])


def _is_modbus(key: str) -> bool:
    return key.split(" ")[0] == "modbus"  # Home Assistant allows `modbus meters:`


def _holds_modbus(node: Any) -> bool:
    return isinstance(node, Section) and any(_is_modbus(k) or _holds_modbus(v) for k, v in node.items())


def _modbus_sections(node: Any, findings: Findings) -> Iterator[Any]:
    """At the top, or inside packages."""
    for key, value in node.items() if _holds_modbus(node) else ():
        if _is_modbus(key):
            yield value
        elif _holds_modbus(value):
            yield from _modbus_sections(value, findings)
        else:
            findings.skip(_where(node, key), key, "not part of `modbus:`")


def _read_hub(hub: Section, findings: Findings) -> None:
    name = str(hub.get("name") or "hub")
    for key, entities in hub.items():
        where = _where(hub, key)
        if key not in (*PLATFORMS, *_UNSUPPORTED):
            if isinstance(entities, list | dict):
                findings.skip(where, key, "not a kind of Modbus entity")
            continue
        for entity in entities if isinstance(entities, list) else filter(None, [entities]):
            if isinstance(entity, Section):
                _read_entity(key, entity, name, _where(entity), findings)
            elif str(entity).startswith("!include"):
                findings.skip(where, key, f"it is in another file ({entity}); paste it in here")
            else:
                findings.skip(where, key, "an entry is not an entity")


def _read_entity(platform: str, section: Section, hub: str, where: Where, findings: Findings) -> None:
    name = str(section.get("name") or section.get("unique_id") or "")
    if platform in _UNSUPPORTED:
        findings.skip(where, name, f"{platform} span several registers; add those as points")
        return
    if len(findings.drafts) > MAX_ROWS:  # virtual_count makes thousands from one line
        raise findings.refusal(f"over the limit of {MAX_ROWS:,} entities; split the file", where)
    with findings.row(where, name):
        unit_id = str(section.get("slave") or section.get("device_address") or "1")
        device = (hub, unit_id) if hub else (unit_id,)
        points = PLATFORMS[platform](Entity(section, where, findings))
        findings.drafts += [Draft(where, name + suffix, keys, device) for suffix, keys in points.items()]

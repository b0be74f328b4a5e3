"""The shapes of entities, shared by points and by procedures' arguments.

`state` is a Jinja expression for the text of the value, which is `None` when there is none.
"""

import json
from dataclasses import dataclass, field
from typing import Any

from gateway.integrations.homeassistant.names import DeviceNames

Config = dict[str, Any]

MAX_TEXT = 255
WIDEST = 10**15  # Home Assistant's numbers are doubles, which lose whole units not far beyond
_FINEST_STEP = 0.001
_RESERVED_STATES = ("none", "unknown", "unavailable")
_SEND_AS_JSON = "{{ value | tojson }}"  # so that an empty text, or one with a brace, stays a text


@dataclass
class Components:
    """One device's entities. A key starts with the platform, which is all that a removal needs."""

    names: DeviceNames
    configs: dict[str, Config] = field(default_factory=dict)
    withheld: set[str] = field(default_factory=set)  # not to be described yet, and not to be removed

    def add(self, platform: str, path: str, id_name: str, config: Config) -> None:
        identity = {
            "platform": platform,
            "unique_id": self.names.unique_id(path),
            "default_entity_id": self.names.entity_id(platform, id_name),
        }
        self.configs[f"{platform}:{path}"] = stated(identity | config)

    def withhold(self, platform: str, path: str) -> None:
        self.withheld.add(f"{platform}:{path}")


def platform_of(key: str) -> str:
    return key.partition(":")[0]


def stated(config: Config) -> Config:
    return {key: value for key, value in config.items() if value is not None}


def literal(value: object) -> str:
    """Users' text inside a template stays text."""
    return json.dumps(value, ensure_ascii=False)


def limits(low: Any, high: Any) -> tuple[float, float]:
    low = -WIDEST if low is None else max(float(low), -WIDEST)
    high = WIDEST if high is None else min(float(high), WIDEST)
    return (low, high) if low < high else (-WIDEST, WIDEST)


def number(state: str, bounds: tuple[float, float], step: Any) -> Config:
    """Home Assistant would go on showing the previous value in place of one beyond the limits."""
    low, high = bounds
    within = f"{low!r} <= {state} | float({2 * WIDEST}) <= {high!r}"
    return {
        "min": low,
        "max": high,
        "step": max(float(step or 0), _FINEST_STEP),
        "mode": "box",  # a slider is too easily moved while scrolling
        "value_template": f"{{{{ {state} if {within} else 'None' }}}}",
    }


def on_off(state: str) -> Config:
    config = {"payload_on": "true", "payload_off": "false"}
    return config if state == "value" else config | {"value_template": f"{{{{ {state} }}}}"}


def enum(state: str, labels: list[str]) -> Config:
    shown = {label: _option(label) for label in labels if label != "None"}
    return {
        "options": list(dict.fromkeys(map(_option, labels))),
        "value_template": f"{{{{ {literal(shown)}.get({state}, 'None') }}}}",
    }


def select(state: str, labels: list[str]) -> Config:
    renamed = {_option(label): label for label in labels if _option(label) != label}
    command = f"{{{{ {literal(renamed)}.get(value, value) | tojson }}}}" if renamed else _SEND_AS_JSON
    return enum(state, labels) | {"command_template": command}


def text(state: str, length: int | None) -> Config:
    return {
        "max": min(length or MAX_TEXT, MAX_TEXT),
        "value_template": f"{{{{ '' if {state} == 'None' else {state} }}}}",
        "command_template": _SEND_AS_JSON,
    }


def _option(label: str) -> str:
    option = label.strip()[:MAX_TEXT]
    return f"({option})" if option.lower() in (*_RESERVED_STATES, "") else option

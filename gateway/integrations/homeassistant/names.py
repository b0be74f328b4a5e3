"""A device's ids and topics in Home Assistant. Users' history and automations hang on the ids."""

import hashlib
import re
import unicodedata

from gateway.mqtt.topics import Topics

LEVEL = "homeassistant"  # under each device's own topics
_DEFAULT_PREFIX = "modbus"


def _plain(text: str) -> str:
    return "".join(c for c in unicodedata.normalize("NFKD", text) if not unicodedata.combining(c)).casefold()


def _slug(text: str) -> str:
    return "_".join(re.findall("[a-z0-9]+", _plain(text)))


class DeviceNames:
    def __init__(self, topics: Topics, discovery_prefix: str, device: str) -> None:
        self.topics, self.device = topics, device
        path = topics.of(device)
        # The slug is for people. The hash keeps `a.b` from `a-b`, and one gateway from another.
        self.id = f"{_slug(path)[:80]}_{hashlib.sha256(path.encode()).hexdigest()[:10]}"
        self.discovery = f"{discovery_prefix}/device/{self.id}/config"
        self.inputs, self.activity, self.units = map(self.own, ("inputs", "activity", "units"))
        self.retained = [self.discovery, self.inputs, self.activity, self.units]
        self.gateway_online = {"topic": topics.gateway_availability}
        self.all_online = [self.gateway_online, {"topic": topics.of(device, "availability")}]

    def own(self, *levels: str) -> str:
        return self.topics.of(self.device, LEVEL, *levels)

    def unique_id(self, path: str) -> str:
        return f"{self.id}/{path}"

    def entity_id(self, platform: str, name: str) -> str | None:
        """None where Home Assistant's transliteration of the title does better."""
        stem = self.device if self.topics.prefix == _DEFAULT_PREFIX else self.topics.of(self.device)
        text = f"{stem} {name}"
        return f"{platform}.{_slug(text)}" if _plain(text).isascii() and _slug(text) else None

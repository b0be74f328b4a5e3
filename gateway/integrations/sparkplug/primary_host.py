"""Whether the primary host application is online, by its STATE messages."""

import json
import logging

from gateway.logs import Throttle

log = logging.getLogger(__name__)

_MAX_PAYLOAD = 4096


class PrimaryHost:
    def __init__(self, name: str) -> None:
        self.name = name
        self._newest = 0  # kept from one connection to the next
        self._throttle = Throttle(log)

    def is_online(self, payload: bytes) -> bool | None:
        """None for a message that is to be ignored."""
        if not payload:
            return None
        try:
            state = json.loads(payload) if len(payload) <= _MAX_PAYLOAD else None
        except (ValueError, RecursionError):
            state = None
        online, timestamp = (
            map(state.get, ("online", "timestamp")) if isinstance(state, dict) else (None, None)
        )
        if not isinstance(online, bool) or type(timestamp) is not int:
            self._ignore("form", 'it is not like {"online": true, "timestamp": 1767607200000}')
            return None
        if timestamp < self._newest:
            self._ignore("age", f"its timestamp, {timestamp}, is older than {self._newest}")
            return None
        self._newest = timestamp
        return online

    def _ignore(self, key: str, cause: str) -> None:
        self._throttle.warn(key, f"ignored a STATE message of the primary host {self.name}: {cause}")

"""Logging: one line an event, without repeats."""

import json
import logging
import time
from datetime import UTC, datetime

_REMEMBERED = 4096
_REPEAT_AFTER = 600.0


def timestamp(seconds: float) -> str:
    """RFC 3339 in UTC, to the millisecond: the one form of time that users see."""
    return datetime.fromtimestamp(seconds, UTC).isoformat(timespec="milliseconds")[:-6] + "Z"


class Once:
    """Logs a standing condition when it begins or changes, not each time that it is seen."""

    def __init__(self, logger: logging.Logger) -> None:
        self._logger = logger
        self._said: dict[object, str] = {}

    def warn(self, key: object, message: str) -> None:
        if self._said.get(key) != message:
            self._said[key] = message
            self._logger.warning("%s", message)

    def clear(self, key: object, message: str = "") -> None:
        if self._said.pop(key, None) is not None and message:
            self._logger.info("%s", message)


class Throttle:
    """Logs a kind of event that may come in floods: the first at once, then a count every ten minutes."""

    def __init__(self, logger: logging.Logger) -> None:
        self._logger = logger
        self._seen: dict[object, tuple[float, int]] = {}

    def warn(self, key: object, message: str) -> None:
        now = time.monotonic()
        said_at, unsaid = self._seen.get(key, (now - _REPEAT_AFTER, 0))
        if key in self._seen and now - said_at < _REPEAT_AFTER:
            self._seen[key] = said_at, unsaid + 1
            return
        if len(self._seen) >= _REMEMBERED:
            self._seen.clear()
        self._seen[key] = now, 0
        self._logger.warning(
            "%s%s", message, f" ({unsaid} more like it since the last report)" if unsaid else ""
        )


class _LineFormatter(logging.Formatter):
    def __init__(self, as_json: bool) -> None:
        super().__init__()
        self._as_json = as_json

    def format(self, record: logging.LogRecord) -> str:
        when, level, message = timestamp(record.created), record.levelname.lower(), record.getMessage()
        if record.exc_info:
            message += "\n" + self.formatException(record.exc_info)
        if self._as_json:
            return json.dumps({"ts": when, "level": level, "logger": record.name, "message": message})
        # Text from a device or a command must not forge a line or steer the terminal.
        line = "".join(c if c.isprintable() else repr(c)[1:-1] for c in message)
        return f"{when} {level:<7} {line}"


def configure(level: str = "info", *, as_json: bool = False) -> None:
    handler = logging.StreamHandler()
    handler.setFormatter(_LineFormatter(as_json))
    logging.basicConfig(level=logging.ERROR, handlers=[handler], force=True)
    logging.getLogger("gateway").setLevel(level.upper())
    # The embedded broker logs every dropped client as an error.
    logging.getLogger("amqtt").setLevel(logging.CRITICAL)


def configure_for_one_command() -> None:
    """The command prints its own outcome, so only the side remarks are logged."""
    configure("warning")
    for name in ("gateway.commands.door", "gateway.polling", "gateway.modbus.connector"):
        logging.getLogger(name).setLevel(logging.ERROR)

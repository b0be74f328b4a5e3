"""A command, and how it ended."""

import time
from collections.abc import Callable, Mapping
from dataclasses import dataclass, field, replace
from typing import Any, Literal

from gateway.logs import timestamp

Kind = Literal["write", "run", "cancel"]
Status = Literal["ok", "rejected", "failed", "unknown", "running", "cancelled"]
CommandId = str | int | None
Result = dict[str, Any]  # the payload of the `result` topic


@dataclass(frozen=True, slots=True, kw_only=True)
class Command:
    kind: Kind
    device: str
    target: str
    source: str  # for the audit trail: mqtt, homeassistant, sparkplug, http or cli
    value: object = None
    args: Mapping[str, object] = field(default_factory=dict)
    id: CommandId = None
    expires: float | None = None  # on the wall clock
    reply: Callable[[Result], None] | None = None  # gets its progress and its outcome, as do all observers

    def with_id(self, id: CommandId) -> "Command":
        return replace(self, id=id)


@dataclass(slots=True)
class Outcome:
    status: Status
    code: str = ""
    message: str = ""  # with `ok`, a warning
    details: dict[str, Any] = field(default_factory=dict)
    before: Any = None  # for the audit trail
    after: Any = None

    def result(self, id: CommandId, target: str) -> Result:
        result = {
            "ts": timestamp(time.time()),
            "id": id,
            "target": target,
            "status": self.status,
            **self.details,
        }
        if self.code:
            result["warning" if self.status == "ok" else "error"] = {
                "code": self.code,
                "message": self.message,
            }
        return result


class Refusal(Exception):
    """The command is rejected: nothing has been written."""

    def __init__(self, code: str, message: str) -> None:
        super().__init__(message)
        self.code = code

    @property
    def outcome(self) -> Outcome:
        return Outcome("rejected", self.code, str(self))

"""Remembers commands: in the audit trail, and by id, so that none is carried out twice."""

import asyncio
import logging
import time
from collections import OrderedDict
from typing import Any

from gateway.commands.command import Command, CommandId, Outcome, Result
from gateway.logs import Once
from gateway.storage.audit import AuditTrail, Entry
from gateway.storage.database import StorageError

log = logging.getLogger(__name__)

ID_LIFETIME = 3600.0
MAX_IDS = 10_000

_Known = OrderedDict[tuple[str, CommandId], tuple[float, "asyncio.Future[Result]"]]


class History:
    def __init__(self, trail: AuditTrail) -> None:
        self._trail = trail
        # Devices and procedures that the gateway stopped watching, and that may still be at work.
        self.abandoned: set[tuple[str, str]] = set()
        # Apart, so that a flood of refused commands cannot push out the ids of those that were carried out.
        self._admitted: _Known = OrderedDict()
        self._refused: _Known = OrderedDict()
        self._once = Once(log)

    def first_result(self, command: Command) -> "asyncio.Future[Result] | None":
        key = command.device, command.id
        known = self._admitted.get(key) or self._refused.get(key)
        if known and (not known[1].done() or time.monotonic() - known[0] < ID_LIFETIME):
            return known[1]
        self._admitted.pop(key, None)
        return None

    def remember(
        self, device: str, id: CommandId, result: "asyncio.Future[Result]", *, admitted: bool
    ) -> None:
        if id is not None:
            known = self._admitted if admitted else self._refused
            known[device, id] = time.monotonic(), result
            if len(known) > MAX_IDS:
                known.popitem(last=False)

    async def recover(self) -> list[tuple[str, Result]]:
        """Recalls recent commands. Those that a crash left open are closed, and returned by device."""
        interrupted = []
        try:
            for entry in await self._trail.entries(status="running"):
                result = _interrupted(entry).result(entry.id, entry.target)
                await self._trail.finish(entry.number, entry.before, None, result)
                interrupted.append((entry.device, result))
                self.abandoned.add((entry.device, entry.target))
            recent = await self._trail.entries(since=time.time() - ID_LIFETIME, limit=MAX_IDS)
        except StorageError as error:
            self._complain(error)
            return interrupted
        for entry in recent:
            if entry.kind == "run" and entry.result:
                if entry.result.get("error", {}).get("code") in (
                    "cancelled",
                    "interrupted",
                    "cleanup_failed",
                ):
                    self.abandoned.add((entry.device, entry.target))
                elif entry.status == "ok":
                    self.abandoned.discard((entry.device, entry.target))
            if entry.result:
                known: asyncio.Future[Result] = asyncio.get_running_loop().create_future()
                known.set_result(entry.result)
                self.remember(entry.device, entry.id, known, admitted=True)
        return interrupted

    async def begin(self, command: Command, before: Any) -> int | None:
        """Before anything is sent, so that a crash leaves a trace. A full disk does not stop the command."""
        arguments = command.value if command.kind == "write" else dict(command.args)
        what = command.device, command.target, command.kind, command.source, command.id
        try:
            number = await self._trail.begin(time.time(), *what, arguments, before)
        except StorageError as error:
            self._complain(error)
            return None
        self._once.clear("audit", "the audit trail is being kept again")
        return number

    async def finish(self, number: int | None, outcome: Outcome, result: Result) -> None:
        try:
            if number is not None:
                await self._trail.finish(number, outcome.before, outcome.after, result)
        except StorageError as error:
            self._complain(error)

    def _complain(self, error: StorageError) -> None:
        self._once.warn("audit", f"cannot use {error}; commands are in this log only")


def _interrupted(entry: Entry) -> Outcome:
    if entry.kind == "write":
        return Outcome("unknown", "interrupted", "the gateway stopped before it knew the outcome")
    message = (
        "the gateway stopped while it ran; it is not resumed and no clean-up has run, so check the device"
    )
    return Outcome("failed", "interrupted", message)

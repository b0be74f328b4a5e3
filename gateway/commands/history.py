"""Remembers commands: in the audit trail, and by id, so that none is carried out twice."""

import asyncio
import logging
import time
from datetime import datetime
from typing import Any

from gateway.commands.command import Command, CommandId, Outcome, Result
from gateway.commands.known_ids import ID_LIFETIME, MAX_IDS, KnownIds, settled
from gateway.commands.marks import Ending
from gateway.logs import Once
from gateway.storage.audit import AuditTrail, Entry
from gateway.storage.database import StorageError

log = logging.getLogger(__name__)

_RUNS_RECALLED = 1000


class History:
    def __init__(self, trail: AuditTrail) -> None:
        self._trail = trail
        self.last_runs: dict[tuple[str, str], Ending] = {}  # by device and procedure, for their marks
        # Apart, so that a flood of refused commands cannot push out the ids of those that were carried out.
        self._admitted = KnownIds()
        self._refused = KnownIds()
        self._once = Once(log)

    def first_result(self, command: Command) -> "asyncio.Future[Result] | None":
        return self._admitted.get(command.device, command.id) or self._refused.get(command.device, command.id)

    def remember(
        self, device: str, id: CommandId, result: "asyncio.Future[Result]", *, admitted: bool
    ) -> None:
        if id is not None:
            (self._admitted if admitted else self._refused).add(device, id, result)

    async def close_interrupted(self) -> list[tuple[str, Result]]:
        """Ends the entries that a crash left open, and returns their devices and results."""
        interrupted = []
        try:
            for entry in await self._trail.entries(status="running"):
                result = _interrupted(entry).result(entry.id, entry.target)
                await self._trail.finish(entry.number, entry.before, None, result)
                interrupted.append((entry.device, result))
        except StorageError as error:
            self._complain(error)
        return interrupted

    async def recall(self) -> None:
        """Loads the recent ids, and how each procedure last ended."""
        since = time.time() - ID_LIFETIME
        try:
            for refused in (False, True):
                for entry in await self._trail.entries(
                    since=since, with_id=True, rejected=refused, limit=MAX_IDS
                ):
                    if entry.result:
                        self.remember(entry.device, entry.id, settled(entry.result), admitted=not refused)
            for entry in await self._trail.entries(kind="run", rejected=False, limit=_RUNS_RECALLED):
                self.last_runs[entry.device, entry.target] = _ending(entry)
        except StorageError as error:
            self._complain(error)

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


def _ending(entry: Entry) -> Ending:
    if entry.result is None:
        return Ending(None, watched_to_the_end=False)
    at = datetime.fromisoformat(entry.result["ts"]).timestamp()
    return Ending(at, watched_to_the_end=entry.status == "ok" or time.time() - at > ID_LIFETIME)

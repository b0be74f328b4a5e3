"""The trail of every write and calibration."""

from dataclasses import dataclass
from pathlib import Path
from sqlite3 import Connection
from typing import Any

from gateway.logs import timestamp
from gateway.points.json_text import dumps, loads
from gateway.storage.database import Database

# Refusals have their own allowance, so that a flood of them cannot push out what was really done.
MAX_ENTRIES = 50_000
MAX_REJECTED = 5_000
MAX_FIELD_BYTES = 2048
_TRIM_EVERY = 100

_SCHEMA = """
CREATE TABLE entries (
    number INTEGER PRIMARY KEY, time REAL NOT NULL, device TEXT NOT NULL, target TEXT NOT NULL,
    kind TEXT NOT NULL, source TEXT NOT NULL, id TEXT, arguments TEXT, before TEXT, after TEXT,
    status TEXT NOT NULL, result TEXT
);
CREATE INDEX entries_by_refusal ON entries (status = 'rejected', number)
"""
_TRIM = """
DELETE FROM entries WHERE (status = 'rejected') = :rejected AND number <= (
    SELECT number FROM entries WHERE (status = 'rejected') = :rejected
    ORDER BY number DESC LIMIT 1 OFFSET :most
)
"""
_SELECT = """
SELECT * FROM entries WHERE (:device IS NULL OR device = :device) AND (:kind IS NULL OR kind = :kind)
    AND (:status IS NULL OR status = :status) AND time >= :since AND (NOT :with_id OR id != 'null')
    AND (:rejected IS NULL OR (status = 'rejected') = :rejected) ORDER BY number DESC LIMIT :limit
"""
# A commit survives kill -9 without waiting for the disk, which would delay the write that it records.
_SETTINGS = (
    "PRAGMA journal_mode = WAL; PRAGMA synchronous = NORMAL; PRAGMA wal_autocheckpoint = 200; "
    "PRAGMA cache_size = -256"
)


@dataclass(frozen=True, slots=True)
class Entry:
    number: int
    time: float
    device: str
    target: str
    kind: str  # write or run
    source: str
    id: Any
    arguments: Any
    before: Any
    after: Any
    status: str  # `running` until it has ended
    result: dict[str, Any] | None

    def summary(self) -> dict[str, Any]:
        """The form that users see."""
        problem = (self.result or {}).get("error") or (self.result or {}).get("warning") or {}
        keys = ("device", "target", "kind", "source", "id", "arguments", "before", "after", "status")
        facts = {key: getattr(self, key) for key in keys}
        return {"ts": timestamp(self.time), **facts, "message": problem.get("message")}


def _stored(value: Any) -> str:
    text = dumps(value)
    return (
        text if len(text) <= MAX_FIELD_BYTES else dumps(text[:200].decode(errors="ignore") + "...")
    ).decode()


def _entry(row: tuple[Any, ...]) -> Entry:
    id, arguments, before, after = (loads(text or "null") for text in row[6:10])
    number, time, device, target, kind, source = row[:6]
    result = loads(row[11] or "null")
    return Entry(number, time, device, target, kind, source, id, arguments, before, after, row[10], result)


class AuditTrail:
    """Every method raises StorageError."""

    def __init__(self, path: Path) -> None:
        self._database = Database(path, _SCHEMA, settings=_SETTINGS)

    async def begin(
        self,
        time: float,
        device: str,
        target: str,
        kind: str,
        source: str,
        id: Any,
        arguments: Any,
        before: Any,
    ) -> int:
        row = (time, device, target, kind, source, _stored(id), _stored(arguments), _stored(before))

        def insert(db: Connection) -> int:
            query = "INSERT INTO entries VALUES (NULL, ?, ?, ?, ?, ?, ?, ?, ?, NULL, 'running', NULL)"
            return db.execute(query, row).lastrowid or 0

        return await self._database.run(insert)

    async def finish(self, number: int, before: Any, after: Any, result: dict[str, Any]) -> None:
        row = (_stored(before), _stored(after), result["status"], dumps(result).decode(), number)

        def update(db: Connection) -> None:
            db.execute(
                "UPDATE entries SET before = ?, after = ?, status = ?, result = ? WHERE number = ?", row
            )
            for rejected, most in ((1, MAX_REJECTED), (0, MAX_ENTRIES)) if number % _TRIM_EVERY == 0 else ():
                db.execute(_TRIM, {"rejected": rejected, "most": most})

        await self._database.run(update)

    async def entries(
        self,
        *,
        device: str | None = None,
        kind: str | None = None,
        status: str | None = None,
        since: float = 0.0,
        with_id: bool = False,
        rejected: bool | None = None,
        limit: int | None = None,
    ) -> list[Entry]:
        """The latest `limit` entries that match, oldest first."""
        wanted = {"device": device, "kind": kind, "status": status, "since": since, "limit": limit or -1}
        wanted |= {"with_id": with_id, "rejected": rejected}
        if not await self._database.exists():
            return []
        return await self._database.run(lambda db: [_entry(row) for row in db.execute(_SELECT, wanted)][::-1])

    async def close(self) -> None:
        await self._database.close()

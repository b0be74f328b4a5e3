"""The part of an outbox that is on disk."""

from pathlib import Path
from sqlite3 import Connection
from typing import NamedTuple

from gateway.storage.database import Database

_SCHEMA = "CREATE TABLE messages (id INTEGER PRIMARY KEY, topic TEXT NOT NULL, payload BLOB NOT NULL)"
_PAGE = 4096
_MAX_LOG_PAGES = 1000
_LOAD_BYTES = 256 * 1024


class Stored(NamedTuple):
    id: int
    topic: str
    payload: bytes


class OutboxFile:
    """Every method raises StorageError."""

    def __init__(self, path: Path, max_bytes: int) -> None:
        self.count = self.bytes = 0
        # The write-ahead log counts towards the limit, and may overshoot its checkpoint by a commit.
        log_pages = min(_MAX_LOG_PAGES, max_bytes // _PAGE // 16)
        self._room = max_bytes - 3 * log_pages * _PAGE
        self._commit_bytes = log_pages * _PAGE
        self._counted_on: Connection | None = None
        settings = (
            "PRAGMA auto_vacuum = INCREMENTAL; PRAGMA journal_mode = WAL; PRAGMA synchronous = FULL; "
            f"PRAGMA cache_size = -512; PRAGMA wal_autocheckpoint = {log_pages}; "
            f"PRAGMA journal_size_limit = {log_pages * _PAGE}"
        )
        self._database = Database(path, _SCHEMA, settings=settings)

    async def last_id(self) -> int:
        def read(db: Connection) -> int:
            self._count(db)
            return int(db.execute("SELECT coalesce(max(id), 0) FROM messages").fetchone()[0])

        return await self._database.run(read)

    async def append(self, messages: list[Stored]) -> int:
        """Returns how many of the oldest had to make room."""

        def write(db: Connection) -> int:
            self._count(db)
            dropped = size = start = 0
            for end, message in enumerate(messages, 1):
                size += len(message.payload) + len(message.topic)
                if size >= self._commit_bytes or end == len(messages):
                    inserted = db.executemany(
                        "INSERT OR IGNORE INTO messages VALUES (?, ?, ?)", messages[start:end]
                    )
                    self.count += inserted.rowcount
                    dropped += self._make_room(db)
                    db.commit()
                    size, start = 0, end
            return dropped

        return await self._database.run(write)

    async def remove(self, ids: list[int]) -> None:
        def write(db: Connection) -> None:
            self._count(db)
            self.count -= db.executemany("DELETE FROM messages WHERE id = ?", [(id,) for id in ids]).rowcount
            if not self.count:
                db.executescript("PRAGMA incremental_vacuum; PRAGMA wal_checkpoint(TRUNCATE)")
            self._measure(db)

        await self._database.run(write)

    async def after(self, id: int) -> list[Stored]:
        """The next few, oldest first."""

        def read(db: Connection) -> list[Stored]:
            self._count(db)
            messages, size = [], 0
            for row in db.execute("SELECT * FROM messages WHERE id > ? ORDER BY id LIMIT 2000", (id,)):
                messages.append(Stored(*row))
                if (size := size + len(row[2])) > _LOAD_BYTES:
                    break
            return messages

        return await self._database.run(read)

    async def close(self) -> None:
        await self._database.close()

    def _count(self, db: Connection) -> None:
        """Anew on each connection: the one before ended in an error, or the file was set aside."""
        if db is not self._counted_on:
            (self.count,) = db.execute("SELECT count(*) FROM messages").fetchone()
            self._counted_on = db
            self._measure(db)

    def _measure(self, db: Connection) -> int:
        (pages,), (free,) = (
            db.execute(f"PRAGMA {name}").fetchone() for name in ("page_count", "freelist_count")
        )
        self.bytes = (pages - free) * _PAGE if self.count else 0
        return self.bytes

    def _make_room(self, db: Connection) -> int:
        dropped = 0
        while (excess := self._measure(db) - self._room) > 0:
            some = max(1, self.count * excess // self.bytes)
            query = "DELETE FROM messages WHERE id IN (SELECT id FROM messages ORDER BY id LIMIT ?)"
            removed = db.execute(query, (some,)).rowcount
            self.count = self.count - removed if removed else 0
            dropped += removed
        return dropped

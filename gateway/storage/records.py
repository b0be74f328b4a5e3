"""Small JSON records by section and key, held in memory and written through."""

from collections import defaultdict
from collections.abc import Mapping
from pathlib import Path
from sqlite3 import Connection
from typing import Any

from gateway.points.json_text import dumps, loads
from gateway.storage.database import Database, StorageError, UnusableData

# A rollback journal, unlike WAL, can be read on a disk that has become full or read-only.
_SCHEMA = "CREATE TABLE records (section TEXT, key TEXT, value TEXT NOT NULL, PRIMARY KEY (section, key))"


class Records:
    def __init__(self, path: Path, *, expendable: bool) -> None:
        self._database = Database(path, _SCHEMA, expendable=expendable)
        self._expendable, self._was_unreadable = expendable, False
        self._sections: dict[str, dict[str, Any]] = defaultdict(dict)

    async def load(self) -> None:
        if not await self._database.exists():
            return
        try:
            rows = await self._database.run(lambda db: db.execute("SELECT * FROM records").fetchall())
            for section, key, value in rows:
                self._sections[section][key] = loads(value)
        except (StorageError, ValueError) as error:
            self._was_unreadable = True
            if not self._expendable:
                raise UnusableData(f"cannot read {self._database.path} ({error})") from None

    @property
    def was_lost(self) -> bool:
        return self._database.was_set_aside or self._was_unreadable

    def section(self, section: str) -> Mapping[str, Any]:
        return self._sections[section]

    async def put(self, section: str, changes: Mapping[str, Any]) -> None:
        """A value of None removes its key. Raises StorageError, and then nothing has changed."""
        kept = [(section, key, dumps(value).decode()) for key, value in changes.items() if value is not None]
        removed = [(section, key) for key, value in changes.items() if value is None]

        def write(db: Connection) -> None:
            db.executemany("REPLACE INTO records VALUES (?, ?, ?)", kept)
            db.executemany("DELETE FROM records WHERE section = ? AND key = ?", removed)

        await self._database.run(write)
        self._sections[section].update(changes)
        for _, key in removed:
            del self._sections[section][key]

    async def close(self) -> None:
        await self._database.close()

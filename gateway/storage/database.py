"""One SQLite file with a format version, used from a thread of its own."""

import asyncio
import logging
import sqlite3
import time
from collections.abc import Callable
from concurrent.futures import ThreadPoolExecutor
from pathlib import Path
from typing import TypeVar

log = logging.getLogger(__name__)
T = TypeVar("T")

FORMAT_VERSION = 1
_CORRUPT = (sqlite3.SQLITE_CORRUPT, sqlite3.SQLITE_NOTADB)


class StorageError(Exception):
    """The disk is full or read-only, or the file cannot be opened. It may work again later."""


class UnusableData(Exception):
    """To go on would lose or misread what is stored."""


class Database:
    def __init__(self, path: Path, schema: str, *, settings: str = "", expendable: bool = True) -> None:
        """An expendable file that turns out corrupt is set aside, and a new one is begun."""
        self.path = path
        self.was_set_aside = False
        self._schema, self._settings, self._expendable = schema, settings, expendable
        self._thread = ThreadPoolExecutor(1, thread_name_prefix=path.stem)
        self._connection: sqlite3.Connection | None = None

    async def run(self, work: Callable[[sqlite3.Connection], T]) -> T:
        """`work` is one transaction. Calls are carried out in order, even if their callers are cancelled."""
        job = asyncio.get_running_loop().run_in_executor(self._thread, self._run, work)
        job.add_done_callback(lambda done: done.cancelled() or done.exception())
        return await asyncio.shield(job)

    async def exists(self) -> bool:
        def check() -> bool:
            try:
                return self.path.exists()
            except OSError:
                return True  # it cannot be told, so opening it must say why

        return await asyncio.get_running_loop().run_in_executor(self._thread, check)

    async def close(self) -> None:
        await asyncio.get_running_loop().run_in_executor(self._thread, self._disconnect)
        self._thread.shutdown(wait=False)

    def _run(self, work: Callable[[sqlite3.Connection], T], may_start_anew: bool = True) -> T:
        try:
            connection = self._connection or self._connect()
            with connection:
                return work(connection)
        except (sqlite3.Error, OSError) as error:
            self._disconnect()
            if getattr(error, "sqlite_errorcode", 0) & 0xFF not in _CORRUPT:
                raise StorageError(f"{self.path}: {getattr(error, 'strerror', None) or error}") from None
            if not self._expendable:
                raise UnusableData(
                    f"{self.path} is corrupt; restore it, or move it away to start without"
                ) from None
            if not may_start_anew:
                raise StorageError(f"{self.path}: {error}") from None
        self._set_aside()
        return self._run(work, may_start_anew=False)

    def _connect(self) -> sqlite3.Connection:
        self.path.parent.mkdir(parents=True, exist_ok=True)
        connection = self._connection = sqlite3.connect(self.path, timeout=2)
        (version,) = connection.execute("PRAGMA user_version").fetchone()
        if version > FORMAT_VERSION:
            self._disconnect()
            raise UnusableData(f"{self.path} has format {version}, from a newer gateway; upgrade this one")
        connection.executescript(self._settings)
        if version == 0:
            connection.executescript(f"BEGIN; {self._schema}; PRAGMA user_version = {FORMAT_VERSION}; COMMIT")
        return connection

    def _disconnect(self) -> None:
        if self._connection:
            self._connection.close()
            self._connection = None

    def _set_aside(self) -> None:
        aside = f"{self.path}.corrupt-{time.strftime('%Y%m%dT%H%M%SZ', time.gmtime())}"
        try:
            for suffix in ("", "-wal", "-shm", "-journal"):
                if (part := Path(f"{self.path}{suffix}")).exists():
                    part.rename(aside + suffix)
        except OSError as error:
            raise StorageError(f"{self.path} is corrupt and cannot be moved: {error.strerror}") from None
        self.was_set_aside = True
        log.error("%s is corrupt; it is set aside as %s, and a new one is begun", self.path, aside)

"""The data directory: its lock, and the stores that every command shares."""

import fcntl
import logging
import os
from collections.abc import AsyncIterator
from contextlib import AsyncExitStack, asynccontextmanager
from dataclasses import dataclass
from pathlib import Path

from gateway.storage.audit import AuditTrail
from gateway.storage.database import UnusableData
from gateway.storage.records import Records

log = logging.getLogger(__name__)


@dataclass(frozen=True)
class DataDir:
    path: Path
    calibrations: Records  # in a file of their own, so that nothing else can take them down
    state: Records
    audit: AuditTrail


@asynccontextmanager
async def open_data_dir(path: Path, *, exclusive: bool = True) -> AsyncIterator[DataDir]:
    """Raises UnusableData. A directory that cannot be written is no reason to stop."""
    async with AsyncExitStack() as stack:
        if exclusive and (descriptor := _lock(path)) is not None:
            stack.callback(os.close, descriptor)
        data = DataDir(
            path,
            Records(path / "calibrations.db", expendable=False),
            Records(path / "state.db", expendable=True),
            AuditTrail(path / "audit.db"),
        )
        for store in (data.calibrations, data.state, data.audit):
            stack.push_async_callback(store.close)
        await data.calibrations.load()
        if exclusive:
            await data.state.load()
        yield data


def _lock(path: Path) -> int | None:
    """On the directory itself: that works on a read-only disk, and the kernel ends it with the process."""
    try:
        path.mkdir(parents=True, exist_ok=True)
        descriptor = os.open(path, os.O_RDONLY | os.O_DIRECTORY)
    except OSError as error:
        log.warning("cannot use the data directory %s (%s); nothing will be kept", path, error.strerror)
        return None
    try:
        fcntl.flock(descriptor, fcntl.LOCK_EX | fcntl.LOCK_NB)
    except BlockingIOError:
        os.close(descriptor)
        raise UnusableData(
            f"another gateway is using the data directory {path}. Send commands to it over MQTT, "
            "or stop it. Only a gateway for other buses may run beside it, with its own `data_dir`"
        ) from None
    except OSError as error:
        log.warning(
            "cannot lock the data directory %s (%s); run only one gateway on it", path, error.strerror
        )
    return descriptor

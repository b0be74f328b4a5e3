import asyncio
import sqlite3
import time
from contextlib import closing
from pathlib import Path

import pytest

from gateway.commands import history
from gateway.commands.calibrations import Calibrations
from gateway.commands.command import Command
from gateway.config.load import DeviceSpec
from gateway.config.site import DeviceConfig
from gateway.polling.device import Device
from gateway.polling.events import Events
from gateway.storage import audit, sequence
from gateway.storage.data_dir import open_data_dir
from gateway.storage.database import UnusableData
from gateway.storage.outbox_file import OutboxFile, Stored
from tests.support.models import model_of
from tests.support.waiting import until

FORMAT_1 = Path(__file__).with_name("format_1")


async def test_a_data_directory_of_format_1_opens_whole(tmp_path):
    """The dumps are what the first release stored. They must never be edited."""
    for dump in FORMAT_1.glob("*.sql"):
        with closing(sqlite3.connect(tmp_path / f"{dump.stem}.db")) as db:
            db.executescript(dump.read_text())
    model = model_of({"level": {"address": 0, "scale": 0.1}, "flow": {"address": 1}})
    device = Device(DeviceSpec("d", DeviceConfig(bus="b"), model), Events(), lambda _: 0)
    async with open_data_dir(tmp_path) as data:
        calibrations = Calibrations(data.calibrations)
        calibrations.restore(device)
        assert device.corrections["level"].apply(6.8) == 7.1
        assert calibrations.captures(device, "flow") == [(5, 6)]
        assert device.last_calibration["target"] == "correction_offset"
        assert [entry.status for entry in await data.audit.entries()] == ["ok", "ok"]
        assert data.state.section("seq") == {"d": 41}
    outbox = OutboxFile(tmp_path / "outbox.db", 2**20)
    assert await outbox.after(0) == [Stored(7, "modbus/d/telemetry", b'{"seq":41}')]
    await outbox.close()


async def test_a_newer_format_is_refused_and_left_alone(tmp_path):
    with closing(sqlite3.connect(tmp_path / "state.db")) as db:
        db.execute("PRAGMA user_version = 2")
    with pytest.raises(UnusableData, match="newer gateway"):
        async with open_data_dir(tmp_path):
            pass
    assert [path.name for path in tmp_path.iterdir()] == ["state.db"]


async def test_the_audit_trail_is_bounded_and_refusals_push_out_only_refusals(tmp_path, monkeypatch):
    monkeypatch.setattr(audit, "MAX_ENTRIES", 50)
    monkeypatch.setattr(audit, "MAX_REJECTED", 10)
    async with open_data_dir(tmp_path) as data:
        for value, status in enumerate(["ok"] * 100 + ["rejected"] * 200):
            number = await data.audit.begin(0, "d", "p", "write", "test", "x" * 9999, value, None)
            await data.audit.finish(number, None, None, {"status": status})
        entries = await data.audit.entries()
    assert [entry.arguments for entry in entries] == [*range(50, 100), *range(290, 300)]
    assert len(entries[0].id) < 300


async def test_seq_renews_its_reservation_before_it_runs_out(tmp_path, monkeypatch):
    monkeypatch.setattr(sequence, "BLOCK", 10)
    async with open_data_dir(tmp_path) as data:
        numbers = sequence.Sequences(data.state)
        await numbers.reserve(["d"])
        task = asyncio.create_task(numbers.run())
        assert [numbers.next("d") for _ in range(6)] == [1, 2, 3, 4, 5, 6]
        await until(lambda: data.state.section("seq")["d"] == 16)
        task.cancel()


async def test_the_outbox_stays_within_its_size_and_shrinks_when_empty(tmp_path):
    outbox, dropped = OutboxFile(tmp_path / "outbox.db", 2**20), 0
    for start in range(0, 4000, 100):
        dropped += await outbox.append([Stored(id, "t", bytes(1000)) for id in range(start + 1, start + 101)])
        assert sum(path.stat().st_size for path in tmp_path.iterdir() if "shm" not in path.name) <= 2**20
    assert (await outbox.after(0))[0].id == dropped + 1 == 4001 - outbox.count
    await outbox.remove(list(range(4001)))
    assert (tmp_path / "outbox.db").stat().st_size < 20_000
    await outbox.close()


async def test_commands_without_an_id_do_not_push_ids_out_of_memory(tmp_path, monkeypatch):
    monkeypatch.setattr(history, "MAX_IDS", 2)
    async with open_data_dir(tmp_path) as data:
        for id, status in [("a1", "ok"), *[(None, "ok"), ("x", "rejected")] * 3]:
            number = await data.audit.begin(time.time(), "d", "p", "write", "test", id, 5, None)
            await data.audit.finish(number, None, None, {"status": status})
        recalled = history.History(data.audit)
        await recalled.recall()
    assert await recalled.first_result(
        Command(kind="write", device="d", target="p", source="test", id="a1")
    ) == {"status": "ok"}

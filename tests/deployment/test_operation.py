"""What docs/deployment.md says of several boxes, backups and upgrades."""

import shutil
import sqlite3
from contextlib import closing
from datetime import UTC, datetime

import pytest

from tests.deployment.plant import POOL, pool_bus
from tests.support.command import cli
from tests.support.waiting import until


async def test_two_boxes_share_a_broker(rig):
    sensors = {}
    for box in ("north", "south"):
        sensors[box], bus = await pool_bus(rig)
        rig.launch(rig.config(bus, POOL, {"prefix": f"plant/{box}"}, data_dir=box), f"{box}.yaml")
    for box in sensors:
        await rig.mqtt.sees(f"plant/{box}/gateway/availability", "online")
    assert (await rig.mqtt.command("plant/south/pool/points/ph_value/set", "6.5"))["status"] == "ok"
    assert sensors["south"].holding[0x24] == 650
    assert not sensors["north"].writes
    assert not any("lost the broker" in service.log for service in rig.services)


async def fill_the_data_directory(rig):
    """Leaves an audit entry, and telemetry that the broker has not had. Returns a config."""
    _, bus = await pool_bus(rig)
    proxy = await rig.proxy()
    service = await rig.gateway(bus, POOL, {"url": proxy.url})
    assert (await rig.mqtt.write("pool", "ph_value", 6.5))["status"] == "ok"
    await proxy.stop()
    await rig.mqtt.sees("modbus/gateway/availability", "offline")
    await until((rig.folder / "data/outbox.db").exists)
    assert await service.stop() == 0
    return rig.config(bus, POOL)


async def test_a_copy_of_a_stopped_gateways_directory_carries_on(rig):
    config = await fill_the_data_directory(rig) | {"data_dir": "restored"}
    shutil.copytree(rig.folder / "data", rig.folder / "restored")
    shutil.rmtree(rig.folder / "data")
    restored_at = datetime.now(UTC)
    service = rig.launch(config)
    topic = "modbus/pool/telemetry"
    live = await rig.mqtt.first(topic, lambda poll: datetime.fromisoformat(poll["ts"]) > restored_at)
    assert live["seq"] > 1
    await until(lambda: {poll["seq"] for poll in rig.mqtt.json(topic)} >= set(range(1, live["seq"])))
    assert "ph_value" in (await cli("audit", service.config_path, "--json")).stdout


@pytest.mark.parametrize("name", ["calibrations.db", "audit.db", "outbox.db", "state.db"])
async def test_a_newer_format_is_refused_and_left_alone(bare_rig, name):
    _, bus = await pool_bus(bare_rig)
    path = bare_rig.folder / "data" / name
    path.parent.mkdir()
    with closing(sqlite3.connect(path)) as database:
        database.execute("PRAGMA user_version = 99")
    before = path.read_bytes()
    done = await cli("run", bare_rig.save(bare_rig.config(bus, POOL)))
    assert done.returncode == 2
    assert name in done.stderr and "newer" in done.stderr
    assert path.read_bytes() == before

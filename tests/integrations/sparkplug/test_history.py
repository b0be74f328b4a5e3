"""What is read during an outage arrives afterwards, as history."""

import asyncio
import sqlite3
from contextlib import closing
from datetime import datetime

from tests.integrations.sparkplug.scada import needs_peers, open_tap, start_meter
from tests.support.waiting import until

pytestmark = needs_peers

LEVEL = {"level": {"address": 0, "unit": "m"}}
PRIMARY = {"primary_host": "scada"}


async def pass_through(meter, levels):
    """Each is polled at least once."""
    for level in levels:
        meter.bank.holding[0] = level
        meter.line.transcript.clear()
        await until(lambda: len(meter.line.replies) >= 3)


def on_disk(rig):
    with closing(sqlite3.connect(rig.folder / "data/sparkplug.db")) as db:
        return b"".join(row[0] for row in db.execute("SELECT payload FROM messages"))


async def replayed(scada, levels):
    def past():
        return scada.values("meter", "level", historical=True)

    await until(lambda: set(levels) <= set(past()), 40, past)
    assert [level for level in dict.fromkeys(past()) if level in levels] == levels


async def test_history_has_its_own_times_and_leaves_the_current_value(rig, scada):
    tap = await open_tap(rig)
    meter = await start_meter(rig, scada, LEVEL, {0: 1}, {"url": tap.url})
    await tap.stop()
    await meter.service.logs("cannot connect to the Sparkplug broker")
    await pass_through(meter, [2, 3, 4, 5])
    await tap.start()
    await replayed(scada, [2, 3, 4])
    assert scada.tags("meter")["level"].value == 5
    assert scada.values("meter", "level") == []
    for past in (m for m in scada.data("meter", "level", historical=True) if m.value in (2, 3, 4)):
        poll = await rig.mqtt.first(
            "modbus/meter/telemetry", lambda m, past=past: m["values"]["level"] == past.value
        )
        assert abs(datetime.fromisoformat(poll["ts"]).timestamp() * 1000 - past.timestamp) <= 1


async def test_what_went_into_a_black_hole_is_sent_again(rig, scada):
    tap = await open_tap(rig)
    meter = await start_meter(rig, scada, LEVEL, {0: 1}, {"url": tap.url})
    tap.black_hole = True
    await pass_through(meter, [2, 3, 4, 5])
    tap.drop_connections()
    tap.black_hole = False
    await replayed(scada, [2, 3, 4])


async def test_history_survives_kill_and_a_changed_config(rig, scada):
    points = {"level": {"address": 0, "scale": 0.5, "unit": "m"}, "gone": {"address": 1}}
    meter = await start_meter(rig, scada, points, {0: 1, 1: 0}, node=PRIMARY)
    await meter.service.logs("waits for the primary host")
    await pass_through(meter, [4, 7, 9])
    await until(lambda: b",4.5," in on_disk(rig))
    await meter.service.kill()

    meter.config["devices"]["meter"]["points"] = {
        "new": {"address": 1},
        "level": {"address": 0, "unit": "dm"},
    }
    scada.state(True, 1)
    service = rig.launch(meter.config)
    await replayed(scada, [0.5, 2, 3.5, 4.5])
    assert {m.properties["engUnit"] for m in scada.data("meter", "level", historical=True)[:4]} == {"m"}
    restated = (await until(lambda: scada.data("meter", "level")))[-1]
    assert (restated.value, restated.properties["engUnit"]) == (9, "dm")
    await service.logs("dropped Sparkplug history of meter.gone")


async def test_a_dead_device_s_history_waits_for_its_birth(rig, scada):
    meter = await start_meter(rig, scada, LEVEL, {0: 1}, node=PRIMARY)
    await meter.service.logs("waits for the primary host")
    await pass_through(meter, [2, 3])
    meter.line.faults.add("dead")
    await meter.service.logs("meter is offline")
    assert await meter.service.stop() == 0

    scada.state(True, 1)
    meter.service.start()
    await scada.hears("NBIRTH")
    await meter.service.logs("history of meter waits")
    assert scada.messages[-1].verb == "NBIRTH"
    meter.line.faults.clear()
    await replayed(scada, [1, 2, 3, None])
    gap = next(m for m in scada.data("meter", "level", historical=True) if m.is_null)
    assert gap.properties == {"Quality": 500, "qualityReason": "no_response"}


async def test_live_data_overtakes_a_backlog(rig, scada):
    tap = await open_tap(rig)
    points = LEVEL | {f"p{n}": {"address": n} for n in range(1, 100)}
    holding = dict.fromkeys(range(100), 0)
    mqtt = {"url": tap.url, "publish": "points"}
    meter = await start_meter(rig, scada, points, holding, mqtt, PRIMARY, interval="5ms")
    await meter.service.logs("waits for the primary host")
    for value in range(1, 201):
        meter.bank.holding.update(dict.fromkeys(range(100), value))
        await pass_through(meter, [value])
    tap.bytes_per_second = 20_000
    scada.state(True, 1)
    await scada.hears("DDATA")
    meter.bank.holding[0] = 999
    await scada.sees("meter", "level", 999)
    tap.bytes_per_second = None
    await replayed(scada, list(range(1, 200)))
    order = [m.by_name["level"].value for m in scada.of("DDATA") if "level" in m.by_name]
    assert order.index(999) < order.index(199)
    assert scada.tags("meter")["level"].value == 999


async def test_a_healthy_link_sends_no_history_and_leaves_nothing_on_disk(rig, scada):
    meter = await start_meter(rig, scada, LEVEL, {0: 1})
    for level in range(2, 20):
        meter.bank.holding[0] = level
        await scada.sees("meter", "level", level)
    assert await meter.service.stop() == 0
    assert set(scada.values("meter", "level", historical=True)) <= {1}  # which was read before the birth
    assert on_disk(rig) == b""


async def test_failed_connects_raise_bd_seq_but_do_not_write_it(rig, scada):
    tap = await open_tap(rig)
    await start_meter(rig, scada, LEVEL, {0: 1}, {"url": tap.url})
    await tap.stop()
    attempts = []

    def hang_up(reader, writer):
        attempts.append(writer)
        writer.close()

    async with await asyncio.start_server(hang_up, "127.0.0.1", tap.port):
        await until(lambda: len(attempts) >= 8)
    with closing(sqlite3.connect(rig.folder / "data/state.db")) as db:
        assert db.execute("SELECT value FROM records WHERE key = 'bdSeq'").fetchall() == [("0",)]
    await tap.start()
    assert (await scada.hears("NBIRTH", count=2)).by_name["bdSeq"].value > 1

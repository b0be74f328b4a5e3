import tracemalloc

from gateway.mqtt import outbox as outbox_module
from gateway.mqtt.outbox import Outbox
from gateway.points.json_text import dumps


async def test_small_messages_that_cannot_reach_the_disk_keep_to_the_memory_limit(tmp_path, monkeypatch):
    limit = 1024 * 1024
    monkeypatch.setattr(outbox_module, "MAX_MEMORY", limit)
    outbox = Outbox(tmp_path / "outbox.db", 256 * limit)
    tracemalloc.start()
    try:
        for seq in range(10_000):
            message = {"ts": "2026-01-05T10:00:00.123Z", "seq": seq, "values": {"chlorine": 9.98}}
            outbox.append(f"modbus/pool{seq % 3}/telemetry", dumps(message))
        held, _ = tracemalloc.get_traced_memory()
    finally:
        tracemalloc.stop()
    assert limit / 2 < held <= limit
    assert outbox.depth + outbox.dropped == 10_000
    await outbox.close()

import asyncio
from decimal import Decimal
from types import SimpleNamespace

import pytest

from gateway.commands import known_ids
from gateway.commands.known_ids import KnownIds, settled


@pytest.fixture
def clock(monkeypatch):
    clock = SimpleNamespace(now=0.0)
    monkeypatch.setattr(known_ids, "time", SimpleNamespace(monotonic=lambda: clock.now))
    return clock


async def remember(known, id, result=None):
    known.add("pool", id, settled(result or {"status": "ok"}))
    await asyncio.sleep(0)


@pytest.mark.parametrize("value", [0.1, 2**64 - 1, Decimal("1844674407370955161.5"), "25 °C", True, None])
async def test_a_result_comes_back_exactly(value):
    known = KnownIds()
    await remember(known, "a1", {"status": "ok", "value": value})
    result = await known.get("pool", "a1")
    assert result == {"status": "ok", "value": value}
    assert type(result["value"]) is type(value)
    assert known.get("furnace", "a1") is None


async def test_an_id_lasts_an_hour_and_then_frees_its_memory(clock):
    known = KnownIds()
    await remember(known, "a1")
    clock.now = 3599
    await remember(known, "a2")
    assert known.get("pool", "a1")
    clock.now = 3600
    assert known.get("pool", "a1") is None
    await remember(known, "a3")
    assert [id for _, id in known._known] == ["a2", "a3"]


async def test_a_command_that_is_still_running_never_expires(clock):
    known, running = KnownIds(), asyncio.get_running_loop().create_future()
    known.add("pool", "a1", running)
    clock.now = 7200
    await remember(known, "a2")
    assert known.get("pool", "a1") is running


async def test_beyond_the_limit_the_oldest_goes(monkeypatch):
    monkeypatch.setattr(known_ids, "MAX_IDS", 2)
    known = KnownIds()
    for id in ("a1", "a2", "a3"):
        await remember(known, id)
    assert [bool(known.get("pool", id)) for id in ("a1", "a2", "a3")] == [False, True, True]

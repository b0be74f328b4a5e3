"""The short form of `make chaos`."""

import pytest

from benchmarks.chaos.run import run_chaos
from tests.support.broker import needs_mosquitto

pytestmark = [needs_mosquitto, pytest.mark.timeout(300)]


async def test_nothing_is_wrong_unmeant_or_lost():
    report = await run_chaos(seed=1, transactions=5000, faults=200, pause=2)
    assert (report.wrong_values, report.unmeant_writes, report.lost_samples, report.internal_errors) == (
        [],
        [],
        0,
        0,
    )
    assert min(report.values, report.writes, report.faults["late"], report.faults["kill -9"]) > 0


async def test_it_fails_without_the_guard_against_late_replies():
    assert (
        await run_chaos(seed=1, transactions=5000, faults=400, pause=2, without="late-replies")
    ).wrong_values

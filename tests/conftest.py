import os
from contextlib import AsyncExitStack

import pytest
from hypothesis import HealthCheck, settings

from tests.support.rig import Rig

settings.register_profile(
    "seeded", derandomize=True, deadline=None, database=None, suppress_health_check=list(HealthCheck)
)
settings.load_profile("seeded")


@pytest.fixture
async def bare_rig(tmp_path):
    """With no broker yet."""
    async with AsyncExitStack() as stack:
        rig = Rig(tmp_path, stack)
        yield rig
    for service in rig.services:
        print(service.log)
        assert "internal error" not in service.log
        assert "Traceback" not in service.log


@pytest.fixture
async def rig(bare_rig):
    await bare_rig.start_broker()
    return bare_rig


@pytest.hookimpl(wrapper=True)
def pytest_runtest_makereport():
    report = yield
    if report.skipped and os.environ.get("CI"):
        report.outcome, report.longrepr = "failed", f"no test may be skipped in CI: {report.longrepr}"
    return report

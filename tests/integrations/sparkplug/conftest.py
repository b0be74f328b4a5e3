import pytest

from tests.integrations.sparkplug.scada import open_scada


@pytest.fixture
async def scada(rig):
    host = open_scada(rig)
    yield host
    assert host.messages  # judges those that the test did not look at

"""The tests' side of peer.py."""

import asyncio
import json
import time
from contextlib import suppress
from pathlib import Path
from subprocess import PIPE

import pytest

from gateway.mqtt.embedded import free_port

PYTHON = Path(__file__).parents[3] / ".peers/homeassistant/bin/python"
needs_home_assistant = pytest.mark.skipif(not PYTHON.exists(), reason="needs `.ci/peers homeassistant`")


class Hass:
    def __init__(self, rig, **options):
        folder = rig.folder / "hass"
        folder.mkdir()
        (folder / "configuration.yaml").touch()
        self._options = {"folder": str(folder), "broker_port": rig.broker.port, **options}
        self._process = None
        rig.stack.push_async_callback(self.stop)

    async def start(self):
        options = json.dumps(self._options | {"http_port": free_port()})
        self._process = await asyncio.create_subprocess_exec(
            PYTHON, "-I", Path(__file__).with_name("peer.py"), options, stdin=PIPE, stdout=PIPE, limit=2**24
        )
        await self._answer()
        return self

    async def stop(self):
        if process := self._process:
            self._process = None
            process.stdin.close()
            try:
                await asyncio.wait_for(process.wait(), 60)
            finally:
                with suppress(ProcessLookupError):
                    process.kill()

    async def ask(self, request, **arguments):
        self._process.stdin.write(json.dumps([request, arguments]).encode() + b"\n")
        return await self._answer()

    async def _answer(self):
        line = await self._process.stdout.readline()
        assert line, "Home Assistant has ended; see its stderr"
        answer = json.loads(line)
        assert "error" not in answer, answer["error"]
        return answer["result"]

    async def until(self, differences, timeout=60):
        """Returns the entities once `differences` finds nothing wrong with them."""
        deadline = time.monotonic() + timeout
        while wrong := differences(entities := await self.ask("entities")):
            assert time.monotonic() < deadline, (wrong, await self.ask("complaints"))
            await asyncio.sleep(0.1)
        return entities

    async def shows(self, expected):
        """For each entity its state, some of its facts, or None if it must not exist."""

        def differences(entities):
            return {
                name: entities.get(name)
                for name, wanted in expected.items()
                if not _matches(entities.get(name), wanted)
            }

        return await self.until(differences)

    async def set(self, entity_id, value):
        if entity_id.startswith("select."):
            await self.ask("call", entity_id=entity_id, service="select_option", option=value)
        elif entity_id.startswith("switch."):
            await self.ask("call", entity_id=entity_id, service="turn_on" if value else "turn_off")
        else:
            await self.ask("call", entity_id=entity_id, service="set_value", value=value)

    async def press(self, entity_id):
        await self.ask("call", entity_id=entity_id, service="press")

    async def has_no_complaint(self, *, but=None):
        complaints = [line for line in await self.ask("complaints") if not (but and but in line)]
        assert not complaints, complaints


def _matches(entity, wanted):
    if entity is None or wanted is None:
        return entity is wanted
    facts = wanted if isinstance(wanted, dict) else {"state": wanted}
    return all(entity.get(key) == value for key, value in facts.items())

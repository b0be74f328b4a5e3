"""The examples and tables of docs/http-api.md and docs/monitoring.md, against the running gateway."""

import asyncio
import json
import os
import re
import shutil
import subprocess
from pathlib import Path

import pytest

from tests.web.client import TOKEN

DOCS = Path(__file__).parents[2] / "docs"
API, MONITORING = (DOCS / "http-api.md").read_text(), (DOCS / "monitoring.md").read_text()
EXAMPLE = re.compile(r"```sh\n(curl[^`]*)```(?:\n\n```json\n([^`]*)```)?")
SAME_EVERY_TIME = ("status", "code", "id", "target", "value", "unit", "quality", "steps")
BY_NAME = ("points", "commands")


def assert_like(actual, shown, key=None):
    if isinstance(shown, dict):
        assert (shown.keys() & actual.keys() if key in BY_NAME else actual.keys()) == shown.keys(), key
        for name in shown:
            assert_like(actual[name], shown[name], name)
    elif key in SAME_EVERY_TIME:
        assert actual == shown


@pytest.mark.skipif(not shutil.which("curl"), reason="needs curl")
async def test_every_curl_example(site):
    await site.start_pool()
    examples = EXAMPLE.findall(API + MONITORING)
    assert len(examples) == (API + MONITORING).count("```sh") > 0
    for command, shown in examples:
        command = command.replace(":8080", f":{site.port}")
        environment = os.environ | {"TOKEN": TOKEN, "no_proxy": "*"}
        done = await asyncio.to_thread(
            subprocess.run, command, shell=True, env=environment, capture_output=True, text=True, check=True
        )
        if shown:
            assert_like(json.loads(done.stdout), json.loads(shown))
        else:
            assert done.stdout.startswith(("ok\n", "# HELP ")), command


async def test_every_documented_path_takes_its_parameters(site):
    await site.start_pool()
    values = {"search": "l", "online": "true", "device": "pool", "kind": "run"}
    rows = re.findall(r"^\| `(/api/\S+)` \|(.*?)\|", API, re.MULTILINE)
    assert rows
    for path, parameters in rows:
        query = "&".join(f"{name}={values.get(name, 1)}" for name in re.findall(r"\w+", parameters))
        assert (await site.get(f"{path}?{query}")).status == 200, path


async def test_the_table_of_metrics_is_complete_and_the_topic_has_the_same_summary(site):
    await site.start_pool()
    served = re.findall(r"^# TYPE (gateway_\w+)", (await site.get("/metrics")).text, re.MULTILINE)
    assert sorted(served) == sorted(re.findall(r"^\| `(gateway_\w+)`", MONITORING, re.MULTILINE))

    await site.rig.mqtt.first("modbus/gateway/status")
    retained = await (await site.rig.subscriber()).first("modbus/gateway/status")
    assert_like((await site.get("/api/status")).json, retained)

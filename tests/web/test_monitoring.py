import json
import os
import tempfile

from prometheus_client.parser import text_string_to_metric_families

from gateway.app import Gateway
from gateway.config.load import load_site
from gateway.simulator import RegisterBank
from tests.support.command import cli
from tests.web.client import Client, port_in

TANK = {"tank": {"points": {"level": {"address": 0, "writable": True}}}}
NOBODY = {"tcp": "127.0.0.1:1"}


async def scrape(site):
    """Each sample by its name and its labels' values."""
    reply = await site.get("/metrics")
    assert reply.headers["Content-Type"].startswith("text/plain; version=0.0.4")
    families = text_string_to_metric_families(reply.text)
    return {(s.name, *s.labels.values()): s.value for family in families for s in family.samples}


async def test_metrics_count_what_the_device_saw(site):
    slow = {"tank": TANK["tank"] | {"interval": "1h"}}
    await site.start({1: RegisterBank(holding={0: 25})}, slow)
    assert (await site.post("/api/devices/tank/points/level/set", "3")).status == 200
    site.line.faults.add("exception", count=1, code=4)
    assert (await site.post("/api/devices/tank/points/level/set", "4")).status == 502
    await site.until(
        "/api/status", lambda status: status["buses"]["line1"]["requests"] == len(site.line.replies)
    )

    fewest = len(site.line.requests)
    metrics = await scrape(site)
    assert 3 <= fewest <= metrics["gateway_bus_requests_total", "line1"] <= len(site.line.requests)
    answered = metrics["gateway_bus_latency_seconds_count", "line1"]
    assert fewest - 1 <= answered <= len(site.line.replies)
    assert metrics["gateway_bus_latency_seconds_bucket", "line1", "10.0"] == answered
    assert metrics["gateway_bus_errors_total", "line1", "exception"] == 1
    assert metrics["gateway_bus_errors_total", "line1", "checksum"] == 0
    assert [metrics["gateway_commands_total", status] for status in ("ok", "failed", "unknown")] == [1, 1, 0]
    assert metrics["gateway_device_up", "tank"] == metrics["gateway_broker_connected",] == 1


async def test_a_dead_sensor_and_broker_show_in_the_metrics_but_not_in_health(site):
    await site.start({1: RegisterBank(holding={0: 25})}, TANK)
    await site.rig.broker.stop()
    await site.until(
        "/api/status", lambda status: status["outbox"]["depth"] and not status["broker"]["connected"]
    )
    site.server.stop()
    await site.until("/api/status", lambda status: not status["devices"]["tank"])

    metrics = await scrape(site)
    assert metrics["gateway_device_up", "tank"] == metrics["gateway_broker_connected",] == 0
    assert metrics["gateway_outbox_depth",] > 0
    assert metrics["gateway_outbox_dropped_total",] == 0
    assert metrics["gateway_healthy",] == 1
    assert (await site.get("/healthz")).status == 200


async def test_a_crashed_task_fails_health_and_only_the_log_names_it(bare_rig, caplog):
    async def crash():
        raise RuntimeError("on purpose")

    caplog.set_level("INFO", "gateway")
    config = bare_rig.config(NOBODY, TANK, http={"listen": "127.0.0.1:0"})
    async with Gateway(load_site(bare_rig.save(config))).running() as gateway:
        client = Client(port_in(caplog.text))
        assert (await client.get("/healthz")).status == 200
        gateway.tasks.spawn("bus line", crash())
        await gateway.stop_requested.wait()
        reply = await client.get("/healthz")
        assert (reply.status, reply.text) == (503, "unhealthy\n")
        assert (await scrape(client))["gateway_healthy",] == 0
    assert "unhealthy: bus line has crashed" in caplog.text


async def test_the_health_command_and_json_logs_need_no_http(bare_rig):
    # A socket's path has to be short.
    with tempfile.TemporaryDirectory() as folder:
        environment = os.environ | {"GATEWAY_HEALTH_SOCKET": f"{folder}/health"}
        service = bare_rig.launch(bare_rig.config(NOBODY, TANK, log={"format": "json"}), env=environment)
        await service.logs("tank is offline")
        done = await cli("health", env=environment)
        assert (done.returncode, done.stdout) == (0, "ok\n")
        await service.stop()
        assert (await cli("health", env=environment)).returncode == 1
    assert {tuple(json.loads(line)) for line in service.log.splitlines()} == {
        ("ts", "level", "logger", "message")
    }

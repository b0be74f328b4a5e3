"""Each refusal, and that a refused command reaches no device."""

import base64

from tests.support.command import cli
from tests.web.client import AS_IF_EXPOSED, BEARER, POOL, TOKEN

SET_PH = f"{POOL}/points/ph_value/set"
CHANGES = [SET_PH, f"{POOL}/procedures/clear_calibration/run", f"{POOL}/procedures/calibrate_zero/cancel"]
READS = ["/", "/static/js/main.js", "/metrics", "/api/status", "/api/overview", "/api/devices", POOL]
READS += [f"{POOL}/meta", "/api/buses", "/api/history"]


def basic(password):
    return {"Authorization": "Basic " + base64.b64encode(f"anyone:{password}".encode()).decode()}


async def test_without_a_token_in_the_config_nothing_can_be_changed(site):
    sensor = await site.start_pool(token=None)
    for path in READS:
        assert (await site.get(path)).status == 200, path
    for path in CHANGES:
        for headers in ({}, BEARER, {"Authorization": "Bearer "}, basic("")):
            assert (await site.post(path, "7", headers)).refusal == (403, "read_only")
    assert (await site.get("/api/overview")).json["access"] == "read_only"
    assert not sensor.writes


async def test_changes_need_the_token_and_no_log_holds_it(site):
    sensor = await site.start_pool(log={"level": "debug"})
    wrong = [f"Bearer {TOKEN}x", f"Bearer {TOKEN[:-1]}", TOKEN, "Bearer é", "Basic !", "Basic a"]
    for path in CHANGES:
        for headers in ({}, basic("wrong"), *({"Authorization": text} for text in wrong)):
            assert (await site.post(path, "7", headers)).refusal == (401, "unauthorized")
    assert (await site.post(f"{SET_PH}?token={TOKEN}", "7", {})).status == 401
    assert (await site.get("/", {"Host": TOKEN})).status == 403
    assert not sensor.writes
    assert (await site.get("/api/overview")).json["access"] == "needs_token"
    assert (await site.get("/api/overview", BEARER)).json["access"] == "full"

    assert (await site.post(SET_PH, "7")).status == 200
    assert sensor.holding[0x24] == 700
    assert "refused an HTTP request from 127.0.0.1: unauthorized" in site.service.log
    assert TOKEN[:-1] not in site.service.log
    assert not any(TOKEN.encode() in message.payload for message in list(site.rig.mqtt.messages))


async def test_beyond_loopback_all_but_healthz_needs_the_token(site):
    await site.start_pool(host=AS_IF_EXPOSED)
    for path in [*READS, "/nowhere", "/healthz/../api/status"]:
        reply = await site.get(path)
        assert reply.refusal == (401, "unauthorized"), path
        assert reply.headers["WWW-Authenticate"].startswith("Basic ")
        assert (await site.get(path, basic("wrong"))).status == 401
    for path in READS:
        assert (await site.get(path, BEARER)).status == 200, path
        assert (await site.get(path, basic(TOKEN))).status == 200, path
    # Prometheus asks by the pod's address.
    assert (await site.get("/metrics", BEARER | {"Host": "192.0.2.7:8080"})).status == 200
    assert (await site.get("/metrics", BEARER | {"Host": "other.example"})).refusal == (
        403,
        "unexpected_host",
    )
    probe = await site.get("/healthz", {"Host": "pod.example"})
    assert (probe.status, probe.text) == (200, "ok\n")


async def test_listening_beyond_loopback_without_a_token_is_a_config_error(bare_rig):
    devices = {"pool": {"profile": "fcl1210"}}
    config = bare_rig.config({"tcp": "127.0.0.1:1"}, devices, http={"listen": "0.0.0.0:8080"})
    done = await cli("check", bare_rig.save(config))
    assert done.returncode == 2
    assert "needs a `token`" in done.stderr


async def test_unexpected_hosts_are_refused(site):
    sensor = await site.start_pool(allowed_hosts=["Pool.example"])
    for host in ("other.example", "127.0.0.1.other.example", "localhost@other.example", "192.0.2.7", "", "["):
        assert (await site.get("/api/devices", {"Host": host})).refusal == (403, "unexpected_host"), host
        assert (await site.post(SET_PH, "7", BEARER | {"Host": host})).status == 403
    for host in ("localhost:9000", "[::1]:8080", "127.0.0.1", "pool.example", "POOL.example.:443"):
        assert (await site.get("/api/devices", {"Host": host})).status == 200, host
    assert not sensor.writes


async def test_other_origins_are_refused_even_with_the_token(site):
    sensor = await site.start_pool()
    others = [{"Origin": origin} for origin in ("http://other.example", "null", "http://127.0.0.1:1")]
    for headers in (*others, {"Sec-Fetch-Site": "cross-site"}, {"Sec-Fetch-Site": "same-site"}):
        assert (await site.post(SET_PH, "7", BEARER | headers)).refusal == (403, "other_origin")
        reply = await site.get("/api/devices", BEARER | headers)
        assert reply.refusal == (403, "other_origin")
        assert "Access-Control-Allow-Origin" not in reply.headers
    assert not sensor.writes
    assert (await site.get("/", {"Sec-Fetch-Site": "cross-site", "Sec-Fetch-Dest": "iframe"})).status == 403
    link = await site.get("/", {"Sec-Fetch-Site": "cross-site", "Sec-Fetch-Dest": "document"})
    assert link.status == 200
    assert "default-src 'none'" in link.headers["Content-Security-Policy"]
    assert "frame-ancestors 'none'" in link.headers["Content-Security-Policy"]
    assert (await site.post(SET_PH, "7", BEARER | {"Origin": site.url[:-1]})).status == 200


async def test_only_the_pages_own_files_are_served(site):
    await site.start_pool()
    for path in ("/static/../guard.py", "/static/%2e%2e/guard.py", "/static/js", "/static/a%00b"):
        assert (await site.get(path)).refusal == (404, "not_found"), path

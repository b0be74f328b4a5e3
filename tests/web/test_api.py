import asyncio

from gateway.simulator import RegisterBank
from tests.web.client import POOL, TOKEN

SLOPE = f"{POOL}/procedures/calibrate_slope"
LEVEL = {
    "level": {"address": 0, "type": "int16", "scale": 0.1, "unit": "m", "sentinels": {"0x7FFF": "over_range"}}
}


async def test_a_device_with_its_values_and_description(site):
    await site.start_pool()
    pool = await site.until(POOL, lambda pool: 9.98 in pool["points"]["chlorine"]["trend"])
    assert (pool["online"], pool["bus"], pool["unit_id"], pool["running"]) == (True, "line1", 1, None)
    chlorine = pool["points"]["chlorine"]
    assert (chlorine["value"], chlorine["unit"], chlorine["quality"]) == (9.98, "mg/L", "good")
    assert 0 <= chlorine["age"] < 60
    assert pool["points"]["manual_temperature"]["quality"] == "inactive"
    assert "chlorine_decimals" not in pool["points"]
    meta = (await site.get(f"{POOL}/meta")).json
    await site.rig.mqtt.first("modbus/pool/meta", lambda published: published == meta)


async def test_a_value_that_is_not_good_is_null_and_a_gap_in_the_trend(site):
    tank = RegisterBank(holding={0: 25})
    await site.start({1: tank}, {"tank": {"points": LEVEL}})
    await site.until("/api/devices/tank", lambda tank: 2.5 in tank["points"]["level"]["trend"])
    tank.holding[0] = 0x7FFF
    found = await site.until("/api/devices/tank", lambda tank: tank["points"]["level"]["trend"][-1] is None)
    assert (found["points"]["level"]["value"], found["points"]["level"]["quality"]) == (None, "over_range")


async def test_listing_searching_and_reloading(site):
    wide = {f"p{n}": {"address": n} for n in range(6)}
    devices = {f"tank{n}": {"unit_id": n, "points": wide} for n in range(1, 6)}
    devices["tank2"]["label"] = "North Basin"
    await site.start({n: RegisterBank(holding=dict.fromkeys(range(6), n)) for n in range(1, 5)}, devices)

    def names(found):
        return [device["name"] for device in found["devices"]]

    assert names(await site.until("/api/devices?online=false", lambda found: found["total"])) == ["tank5"]
    page = (await site.get("/api/devices?offset=1&limit=2")).json
    assert (page["total"], names(page)) == (5, ["tank2", "tank3"])
    assert (list(page["devices"][0]["points"]), page["devices"][0]["more_points"]) == (
        ["p0", "p1", "p2", "p3"],
        2,
    )
    assert names((await site.get("/api/devices?search=basin+NORTH")).json) == ["tank2"]
    assert (await site.get("/api/overview")).json["devices"] == {"total": 5, "online": 4, "offline": 1}

    before = await site.until("/api/devices/tank1", lambda tank: tank["points"]["p5"]["trend"][-1:] == [1])
    site.service.reload(site.config | {"devices": {"tank1": {"bus": "line1", "points": LEVEL}}})
    after = await site.until("/api/devices/tank1", lambda tank: "level" in tank["points"])
    assert after["meta_revision"] != before["meta_revision"]
    assert (await site.get("/api/devices/tank2")).refusal == (404, "not_found")


async def test_a_buses_frames(site):
    await site.start({1: RegisterBank(holding={0: 25})}, {"tank": {"points": LEVEL}})
    (bus,) = (await site.get("/api/buses?frames=4")).json["buses"]
    assert (bus["name"], bus["address"], bus["devices"], bus["open"]) == (
        "line1",
        site.server.address,
        1,
        True,
    )
    # Without the transaction id, which counts.
    frames = {(frame["kind"], frame["hex"][6:], frame["meaning"]) for frame in bus["frames"]}
    assert frames == {
        ("request", "00 00 00 06 01 03 00 00 00 01", "unit 1: read holding 0 (0x0000) x 1"),
        ("reply", "00 00 00 05 01 03 02 00 19", "unit 1: registers 25"),
    }
    assert (await site.get("/api/buses?frames=0")).json["buses"][0]["frames"] == []


async def test_bad_requests_say_what_is_wrong(site):
    await site.start_pool()
    for path, status, words in [
        ("/api/devices/poll", 404, "pool"),
        ("/api/devices?limit=101", 400, "from 1 to 100"),
        ("/api/devices?offset=-1", 400, "`offset`"),
        ("/api/devices?online=maybe", 400, "true or false"),
        ("/api/history?devise=pool", 400, "device"),
        ("/api/history?limit=0", 400, "from 1 to 500"),
        (f"{POOL}/points/ph_value/set", 405, "Method"),
    ]:
        reply = await site.get(path)
        assert (reply.status, words in reply.json["error"]["message"]) == (status, True), reply.text


async def test_a_write_is_checked_published_audited_and_never_repeated(site):
    sensor = await site.start_pool()
    for point, body, refusal in [
        ("ph_value", "15", (422, "out_of_range")),
        ("ph_value", '{"value": 7', (400, "malformed")),
        ("ph_value", {"value": 7, "expires": "2020-01-01T00:00:00Z"}, (422, "expired")),
        ("ph_value", "7" + " " * 65_536, (413, "too_large")),
        ("chlorine", "1", (403, "read_only")),
        ("address", "2", (403, "guarded")),
        ("ph", "7", (404, "unknown_target")),
    ]:
        assert (await site.post(f"{POOL}/points/{point}/set", body)).refusal == refusal
    assert not sensor.writes

    first, again = [await site.post(f"{POOL}/points/ph_value/set", {"value": 7.25, "id": "a1"}) for _ in "12"]
    assert (first.status, first.json["status"], first.json["value"]) == (200, "ok", 7.25)
    assert again.json == first.json
    assert (sensor.holding[0x24], len(sensor.writes)) == (725, 1)
    assert await site.rig.mqtt.first("modbus/pool/result", lambda result: result["id"] == "a1") == first.json
    entry = (await site.get("/api/history?device=pool&kind=write")).json["entries"][-1]
    assert [entry[key] for key in ("source", "id", "before", "after", "status")] == [
        "http",
        "a1",
        4,
        7.25,
        "ok",
    ]


async def test_a_write_that_the_device_refuses(site):
    sensor = await site.start_pool()
    sensor.functions = {3, 4}
    reply = await site.post(f"{POOL}/points/ph_value/set", "7")
    assert (reply.status, reply.json["status"]) == (502, "failed")


async def test_half_a_payload_is_not_written(site):
    sensor = await site.start_pool()
    _, writer = await asyncio.open_connection("127.0.0.1", site.port)
    head = f"POST {POOL}/points/ph_value/set HTTP/1.1\r\nHost: localhost\r\nAuthorization: Bearer {TOKEN}\r\n"
    writer.write(f"{head}Content-Length: 2\r\n\r\n1".encode())
    writer.close()
    result = await site.rig.mqtt.first("modbus/pool/result")
    assert (result["status"], result["error"]["code"]) == ("rejected", "malformed")
    assert not sensor.writes


async def test_a_procedure_is_awaited(site):
    await site.start_pool({"chlorine": 5.0, "sensitivity": 1.2, "calibration_time": 0.1})
    reply = await site.post(f"{SLOPE}/run", {"args": {"standard": 5}})
    assert (reply.status, reply.json["before"]["slope"], reply.json["after"]["slope"]) == (200, 100, 120)
    pool = (await site.get(POOL)).json
    assert (pool["running"], pool["last_run"]) == (None, reply.json)
    assert pool["last_calibration"]["source"] == "http"


async def test_a_procedure_is_followed_and_cancelled(site):
    await site.start_pool({"calibration_time": 600})
    started = await site.post(f"{SLOPE}/run?wait=false", {"args": {"standard": 5}})
    assert (started.status, started.json["status"]) == (202, "running")
    assert (await site.post(f"{SLOPE}/run", {"args": {"standard": 5}})).refusal == (409, "busy")
    pool = (await site.get(POOL)).json
    assert (pool["running"]["target"], pool["last_run"]) == ("calibrate_slope", None)

    cancelled = await site.post(f"{SLOPE}/cancel")
    assert (cancelled.status, cancelled.json["status"]) == (200, "cancelled")
    pool = (await site.get(POOL)).json
    assert (pool["running"], pool["last_run"]["status"]) == (None, "cancelled")
    assert (await site.post(f"{SLOPE}/cancel")).refusal == (409, "not_running")


async def test_a_stop_answers_the_command_in_hand(site):
    await site.start_pool({"calibration_time": 600})
    waiting = asyncio.create_task(site.post(f"{SLOPE}/run", {"args": {"standard": 5}}))
    await site.until(POOL, lambda pool: pool["running"])
    assert await site.service.stop() == 0
    assert (await waiting).refusal == (409, "cancelled")

"""Never late, never twice."""

import asyncio
from datetime import UTC, datetime, timedelta

from gateway.mqtt.embedded import embedded_broker
from gateway.simulator import RegisterBank, create
from tests.support.broker import needs_mosquitto
from tests.support.subscriber import Subscriber
from tests.support.waiting import until

DEVICES = {"d": {"points": {"p": {"address": 0, "writable": True}, "q": {"address": 1}}}}
SET, RESULT = "modbus/d/points/p/set", "modbus/d/result"


async def start(rig, bus_options=None, **more):
    bank = RegisterBank(holding={0: 0, 1: 0})
    line, _, bus = await rig.serial({1: bank})
    return bank, line, await rig.gateway(bus | (bus_options or {}), DEVICES, **more)


async def test_a_retained_command_is_rejected_and_clearing_it_runs_nothing(rig):
    sensor, run = create("fcl1210"), "modbus/pool/procedures/clear_calibration/run"
    _, _, bus = await rig.serial({1: sensor})
    rig.mqtt.publish(run, "{}", retain=True).wait_for_publish()
    await rig.gateway(bus, {"pool": {"profile": "fcl1210"}}, {"version": "3.1.1"})
    result = await rig.mqtt.first("modbus/pool/result")
    assert (result["status"], result["error"]["code"]) == ("rejected", "retained")
    rig.mqtt.publish(run, "", retain=True)
    await rig.mqtt.write("pool", "ph_value", 7)
    assert [write.address for write in sensor.writes] == [0x24]


@needs_mosquitto
async def test_a_command_that_is_retained_while_the_gateway_listens_is_rejected(rig):
    bank, *_ = await start(rig)
    assert (await rig.mqtt.command(SET, "5", retain=True))["error"]["code"] == "retained"
    assert bank.writes == []


async def test_a_command_sent_while_the_gateway_was_away_never_arrives(rig):
    bank, _, service = await start(rig)
    await service.kill()
    await rig.mqtt.sees("modbus/gateway/availability", "offline")
    rig.mqtt.publish(SET, "5").wait_for_publish()
    service.start()
    await rig.mqtt.sees("modbus/gateway/availability", "online")
    await rig.mqtt.write("d", "p", 6)
    assert [write.values for write in bank.writes] == [(6,)]


async def test_a_repeated_id_gets_the_first_result_even_after_a_crash(rig):
    bank, _, service = await start(rig)
    for _ in range(3):
        rig.mqtt.publish(SET, {"value": 5, "id": "a1"})
    await rig.mqtt.first(RESULT, skip=2)
    await service.kill()
    await rig.mqtt.sees("modbus/gateway/availability", "offline")
    service.start()
    await rig.mqtt.sees("modbus/gateway/availability", "online")
    await rig.mqtt.command(SET, {"value": 6, "id": "a1"})
    first, *repeats = rig.mqtt.json(RESULT)
    assert (first["status"], repeats, len(bank.writes)) == ("ok", [first] * 3, 1)


async def test_a_command_that_expires_while_it_waits_is_not_sent(rig):
    bank, line, _ = await start(rig, {"timeout": "3s"}, commands={"max_wait": "1s"})
    line.faults.add("late", count=1, seconds=2.5)
    await until(lambda: line.faults.injected["late"])
    rig.mqtt.publish(SET, {"value": 5, "expires": (datetime.now(UTC) + timedelta(seconds=0.5)).isoformat()})
    rig.mqtt.publish(SET, "6")
    await rig.mqtt.first(RESULT, skip=1)
    assert [result["error"]["code"] for result in rig.mqtt.json(RESULT)] == ["expired"] * 2
    assert bank.writes == []


async def test_a_command_that_waited_for_a_dying_device_is_not_sent_when_it_returns(rig):
    _, line, _ = await start(rig)
    line.faults.add("dead")
    await until(lambda: line.faults.injected["dead"])
    assert (await rig.mqtt.write("d", "p", 5))["status"] == "rejected"
    line.faults.clear()
    await rig.mqtt.next("modbus/d/telemetry", lambda message: not message["quality"])
    assert not [frame for frame in line.requests if frame[1] == 6]


async def test_a_flood_is_answered_and_refused_and_polls_go_on(rig):
    bank, _, service = await start(rig, commands={"max_queued": 20})
    for value in range(2000):
        rig.mqtt.publish(SET, {"value": value, "id": value}, qos=0)
        if value % 100 == 0:
            await asyncio.sleep(0)
    await until(lambda: len(rig.mqtt.texts(RESULT)) == 2000, 60)
    results = rig.mqtt.json(RESULT)
    assert [result["id"] for result in results if result["status"] == "ok"] == [
        w.values[0] for w in bank.writes
    ]
    assert {result["error"]["code"] for result in results if result["status"] != "ok"} == {"queue_full"}
    done = [result["ts"] for result in results if result["status"] == "ok"]
    polls = [message["ts"] for message in rig.mqtt.json("modbus/d/telemetry") if "q" in message["values"]]
    assert any(done[0] < ts < done[-1] for ts in polls)
    assert service.log.count("already waiting") == 1


async def test_a_procedure_that_expires_before_its_first_write_is_rejected(rig):
    bank = RegisterBank(holding={0: 0, 1: 0})
    line, _, bus = await rig.serial({1: bank})
    await rig.gateway(
        bus | {"timeout": "3s"},
        {"d": DEVICES["d"] | {"procedures": {"go": {"steps": [{"write": {"p": 1}}]}}}},
    )
    line.faults.add("late", count=1, seconds=2.5)
    await until(lambda: line.faults.injected["late"])
    expires = (datetime.now(UTC) + timedelta(seconds=1)).isoformat()
    result = await rig.mqtt.command("modbus/d/procedures/go/run", {"expires": expires})
    assert (result["status"], result["error"]["code"], bank.writes) == ("rejected", "expired", [])


@needs_mosquitto
async def test_an_empty_run_works_after_a_retained_one_was_rejected(rig):
    _, _, bus = await rig.serial({1: create("fcl1210")})
    await rig.gateway(bus, {"pool": {"profile": "fcl1210"}})
    run = "modbus/pool/procedures/clear_calibration/run"
    assert (await rig.mqtt.command(run, "{}", retain=True))["status"] == "rejected"
    assert (await rig.mqtt.command(run, ""))["status"] == "ok"


async def test_the_embedded_broker_keeps_topics_apart_and_lets_no_retained_command_run(bare_rig):
    rig, bank = bare_rig, RegisterBank(holding={0: 1, 1: 2})
    port = await rig.stack.enter_async_context(embedded_broker(0))
    first = await Subscriber(port, v5=False).start()
    rig.stack.push_async_callback(first.stop)
    _, _, bus = await rig.tcp({1: bank})
    rig.launch(rig.config(bus, DEVICES, {"url": f"mqtt://127.0.0.1:{port}", "version": "3.1.1"}))
    await first.sees("modbus/gateway/availability", "online")
    second = await Subscriber(port, "modbus/d/points/q", v5=False).start()
    rig.stack.push_async_callback(second.stop)
    await second.sees("modbus/d/points/q", "2")
    assert list(second.latest) == ["modbus/d/points/q"]
    assert (await first.command(SET, "5", retain=True))["error"]["code"] == "retained"
    assert bank.writes == []

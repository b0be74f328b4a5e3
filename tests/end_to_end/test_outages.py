"""The broker and the box fail; telemetry is not lost."""

import os
import resource
import signal
from datetime import datetime
from itertools import pairwise

import pytest
from paho.mqtt.packettypes import PacketTypes
from paho.mqtt.properties import Properties

from gateway.simulator import RegisterBank
from tests.support.broker import needs_mosquitto
from tests.support.command import cli
from tests.support.waiting import until

TELEMETRY = "modbus/d/telemetry"


class Odometer(RegisterBank):
    """Register 0 counts the reads."""

    def __init__(self):
        super().__init__(holding=dict.fromkeys(range(100), 0))

    @property
    def reads(self):
        return self.holding[0]

    def read_registers(self, function, address, count):
        self.holding[0] += address == 0
        return super().read_registers(function, address, count)

    async def polled(self, times):
        target = self.reads + times
        await until(lambda: self.reads >= target, 60)


async def start(rig, mqtt=None, points=2, interval="20ms", **launch):
    meter, proxy = Odometer(), await rig.proxy()
    _, _, bus = await rig.tcp({1: meter})
    declared = {f"p{n}": {"address": n, "writable": n == 1} for n in range(points)}
    device = {"points": declared, "interval": interval, "timeout": "10s"}
    service = rig.launch(
        rig.config(bus, {"d": device}, {"url": proxy.url, "keepalive": "1s", **(mqtt or {})}), **launch
    )
    await rig.mqtt.sees("modbus/gateway/availability", "online")
    return meter, proxy, service


async def delivered(rig, meter):
    """Every message up to now, without repeats."""
    now = meter.reads
    await until(lambda: now in {message["values"].get("p0") for message in rig.mqtt.json(TELEMETRY)}, 60)
    return list({message["seq"]: message for message in rig.mqtt.json(TELEMETRY)}.values())


def assert_whole_and_in_order(messages):
    assert [message["seq"] for message in messages] == list(range(1, len(messages) + 1))
    assert [message["ts"] for message in messages] == sorted(message["ts"] for message in messages)


@pytest.mark.parametrize("qos", [0, 1])
@pytest.mark.parametrize("trouble", ["away", "black hole"])
async def test_nothing_is_lost_in_an_outage(rig, qos, trouble):
    meter, proxy, service = await start(rig, {"qos": qos})
    if trouble == "away":
        await proxy.stop()
    proxy.black_hole = True
    await meter.polled(75)
    await service.logs("lost the broker")
    ended, reads = datetime.now().astimezone(), meter.reads
    proxy.black_hole = False
    await (proxy.start() if trouble == "away" else meter.polled(1))
    messages = await delivered(rig, meter)
    assert_whole_and_in_order(messages)
    assert [message["values"]["p0"] for message in messages] == list(range(1, len(messages) + 1))
    assert datetime.fromisoformat(messages[reads - 2]["ts"]) < ended
    assert (await rig.mqtt.write("d", "p1", 5))["status"] == "ok"
    assert service.log.count("cannot connect") <= 1


async def test_a_broker_that_is_down_at_the_start_and_restarts_later_gets_everything_again(rig):
    _, _, bus = await rig.tcp({1: RegisterBank(holding={0: 7})})
    await rig.broker.stop()
    service = rig.launch(rig.config(bus, {"d": {"points": {"p": {"address": 0, "writable": True}}}}))
    await service.logs("nothing listens there")
    for _ in range(2):
        await rig.broker.start()
        late = await rig.subscriber()
        for leaf, text in {
            "gateway/availability": "online",
            "d/availability": "online",
            "d/points/p": "7",
        }.items():
            await late.sees(f"modbus/{leaf}", text)
        assert (await late.write("d", "p", 7))["status"] == "ok"
        await rig.broker.stop()


async def test_a_clean_restart_in_an_outage_loses_nothing_and_seq_goes_on(rig):
    meter, proxy, service = await start(rig)
    await proxy.stop()
    await meter.polled(10)
    assert await service.stop() == 0
    service.start()
    await meter.polled(10)
    await proxy.start()
    assert_whole_and_in_order(await delivered(rig, meter))


async def test_kill_9_in_an_outage_loses_only_the_last_moments_and_seq_never_repeats(rig):
    meter, proxy, service = await start(rig)
    await proxy.stop()
    await meter.polled(150)
    await service.kill()
    service.start()
    await meter.polled(10)
    await proxy.start()
    messages = await delivered(rig, meter)
    assert len({message["values"]["p0"] for message in rig.mqtt.json(TELEMETRY)}) == len(messages)
    steps = [(b["seq"] - a["seq"], b["values"]["p0"] - a["values"]["p0"]) for a, b in pairwise(messages)]
    ((seq_gap, reads_gap),) = [step for step in steps if step != (1, 1)]
    assert seq_gap >= reads_gap
    assert reads_gap < 100  # the one-second bound itself is measured by the chaos run


async def test_a_healthy_link_writes_no_telemetry_to_disk(rig):
    meter, _, service = await start(rig)
    await meter.polled(100)
    await service.kill()
    assert len(rig.mqtt.texts(TELEMETRY)) > 90
    assert sum(path.read_bytes().count(b'"seq"') for path in (rig.folder / "data").glob("outbox*")) < 30


async def test_a_full_outbox_drops_the_oldest_and_says_so(rig):
    meter, proxy, service = await start(rig, {"outbox_size": "128KiB"}, points=100, interval="2ms")
    await proxy.stop()
    await meter.polled(1000)
    await service.logs("the outbox is full")
    assert sum(path.stat().st_size for path in (rig.folder / "data").glob("outbox*.db")) <= 128 * 1024
    await proxy.start()
    status = await rig.mqtt.next("modbus/gateway/status", lambda status: status["broker"]["connected"])
    numbers = [message["seq"] for message in await delivered(rig, meter)]
    assert numbers == sorted(numbers)
    assert 0 < numbers[-1] - len(numbers) <= status["outbox"]["dropped"]


async def test_live_values_and_commands_do_not_wait_behind_a_backlog(rig):
    meter, proxy, _ = await start(rig, {"keepalive": "30s"}, points=100, interval="2ms")
    await proxy.stop()
    await meter.polled(2000)
    backlog, proxy.bytes_per_second = meter.reads, 100_000
    await proxy.start()
    await until(lambda: int(rig.mqtt.latest["modbus/d/points/p0"]) >= backlog)
    assert (await rig.mqtt.write("d", "p1", 5))["status"] == "ok"
    assert rig.mqtt.json(TELEMETRY)[-1]["values"]["p0"] < backlog


@needs_mosquitto
async def test_an_outage_at_the_start_is_not_taken_for_an_old_broker(rig):
    proxy = await rig.proxy()
    proxy.black_hole = True
    _, _, bus = await rig.tcp({1: RegisterBank(holding={0: 7})})
    service = rig.launch(rig.config(bus, {"d": {"points": {"p": {"address": 0}}}}, {"url": proxy.url}))
    await until(lambda: proxy.swallowed)
    proxy.black_hole = False
    await service.logs("with MQTT 5")


@needs_mosquitto
async def test_a_refused_message_is_not_counted_as_delivered(bare_rig):
    rig, acl = bare_rig, bare_rig.folder / "acl"
    acl.write_text(f"topic readwrite #\ntopic deny {TELEMETRY}\n")
    await rig.start_broker(f"allow_anonymous true\nacl_file {acl}")
    meter, _, service = await start(rig)
    await service.logs(f"the broker refuses {TELEMETRY}: not authorised")
    await meter.polled(50)
    acl.write_text("topic readwrite #\n")
    rig.broker.process.send_signal(signal.SIGHUP)
    assert_whole_and_in_order(await delivered(rig, meter))
    assert service.log.count("the broker refuses") == 1


@needs_mosquitto
async def test_a_second_gateway_with_the_same_client_id_is_named(rig):
    _, _, bus = await rig.tcp({1: RegisterBank(holding={0: 7})})
    config = rig.config(bus, {"d": {"points": {"p": {"address": 0}}}})
    twins = [rig.launch(config | {"data_dir": name}, f"{name}.yaml") for name in ("one", "two")]
    await until(lambda: any("client id" in twin.log for twin in twins), 40)


async def test_a_second_gateway_on_the_same_data_directory_is_refused(rig):
    _, _, service = await start(rig)
    for command in (["run"], ["write", "d", "p1", "1"]):
        second = await cli(command[0], service.config_path, *command[1:])
        assert (second.returncode, "another gateway is using the data directory" in second.stderr) == (
            2,
            True,
        )


@pytest.mark.parametrize("offset", [0, 4096 * 3])
async def test_a_corrupt_outbox_is_set_aside_and_the_calibrations_stay(rig, offset):
    meter, proxy, service = await start(rig, points=100, interval="5ms")
    assert (await rig.mqtt.run("d", "correction_offset", point="p2", actual=5))["status"] == "ok"
    await proxy.stop()
    await meter.polled(200)
    await service.stop()
    with (rig.folder / "data/outbox.db").open("r+b") as file:
        file.seek(offset)
        file.write(b"\xa5" * 20_000)
    await proxy.start()
    service.start()
    await service.logs("outbox.db is corrupt; it is set aside")
    await meter.polled(5)
    assert (await delivered(rig, meter))[-1]["values"]["p2"] == 5
    assert list((rig.folder / "data").glob("outbox.db.corrupt-*"))


async def test_with_a_full_disk_live_publishing_goes_on_and_it_recovers(rig):
    meter, proxy, service = await start(rig)
    # The log goes to a file too, so it must stay under the limit.
    resource.prlimit(service.process.pid, resource.RLIMIT_FSIZE, (4000, resource.RLIM_INFINITY))
    await proxy.stop()
    await service.logs("live publishing goes on")
    await proxy.start()
    assert_whole_and_in_order(await delivered(rig, meter))
    assert (await rig.mqtt.write("d", "p1", 5))["status"] == "ok"
    assert (await rig.mqtt.run("d", "correction_offset", point="p0", actual=0))["error"]["code"] == "storage"
    resource.prlimit(service.process.pid, resource.RLIMIT_FSIZE, (resource.RLIM_INFINITY,) * 2)
    assert (await rig.mqtt.run("d", "correction_offset", point="p0", actual=0))["status"] == "ok"


async def test_a_data_directory_that_cannot_be_made_is_only_a_warning(rig):
    (rig.folder / "data").write_text("a file is in the way")
    meter, _, service = await start(rig)
    assert await delivered(rig, meter)
    assert "nothing will be kept" in service.log


async def test_a_step_of_the_clock_does_not_move_the_schedule(rig):
    step = rig.folder / "step"
    (rig.folder / "sitecustomize.py").write_text(
        f"import os, time\nreal = time.time\ntime.time = lambda: real() - 86400 * os.path.exists({str(step)!r})\n"
    )
    meter, *_ = await start(rig, env=os.environ | {"PYTHONPATH": str(rig.folder)})
    step.touch()
    await meter.polled(20)
    messages = await delivered(rig, meter)
    assert messages[-1]["ts"] < messages[0]["ts"]
    assert [message["seq"] for message in messages] == list(range(1, len(messages) + 1))


async def test_a_backlog_is_still_delivered_when_the_disk_fills_up(rig):
    meter, proxy, service = await start(rig)
    await proxy.stop()
    await meter.polled(60)
    resource.prlimit(service.process.pid, resource.RLIMIT_FSIZE, (4000, resource.RLIM_INFINITY))
    await service.logs("live publishing goes on")
    await proxy.start()
    await delivered(rig, meter)
    resource.prlimit(service.process.pid, resource.RLIMIT_FSIZE, (resource.RLIM_INFINITY,) * 2)
    wanted = set(range(1, meter.reads))
    await until(lambda: wanted <= {message["seq"] for message in rig.mqtt.json(TELEMETRY)})


async def test_seq_does_not_repeat_when_its_record_is_corrupt(rig):
    meter, _, service = await start(rig)
    await service.stop()
    (rig.folder / "data/state.db").write_bytes(b"\xa5" * 8192)
    service.start()
    await meter.polled(5)
    assert len(await delivered(rig, meter)) == len(
        {message["values"]["p0"] for message in rig.mqtt.json(TELEMETRY)}
    )


@needs_mosquitto
async def test_a_message_over_the_brokers_size_limit_does_not_block_the_rest(bare_rig):
    rig = bare_rig
    await rig.start_broker("allow_anonymous true\nmessage_size_limit 1000")
    meter, _, service = await start(rig)
    await service.logs("modbus/d/meta: the message is too large")
    assert_whole_and_in_order(await delivered(rig, meter))


@needs_mosquitto
@pytest.mark.parametrize(
    ("response_topic", "retain"), [("a/" * 250 + "b", False), ("reply/#", True)], ids=["deep", "wildcard"]
)
async def test_a_bad_response_topic_does_not_block_the_link(rig, response_topic, retain):
    meter, *_ = await start(rig)
    properties = Properties(PacketTypes.PUBLISH)
    properties.ResponseTopic = response_topic
    rig.mqtt.publish("modbus/d/points/p1/set", "1", properties=properties, retain=retain)
    await meter.polled(100)
    await delivered(rig, meter)
    assert (await rig.mqtt.write("d", "p1", 5))["status"] == "ok"

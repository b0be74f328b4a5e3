"""The scheduler on a clock of its own: minutes of bus time pass in an instant, and always the same way."""

import asyncio
import selectors
from collections import defaultdict
from itertools import pairwise

import pytest

from gateway.config.load import DeviceSpec
from gateway.config.site import BusConfig, DeviceConfig
from gateway.modbus.channel import Channel
from gateway.modbus.errors import NoResponse
from gateway.polling.device import Device
from gateway.polling.events import Events
from gateway.polling.scheduler import Scheduler
from tests.support.models import model_of


class VirtualLoop(asyncio.SelectorEventLoop):
    def __init__(self):
        self.now = 0.0
        selector = selectors.DefaultSelector()
        select = selector.select
        selector.select = lambda timeout: setattr(self, "now", self.now + (timeout or 0)) or select(0)
        super().__init__(selector)

    def time(self):
        return self.now


class TimedChannel(Channel):
    """A 9600 baud line on which every transaction takes just as long as it should."""

    def __init__(self):
        super().__init__("line", BusConfig(serial="port"))
        self.dead, self.starts = set(), defaultdict(list)

    async def transact(self, unit, request, last_check=None):
        if last_check:
            last_check()
        self.stats.requests += 1
        if unit.id in self.dead:
            await asyncio.sleep(unit.timeout + self.timing.on_wire(request))
            raise NoResponse("no answer")
        self.starts[unit.id].append(asyncio.get_running_loop().time())
        self.last_duration = self.timing.transaction(request)
        await asyncio.sleep(self.last_duration)
        unit.answers += 1
        return request.shape + bytes(request.reply_size - 2)


def simulate(devices, scenario):
    """`devices` is (registers, interval) for units 1, 2, ..."""

    async def main():
        scheduler = Scheduler(TimedChannel())
        for unit, (registers, interval) in enumerate(devices, 1):
            model = model_of({f"p{n}": {"address": n} for n in range(registers)})
            spec = DeviceSpec(f"d{unit}", DeviceConfig(bus="line", unit_id=unit, interval=interval), model)
            scheduler.add(Device(spec, Events(), lambda _: 0))
        task = asyncio.create_task(scheduler.run())
        await scenario(scheduler, scheduler.channel)
        assert not task.done()
        task.cancel()
        return scheduler.channel

    with asyncio.Runner(loop_factory=VirtualLoop) as runner:
        return runner.run(main())


def run_for(seconds):
    return lambda *_: asyncio.sleep(seconds)


def between(times, start, end):
    return [time for time in times if start <= time < end]


TEN_REGISTERS = 0.04339  # 33 bytes, 5 ms and the silence


def test_polls_do_not_drift():
    starts = simulate([(10, 0.7)], run_for(700.1)).starts[1]
    assert len(starts) == 1001
    assert starts[-1] == pytest.approx(700, abs=0.002)


def test_two_dead_units_of_eight_cost_the_others_under_a_tenth_and_are_seen_again():
    async def scenario(scheduler, channel):
        channel.dead = {3, 6}
        await asyncio.sleep(130)
        channel.dead = set()
        await asyncio.sleep(15)
        assert all(station.device.online for station in scheduler.stations.values())

    starts = simulate([(10, 0)] * 8, scenario).starts
    for unit in (1, 2, 4, 5, 7, 8):
        assert len(between(starts[unit], 10, 130)) * 6 * TEN_REGISTERS / 120 > 0.9


def test_on_a_quiet_bus_a_dead_unit_delays_nobody_and_is_seen_soon():
    async def scenario(scheduler, channel):
        channel.dead = {2}
        await asyncio.sleep(60)
        channel.dead = set()
        await asyncio.sleep(3)
        assert scheduler.stations["d2"].device.online

    starts = between(simulate([(10, 1), (10, 1)], scenario).starts[1], 4.5, 59.5)
    assert starts == pytest.approx(list(range(5, 60)), abs=0.002)


def test_a_fast_point_waits_for_one_transaction_at_most():
    longest = 0.1476  # 60 registers
    starts = between(simulate([(1, 0.2)] + [(60, 2)] * 9, run_for(200)).starts[1], 9.99, 190)
    assert len(starts) >= 900
    assert max((start + 0.002) % 0.2 for start in starts) <= longest + 0.002


def test_overload_slows_everyone_alike_and_is_reported_once(caplog):
    intervals = [0.05, 0.1, 0.2, 1.0]
    starts = simulate([(10, interval) for interval in intervals], run_for(200)).starts
    demand = sum(TEN_REGISTERS / interval for interval in intervals)
    for unit, interval in enumerate(intervals, 1):
        assert 180 / len(between(starts[unit], 20, 200)) == pytest.approx(interval * demand, rel=0.05)
    assert caplog.text.count("overloaded") == 1


def test_nothing_is_made_up_for_after_a_stall():
    async def scenario(scheduler, _):
        await scheduler.exclusive(lambda: asyncio.sleep(10.5))
        await asyncio.sleep(9)

    assert len(between(simulate([(1, 1)], scenario).starts[1], 10, 11.9)) <= 2


def test_a_command_waits_one_transaction_and_a_stream_of_them_starves_nobody():
    async def scenario(scheduler, _):
        loop = asyncio.get_running_loop()

        async def now():
            return loop.time()

        for _ in range(100):
            await asyncio.sleep(0.137)
            asked = loop.time()
            assert await scheduler.exclusive(now) - asked <= TEN_REGISTERS + 1e-4
        await asyncio.gather(*(scheduler.exclusive(lambda: asyncio.sleep(0.03)) for _ in range(1000)))

    for starts in simulate([(10, 0)] * 8, scenario).starts.values():
        assert max(b - a for a, b in pairwise(starts)) < 1

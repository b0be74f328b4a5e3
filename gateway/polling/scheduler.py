"""The one task that owns a bus. It runs commands first, then polls, a transaction at a time."""

import asyncio
import logging
import math
from collections import deque
from collections.abc import Awaitable, Callable, Collection
from functools import partial
from typing import Any, TypeVar

from gateway.logs import Once
from gateway.modbus.channel import Channel
from gateway.modbus.errors import LinkDown, NoResponse, explain_silence
from gateway.polling.absentees import Absentees
from gateway.polling.agenda import Agenda
from gateway.polling.device import Device
from gateway.polling.poll import Poll, Station
from gateway.polling.reader import Reader
from gateway.polling.sweep import ask_for_life

log = logging.getLogger(__name__)
T = TypeVar("T")

_JOBS_IN_A_ROW = 2  # then a poll that is due gets a turn, so that no stream of writes starves it
_REFRESH_DELAY = 0.1  # lets a burst of writes share one refresh
_SOON = 1.0  # the deadline of a poll that has no interval to give it one
_LOAD_PERIOD = 1.0
_TIMER_RESOLUTION = 0.001


class _Overtaken(Exception):
    pass


class Scheduler:
    def __init__(self, channel: Channel) -> None:
        self.channel = channel
        self.stations: dict[str, Station] = {}
        self.demand = 0.0  # the share of the bus that the intervals ask for; above 1 is overload
        self._busy_since: float | None = None
        self._loop = asyncio.get_running_loop()
        self._agenda, self._absentees = Agenda(), Absentees()
        self._jobs: deque[tuple[Callable[[], Awaitable[Any]], asyncio.Future[Any]]] = deque()
        self._jobs_in_a_row = 0
        self._sleeper: asyncio.Future[None] | None = None
        self._load_checked = self._origin = self._loop.time()
        self._once = Once(log)

    def add(self, device: Device, *, polled: bool = True) -> None:
        station = self.stations[device.name] = Station(device, Reader(device.spec, self.channel))
        self.channel.timing = self.channel.timing.shared_with(device.model.limits)
        if polled:
            device.refresh = partial(self._refresh, station)
            self._greet(station)
            self._wake()

    def remove(self, name: str) -> None:
        station = self.stations.pop(name)
        self._stop_polling(station)
        self._absentees.remove(station)

    def is_stuck(self) -> bool:
        """Every step ends by a timeout at the latest, so one that takes a hundred of them never will."""
        timeout = max((station.reader.unit.timeout for station in self.stations.values()), default=0)
        longest = 60 + 100 * (timeout + self.channel.timing.gap) + self.channel.bus.connect_delay
        return self._busy_since is not None and self._loop.time() - self._busy_since > longest

    async def exclusive(self, job: Callable[[], Awaitable[T]]) -> T:
        """Runs `job` with the bus to itself, ahead of the polls. Once begun, it is never cut short."""
        outcome: asyncio.Future[T] = self._loop.create_future()
        self._jobs.append((job, outcome))
        self._wake()
        return await outcome

    async def run(self) -> None:
        try:
            while True:
                self._busy_since = now = self._loop.time()
                next_poll = self._agenda.next_due(now + _TIMER_RESOLUTION)
                next_try = self._absentees.next_try(now, next_poll) - _TIMER_RESOLUTION
                if self._jobs and (self._jobs_in_a_row < _JOBS_IN_A_ROW or next_poll > now):
                    self._jobs_in_a_row += 1
                    await self._run_job()
                    continue
                requests_before = self.channel.stats.requests
                if next_try <= now:
                    await self._look_for(self._absentees.take())
                elif next_poll <= now:
                    await self._step(*self._agenda.take(now), now)
                else:
                    self._busy_since, self._jobs_in_a_row = None, 0
                    await self._sleep_until(min(next_poll, next_try + _TIMER_RESOLUTION))
                    continue
                if self.channel.stats.requests == requests_before:
                    await asyncio.sleep(0)  # a step that sent nothing must still let others run
        finally:
            await self.channel.close()

    async def _run_job(self) -> None:
        job, outcome = self._jobs.popleft()
        if outcome.done():
            return
        try:
            result = await job()
        except Exception as error:
            if not outcome.done():
                outcome.set_exception(error)
        else:
            if not outcome.done():
                outcome.set_result(result)

    async def _sleep_until(self, when: float) -> None:
        self._sleeper = self._loop.create_future()
        timer = self._loop.call_at(when, self._wake) if when < math.inf else None
        try:
            await self._sleeper
        finally:
            if timer:
                timer.cancel()

    def _wake(self) -> None:
        if self._sleeper and not self._sleeper.done():
            self._sleeper.set_result(None)

    async def _step(self, poll: Poll, deadline: float, now: float) -> None:
        station, ticket = poll.station, poll.ticket
        if poll.sweep is None and poll.interval and poll.slot <= now:
            self.channel.stats.lateness.observe(now - poll.slot)
        if poll.sweep is None and not poll.is_needed:
            poll.repeat, poll.started = False, now
            self._reschedule(poll)
            return
        sweep = poll.sweep or poll.begin(now)
        try:
            if not poll.points:
                await self.channel.open()  # all that can be known of a device that is only written to
            sample = await sweep.step(self._give_way)
        except _Overtaken:
            if poll.ticket == ticket:
                self._agenda.add(poll, now, now)
            return
        except NoResponse as error:
            self._jobs_in_a_row = 0
            if poll.ticket == ticket:
                self._lose(station, error, wasted=0.0)
            return
        self._jobs_in_a_row = 0
        if poll.ticket != ticket:
            return  # a reload took the device away meanwhile
        if sample is None:
            # A retry goes behind the others that are due, so that a dying device does not hold them up.
            behind = self._loop.time() + max(poll.interval or 0, _SOON)
            self._schedule(poll, now, behind if sweep.stumbled else deadline)
            return
        repeat = poll.repeat
        station.device.publish(sample, since=poll.epoch)
        poll.repeat = repeat  # what this very poll saw change is no reason to repeat it
        poll.end()
        if poll is station.greeting:
            self._start_polling(station)
        else:
            self._reschedule(poll)

    def _give_way(self) -> None:
        """A command that came while a poll waited out the silence goes first."""
        if self._jobs and self._jobs_in_a_row < _JOBS_IN_A_ROW:
            raise _Overtaken

    def _schedule(self, poll: Poll, at: float, deadline: float) -> None:
        if poll.interval == 0:
            self._agenda.add_spare(poll)
        else:
            self._agenda.add(poll, at, deadline)

    def _reschedule(self, poll: Poll) -> None:
        now = self._loop.time()
        if now - self._load_checked >= _LOAD_PERIOD:
            self._check_load(now)
        period = (poll.interval or 0.0) * max(1.0, self.demand)
        if period and poll.slot <= poll.started + _TIMER_RESOLUTION:
            # Slots that have passed are skipped, never queued.
            missed = max(0, int((now - poll.slot) / period) - 1)
            self.channel.stats.missed_polls += missed
            poll.slot += (missed + 1) * period
        if poll.repeat and poll.slot > now + _REFRESH_DELAY:
            self._schedule(poll, now + _REFRESH_DELAY, now + _SOON)
        elif not period and poll.read_nothing:
            self._agenda.add(poll, now + _REFRESH_DELAY, now + _SOON)  # or it would spin
        else:
            self._schedule(poll, poll.slot, poll.slot + period)

    def _check_load(self, now: float) -> None:
        """In overload every interval is stretched by the same factor."""
        self._load_checked = now
        self._agenda.compact()
        present = [station for station in self.stations.values() if not station.is_absent]
        self.demand = sum(
            poll.cost / poll.interval for station in present for poll in station.polls if poll.interval
        )
        if self.demand > 1.02:
            message = "its polls need more time than there is, so all are slowed alike; see `gateway check`"
            self._once.warn("overload", f"bus {self.channel.name} is overloaded: {message}")
        elif self.demand < 0.8:
            self._once.clear("overload", f"bus {self.channel.name} is no longer overloaded")

    def _greet(self, station: Station) -> None:
        station.is_absent = False
        station.reader.holes.forget()
        now = self._loop.time()
        self._agenda.add(station.greeting, now, now + _SOON)

    def _start_polling(self, station: Station) -> None:
        station.device.set_online()
        now = self._loop.time()
        for poll in station.polls:
            if poll.interval:
                poll.slot = (
                    self._origin + (math.floor((now - self._origin) / poll.interval) + 1) * poll.interval
                )
            poll.repeat, poll.started = station.greeting.repeat, -math.inf
            self._reschedule(poll)

    def _stop_polling(self, station: Station) -> None:
        for poll in (station.greeting, *station.polls):
            self._agenda.remove(poll)
            poll.sweep = None

    def _lose(self, station: Station, error: NoResponse, *, wasted: float) -> None:
        self._stop_polling(station)
        alone = len(self._absentees) + 1 >= len(self.stations)
        everyone = alone or isinstance(error, LinkDown)
        self._absentees.add(station, self._loop.time(), wasted=wasted, with_everyone=everyone)
        station.device.set_offline(explain_silence(error, self.channel.bus, everyone=alone))

    async def _look_for(self, station: Station) -> None:
        began = self._loop.time()
        request = station.reader.sign_of_life() if station.is_polled else None
        try:
            await (ask_for_life(station.reader, request) if request else self.channel.open())
        except NoResponse as error:
            if self.stations.get(station.device.name) is station:
                self._lose(station, error, wasted=self._loop.time() - began)
        else:
            if self.stations.get(station.device.name) is station:
                self._greet(station)

    def _refresh(self, station: Station, names: Collection[str]) -> None:
        if station.is_absent or not names or self.stations.get(station.device.name) is not station:
            return
        if not station.device.online:
            station.greeting.repeat = True
            return
        now = self._loop.time()
        for poll in station.polls:
            if poll.interval and not poll.repeat and any(point.name in names for point in poll.plan.ordered):
                poll.repeat = True
                if poll.sweep is None and poll.slot > now + _REFRESH_DELAY:
                    self._schedule(poll, now + _REFRESH_DELAY, now + _SOON)
        self._wake()

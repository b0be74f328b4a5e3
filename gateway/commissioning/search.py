"""Walks through settings and unit ids, and examines each unit that answers."""

import asyncio
from collections.abc import Callable, Sequence
from dataclasses import dataclass, field
from functools import partial
from typing import Protocol

from gateway.commissioning import recognition, register_map
from gateway.commissioning.findings import Findings, FoundUnit, Run
from gateway.commissioning.order import ANY_UNIT, LIKELY_UNITS, LOW_UNITS, Order, Pass
from gateway.commissioning.roll_call import PATIENCE, Present, RollCall
from gateway.commissioning.session import Session, Station
from gateway.commissioning.target import line_settings
from gateway.config.model import DeviceModel
from gateway.config.site import BusConfig
from gateway.modbus.errors import LinkDown
from gateway.modbus.stats import Traced

# A line on which all of these answer has a device that ignores the unit id.
_UNLIKELY_UNITS = (211, 227, 239)


class Watcher(Protocol):
    def progress(self, doing: str, share: float) -> None: ...

    def found(self, unit: FoundUnit) -> None: ...

    def say(self, text: str) -> None: ...


@dataclass
class Search:
    order: Order
    models: Sequence[DeviceModel]
    watcher: Watcher
    timeout: float
    wants_map: bool = False
    addresses: Sequence[int] = ()
    tracer: Callable[[str, Traced], None] | None = None
    findings: Findings = field(default_factory=Findings)

    def __post_init__(self) -> None:
        self._queue = list(self.order.passes)
        self._live: set[BusConfig] = set()
        self._ignores_ids: dict[BusConfig, list[int | None]] = {}  # how it answers an id that is nobody's
        self._calls: RollCall | None = None
        self._tried: set[tuple[BusConfig, int]] = set()
        self._asked = self._requests = self._hang_ups = 0

    async def run(self) -> None:
        """Raises LinkDown. `findings` holds what was found by then, as it does after a cancellation."""
        try:
            while self._queue:
                await self._make_pass(self._queue.pop(0))
            for unit in self.findings.units if self.wants_map else ():
                await self._map(unit)
            self.findings.complete = True
        finally:
            await self._close()

    async def _make_pass(self, step: Pass) -> None:
        units = [
            unit_id
            for unit_id in step.units
            # The likely ids get a second chance, in case one reply was lost.
            if not self.findings.unit(unit_id)
            and (unit_id in LIKELY_UNITS or (step.bus, unit_id) not in self._tried)
        ]
        if not units or step.bus in self.findings.refused or not (calls := await self._open(step.bus)):
            return
        for index, unit_id in enumerate(units):
            to_come = len(units) - index + sum(len(later.units) for later in self._queue)
            share = self._asked / (self._asked + to_come)
            self.watcher.progress(f"{line_settings(step.bus)}, unit {unit_id}", share)
            self._asked += 1
            self._tried.add((step.bus, unit_id))
            async for present in calls.call(unit_id, is_last=index == len(units) - 1):
                await self._admit(calls, present)
                if any(unit.answers_every_id and unit.refusal is None for unit in self.findings.units):
                    self._queue.clear()  # where every id gives data, no other device can be told apart
                    return
            if calls.converter_spoke:
                self.findings.converter = step.bus
                self._note_life(step.bus)

    def _note_life(self, bus: BusConfig) -> None:
        if bus not in self._live:
            self._live.add(bus)
            others = [step for step in self._queue if step.bus != bus and not step.if_nothing_found]
            low, high = Pass(bus, self.order.units[:LOW_UNITS]), Pass(bus, self.order.units[LOW_UNITS:])
            self._queue = [low, *(others if bus.serial else ()), high]

    async def _admit(self, calls: RollCall, present: Present) -> None:
        bus, units = calls.session.bus, self.findings.units
        if self.findings.unit(present.unit_id):
            return
        self._note_life(bus)
        if await self._is_only_another_id(calls, present):
            return
        unit = FoundUnit(present.unit_id, bus, present.refusal)
        units.append(unit)  # first, so that an interruption keeps it
        units.sort(key=lambda each: each.unit_id)
        await self._examine(unit, Station(calls.session, unit.unit_id, present.timeout))
        alias = self.findings.unit(ANY_UNIT)
        if alias and (twin := next((u for u in units if u is not alias and u.resembles(alias)), None)):
            units.remove(alias)
            self._note(f"Unit {ANY_UNIT} answers just as unit {twin.unit_id} does, so it is left out.")
        if unit in units:
            self.watcher.found(unit)

    async def _is_only_another_id(self, calls: RollCall, present: Present) -> bool:
        bus = calls.session.bus
        alike = [unit for unit in self.findings.units if unit.refusal == present.refusal]
        if any(unit.answers_every_id for unit in alike):
            return True
        if (twin := next((unit for unit in alike if unit.bus == bus), None)) is None:
            return False
        if bus not in self._ignores_ids:
            self._ignores_ids[bus] = await calls.answers_of_all(_UNLIKELY_UNITS, present.timeout)
        if present.refusal not in self._ignores_ids[bus]:
            return False
        twin.answers_every_id = True
        self._note(f"Every unit id gets an answer. It is taken for one device, at unit {twin.unit_id}.")
        return True

    async def _examine(self, unit: FoundUnit, station: Station) -> None:
        unit.response_time = station.session.slowest.get(unit.unit_id, 0.0)
        fitting = await recognition.fitting_models(station, self.models)
        unit.candidates = [model.name or "" for model in fitting]
        if len(fitting) == 1:
            unit.profile, unit.description = fitting[0].name, fitting[0].profile.description
        else:
            unit.sample = await register_map.first_registers(station)
        unit.identification = await recognition.identification(station)

    async def _map(self, unit: FoundUnit) -> None:
        calls = await self._open(unit.bus)
        assert calls  # the port has taken this setting before
        quick = max(self.timeout, unit.response_time * 3)
        station = Station(calls.session, unit.unit_id, max(quick, PATIENCE))
        if await register_map.ignores_wrong_addresses(station):
            station = Station(calls.session, unit.unit_id, quick)
        unit.map, unmappable = [], False
        for table in register_map.TABLES:
            doing = f"unit {unit.unit_id}, {table}"
            self.watcher.progress(doing, 0)
            if not self.addresses:
                if not await register_map.offers(station, table):
                    continue
                if await register_map.answers_everything(station, table):
                    self._note(f"Unit {unit.unit_id} seems to answer every {table} address, used or not.")
                    unmappable = True
                    continue
            progress = partial(self.watcher.progress, doing)
            async for run in register_map.runs(station, table, self.addresses, progress):
                unit.map = register_map.joined([*unit.map, run])
                unit.sample = unit.sample or _start_of(run)
            for run in unit.map:
                if run.table == table:
                    self.watcher.say(f"unit {unit.unit_id} answers {run}")
        if not (unit.map or unmappable):
            self._note(f"The map of unit {unit.unit_id} is empty. To try other addresses, use --addresses.")

    async def _open(self, bus: BusConfig) -> RollCall | None:
        """None if the port refuses this setting."""
        if self._calls and self._calls.session.bus == bus:
            return self._calls
        await self._close()
        session = Session("scan", bus, self.tracer and partial(self.tracer, f"[{line_settings(bus)}]"))
        self._calls = RollCall(session, self.timeout, self.findings, thorough=len(self.order.units) == 1)
        try:
            await session.channel.open()
        except LinkDown as error:
            await self._close()
            if not bus.serial:
                raise
            await _require_port(bus)
            self.findings.refused.append(bus)
            if len(self.findings.refused) == len(self.order.settings):
                raise error from None
        return self._calls

    async def _close(self) -> None:
        if calls := self._calls:
            self._calls, channel = None, calls.session.channel
            self._requests += channel.stats.requests
            self._hang_ups += calls.session.hang_ups
            self.findings.hung_up = 0 < self._requests <= self._hang_ups
            self.findings.echo |= bool(channel.echoes)
            await asyncio.shield(channel.close())

    def _note(self, text: str) -> None:
        self.findings.notes.append(text)
        self.watcher.say(text)


async def _require_port(bus: BusConfig) -> None:
    """Tells a port that refuses one setting from one that cannot be used at all. Sends nothing."""
    channel = Session("scan", BusConfig(serial=bus.serial)).channel
    try:
        await channel.open()
    finally:
        await channel.close()


def _start_of(run: Run) -> Run:
    return run._replace(last=min(run.last, run.first + 3))

"""The one way in for every command, wherever it comes from."""

import asyncio
import logging
import time
from collections import Counter
from collections.abc import Collection, Coroutine
from contextlib import suppress
from functools import partial
from typing import Any

from gateway.commands.access import Access, Deadline
from gateway.commands.admission import find_point, find_procedure, forbids
from gateway.commands.calibrations import Calibrations
from gateway.commands.command import Command, Outcome, Refusal, Result
from gateway.commands.corrections import CorrectionRun, is_correction
from gateway.commands.history import History
from gateway.commands.marks import Ending, LingeringMarks
from gateway.commands.parsing import Malformed, parse_payload
from gateway.commands.procedure_run import ProcedureRun
from gateway.commands.run import Run
from gateway.commands.write import Write, check_without_device
from gateway.config.compile_procedure import Procedure
from gateway.config.problems import suggest
from gateway.config.site import CommandsConfig
from gateway.logs import Throttle
from gateway.points.point import Point
from gateway.points.values import shown
from gateway.polling.device import Device
from gateway.polling.events import Events
from gateway.polling.plant import Plant
from gateway.storage.data_dir import DataDir

log = logging.getLogger(__name__)

Answer = asyncio.Future[Result]
_MAX_AUDITED_REFUSALS = 100  # at a time; a flood beyond that is only counted


class _Desk:
    """The commands in hand for one device."""

    def __init__(self, access: Access) -> None:
        self.access = access
        self.run: Run | None = None
        self.in_hand: dict[asyncio.Task[None], Deadline] = {}
        self.marks = LingeringMarks(access)


class Door:
    def __init__(self, plant: Plant, events: Events, data: DataDir, limits: CommandsConfig) -> None:
        self.limits = limits
        self.outcomes: Counter[str] = Counter()
        self.calibrations = Calibrations(data.calibrations)
        self._plant, self._events = plant, events
        self._history = History(data.audit)
        self._desks: dict[str, _Desk] = {}
        self._queued: Counter[str] = Counter()
        self._refusals: set[asyncio.Task[None]] = set()
        self._interrupted: list[tuple[str, Result]] = []
        self._throttle = Throttle(log)

    async def recover(self, *, as_the_service: bool) -> None:
        """Before `open`. Only the service closes what a crash left open, since only it can publish that."""
        self._interrupted = await self._history.close_interrupted() if as_the_service else []
        await self._history.recall()

    def open(self, devices: Collection[Device]) -> None:
        """Before the devices are first polled."""
        for device in devices:
            desk = self._desks[device.name] = _Desk(Access(device, self._plant.scheduler(device)))
            self.calibrations.restore(device)
            for name, procedure in device.model.procedures.items():
                if ending := self._history.last_runs.pop((device.name, name), None):
                    desk.marks.keep(procedure, ending)

    def report_interrupted(self) -> None:
        """What a crash cut short is told once, and never resumed."""
        for name, result in self._interrupted:
            log.warning("%s: %s: %s", name, result["target"], result["error"]["message"])
            self._events.emit("on_result", name, result)
        self._interrupted = []

    async def close(self, devices: Collection[Device], reason: str) -> None:
        """Cancels their procedures, lets those clean up, and rejects what still waits."""
        desks = [self._desks.pop(device.name) for device in devices if device.name in self._desks]
        for desk in desks:
            if desk.run:
                desk.run.cancel(reason)
            for deadline in desk.in_hand.values():
                deadline.withdraw(reason)
        if tasks := [*(task for desk in desks for task in desk.in_hand), *self._refusals]:
            await asyncio.wait(tasks)
        for desk in desks:
            for name, ending in desk.marks.stop().items():
                self._history.last_runs[desk.access.device.name, name] = ending

    def running(self, device: str) -> str | None:
        """The procedure that the device is running."""
        desk = self._desks.get(device)
        return desk.run.procedure.name if desk and desk.run else None

    def submit_payload(self, command: Command, payload: bytes) -> Answer:
        try:
            return self.submit(parse_payload(command, payload))
        except Malformed as error:
            return self.refuse(command.with_id(error.id), error)

    def submit(self, command: Command) -> Answer:
        """Never raises. The outcome also goes to `command.reply` and to every observer."""
        answer: Answer = asyncio.get_running_loop().create_future()
        if command.kind != "cancel" and (first := self._history.first_result(command)):
            first.add_done_callback(lambda done: self._tell(command, done.result(), answer))
            return answer
        try:
            desk = self._desk(command.device)
            find = find_point if command.kind == "write" else find_procedure
            target = find(desk.access.device.spec, command.target)
            if command.kind == "cancel":
                self._cancel(desk, command, answer)
                return answer
        except Refusal as refusal:
            return self.refuse(command, refusal)
        outcome: Answer = asyncio.get_running_loop().create_future()
        outcome.add_done_callback(lambda done: None if answer.done() else answer.set_result(done.result()))
        try:
            self._admit(desk, command, target, outcome)
        except Refusal as refusal:
            self._history.remember(command.device, command.id, outcome, admitted=False)
            self._refuse_on_record(command, refusal, outcome)
        else:
            self._history.remember(command.device, command.id, outcome, admitted=True)
        return answer

    def refuse(self, command: Command, refusal: Refusal) -> Answer:
        """For what never was a command: malformed, retained, or for nobody."""
        answer: Answer = asyncio.get_running_loop().create_future()
        self._conclude(command, refusal.outcome.result(command.id, command.target), answer)
        return answer

    def _desk(self, name: str) -> _Desk:
        if name in self._desks:
            return self._desks[name]
        if name in self._plant.devices:
            raise Refusal("stopping", "the gateway is stopping or reloading")
        raise Refusal(
            "unknown_target", f"there is no device {shown(name)}; {suggest(name, self._plant.devices)}"
        )

    def _cancel(self, desk: _Desk, command: Command, answer: Answer) -> None:
        if desk.run is None or desk.run.procedure.name != command.target:
            raise Refusal("not_running", f"{command.target} is not running")
        desk.run.cancel("cancelled on request")
        desk.run.on_end.append(lambda result: self._answer_cancel(command, result, answer))

    def _answer_cancel(self, command: Command, result: Result, answer: Answer) -> None:
        """The procedure's own result is the answer; it is sent again only under another id."""
        if command.id is None or command.id == result["id"]:
            _reply(command, result, answer)
        else:
            self._tell(command, result | {"id": command.id}, answer)

    def _admit(self, desk: _Desk, command: Command, target: Point | Procedure, answer: Answer) -> None:
        access, deadline = desk.access, Deadline(command, self.limits.max_wait)
        bus = access.device.spec.config.bus
        if refusal := forbids(access.device.spec, target):
            raise refusal
        deadline.check()
        run = None
        if isinstance(target, Point):
            check_without_device(target, command.value)
        else:
            run = self._new_run(access, command, target, deadline)
        if desk.run:
            raise Refusal(
                "busy", f"{command.device} is running {desk.run.procedure.name}; wait, or cancel it"
            )
        if self._queued[bus] >= self.limits.max_queued:
            raise Refusal("queue_full", f"{self.limits.max_queued} commands are already waiting on bus {bus}")
        if not (isinstance(target, Procedure) and is_correction(target)):
            access.require_present()
        desk.run = run
        self._queued[bus] += 1
        work = (
            self._write(access, target, command, deadline)
            if isinstance(target, Point)
            else self._run(desk, command)
        )
        task = asyncio.create_task(self._carry_out(desk, command, work, answer))
        desk.in_hand[task] = deadline
        task.add_done_callback(desk.in_hand.pop)

    def _new_run(self, access: Access, command: Command, procedure: Procedure, deadline: Deadline) -> Run:
        def on_progress(progress: Outcome) -> None:
            self._tell(command, progress.result(command.id, command.target))

        kind = (
            partial(CorrectionRun, calibrations=self.calibrations)
            if is_correction(procedure)
            else ProcedureRun
        )
        run: Run = kind(access, procedure, command.args, deadline, on_progress)
        run.arguments()
        return run

    async def _carry_out(
        self, desk: _Desk, command: Command, work: Coroutine[Any, Any, Outcome], answer: Answer
    ) -> None:
        device, run = desk.access.device, desk.run if command.kind == "run" else None
        async with desk.access.turn:
            before = device.values.get(command.target) if command.kind == "write" else None
            number = await self._history.begin(command, before)
            try:
                outcome = await work
            except Exception as error:
                log.exception("internal error in %s of %s, please report it", command.target, command.device)
                outcome = Outcome("unknown", "internal_error", repr(error))
            outcome.before = before if command.kind == "write" else outcome.before
            result = outcome.result(command.id, command.target)
            await self._history.finish(number, outcome, result)
        self._queued[device.spec.config.bus] -= 1
        if run:
            desk.run = None
            if run.wrote:
                device.refresh_settings()
                desk.marks.keep(run.procedure, Ending(time.time(), outcome.status == "ok"))
            device.mark(run.procedure.name, frozenset())
        self._conclude(command, result, answer)
        for notify in run.on_end if run else ():
            notify(result)

    async def _write(self, access: Access, point: Point, command: Command, deadline: Deadline) -> Outcome:
        def last_check() -> None:
            deadline.check()
            access.require_present()

        return await Write(access, [(point, command.value)], last_check).run()

    async def _run(self, desk: _Desk, command: Command) -> Outcome:
        assert desk.run
        outcome, device = await desk.run.perform(), desk.access.device
        if outcome.status == "ok" and desk.run.procedure.config.calibration:
            if corrected := sorted(desk.run.procedure.marks & device.corrections.keys()):
                outcome.code = "correction_active"
                outcome.message = f"the gateway still corrects {', '.join(corrected)}; see correction_clear"
            how = {"args": desk.run.arguments(), "source": command.source}
            await self.calibrations.remember_last(device, outcome.result(command.id, command.target) | how)
            self._events.emit("on_calibration", device)
        return outcome

    def _refuse_on_record(self, command: Command, refusal: Refusal, answer: Answer) -> None:
        result = refusal.outcome.result(command.id, command.target)

        async def record() -> None:
            await self._history.finish(await self._history.begin(command, None), refusal.outcome, result)

        self._conclude(command, result, answer)
        if refusal.code != "queue_full" and len(self._refusals) < _MAX_AUDITED_REFUSALS:
            task = asyncio.create_task(record())
            self._refusals.add(task)
            task.add_done_callback(self._refusals.discard)

    def _conclude(self, command: Command, result: Result, answer: Answer) -> None:
        status, error = result["status"], result.get("error")
        self.outcomes[status] += 1
        asked = (
            shown(command.value)
            if command.kind == "write"
            else " ".join(f"{name[:64]}={shown(value)}" for name, value in command.args.items())[:200]
        )
        what = f"{command.kind} {command.target[:64]} {asked}".rstrip()
        line = f"{command.device[:64]}: {what} from {command.source}: {status}"
        if status == "rejected" and error:
            self._throttle.warn(
                (error["code"], command.device in self._desks and command.device),
                f"{line}: {error['message']}",
            )
        else:
            log.log(
                logging.WARNING if error else logging.INFO,
                "%s%s",
                line,
                f": {error['message']}" if error else "",
            )
        self._tell(command, result, answer)

    def _tell(self, command: Command, result: Result, answer: Answer | None = None) -> None:
        self._events.emit("on_result", command.device, result)
        _reply(command, result, answer)


def _reply(command: Command, result: Result, answer: Answer | None) -> None:
    with suppress(OSError):  # a closed terminal must not stop a procedure short of its clean-up
        if command.reply:
            command.reply(result)
    if answer and not answer.done():
        answer.set_result(result)

"""One pass over some points of a device, a transaction at a time."""

import asyncio
import time

from gateway.modbus.channel import LastCheck
from gateway.modbus.errors import DeviceException, LinkDown, NoResponse
from gateway.modbus.exceptions import exception_rule, explain
from gateway.modbus.request import Request
from gateway.points.values import NotGood, Quality
from gateway.polling.plan import Plan, Points
from gateway.polling.planner import Block, Cut
from gateway.polling.reader import Reader
from gateway.polling.sample import Reply, Sample, decode_replies

_REREADS_WHEN_TORN = 2


class Sweep:
    def __init__(
        self, reader: Reader, points: Points, plan: Plan | None = None, *, insist: bool = False
    ) -> None:
        """`insist` reads even what has been failing."""
        self._reader, self._points, self._insist = reader, points, insist
        self._rereads = 0
        self.stumbled = False  # the latest step has to be tried again
        self.bus_time = 0.0
        self._begin(plan or reader.plan(points))

    def _begin(self, plan: Plan) -> None:
        self._plan = plan
        self._to_read = list(reversed(plan.blocks))
        self._replies: list[Reply] = []
        self._time: float | None = None
        self._failures = 0
        self._answers_before = self._reader.unit.answers
        self._witness: Request | None = None
        self._splits: list[Cut] = []
        self._bad: list[Block] = []

    async def run(self) -> Sample:
        while (sample := await self.step()) is None:
            pass
        return sample

    async def step(self, last_check: LastCheck = None) -> Sample | None:
        """Returns the sample with the last step. Raises NoResponse when the device is gone."""
        self.stumbled = False
        if self._witness:
            await self._ask_witness(self._witness)
        elif self._to_read:
            await self._read(self._to_read[-1], last_check)
        if self._to_read:
            return None
        if self._splits:
            # Read again by the new plan, which knows whether the split parted a value from its scale.
            self._reader.holes.learn(self._splits, self._bad)
            self._begin(self._reader.plan(self._points))
            return None
        sample = decode_replies(self._plan, self._replies, self._time or time.time())
        if sample.torn and self._rereads < _REREADS_WHEN_TORN:
            self._rereads += 1
            self._begin(self._plan)
            return None
        return sample

    async def _read(self, block: Block, last_check: LastCheck) -> None:
        reader, request = self._reader, block.request
        if not self._insist and (fault := reader.holes.resting(block, _now())):
            self._finish(fault)
            return
        try:
            reply = await reader.channel.transact(reader.unit, request, last_check)
        except DeviceException as error:
            self._refused(block, error.code)
        except NoResponse as error:
            self._unanswered(block, error)
        else:
            self._time = self._time or time.time()
            self.bus_time += reader.channel.last_duration
            reader.holes.answered(block)
            reader.note_answer(request)
            self._finish(request.registers(reply))

    def _finish(self, outcome: bytes | NotGood) -> None:
        self._replies.append((self._to_read.pop(), outcome))
        self._failures = 0
        self._answers_before = self._reader.unit.answers

    def _may_retry(self) -> bool:
        self._failures += 1
        self.stumbled = self._failures <= self._reader.channel.bus.retries
        return self.stumbled

    def _refused(self, block: Block, code: int) -> None:
        limits = self._reader.spec.model.limits
        rule = exception_rule(code, limits)
        if rule.action == "offline":
            self._unanswered(block, NoResponse(explain(code, limits)))
            return
        if rule.action in ("retry", "pending") and self._may_retry():
            return
        fault = NotGood(rule.quality or Quality.DEVICE_ERROR, "" if rule.quality else explain(code, limits))
        if rule.action == "split":
            if halves := block.halves():
                self._to_read[-1:] = reversed(halves)
                self._splits.append((block.table, halves[1].address))
                return
            self._bad.append(block)
            self._reader.holes.rest(block, fault, _now())
        self._finish(fault)

    def _unanswered(self, block: Block, error: NoResponse) -> None:
        # A connection that the other end dropped while idle deserves a second try whatever `retries` says.
        if self._may_retry() or (isinstance(error, LinkDown) and self._failures == 1):
            return
        if isinstance(error, LinkDown):
            raise error
        if self._reader.unit.answers != self._answers_before:
            self._give_up(block, str(error))
            return
        # Is the device gone, or does it only ignore this one read?
        self._witness = self._reader.sign_of_life(other_than=block.request)
        if self._witness is None:
            raise error

    async def _ask_witness(self, request: Request) -> None:
        self._witness = None
        await ask_for_life(self._reader, request)
        self._give_up(self._to_read[-1], "the device does not answer this read")

    def _give_up(self, block: Block, reason: str) -> None:
        fault = NotGood(Quality.NO_RESPONSE, reason)
        self._reader.holes.rest(block, fault, _now())
        self._finish(fault)


async def ask_for_life(reader: Reader, request: Request) -> None:
    """One try. Raises NoResponse unless the device itself answers, if only with a refusal."""
    try:
        await reader.channel.transact(reader.unit, request)
    except DeviceException as error:
        if exception_rule(error.code, reader.spec.model.limits).action == "offline":
            raise NoResponse(explain(error.code, reader.spec.model.limits)) from None


def _now() -> float:
    return asyncio.get_running_loop().time()

"""Decides whether a unit id is in use.

Each id gets only a short wait. A slow unit's reply therefore arrives during a later question, where it
proves nothing, but tells whom to ask again with more patience. A unit counts once it has answered twice.
"""

import asyncio
from collections import Counter, deque
from collections.abc import AsyncIterator, Iterable
from typing import NamedTuple

from gateway.commissioning.findings import Findings
from gateway.commissioning.session import Outcome, Session, is_answer, is_converter_excuse
from gateway.modbus import request as requests
from gateway.modbus.errors import LinkDown, NoResponse
from gateway.modbus.request import Request

PATIENCE = 0.5
_LONGEST_WAIT = 5.0
_RECALLS = 3  # of one id that is heard out of turn
_COLLISION_SUSPECTS = 5
_COLLISIONS = 3  # more than this on one line is noise
_FIRST_READ = requests.read("holding", 0, 1)
# For a device that ignores what it does not know, rather than refusing it.
_OTHER_READS = (requests.read("input", 0, 2), requests.read("holding", 1, 1), requests.identification())


class Present(NamedTuple):
    unit_id: int
    refusal: int | None
    timeout: float  # long enough for this unit


def _is_garbled(outcome: Outcome) -> bool:
    return isinstance(outcome, NoResponse) and outcome.garbled


class RollCall:
    def __init__(self, session: Session, timeout: float, findings: Findings, *, thorough: bool) -> None:
        """`thorough` asks a silent id in other ways too."""
        self.session = session
        self._timeout, self._findings, self._thorough = timeout, findings, thorough
        self._patience = max(PATIENCE, timeout)
        self._heard_converter = False
        self._recalls: Counter[int] = Counter()
        self._recent: deque[int] = deque(maxlen=_COLLISION_SUSPECTS)
        self._collisions = 0

    @property
    def converter_spoke(self) -> bool:
        return self._heard_converter or self.session.converter_delay is not None

    async def call(self, unit_id: int, *, is_last: bool) -> AsyncIterator[Present]:
        """Yields this unit if it is there, and any slow one that has turned up meanwhile."""
        if present := await self._call(unit_id):
            yield present
        self._recent.append(unit_id)
        if is_last:
            await asyncio.sleep(self._patience - self._timeout)
        while self.session.stray:
            late_id, delay = self.session.stray.popitem()
            if not self._findings.unit(late_id) and self._recalls[late_id] < _RECALLS:
                self._recalls[late_id] += 1
                timeout = max(self._patience, min(delay * 2, _LONGEST_WAIT))
                if present := await self._confirm(late_id, _FIRST_READ, timeout, answers=0):
                    yield present
                elif delay:
                    self._findings.unconfirmed.add(late_id)

    async def answers_of_all(self, unit_ids: Iterable[int], timeout: float) -> list[int | None]:
        """Each one's exception code, or None for data. Empty unless all of them answer."""
        answers = []
        for unit_id in unit_ids:
            if not is_answer(outcome := await self.session.ask_once(unit_id, _FIRST_READ, timeout)):
                return []
            answers.append(outcome if isinstance(outcome, int) else None)
        return answers

    async def _call(self, unit_id: int) -> Present | None:
        # Asking faster than a converter gives up on an absent unit would only fill its queue.
        timeout = max(self._timeout, min((self.session.converter_delay or 0) * 1.5, _LONGEST_WAIT))
        for request in (_FIRST_READ, *(_OTHER_READS if self._thorough else ())):
            outcome = await self.session.ask_once(unit_id, request, timeout)
            if _is_garbled(outcome):
                outcome = await self._after_garbage(unit_id, request, timeout)
            elif isinstance(outcome, LinkDown):
                outcome = await self.session.ask_once(unit_id, request, timeout)
            self._heard_converter |= is_converter_excuse(outcome)
            if is_answer(outcome):
                return await self._confirm(unit_id, request, max(self._patience, timeout), answers=1)
        return None

    async def _after_garbage(self, unit_id: int, request: Request, timeout: float) -> Outcome:
        outcome = await self.session.ask_once(unit_id, request, timeout)
        if _is_garbled(outcome):
            outcome = await self.session.ask_once(unit_id, request, timeout)
        if _is_garbled(outcome):
            settings = self._findings.garbled.setdefault(unit_id, [])
            if self.session.bus not in settings:
                settings.append(self.session.bus)
        elif not is_answer(outcome) and self._collisions < _COLLISIONS:
            # The garbage was not this id's: a slow unit may have talked over the question.
            self._collisions += 1
            for suspect in self._recent:
                self.session.stray.setdefault(suspect, 0.0)
        return outcome

    async def _confirm(self, unit_id: int, request: Request, timeout: float, answers: int) -> Present | None:
        silences = 0
        while silences <= answers * 2:
            outcome = await self.session.ask_once(unit_id, request, timeout)
            if not is_answer(outcome):
                silences += 1
            elif (answers := answers + 1) == 2:
                self.session.trust(unit_id, request)
                return Present(unit_id, outcome if isinstance(outcome, int) else None, timeout)
        if answers:
            self._findings.unconfirmed.add(unit_id)
        return None

"""Keeps a late reply from being taken for the answer to a later request. No I/O.

RTU and ASCII replies do not say which request they answer. But a unit answers in order, if at all. So we
remember each request that went unanswered, and credit every reply to the oldest one that it fits. A reply is
trusted only when that is the request in hand; it then proves that all older ones are gone for good.
A malformed late reply can fake that proof, so after a slip the channel asks again where it could have.
"""

from collections import Counter
from collections.abc import Iterable, Sequence

from gateway.modbus import request as requests
from gateway.modbus.request import Request
from gateway.points.point import Table

MAX_UNANSWERED = 64
_TABLES: tuple[Table, ...] = ("holding", "input", "coil", "discrete")
_ROTATION = 3


def _lookalikes(distinct: set[Request]) -> list[Request]:
    """One request for each shape of reply that several share."""
    shapes = Counter(request.shape for request in distinct)
    return list({request.shape: request for request in distinct if shapes[request.shape] > 1}.values())


class Unit:
    def __init__(self, id: int, timeout: float, reads: Sequence[Request] = ()) -> None:
        """`reads` are requests that the unit should be able to answer, the best probes first."""
        self.id, self.timeout = id, timeout
        self.answers = 0
        self.ignores_bad_reads = False  # stated by the user: silence after a probe may count as proof
        self.credits = 0
        self.has_slipped = False  # it has been out of step, and no read has confirmed that this is over
        self.reads = reads
        self._possible: set[Request] = set()
        self._unanswered: list[Request] = []
        self._inherited = 0  # how many of the first of them a previous run may have sent
        self._probes_sent = 0
        self._doubts_exceptions = False

    def expect_only(self, possible: Iterable[Request]) -> None:
        """Every read whose reply will be used."""
        self._possible = set(possible)

    def distrust(self) -> None:
        """A previous run may have left any of those unanswered. That matters where two look alike."""
        self._unanswered = _lookalikes(self._possible)
        self._inherited = len(self._unanswered)

    def take_silence_as_proof(self) -> bool:
        """For a unit that answers no probe. Unasked, only where no reply could pass for another read's."""
        if not self.ignores_bad_reads and _lookalikes({*self._possible, *self._unanswered}):
            return False
        self._unanswered, self._inherited, self._doubts_exceptions = [], 0, False
        return True

    def sent(self, request: Request) -> None:
        self.has_slipped |= bool(self._unanswered)
        # Past the limit, one more copy of a probe to a dead unit adds nothing.
        if len(self._unanswered) < MAX_UNANSWERED or request not in self._unanswered:
            self._unanswered.append(request)

    def awaits(self, start: bytes) -> bool:
        return any(request.shape[:2] == start for request in self._unanswered)

    def credit(self, pdu: bytes) -> bool:
        """Takes a reply off the list, with all before it. False if it fits no request."""
        for index, request in enumerate(self._unanswered):
            refused = index >= self._inherited and request.refused_by(pdu)
            if refused or request.accepts(pdu):
                del self._unanswered[: index + 1]
                self.credits += 1
                self._inherited = max(0, self._inherited - index - 1)
                self._doubts_exceptions = bool(self._unanswered) and (refused or self._doubts_exceptions)
                return True
        return False

    @property
    def in_step(self) -> bool:
        return not self._unanswered

    def probe_before(self, request: Request) -> Request | None:
        """The read that has to be answered before the reply to `request` could be trusted, if any."""
        if not self._unanswered:
            return None
        in_the_way = [i for i, old in enumerate(self._unanswered) if self._confusable(old, request)]
        return self.probe(request, self._unanswered[: in_the_way[-1] + 1]) if in_the_way else None

    def probe(self, request: Request, to_clear: Sequence[Request] = ()) -> Request:
        shapes = {request.shape, *(old.shape for old in to_clear)}
        choices = [read for read in self.reads if read.shape not in shapes][:_ROTATION]
        if not choices or self._doubts_exceptions:
            # Even a refusal proves the point, if its function code is not one that is awaited.
            functions = {old.function for old in to_clear}
            strangers = self._strangers(request)
            choices += [read for read in strangers if read.function not in functions][:1]
            choices += [read for read in strangers if read.shape not in shapes][: max(0, 2 - len(choices))]
            choices = choices or [read for read in (*self.reads, *strangers) if read.shape != request.shape]
        self._probes_sent += 1
        return choices[(self._probes_sent - 1) % len(choices)]

    def _confusable(self, old: Request, request: Request) -> bool:
        if request.is_write:
            # A unit that is still working through a queue would carry the write out late.
            return bool(self.reads) or old.function == request.function
        return old.shape == request.shape or (self._doubts_exceptions and old.function == request.function)

    def _strangers(self, request: Request) -> list[Request]:
        """Reads that the unit may well refuse: the last resort, for one with a single register."""
        known = self.reads[0] if self.reads else request
        address = min(int.from_bytes(known.pdu[1:3]), 0xFFFE)
        return [requests.read(table, address, count) for count in (1, 2) for table in _TABLES[:2]] + [
            requests.read(table, address, 1) for table in _TABLES[2:]
        ]

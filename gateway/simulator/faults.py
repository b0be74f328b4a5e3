"""The switchboard of faults: which are on, when they fire, and how often they did."""

import difflib
import math
import random
from collections import Counter
from collections.abc import Callable, Collection
from dataclasses import dataclass
from typing import Literal, NamedTuple


class Kind(NamedTuple):
    effect: str
    # The settings that this kind takes, with their defaults.
    seconds: float | None = None
    code: int | None = None
    limit: int | None = None
    addresses: bool = False
    needs: Literal["", "pty", "tcp", "checksum", "transaction id"] = ""
    per_unit: bool = True


FAULTS = {
    "late": Kind("Replies after a delay; the unit's later replies queue behind it", seconds=1.0),
    "one_behind": Kind("Holds each reply until the unit's next request"),
    "wrong_unit": Kind("Replies with another unit id"),
    "wrong_function": Kind("Replies with another function code"),
    "wrong_byte_count": Kind("Answers a read with too much or too little data"),
    "wrong_transaction": Kind("Replies with another transaction id", needs="transaction id"),
    "wrong_echo": Kind("Executes a write and echoes another value or count"),
    "noise_before": Kind("Sends up to `limit` random bytes before the reply", limit=4),
    "noise_after": Kind("Sends up to `limit` random bytes after the reply", limit=4),
    "pieces": Kind("Sends the reply in three pieces with pauses between", seconds=0.02),
    "bad_crc": Kind("Flips a bit of the reply, so that its checksum fails", needs="checksum"),
    "bad_request": Kind("The request reaches the device with a bad checksum", needs="checksum"),
    "echo": Kind("The adapter hears its own request"),
    "dead": Kind("The unit neither executes nor answers"),
    "lost_reply": Kind("The unit executes the request, but its reply is lost"),
    "exception": Kind("Refuses with `code` (busy by default)", code=0x06),
    "exception_0a": Kind("The converter answers: no path to the unit"),
    "exception_0b": Kind("The converter answers: the unit did not respond"),
    "holes": Kind("Refuses a read that touches one of `addresses`", code=0x02, addresses=True),
    "long_block": Kind("Refuses a read of more than `limit` registers", code=0x03, limit=8),
    "only_06": Kind("Refuses function 16"),
    "only_16": Kind("Refuses function 06"),
    "slow_readback": Kind("Reads show the old value for a while after a write", seconds=0.2),
    "counter_glitch": Kind("Registers at `addresses` (all by default) read 0", addresses=True),
    "unplug": Kind("The serial port disappears, then returns", seconds=2.0, needs="pty"),
    "reboot": Kind("The converter resets its connections and stops listening", seconds=2.0, needs="tcp"),
    "half_open": Kind("The connection stays open but is never answered again", needs="tcp"),
    "single_connection": Kind("Drops a second connection at once", needs="tcp", per_unit=False),
    "deaf_after_accept": Kind("Ignores a new connection at first", seconds=0.5, needs="tcp", per_unit=False),
    "idle_close": Kind("Closes a connection that is idle", seconds=1.0, needs="tcp", per_unit=False),
}


@dataclass
class Fault:
    kind: str
    unit: int | None
    count: int | None
    probability: float
    seconds: float
    code: int
    limit: int
    addresses: frozenset[int]


def _kind(name: str) -> Kind:
    if name not in FAULTS:
        close = difflib.get_close_matches(name, FAULTS, n=1)
        raise ValueError(f"unknown fault {name!r}" + (f"; did you mean {close[0]!r}?" if close else ""))
    return FAULTS[name]


class Faults:
    def __init__(self, seed: int = 0) -> None:
        self.random = random.Random(seed)
        self.injected: Counter[str] = Counter()
        self.active: dict[str, list[Fault]] = {}
        # Links listen here for the faults that no request sets off.
        self.watchers: list[Callable[[], None]] = []

    def add(
        self,
        kind: str,
        *,
        unit: int | None = None,
        count: int | None = None,
        probability: float = 1.0,
        seconds: float | None = None,
        code: int | None = None,
        limit: int | None = None,
        addresses: Collection[int] = (),
    ) -> Fault:
        """Switch a fault on, for one unit or all; for good, or until it has fired `count` times."""
        known = _kind(kind)
        for setting, given, taken in (
            ("unit", unit is not None, known.per_unit),
            ("seconds", seconds is not None, known.seconds is not None),
            ("code", code is not None, known.code is not None),
            ("limit", limit is not None, known.limit is not None),
            ("addresses", bool(addresses), known.addresses),
        ):
            if given and not taken:
                raise ValueError(f"{kind} takes no {setting}")
        for setting, value, low, high in (
            ("unit", unit, 0, 255),
            ("count", count, 1, math.inf),
            ("probability", probability, 0, 1),
            ("seconds", seconds, 0, 86400),
            ("code", code, 1, 255),
            ("limit", limit, 1, 2000),
            *(("an address", address, 0, 0xFFFF) for address in addresses),
        ):
            if value is not None and not low <= value <= high:
                raise ValueError(f"{setting} must be from {low} to {high}, not {value}")
        if kind == "holes" and not addresses:
            raise ValueError("holes needs addresses")
        fault = Fault(
            kind,
            unit,
            count,
            probability,
            seconds=(known.seconds or 0.0) if seconds is None else seconds,
            code=code or known.code or 0,
            limit=limit or known.limit or 0,
            addresses=frozenset(addresses),
        )
        self.active.setdefault(kind, []).append(fault)
        for watcher in self.watchers:
            watcher()
        return fault

    def remove(self, kind: str, *, unit: int | None = None) -> None:
        """Switch off the faults of a kind: all of them, or those added for one unit."""
        _kind(kind)
        self._keep(kind, lambda fault: unit is not None and fault.unit != unit)

    def clear(self) -> None:
        self.active.clear()

    def fire(
        self, kind: str, unit: int | None = None, applies: Callable[[Fault], bool] | None = None
    ) -> Fault | None:
        """The fault to inject now, if any. Ask only where it will have an effect, since this counts it."""
        for fault in self.active.get(kind, ()):
            if fault.unit not in (None, unit) or (applies and not applies(fault)):
                continue
            if fault.probability < 1 and self.random.random() >= fault.probability:
                continue
            self.injected[kind] += 1
            if fault.count is not None:
                fault.count -= 1
                self._keep(kind, lambda each: each.count != 0)
            return fault
        return None

    def _keep(self, kind: str, wanted: Callable[[Fault], bool]) -> None:
        if remaining := list(filter(wanted, self.active.pop(kind, ()))):
            self.active[kind] = remaining

"""Compares what the subscriber received, and what the devices did, with what was meant."""

from bisect import bisect_left
from collections import Counter
from dataclasses import dataclass
from datetime import datetime
from itertools import pairwise
from typing import Any

from benchmarks.chaos.witness import FLAGS, FOREIGN_FLAGS, SETPOINT, Witness, tag

Message = dict[str, Any]

# How far a read may lie from its poll's timestamp, and a write from its expiry, on a loaded machine.
_SLACK = 2.0


@dataclass(frozen=True)
class Order:
    unit: int
    address: int
    value: int  # as it should reach the register
    expires: float
    meant: bool  # False for one that is retained or has expired


def moment(message: Message) -> float:
    return datetime.fromisoformat(message["ts"]).timestamp()


def wrong_values(device: Witness, messages: list[Message]) -> list[str]:
    """`messages` are in order and without repeats."""
    wrong, latest = [], dict[str, int]()
    written = {0, *(value for _, address, value in device.executed if address == SETPOINT)}
    for message in messages:
        earliest = bisect_left(device.read_times, moment(message) - _SLACK)
        for name, value in message["values"].items():
            if value is None:
                right = name in message["quality"]
            elif name.startswith("r"):
                address, (high_tag, high, low_tag, low) = int(name[1:]), value.to_bytes(4)
                number = earliest + ((high << 8 | low) - earliest) % 0x10000
                is_its_own = (high_tag, low_tag) == (tag(device.unit, address), tag(device.unit, address + 1))
                right = is_its_own and latest.get(name, -1) < number < len(device.read_times)
                latest[name] = number if right else latest.get(name, -1)
            else:
                right = {"energy": value == 5000, "setpoint": value in written, "code": 0 <= value < 256}[
                    name
                ]
            if not right:
                wrong.append(f"unit {device.unit} seq {message['seq']}: {name} = {value}")
    return wrong


def unmeant_writes(device: Witness, orders: dict[int, Order], results: list[Message]) -> list[str]:
    """Also results that lie: `ok` with no write, or `rejected` with one."""
    wrong = []
    by_content = {
        (order.address, order.value): order for order in orders.values() if order.unit == device.unit
    }
    done = Counter((address, value) for _, address, value in device.executed)
    for at, address, value in device.executed:
        order = by_content.get((address, value))
        if order is None or not order.meant or at > order.expires + _SLACK or done[address, value] > 1:
            wrong.append(
                f"unit {device.unit}: {value} was written to {address} {done[address, value]} time(s)"
            )
    if device.holding[FLAGS] & 0xFF00 != FOREIGN_FLAGS:
        wrong.append(f"unit {device.unit}: a bit write changed other bits")
    statuses: dict[int, set[str]] = {}
    for result in results:
        statuses.setdefault(result["id"], set()).add(result["status"])
    for id, told in statuses.items():
        was_written = done[orders[id].address, orders[id].value] > 0
        if ("ok" in told and not was_written) or (told == {"rejected"} and was_written):
            wrong.append(f"unit {device.unit}: command {id} was told {told}")
    return wrong


def lost_samples(messages: list[Message], kills: list[float]) -> int:
    """Gaps in `seq`, and messages out of order, anywhere but across a kill."""
    lost = messages[0]["seq"] - 1
    for a, b in pairwise(messages):
        across_a_kill = any(moment(a) <= kill <= moment(b) for kill in kills)
        if b["seq"] <= a["seq"] or (b["seq"] != a["seq"] + 1 and not across_a_kill):
            lost += max(1, b["seq"] - a["seq"] - 1)
    return lost


def longest_loss(times: list[float], kills: list[float]) -> float:
    """The longest stretch before a kill from which no sample arrived."""
    times = sorted(times)
    return max((kill - times[bisect_left(times, kill) - 1] for kill in kills), default=0.0)

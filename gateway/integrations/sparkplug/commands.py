"""NCMD and DCMD messages. One that is in doubt anywhere is refused as a whole."""

import logging
import time
from collections.abc import Callable
from dataclasses import replace

from google.protobuf.message import DecodeError

from gateway.commands.command import Command, Kind, Refusal, Result
from gateway.commands.door import Door
from gateway.commands.parsing import MAX_PAYLOAD, Malformed
from gateway.config.problems import suggest
from gateway.integrations.sparkplug.datatypes import DataType, take_value
from gateway.integrations.sparkplug.device_state import DeviceState
from gateway.integrations.sparkplug.metrics import Metric, Sample
from gateway.integrations.sparkplug.payloads import REBIRTH
from gateway.integrations.sparkplug.schema import Message, Payload
from gateway.logs import Throttle
from gateway.mqtt.connection import Incoming
from gateway.points.values import Value, shown

log = logging.getLogger(__name__)

MAX_METRICS = 100
_KINDS: dict[str, Kind] = {"point": "write", "run": "run", "cancel": "cancel"}

Order = tuple[Metric, Value | None]


class Commands:
    def __init__(self, door: Door, report: Callable[[DeviceState, list[Sample]], None]) -> None:
        self._door, self._report = door, report
        self._throttle = Throttle(log)

    def asks_for_rebirth(self, message: Incoming) -> bool:
        try:
            asked = []
            for metric in _metrics_in(message):
                if metric.name != REBIRTH:
                    raise Malformed(f"the node's only command is {REBIRTH}")
                asked.append(take_value(metric, DataType.Boolean) is True)
        except Refusal as refusal:
            self._throttle.warn(refusal.code, f"ignored a Sparkplug NCMD: {refusal}")
            return False
        return any(asked)

    def ignore_stranger(self, device: str) -> None:
        self._throttle.warn("stranger", f"ignored a Sparkplug DCMD: there is no device {shown(device)}")

    def receive(self, state: DeviceState, message: Incoming, *, is_born: bool) -> None:
        expires = None if message.expires_in is None else time.time() + message.expires_in
        command = Command(kind="write", device=state.name, target="DCMD", source="sparkplug", expires=expires)
        try:
            orders = _orders(state, _metrics_in(message))
            if not is_born:
                raise _unborn(state)
        except Refusal as refusal:
            self._door.refuse(command, refusal)
            return
        # An argument is kept even if it is unfit, so that the run fails and does not use the one before.
        self._report(state, state.hold({m.name: value for m, value in orders if m.role == "argument"}))
        for metric, value in orders:
            if metric.role == "point":
                self._submit(state, metric, replace(command, value=value))
            elif metric.role == "run" and value:
                self._submit(state, metric, replace(command, args=self._use_arguments(state, metric.target)))
            elif metric.role == "cancel" and value:
                self._submit(state, metric, command)

    def _submit(self, state: DeviceState, metric: Metric, command: Command) -> None:
        def show_what_holds(result: Result) -> None:
            """A host shows what it wrote until it hears of the metric again."""
            if result["status"] != "running":
                self._report(state, state.report([metric.name]))

        self._door.submit(
            replace(command, kind=_KINDS[metric.role], target=metric.target, reply=show_what_holds)
        )

    def _use_arguments(self, state: DeviceState, procedure: str) -> dict[str, Value]:
        """They serve one run, so that none is left over from an earlier day."""
        metrics = [m for m in state.metrics.values() if m.role == "argument" and m.target == procedure]
        given = {metric: value for metric in metrics if (value := state.held(metric.name)) is not None}
        self._report(state, state.hold({metric.name: None for metric in given}))
        return {metric.argument: value for metric, value in given.items()}


def _unborn(state: DeviceState) -> Refusal:
    if state.device.online is False:
        return Refusal("device_offline", f"{state.name} is offline: {state.device.offline_reason}")
    return Refusal("not_born", f"{state.name} takes Sparkplug commands only after its DBIRTH")


def _metrics_in(message: Incoming) -> list[Message]:
    if message.retained:
        raise Refusal("retained", "a retained command is never executed; send it without the retain flag")
    if message.redelivered:
        raise Refusal("redelivered", "the broker may have delivered this before; send commands at QoS 0")
    if len(message.payload) > MAX_PAYLOAD:
        raise Refusal("too_large", f"the payload has {len(message.payload)} bytes; the limit is 64 KiB")
    try:
        metrics = Payload.FromString(message.payload).metrics
    except (DecodeError, UnicodeError):
        raise Malformed("the payload is not Sparkplug B") from None
    if len(metrics) > MAX_METRICS:
        raise Refusal("too_large", f"the payload has {len(metrics)} metrics; the limit is {MAX_METRICS}")
    if not metrics:
        raise Malformed("the payload has no metric")
    return list(metrics)


def _orders(state: DeviceState, messages: list[Message]) -> list[Order]:
    by_alias = {metric.alias: metric for metric in state.metrics.values()}
    orders: dict[Metric, Value | None] = {}
    for message in messages:
        metric = _find(state, by_alias, message)
        if metric.role == "report":
            raise Refusal("read_only", f"{metric.name} is read-only")
        if metric in orders:
            raise Malformed(f"{metric.name} is given twice")
        try:
            orders[metric] = _value(metric, message)
        except Malformed as error:
            raise Malformed(f"{metric.name}: {error}") from None
    return list(orders.items())


def _find(state: DeviceState, by_alias: dict[int, Metric], message: Message) -> Metric:
    name, alias = message.name, message.alias  # no alias is 0, which some hosts send for "none"
    if not isinstance(name, str) or not (name or alias):
        raise Malformed("a metric has neither a UTF-8 name nor an alias")
    if alias and alias not in by_alias:
        raise Refusal(
            "unknown_target", f"{state.name} has no metric with the alias {alias}; ask for a rebirth"
        )
    if name and name not in state.metrics:
        hint = suggest(name[:200], [key for key, metric in state.metrics.items() if metric.writable])
        raise Refusal("unknown_target", f"{state.name} has no metric {shown(name)}; {hint}")
    if name and alias and by_alias[alias].name != name:
        raise Malformed(f"the alias {alias} belongs to {by_alias[alias].name}, not to {name}")
    return state.metrics[name] if name else by_alias[alias]


def _value(metric: Metric, message: Message) -> Value | None:
    if message.is_historical:
        raise Malformed("a historical value is not a command")
    value = take_value(message, metric.datatype)
    if metric.role in ("run", "cancel") and not isinstance(value, bool):
        raise Malformed("it takes a Boolean")
    if value is None and metric.role == "point":
        raise Malformed("null cannot be written")
    return value

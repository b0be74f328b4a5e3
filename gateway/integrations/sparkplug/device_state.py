"""What was last reported of a device's metrics, and so what counts as a change. It outlives sessions."""

from collections.abc import Iterable, Mapping

from gateway.commands.command import Result
from gateway.integrations.sparkplug.datatypes import fits
from gateway.integrations.sparkplug.metrics import (
    LAST_RESULT,
    Aliases,
    Engineering,
    Sample,
    control,
    engineering_of,
    metrics_of,
)
from gateway.integrations.sparkplug.payloads import milliseconds
from gateway.points.json_text import dumps
from gateway.points.values import Quality, Value, as_number
from gateway.polling.device import Device
from gateway.polling.events import Reading

_NO_ENGINEERING = Engineering()


class DeviceState:
    def __init__(self, device: Device, aliases: Aliases) -> None:
        self.device, self.name = device, device.name
        self._aliases = aliases
        self._corrected = set(device.corrections)
        self.metrics = metrics_of(device.spec, self._corrected, aliases)
        self._deadbands = {name: p.deadband for name, p in device.model.points.items() if p.published}
        self._engineering = engineering_of(device.spec, device.sources)
        self._coming: dict[str, Engineering] = {}  # each waits for its point's next reading
        self._read_at: dict[str, int] = {}
        self._held: dict[str, Value | None] = {}  # the metrics that live in the gateway, where they were set
        self.reported: dict[str, Sample] = {}
        self.report(self.metrics)

    def report(self, names: Iterable[str]) -> list[Sample]:
        """Their current samples, changed or not."""
        now = milliseconds()
        samples = [
            self._read(name, now) if name in self._deadbands else self._own(name, now) for name in names
        ]
        self.reported.update((sample.name, sample) for sample in samples)
        return samples

    def report_points(self) -> list[Sample]:
        return self.report(self._deadbands)

    def take_reading(self, reading: Reading) -> list[Sample]:
        """Returns the changes."""
        self._read_at.update(dict.fromkeys(reading.values, milliseconds(reading.time)))
        changed = []
        for name, value in reading.values.items():
            last, fault = self.reported[name], reading.quality.get(name)
            if name in self._coming:
                self._engineering[name] = self._coming.pop(name)
            elif fault == last.fault and (fault or value == last.value or self._is_in_deadband(value, last)):
                continue
            changed.append(name)
        return self.report(changed) if changed else []

    def take_meta(self) -> list[Sample]:
        """A new unit must not be put to a value that was read in the old one."""
        fresh = engineering_of(self.device.spec, self.device.sources)
        changed = {name: new for name, new in fresh.items() if new != self._engineering[name]}
        self._coming = {name: new for name, new in changed.items() if name in self._deadbands}
        unread = [name for name in changed if name not in self._coming]
        self._engineering.update((name, changed[name]) for name in unread)
        return self.report(unread)

    def take_result(self, result: Result, running: str | None) -> list[Sample]:
        """`running` is the procedure that the device runs now."""
        values: dict[str, Value | None] = {LAST_RESULT: dumps(result).decode()}
        target, status = result["target"], result["status"]
        remark = result.get("error") or result.get("warning") or {}
        # A refused second run, or a cancel that came too late, says nothing of the run itself.
        is_aside = (running == target and status != "running") or remark.get("code") == "not_running"
        if control(target, "Run") in self.metrics and not is_aside:
            progress = result.get("progress")
            message = "{step}/{steps} {message}".format_map({"message": ""} | progress) if progress else ""
            shown = {"Run": status == "running", "Status": status, "Message": remark.get("message", message)}
            for leaf, value in shown.items():
                if value != self.reported[control(target, leaf)].value:
                    values[control(target, leaf)] = value
        return self.hold(values)

    def hold(self, values: Mapping[str, Value | None]) -> list[Sample]:
        """None returns a metric to its initial value."""
        self._held.update(values)
        return self.report(values)

    def held(self, name: str) -> Value | None:
        return self._held.get(name)

    def widen(self) -> bool:
        """A correction turns an integer point into a Double. Returns whether a datatype has changed."""
        if self._corrected.issuperset(self.device.corrections):
            return False
        self._corrected.update(self.device.corrections)
        before, self.metrics = self.metrics, metrics_of(self.device.spec, self._corrected, self._aliases)
        return before != self.metrics

    def _is_in_deadband(self, value: Value | None, last: Sample) -> bool:
        if not (deadband := self._deadbands[last.name]) or value is None or last.value is None:
            return False
        return abs(as_number(value) - as_number(last.value)) <= deadband

    def _read(self, name: str, now: int) -> Sample:
        fault = self.device.quality.get(name) if name in self._read_at else Quality.NO_RESPONSE
        value = None if fault else self.device.values[name]
        return Sample(name, self._read_at.get(name, now), value, fault, self._engineering[name])

    def _own(self, name: str, now: int) -> Sample:
        metric, value = self.metrics[name], self._held.get(name)
        engineering = self._engineering.get(name, _NO_ENGINEERING)
        if value is None:
            value = metric.initial
        if value is not None and not fits(metric.datatype, value):
            return Sample(name, now, None, Quality.INVALID, engineering)
        return Sample(name, now, value, None, engineering)

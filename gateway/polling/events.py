"""How readings and results reach the outputs."""

import logging
from collections.abc import Mapping
from dataclasses import dataclass
from typing import TYPE_CHECKING, Any

from gateway.logs import Throttle, timestamp
from gateway.points.values import Quality, Value

if TYPE_CHECKING:
    from gateway.polling.device import Device

log = logging.getLogger(__name__)


@dataclass(slots=True)
class Reading:
    """One poll, as it is published. A value is None unless it is good or `calibrating`."""

    time: float
    seq: int
    values: dict[str, Value | None]
    quality: dict[str, Quality]
    uncorrected: dict[str, Value | None]

    def payload(self) -> dict[str, Any]:
        message = {
            "ts": timestamp(self.time),
            "seq": self.seq,
            "values": self.values,
            "quality": self.quality,
        }
        return message | {"uncorrected": self.uncorrected} if self.uncorrected else message


class Observer:
    """An output. Its methods run on the polling path, so they must be quick and never wait."""

    def on_devices(self, devices: Mapping[str, "Device"]) -> None:
        """At the start and after each reload. A device whose config changed is a new object."""

    def on_reading(self, device: "Device", reading: Reading) -> None:
        """The device's `values` and `quality` already include it."""

    def on_availability(self, device: "Device") -> None:
        """`device.online` changed. It follows the reading that shows the change."""

    def on_meta(self, device: "Device") -> None:
        """A unit, scale or limit that comes from the device may have changed."""

    def on_result(self, device_name: str, result: dict[str, Any]) -> None:
        """A command's outcome or a procedure's progress, as on the `result` topic."""

    def on_calibration(self, device: "Device") -> None:
        """`device.last_calibration` changed."""


class Events:
    """Tells every observer. One that fails stops neither the polling nor the others."""

    def __init__(self) -> None:
        self.observers: list[Observer] = []
        self._throttle = Throttle(log)

    def emit(self, event: str, *arguments: object) -> None:
        for observer in self.observers:
            try:
                getattr(observer, event)(*arguments)
            except Exception as error:
                name = f"{type(observer).__name__}.{event}"
                self._throttle.warn(name, f"internal error in {name}, please report it: {error!r}")

"""One retained topic a point."""

from collections.abc import Mapping

from gateway.mqtt.sender import Sender
from gateway.mqtt.topics import Topics
from gateway.points.values import Quality, Value, as_number, to_text
from gateway.polling.device import Device
from gateway.polling.events import Reading

_NEVER = object()


class _Published:
    """What one device's topics hold."""

    def __init__(self, device: Device, topics: Topics) -> None:
        points = device.model.points
        self.device = device
        self.topics = {
            name: topics.point(device.name, name) for name, point in points.items() if point.published
        }
        self.deadbands = {name: point.deadband for name, point in points.items() if point.deadband}
        self.values: dict[str, object] = {}
        self.uncorrected: dict[str, object] = {}
        self.stopped_at = ""


class PointTopics:
    def __init__(self, sender: Sender, topics: Topics) -> None:
        self._sender, self._topics = sender, topics
        self._devices: dict[str, _Published] = {}
        self._behind: dict[str, None] = {}  # devices with values that found no room, in order

    def set_devices(self, devices: Mapping[str, Device]) -> None:
        kept = {name: old for name, old in self._devices.items() if devices.get(name) is old.device}
        self._devices = {
            name: kept.get(name) or _Published(device, self._topics) for name, device in devices.items()
        }
        self._behind = {name: None for name in self._behind if name in kept}

    def all_topics(self) -> list[str]:
        topics = [topic for published in self._devices.values() for topic in published.topics.values()]
        for name, published in self._devices.items():
            topics += [self._topics.uncorrected(name, point) for point in published.device.corrections]
        return topics

    def publish(self, device: Device, reading: Reading) -> None:
        if self._behind or not self._send(self._devices[device.name], reading.values):
            self._behind[device.name] = None

    def resend(self) -> None:
        for name, published in self._devices.items():
            published.values.clear()
            published.uncorrected.clear()
            self._behind[name] = None
        self.flush()

    def flush(self) -> None:
        """Devices and their points take turns, so that none starves while the broker is the bottleneck."""
        for name in list(self._behind):
            published = self._devices[name]
            values = list(published.device.values.items())
            start = next(
                (index for index, (point, _) in enumerate(values) if point == published.stopped_at), 0
            )
            del self._behind[name]
            if not self._send(published, dict(values[start:] + values[:start])):
                self._behind[name] = None
                return

    def _send(self, published: _Published, values: Mapping[str, Value | None]) -> bool:
        retain, topics, sent, deadbands = (
            self._sender.retain,
            published.topics,
            published.values,
            published.deadbands,
        )
        quality = published.device.quality
        for name, value in values.items():
            if quality and name in quality:
                value = None
            last = sent.get(name, _NEVER)
            if value == last:
                continue
            comparable = name in deadbands and value is not None and last is not None and last is not _NEVER
            if comparable and abs(as_number(value) - as_number(last)) <= deadbands[name]:
                continue
            if not retain(topics[name], (repr(value) if type(value) is float else to_text(value)).encode()):
                published.stopped_at = name
                return False
            sent[name] = value
        return (
            self._send_uncorrected(published)
            if published.device.uncorrected or published.uncorrected
            else True
        )

    def _send_uncorrected(self, published: _Published) -> bool:
        device = published.device
        published.uncorrected = {k: v for k, v in published.uncorrected.items() if k in device.uncorrected}
        for name, value in device.uncorrected.items():
            if device.quality.get(name) is Quality.CALIBRATING:
                value = None
            if value != published.uncorrected.get(name, _NEVER):
                if not self._sender.retain(
                    self._topics.uncorrected(device.name, name), to_text(value).encode()
                ):
                    return False
                published.uncorrected[name] = value
        return True

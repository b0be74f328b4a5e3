"""A host application made of outside parts: paho for MQTT, pysparkplug for the payloads."""

import json
import subprocess
from pathlib import Path
from types import SimpleNamespace

import pytest

from gateway.simulator import RegisterBank
from tests.support.broker import MOSQUITTO, Proxy
from tests.support.waiting import until

PYTHON = Path(__file__).parents[3] / ".peers/sparkplug/bin/python"
needs_peers = pytest.mark.skipif(
    not (PYTHON.exists() and MOSQUITTO), reason="needs mosquitto, and pysparkplug from `.ci/peers sparkplug`"
)
NODE = {"group": "plant", "node": "edge1"}
LAST_RESULT = "Device Control/Last Result"


def metric(key, datatype, value, **more):
    """`key` is a name or an alias."""
    return {"name" if isinstance(key, str) else "alias": key, "datatype": datatype, "value": value, **more}


class Scada:
    """Whatever it is asked, it first fails on any message that a strict host would answer with a rebirth."""

    def __init__(self, subscriber):
        self.mqtt = subscriber
        self._peer = subprocess.Popen(
            [PYTHON, "-I", Path(__file__).with_name("peer.py")],
            stdin=subprocess.PIPE,
            stdout=subprocess.PIPE,
            text=True,
        )
        self._messages, self._read = [], 0
        self._seq, self._tags = None, {}

    def close(self):
        self._peer.communicate()

    def _ask(self, *question):
        print(json.dumps(question), file=self._peer.stdin, flush=True)
        answer = json.loads(self._peer.stdout.readline())
        assert "ok" in answer, f"pysparkplug refuses {question}: {answer}"
        return answer["ok"]

    @property
    def messages(self):
        for raw in self.mqtt.messages[self._read :]:
            self._read += 1
            if raw.topic.startswith("spBv1.0/") and not any(
                verb in raw.topic for verb in ("CMD/", "/STATE/")
            ):
                message = SimpleNamespace(**self._ask("decode", raw.topic, raw.payload.hex()), raw=raw)
                message.metrics = [SimpleNamespace(**fields) for fields in message.metrics]
                message.by_name = {metric.name: metric for metric in message.metrics}
                self._follow(message)
                self._messages.append(message)
        return self._messages

    def _follow(self, message):
        if message.verb in ("NBIRTH", "NDEATH"):
            self._seq, self._tags = message.seq, {}
            return
        assert self._seq is not None, f"{message.verb} of a dead node"
        assert message.seq == (self._seq + 1) % 256
        self._seq = message.seq
        if message.verb == "DBIRTH":
            self._tags[message.device] = {}
        assert message.device in self._tags, f"{message.verb} of a dead device"
        tags = self._tags[message.device]
        for new in (metric for metric in message.metrics if not metric.is_historical):
            properties = (tags[new.name].properties if new.name in tags else {}) | new.properties
            tags[new.name] = SimpleNamespace(**vars(new) | {"properties": properties})
        if message.verb == "DDEATH":
            del self._tags[message.device]

    def of(self, verb, device=None):
        return [m for m in self.messages if m.verb == verb and device in (None, m.device)]

    def tags(self, device):
        """The current metrics of a living device."""
        return self._tags.get(device, {}) if self.messages else {}

    def data(self, device, name, historical=False):
        found = (message.by_name.get(name) for message in self.of("DDATA", device))
        return [metric for metric in found if metric and metric.is_historical == historical]

    def values(self, device, name, historical=False):
        return [metric.value for metric in self.data(device, name, historical)]

    async def hears(self, verb, device=None, count=1):
        await until(lambda: len(self.of(verb, device)) >= count, 40, lambda: [m.verb for m in self.messages])
        return self.of(verb, device)[count - 1]

    async def sees(self, device, name, value):
        def tag():
            return self.tags(device).get(name)

        await until(lambda: tag() and tag().value == value, 40, lambda: f"{value!r} in {tag()}")
        return tag()

    def encode(self, *metrics, typed=True):
        return bytes.fromhex(self._ask("encode", metrics, typed))

    def send(self, device, payload, **options):
        self.mqtt.publish(f"spBv1.0/plant/DCMD/edge1/{device}", payload, **{"qos": 0, **options})

    async def outcome(self, device, payload, **options):
        """Sends a DCMD, and returns the next final result."""
        skip = len(self.values(device, LAST_RESULT))

        def final():
            results = map(json.loads, self.values(device, LAST_RESULT)[skip:])
            return next((result for result in results if result["status"] != "running"), None)

        self.send(device, payload, **options)
        return await until(final, 40)

    async def command(self, device, *metrics, typed=True):
        return await self.outcome(device, self.encode(*metrics, typed=typed))

    def ask_rebirth(self, value=True, **options):
        payload = self.encode(metric("Node Control/Rebirth", "BOOLEAN", value))
        self.mqtt.publish("spBv1.0/plant/NCMD/edge1", payload, **{"qos": 0, **options})

    def state(self, online, timestamp, host="scada"):
        self.mqtt.publish(
            f"spBv1.0/STATE/{host}", bytes.fromhex(self._ask("state", timestamp, online)), retain=True
        )


def open_scada(rig):
    scada = Scada(rig.mqtt)
    rig.stack.callback(scada.close)
    return scada


class Tap(Proxy):
    """A proxy that keeps what each Sparkplug connection sent, and can mark a DCMD as sent before."""

    def __init__(self, broker_port):
        super().__init__(broker_port)
        self._streams = []
        self.marks_duplicates = False

    @property
    def streams(self):
        return [bytes(stream) for stream in self._streams if b"-sparkplug" in stream[:100]]

    async def _pipe(self, reader, writer, throttled):
        self._streams.append(stream := bytearray())

        async def read(size):
            data = bytearray(await reader.read(size))
            if throttled:
                stream.extend(data)
            elif self.marks_duplicates and (topic := data.find(b"spBv1.0/plant/DCMD")) >= 4:
                data[topic - 4] |= 0x08
            return bytes(data)

        await super()._pipe(SimpleNamespace(read=read), writer, throttled)


async def open_tap(rig):
    tap = await Tap(rig.broker.port).start()
    rig.stack.push_async_callback(tap.stop)
    return tap


async def start_meter(rig, scada, points, holding, mqtt=None, node=None, **device):
    """A gateway with one bank of registers, named `meter`. Waits for its birth unless there is a primary host."""
    bank = RegisterBank(holding=holding)
    line, _, bus = await rig.tcp({1: bank})
    config = rig.config(bus, {"meter": {"points": points, **device}}, mqtt, sparkplug=NODE | (node or {}))
    service = rig.launch(config)
    if not node:
        await scada.hears("DBIRTH", "meter")
    return SimpleNamespace(bank=bank, line=line, config=config, service=service)

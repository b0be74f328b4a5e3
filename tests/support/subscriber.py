"""An MQTT client that is not the gateway's: paho."""

import json
from itertools import count

import paho.mqtt.client as paho

from tests.support.broker import MOSQUITTO
from tests.support.waiting import until


class Subscriber:
    def __init__(self, port, topics="#", username=None, password=None, v5=MOSQUITTO, session=None):
        """With a `session` name, the broker keeps its messages while it is away."""
        self.messages = []
        self.latest = {}
        self._port, self._topics, self._subscribed = port, topics, False
        self._ids = count(1)
        options = (
            {"client_id": session, "clean_session": False}
            if session
            else {"protocol": paho.MQTTv5 if v5 else paho.MQTTv311}
        )
        self.client = paho.Client(paho.CallbackAPIVersion.VERSION2, **options)
        self.client.reconnect_delay_set(0.05, 0.2)
        if username:
            self.client.username_pw_set(username, password)
        self.client.on_connect = lambda *_: self.client.subscribe(self._topics, qos=1)
        self.client.on_subscribe = lambda *_: setattr(self, "_subscribed", True)
        self.client.on_message = self._on_message

    def _on_message(self, _client, _data, message):
        self.latest[message.topic] = message.payload.decode(errors="replace")
        self.messages.append(message)

    async def start(self):
        self.client.connect("127.0.0.1", self._port)
        self.client.loop_start()
        await until(lambda: self._subscribed)
        return self

    async def stop(self):
        self.client.disconnect()
        self.client.loop_stop()

    def publish(self, topic, payload=None, **options):
        payload = json.dumps(payload) if isinstance(payload, dict) else payload
        return self.client.publish(topic, payload, **{"qos": 1, **options})

    def texts(self, topic):
        return [message.payload.decode() for message in list(self.messages) if message.topic == topic]

    def json(self, topic):
        return [json.loads(text) for text in self.texts(topic) if text]

    async def sees(self, topic, text, timeout=20):
        """Until that is the topic's latest payload."""
        await until(
            lambda: self.latest.get(topic) == text,
            timeout,
            lambda: f"{topic} is {self.latest.get(topic)!r}, not {text!r}",
        )

    async def first(self, topic, matching=lambda message: True, *, skip=0, timeout=20):
        """The first JSON message that matches, after `skip` messages."""

        def find():
            return [message for message in self.json(topic)[skip:] if matching(message)]

        return (await until(find, timeout, lambda: f"{topic} had {self.texts(topic)[-5:]}"))[0]

    async def next(self, topic, matching=lambda message: True, timeout=20):
        return await self.first(topic, matching, skip=len(self.json(topic)), timeout=timeout)

    async def command(self, topic, payload, timeout=20, **options):
        """Publishes as it is, and returns the next final result."""
        results = "/".join(topic.split("/")[:-3]) + "/result"
        skip = len(self.json(results))
        self.publish(topic, payload, **options)
        return await self.first(
            results, lambda result: result["status"] != "running", skip=skip, timeout=timeout
        )

    async def write(self, device, point, value):
        return await self._by_id(device, f"points/{point}/set", {"value": value})

    async def run(self, device, procedure, **args):
        return await self._by_id(device, f"procedures/{procedure}/run", {"args": args})

    async def _by_id(self, device, leaf, payload):
        command_id = f"test-{id(self)}-{next(self._ids)}"
        self.publish(f"modbus/{device}/{leaf}", {**payload, "id": command_id})
        return await self.first(
            f"modbus/{device}/result",
            lambda result: result["id"] == command_id and result["status"] != "running",
            timeout=40,
        )

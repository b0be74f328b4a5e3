"""Turns messages on command topics into commands, unless they are stale."""

import time
from collections import OrderedDict
from collections.abc import Callable
from dataclasses import replace

from gateway.commands.command import Command, Refusal, Result
from gateway.commands.door import Door
from gateway.commands.parsing import Malformed, parse_payload
from gateway.mqtt.connection import Incoming
from gateway.mqtt.results import Results
from gateway.mqtt.topics import Topics
from gateway.points.json_text import dumps

_REMEMBERED = 1000
_MAX_LEVELS = 32
_CLEARING = Refusal(
    "retained", "under MQTT 3.1.1 this may only clear a retained command; send it again to run it"
)
_RETAINED = Refusal("retained", "a retained command is never executed; send it without the retain flag")
_REDELIVERED = Refusal("redelivered", "the broker may have delivered this before; give commands an `id`")


class Inbox:
    def __init__(self, door: Door, topics: Topics, results: Results) -> None:
        self.reserved_prefixes = ["$", "spBv1.0/", "homeassistant/"]  # no response topic may start so
        self._door, self._topics, self._results = door, topics, results
        self._seen_retained: OrderedDict[str, None] = OrderedDict()

    def receive(self, message: Incoming, *, flags_are_kept: bool) -> None:
        if (parsed := self._topics.parse_command(message.topic)) is None:
            return
        kind, device, target = parsed
        command = Command(
            kind=kind, device=device, target=target[:200], source="mqtt", reply=self._reply(message)
        )
        if message.expires_in is not None:
            command = replace(command, expires=time.time() + message.expires_in)
        if not message.payload and message.topic in self._seen_retained and kind != "cancel":
            del self._seen_retained[message.topic]
            if message.retained:
                return  # someone is clearing a retained command
            if not flags_are_kept:
                self._door.refuse(command, _CLEARING)
                return
        try:
            command, refusal = parse_payload(command, message.payload), None
        except Malformed as error:
            command, refusal = command.with_id(error.id), error
        if message.retained:
            if message.payload:
                self._remember_retained(message.topic)
            self._door.refuse(command, _RETAINED)
        elif refusal:
            self._door.refuse(command, refusal)
        elif message.redelivered and command.id is None and kind != "cancel":
            self._door.refuse(command, _REDELIVERED)
        else:
            self._door.submit(command)

    def _remember_retained(self, topic: str) -> None:
        self._seen_retained[topic] = None
        if len(self._seen_retained) > _REMEMBERED:
            self._seen_retained.popitem(last=False)

    def _reply(self, message: Incoming) -> Callable[[Result], None] | None:
        topic = message.response_topic
        if (
            not topic
            or topic.count("/") >= _MAX_LEVELS
            or self._topics.is_ours(topic)
            or topic.startswith(tuple(self.reserved_prefixes))
        ):
            return None  # a sender must not make us publish where only the gateway may

        def reply(result: Result) -> None:
            self._results.send(
                topic,
                dumps(result),
                expendable=is_expendable(result),
                correlation=message.correlation,
                is_reply=True,
            )

        return reply


def is_expendable(result: Result) -> bool:
    return result["status"] in ("rejected", "running")

"""From an NBIRTH to the NDEATH: what the host has been told on one connection, in the order it needs."""

import asyncio
import logging
import os
from collections.abc import Iterable, Mapping

from gateway.integrations.sparkplug import payloads
from gateway.integrations.sparkplug.device_state import DeviceState
from gateway.integrations.sparkplug.metrics import Sample
from gateway.integrations.sparkplug.schema import Message
from gateway.integrations.sparkplug.topics import Topics
from gateway.logs import Throttle
from gateway.mqtt.connection import Congested, Connection, Receipt, Refused

log = logging.getLogger(__name__)

TOKEN_BYTES = 8
_CONGESTION_PAUSE = 0.02


class Session:
    """What finds no room on the connection is owed, and is then sent as it stands by that time."""

    def __init__(
        self, connection: Connection, topics: Topics, bd_seq: int, devices: Mapping[str, DeviceState]
    ) -> None:
        self.connection, self.devices = connection, devices
        self.token = os.urandom(TOKEN_BYTES)
        self.has_ended = False
        self.told: dict[str, dict[str, Sample]] = {}  # what the host holds of each living device
        self._topics, self._bd_seq = topics, bd_seq
        self._seq = 0
        self._owes_node_birth = True
        self._owed_deaths: dict[str, None] = {}
        self._owed_births: dict[str, None] = {}
        self._owed_data: dict[str, set[str]] = {}
        self._work = asyncio.Event()
        self._throttle = Throttle(log)

    @property
    def may_send_data(self) -> bool:
        return not (self.has_ended or self._owes_node_birth or self._owed_births or self._owed_deaths)

    async def run(self) -> None:
        while True:
            self._work.clear()
            await (self._work.wait() if self._catch_up() else asyncio.sleep(_CONGESTION_PAUSE))

    def rebirth(self) -> None:
        self._owes_node_birth = True
        self._work.set()

    def bury(self, name: str) -> None:
        """Owes a DDEATH, if the host knows the device as alive."""
        self._owed_births.pop(name, None)
        self._owed_data.pop(name, None)
        if self.told.pop(name, None) is not None:
            self._owed_deaths[name] = None
        self._work.set()

    def announce(self, state: DeviceState) -> bool:
        """The device has come or gone. Returns whether that has been sent."""
        self.bury(state.name)
        if state.device.online:
            self._owed_births[state.name] = None
        return self._catch_up()

    def send(self, state: DeviceState, samples: list[Sample]) -> bool:
        """Returns whether they have been sent."""
        if state.name not in self.told:
            return False
        try:
            if self.may_send_data and not self._owed_data:
                return self._send_data(state, samples, in_full=False)
        except Congested:
            pass
        self._owed_data.setdefault(state.name, set()).update(sample.name for sample in samples)
        self._work.set()
        return False

    def restate(self, device: str, names: Iterable[str]) -> None:
        """Sends these metrics again, with their properties."""
        self._owed_data.setdefault(device, set()).update(names)
        self._work.set()

    def publish(self, payload: Message, verb: str, *device: str) -> Receipt:
        """Raises Congested or Refused, and then no `seq` is used up."""
        payload.seq = 0 if verb == "NBIRTH" else (self._seq + 1) % 256
        receipt = self.connection.publish(self._topics.of(verb, *device), payload.SerializeToString())
        self._seq = payload.seq
        return receipt

    def _catch_up(self) -> bool:
        """Returns whether nothing is owed any more."""
        if self.has_ended:
            return False
        try:
            for name in list(self._owed_deaths):
                self._offer(payloads.device_death(), "DDEATH", name)
                del self._owed_deaths[name]
            if self._owes_node_birth:
                self._send_node_birth()
            for name in list(self._owed_births):
                self._send_birth(self.devices[name])
                del self._owed_births[name]
            for name, metrics in list(self._owed_data.items()):
                state = self.devices[name]
                self._send_data(state, [state.reported[metric] for metric in metrics], in_full=True)
                del self._owed_data[name]
        except Congested:
            return False
        return True

    def _send_node_birth(self) -> None:
        self._offer(payloads.node_birth(self._bd_seq), "NBIRTH")
        self._owes_node_birth = False
        self.told.clear()
        self._owed_data.clear()
        self._owed_births = {name: None for name, state in self.devices.items() if state.device.online}

    def _send_birth(self, state: DeviceState) -> None:
        if self._offer(
            payloads.device_birth(state.metrics, state.report(state.metrics)), "DBIRTH", state.name
        ):
            self.told[state.name] = dict(state.reported)

    def _send_data(self, state: DeviceState, samples: list[Sample], *, in_full: bool) -> bool:
        told = self.told[state.name]
        payload = payloads.live_data(state.metrics, samples, told, in_full=in_full)
        if sent := self._offer(payload, "DDATA", state.name):
            told.update((sample.name, sample) for sample in samples)
        return sent

    def _offer(self, payload: Message, verb: str, *device: str) -> bool:
        try:
            self.publish(payload, verb, *device)
        except Refused as refusal:
            topic = self._topics.of(verb, *device)
            self._throttle.warn(topic, f"the broker will not take {topic}: {refusal}")
            return False
        return True

"""Changes as the outbox keeps them, and their way back out as historical data.

Every change is put in the outbox, also one that was just sent live: only a later answer from the broker
proves that it arrived. A record names its metrics, so it outlives any alias.
"""

import asyncio
import logging

from gateway.integrations.sparkplug import payloads
from gateway.integrations.sparkplug.metrics import Engineering, Sample
from gateway.integrations.sparkplug.session import TOKEN_BYTES, Session
from gateway.logs import Once, Throttle
from gateway.mqtt.connection import Congested, Receipt
from gateway.mqtt.delivery import Withheld
from gateway.points.json_text import dumps, loads

log = logging.getLogger(__name__)

_VERSION = b"\x01"
_NOT_SENT = bytes(TOKEN_BYTES)


def record(samples: list[Sample], sent_in: Session | None) -> bytes:
    """The format's version, the token of the session that sent it live, and a JSON row a sample."""
    rows = [(name, time, value, fault, engineering.unit) for name, time, value, fault, engineering in samples]
    return _VERSION + (sent_in.token if sent_in else _NOT_SENT) + dumps(rows)


def _samples(stored: bytes) -> list[Sample]:
    """Raises ValueError or TypeError."""
    if not stored.startswith(_VERSION):
        raise ValueError("its format is unknown")
    rows = loads(stored[len(_VERSION) + TOKEN_BYTES :])
    return [Sample(name, time, value, fault, Engineering(unit)) for name, time, value, fault, unit in rows]


class _NothingToSend:
    def is_done(self) -> bool:
        return True

    async def wait(self) -> None:
        return


class Replay:
    """The outbox's sink for one session. A record's topic is its device's name."""

    def __init__(self, session: Session) -> None:
        self._session = session
        self._sent_live = _VERSION + session.token
        self._once, self._throttle = Once(log), Throttle(log)

    def publish(self, topic: str, payload: bytes, qos: int) -> Receipt:
        if payload.startswith(self._sent_live):
            return _NothingToSend()
        if not self._session.may_send_data:
            raise Congested
        if topic not in self._session.devices:
            self._drop(topic, "it is no longer in the config")
        elif topic not in self._session.told:
            # Data from a dead device would make the host ask for a rebirth, again and again.
            if self._session.devices[topic].device.online is False:
                self._once.warn(topic, f"the Sparkplug history of {topic} waits until it is online again")
            raise Withheld("the device has not been born")
        elif samples := self._news(topic, payload):
            return self._send(topic, samples)
        return _NothingToSend()

    async def accepted(self, receipt: Receipt) -> None:
        await self.barrier()

    async def barrier(self) -> None:
        await self._session.connection.barrier()
        if self._session.has_ended:
            # The broker has the data, but the host may not: nothing is confirmed until this is cancelled.
            await asyncio.Event().wait()

    def _news(self, device: str, stored: bytes) -> list[Sample]:
        """Without what the birth has already said."""
        try:
            samples = _samples(stored)
        except (ValueError, TypeError) as error:
            self._drop(device, f"a record cannot be read: {error}")
            return []
        told = self._session.told[device]
        for sample in samples:
            if sample.name not in told:
                self._drop(f"{device}.{sample.name}", "it is no longer in the config")
        return [
            s for s in samples if (last := told.get(s.name)) and (s.time, s.value) != (last.time, last.value)
        ]

    def _send(self, device: str, samples: list[Sample]) -> Receipt:
        session = self._session
        told = session.told[device]
        payload = payloads.historical_data(session.devices[device].metrics, samples, told)
        receipt = session.publish(payload, "DDATA", device)
        # A host may take a past unit for the current one, so the current one is sent again.
        if outdated := [s.name for s in samples if s.engineering.unit != told[s.name].engineering.unit]:
            session.restate(device, outdated)
        return receipt

    def _drop(self, what: str, cause: str) -> None:
        self._throttle.warn(what, f"dropped Sparkplug history of {what}: {cause}")

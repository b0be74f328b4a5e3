"""Several devices behind one port: addressing, broadcast, and the faults of the line itself."""

import time
from collections import deque
from collections.abc import AsyncIterator, Callable, Mapping
from contextlib import asynccontextmanager

from gateway.simulator.device import Device, exception_reply
from gateway.simulator.faults import Faults
from gateway.simulator.framing import FRAMINGS, Framing, Request, frame
from gateway.simulator.misbehaviour import Misbehaviour
from gateway.simulator.wire import Client, Frame, Reply, Wire

BROADCAST = 0
BROADCAST_FUNCTIONS = (5, 6, 15, 16, 21)
CONVERTER_EXCEPTIONS = {"exception_0a": 0x0A, "exception_0b": 0x0B}


class _Clash(Device):
    """Devices on one unit id: all of them act, and their replies destroy each other."""

    def __init__(self, *devices: Device) -> None:
        self._devices = devices

    def handle(self, pdu: bytes) -> None:
        for device in self._devices:
            device.handle(pdu)


class Line:
    """`devices` and `faults` may be changed while the line is served."""

    def __init__(
        self,
        devices: Mapping[int, Device],
        framing: Framing = "rtu",
        *,
        seed: int = 0,
        transcript_size: int = 10_000,
    ) -> None:
        if framing not in FRAMINGS:
            raise ValueError(f"framing must be one of {', '.join(FRAMINGS)}, not {framing!r}")
        self.devices = dict(devices)
        self.framing = framing
        self.faults = Faults(seed)
        self.transcript: deque[Frame] = deque(maxlen=transcript_size)
        self._misbehaviour = Misbehaviour(self.faults)
        self._wire = Wire(self.transcript)
        self._held: dict[int, Reply] = {}
        self._links = 0

    @property
    def requests(self) -> list[bytes]:
        return [each.data for each in self.transcript if each.direction == "request"]

    @property
    def replies(self) -> list[bytes]:
        return [each.data for each in self.transcript if each.direction == "reply"]

    @asynccontextmanager
    async def served(self) -> AsyncIterator[None]:
        """Held by each link, so that pending replies end with the last of them."""
        self._links += 1
        try:
            yield
        finally:
            self._links -= 1
            if not self._links:
                self._held.clear()
                await self._wire.close()

    def receive(
        self, client: Client, data: bytes, arrives: Callable[[Request], bool] = lambda request: True
    ) -> None:
        """Take bytes from a link. `arrives` lets the link lose a request to a fault of its own."""
        now = time.monotonic()
        if self.framing != "tcp":
            self._wire.heir = client
        for request in client.reader.feed(data, now):
            self.transcript.append(Frame(now, "request", request.raw))
            if not arrives(request):
                continue
            if self.faults.fire("echo", request.unit):
                self.transcript.append(Frame(now, "echo", request.raw))
                client.send(request.raw)
            if request.unit == BROADCAST and self.framing != "tcp":
                self._broadcast(request)
            elif pdu := self._answer(request):
                due = now + len(request.raw) * client.character_time + client.turnaround
                self._send(request.unit, Reply(client, self._frame(request, pdu), due))

    def _broadcast(self, request: Request) -> None:
        if request.intact and request.pdu[0] in BROADCAST_FUNCTIONS:
            for unit, device in list(self.devices.items()):
                if device.obeys_broadcast and not self.faults.fire("dead", unit):
                    self._execute(unit, device, request.pdu)

    def _answer(self, request: Request) -> bytes | None:
        for kind, code in CONVERTER_EXCEPTIONS.items():
            if self.faults.fire(kind, request.unit):
                return exception_reply(request.pdu, code)
        units = [request.unit]
        if request.unit not in self.devices:
            units = [unit for unit, device in self.devices.items() if device.wildcard_unit == request.unit]
        replies = [reply for unit in units if (reply := self._ask(unit, request))]
        if len(replies) != 1 or self.faults.fire("lost_reply", request.unit):
            return None
        return replies[0]

    def _ask(self, unit: int, request: Request) -> bytes | None:
        device = self.devices[unit]
        if self.faults.fire("dead", unit):
            return None
        if not request.intact or (self.framing != "tcp" and self.faults.fire("bad_request", unit)):
            return device.handle_corrupt(request.pdu)
        return self._execute(unit, device, request.pdu)

    def _execute(self, unit: int, device: Device, pdu: bytes) -> bytes | None:
        device.unit_id = unit
        reply = self._misbehaviour.handle(device, unit, pdu)
        if device.unit_id != unit:
            del self.devices[unit]
            occupant = self.devices.get(device.unit_id)
            self.devices[device.unit_id] = _Clash(occupant, device) if occupant else device
        return reply

    def _frame(self, request: Request, pdu: bytes) -> bytes:
        fire, random = self.faults.fire, self.faults.random
        unit, transaction, intact = request.unit, request.transaction, True
        if fire("wrong_unit", request.unit):
            unit = unit % 247 + 1
        if self.framing != "tcp":
            intact = not fire("bad_crc", request.unit)
        elif fire("wrong_transaction", request.unit):
            transaction ^= 0x8000
        data = frame(self.framing, unit, pdu, transaction, intact=intact)
        if fault := fire("noise_before", request.unit):
            data = random.randbytes(random.randint(1, fault.limit)) + data
        if fault := fire("noise_after", request.unit):
            data += random.randbytes(random.randint(1, fault.limit))
        return data

    def _send(self, unit: int, reply: Reply) -> None:
        if held := self._held.pop(unit, None):
            held.due = max(held.due, reply.due)
            self._wire.send(unit, held)
        if fault := self.faults.fire("late", unit):
            reply.due += fault.seconds
        if fault := self.faults.fire("pieces", unit):
            reply.pause_between_pieces = fault.seconds
        if self.faults.fire("one_behind", unit):
            self._held[unit] = reply
        else:
            self._wire.send(unit, reply)

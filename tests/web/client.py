"""A gateway with `http` on, and a plain HTTP client for it."""

import asyncio
import json
import re
import time
from dataclasses import dataclass
from http.client import HTTPConnection, HTTPMessage

from gateway.simulator import create

TOKEN = "s3cret-token"
BEARER = {"Authorization": f"Bearer {TOKEN}"}
# 127.0.0.1 in a spelling that the gateway does not take for loopback. The rules for listening beyond
# loopback apply, while the socket stays on it.
AS_IF_EXPOSED = "127.1"
POOL = "/api/devices/pool"


@dataclass
class Reply:
    status: int
    headers: HTTPMessage
    text: str

    @property
    def json(self):
        return json.loads(self.text)

    @property
    def refusal(self):
        return self.status, self.json["error"]["code"]


class Client:
    def __init__(self, port):
        self.port = port

    @property
    def url(self):
        return f"http://127.0.0.1:{self.port}/"

    def _request(self, method, path, body, headers):
        connection = HTTPConnection("127.0.0.1", self.port, timeout=60)
        try:
            connection.request(method, path, body, headers)
            response = connection.getresponse()
            return Reply(response.status, response.headers, response.read().decode())
        finally:
            connection.close()

    async def get(self, path, headers=None):
        return await asyncio.to_thread(self._request, "GET", path, None, headers or {})

    async def post(self, path, body="", headers=BEARER):
        body = json.dumps(body) if isinstance(body, dict) else body
        return await asyncio.to_thread(self._request, "POST", path, body, headers)

    async def until(self, path, condition):
        """The first JSON answer that meets the condition."""
        deadline = time.monotonic() + 30
        while not condition(found := (await self.get(path, BEARER)).json):
            assert time.monotonic() < deadline, found
            await asyncio.sleep(0.05)
        return found


def port_in(log):
    return int(re.search(r"the dashboard is at http://[\d.]+:(\d+)/", log)[1])


class Site(Client):
    def __init__(self, rig):
        super().__init__(port=None)
        self.rig = rig

    async def start(self, units, devices, *, host="127.0.0.1", token=TOKEN, allowed_hosts=(), **more):
        self.line, self.server, bus = await self.rig.tcp(units)
        http = {"listen": f"{host}:0", "allowed_hosts": list(allowed_hosts)}
        http |= {"token": token} if token else {}
        self.config = self.rig.config({"line1": bus | {"timeout": "2s"}}, devices, http=http, **more)
        self.service = self.rig.launch(self.config)
        await self.rig.mqtt.sees(f"modbus/{next(iter(devices))}/availability", "online")
        self.port = port_in(self.service.log)

    async def start_pool(self, sensor_options=None, **options):
        """Returns the chlorine sensor, which has the manual's example values."""
        sensor = create("fcl1210", **(sensor_options or {}))
        await self.start({1: sensor}, {"pool": {"profile": "fcl1210"}}, **options)
        await self.rig.mqtt.sees("modbus/pool/points/ph_value", "4.0")
        return sensor

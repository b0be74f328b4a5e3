"""Puts the web parts together.

Browsers ask and the gateway answers. Nothing is pushed or queued for a browser, and nothing here runs for
each reading, so no browser can hold up the polling.
"""

import asyncio
import logging
from collections.abc import Mapping
from pathlib import Path
from typing import Any

from starlette.applications import Starlette
from starlette.exceptions import HTTPException
from starlette.requests import Request
from starlette.responses import FileResponse, PlainTextResponse, Response
from starlette.routing import Mount, Route
from starlette.staticfiles import StaticFiles

from gateway.health import HEALTHY
from gateway.logs import Once
from gateway.mqtt.host import Extension, Host
from gateway.polling.device import Device
from gateway.web.commands import Commands
from gateway.web.devices import DeviceViews
from gateway.web.frames import Frames
from gateway.web.guard import HEALTH_PATH, Guard
from gateway.web.metrics import Metrics
from gateway.web.queries import Queries
from gateway.web.responses import explain_http_error
from gateway.web.server import Server
from gateway.web.trends import Trends

log = logging.getLogger(__name__)

_STATIC = Path(__file__).with_name("static")


class Web(Extension):
    def __init__(self, host: Host) -> None:
        assert host.site.http
        self._host, self._once = host, Once(log)
        self._trends, self._frames = Trends(), Frames()
        self._views = DeviceViews(host.door, self._trends)
        routes = [
            Route("/", _page),
            Route(HEALTH_PATH, self._health),
            Route("/metrics", Metrics(host).scrape),
            *Queries(host, self._views, self._frames).routes(),
            *Commands(host.door).routes(),
            Mount("/static", StaticFiles(directory=_STATIC)),
        ]
        app = Starlette(routes=routes, exception_handlers={HTTPException: explain_http_error})
        app.router.redirect_slashes = False
        self._server = Server(Guard(app, host.site.http), host.site.http.listen)

    async def open(self) -> None:
        await self._server.open()
        self._host.plant.tracers.append(self._frames.add)

    async def run(self) -> None:
        async with asyncio.TaskGroup() as tasks:
            tasks.create_task(self._server.run())
            tasks.create_task(self._trends.run())

    async def close(self) -> None:
        await self._server.close()

    def on_devices(self, devices: Mapping[str, Device]) -> None:
        self._trends.follow(devices)
        self._views.follow(devices)
        self._frames.follow(self._host.plant.buses)

    def on_meta(self, device: Device) -> None:
        self._views.revise(device)

    def on_result(self, device_name: str, result: dict[str, Any]) -> None:
        self._views.note(device_name, result)

    async def _health(self, _: Request) -> Response:
        """Anyone may ask, so what is wrong goes to the log only."""
        if ailments := self._host.ailments():
            self._once.warn("health", "unhealthy: " + "; ".join(ailments))
            return PlainTextResponse("unhealthy\n", 503)
        self._once.clear("health", "healthy again")
        return PlainTextResponse(HEALTHY + "\n")


async def _page(_: Request) -> Response:
    return FileResponse(_STATIC / "index.html")

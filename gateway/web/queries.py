"""The API's GET requests."""

from collections import Counter
from collections.abc import Collection, Sequence
from typing import TypeVar

from starlette.exceptions import HTTPException
from starlette.requests import Request
from starlette.responses import Response
from starlette.routing import Route

from gateway.commands.meta import describe_device
from gateway.config.problems import suggest
from gateway.mqtt.host import Host
from gateway.points.values import shown
from gateway.polling.device import Device
from gateway.storage.database import StorageError
from gateway.web.devices import DeviceViews
from gateway.web.frames import MOST_PER_BUS, Frames
from gateway.web.responses import answer

T = TypeVar("T")

MAX_PAGE = 100
MAX_HISTORY = 500


class Queries:
    def __init__(self, host: Host, views: DeviceViews, frames: Frames) -> None:
        self._host, self._views, self._frames = host, views, frames

    def routes(self) -> list[Route]:
        return [
            Route("/api/status", self.status),
            Route("/api/overview", self.overview),
            Route("/api/devices", self.devices),
            Route("/api/devices/{device}", self.device),
            Route("/api/devices/{device}/meta", self.meta),
            Route("/api/buses", self.buses),
            Route("/api/history", self.history),
        ]

    async def status(self, _: Request) -> Response:
        return answer(self._host.status.summary())

    async def overview(self, request: Request) -> Response:
        """The status, at a size that does not grow with the site."""
        summary = self._host.status.summary()
        states = Counter(device.online for device in self._host.plant.devices.values())
        buses = summary["buses"].values()
        return answer(
            summary
            | {
                "devices": {"total": states.total(), "online": states[True], "offline": states[False]},
                "buses": {
                    "total": len(buses),
                    "open": sum(bus["open"] for bus in buses),
                    "overloaded": sum(bus["overloaded"] for bus in buses),
                    "highest_load": max((bus["load"] for bus in buses), default=0),
                },
                "access": request.state.access,
            }
        )

    async def devices(self, request: Request) -> Response:
        expect_only(request, "search", "online", "offset", "limit")
        online = choice(request, "online", ("true", "false"))
        found = [
            device
            for device in self._host.plant.devices.values()
            if (online is None or device.online is (online == "true"))
        ]
        if words := _words(request):
            found = [device for device in found if _has_all(words, _searchable(device))]
        return answer({"total": len(found), "devices": list(map(self._views.brief, _page(request, found)))})

    async def device(self, request: Request) -> Response:
        return answer(self._views.full(self._device(request)))

    async def meta(self, request: Request) -> Response:
        device = self._device(request)
        return answer(describe_device(device.spec, device.sources))

    async def buses(self, request: Request) -> Response:
        expect_only(request, "search", "frames", "offset", "limit")
        words, frames = _words(request), _whole_number(request, "frames", 10, MOST_PER_BUS)
        buses, figures = self._host.plant.buses, self._host.status.summary()["buses"]
        found = [name for name, bus in buses.items() if _has_all(words, f"{name} {bus.channel.bus.address}")]
        views = [
            {
                "name": name,
                "address": buses[name].channel.bus.address,
                "framing": buses[name].channel.bus.framing,
                "devices": len(buses[name].stations),
                **figures[name],
                "frames": self._frames.of(name, frames),
            }
            for name in _page(request, found)
        ]
        return answer({"total": len(found), "buses": views})

    async def history(self, request: Request) -> Response:
        expect_only(request, "device", "kind", "limit")
        try:
            entries = await self._host.data.audit.entries(
                device=request.query_params.get("device"),
                kind=choice(request, "kind", ("write", "run")),
                limit=_whole_number(request, "limit", 50, MAX_HISTORY, least=1),
            )
        except StorageError as error:
            raise HTTPException(503, f"cannot read {error}") from None
        return answer({"entries": [entry.summary() for entry in entries]})

    def _device(self, request: Request) -> Device:
        name, devices = request.path_params["device"], self._host.plant.devices
        if name not in devices:
            raise HTTPException(404, f"there is no device {shown(name)}; {suggest(name[:100], devices)}")
        return devices[name]


def expect_only(request: Request, *known: str) -> None:
    """A misspelt filter must not pass for one that matches everything."""
    for name in request.query_params:
        if name not in known:
            raise HTTPException(400, f"unknown parameter {shown(name)}; {suggest(name[:100], known)}")


def choice(request: Request, name: str, options: Collection[str]) -> str | None:
    text = request.query_params.get(name)
    if text is not None and text not in options:
        raise HTTPException(400, f"`{name}` must be {' or '.join(options)}, not {shown(text)}")
    return text


def _whole_number(request: Request, name: str, default: int, most: int, *, least: int = 0) -> int:
    text = request.query_params.get(name, str(default))
    if not (text.isdecimal() and len(text) < 10 and least <= int(text) <= most):
        raise HTTPException(400, f"`{name}` must be a whole number from {least} to {most}, not {shown(text)}")
    return int(text)


def _page(request: Request, items: Sequence[T]) -> Sequence[T]:
    offset = _whole_number(request, "offset", 0, 1_000_000)
    return items[offset : offset + _whole_number(request, "limit", MAX_PAGE, MAX_PAGE, least=1)]


def _words(request: Request) -> set[str]:
    return set(request.query_params.get("search", "").casefold().split())


def _has_all(words: set[str], text: str) -> bool:
    folded = text.casefold()
    return all(word in folded for word in words)


def _searchable(device: Device) -> str:
    return f"{device.name} {device.title} {device.spec.config.bus} {device.model.profile.description or ''}"

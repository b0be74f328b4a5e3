"""The API's POST requests: MQTT's command topics and payloads, through the same door."""

import asyncio
from functools import partial

from starlette.requests import ClientDisconnect, Request
from starlette.responses import Response
from starlette.routing import Route

from gateway.commands.command import Command, Kind, Result
from gateway.commands.door import Answer, Door
from gateway.commands.parsing import MAX_PAYLOAD, Malformed
from gateway.web.queries import choice, expect_only
from gateway.web.responses import answer

_PATHS: dict[Kind, str] = {
    "write": "points/{target}/set",
    "run": "procedures/{target}/run",
    "cancel": "procedures/{target}/cancel",
}
_BY_STATUS = {"ok": 200, "running": 202, "cancelled": 409, "rejected": 422, "failed": 502, "unknown": 504}
_BY_REJECTION = {
    "malformed": 400,
    "read_only": 403,
    "guarded": 403,
    "unknown_target": 404,
    "busy": 409,
    "not_running": 409,
    "too_large": 413,
    "queue_full": 503,
    "stopping": 503,
}


class Commands:
    def __init__(self, door: Door) -> None:
        self._door = door

    def routes(self) -> list[Route]:
        return [
            Route("/api/devices/{device}/" + path, partial(self._submit, kind), methods=["POST"], name=kind)
            for kind, path in _PATHS.items()
        ]

    async def _submit(self, kind: Kind, request: Request) -> Response:
        expect_only(request, "wait")
        waits = choice(request, "wait", ("true", "false")) != "false"
        told: Answer = asyncio.get_running_loop().create_future()

        def reply(result: Result) -> None:
            if not told.done() and not (waits and result["status"] == "running"):
                told.set_result(result)

        names = request.path_params
        command = Command(
            kind=kind, device=names["device"], target=names["target"], source="http", reply=reply
        )
        try:
            self._door.submit_payload(command, await _body(request))
        except Malformed as error:
            self._door.refuse(command, error)
        result = await told
        return answer(result, _http_status(kind, result))


async def _body(request: Request) -> bytes:
    body = bytearray()
    try:
        async for chunk in request.stream():
            body += chunk
            if len(body) > MAX_PAYLOAD:
                raise Malformed("the payload is over the limit of 64 KiB", code="too_large")
    except ClientDisconnect:
        # The start of 75 is 7, which is a value too.
        raise Malformed("the connection closed before the whole payload had come") from None
    return bytes(body)


def _http_status(kind: Kind, result: Result) -> int:
    if result["status"] == "rejected":
        return _BY_REJECTION.get(result["error"]["code"], _BY_STATUS["rejected"])
    return 200 if (kind, result["status"]) == ("cancel", "cancelled") else _BY_STATUS[result["status"]]

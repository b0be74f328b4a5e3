"""uvicorn as a guest on the gateway's loop."""

import asyncio
import errno
import logging
import os
import socket
from collections.abc import Iterator
from contextlib import contextmanager

import uvicorn
from starlette.types import ASGIApp

from gateway.config.site import Endpoint
from gateway.mqtt.host import StartFailure

log = logging.getLogger(__name__)

_REMEDIES = {
    errno.EADDRINUSE: "stop the program that has the port, or give `http.listen` another",
    errno.EACCES: "give `http.listen` a port above 1023",
}
_OTHER_REMEDY = "give `http.listen` an address of this machine, such as 127.0.0.1:8080"


class _Uvicorn(uvicorn.Server):
    @contextmanager
    def capture_signals(self) -> Iterator[None]:
        """The signals are the gateway's."""
        yield


class Server:
    def __init__(self, app: ASGIApp, endpoint: Endpoint) -> None:
        self._endpoint = endpoint
        self._sockets: list[socket.socket] = []
        self._uvicorn = _Uvicorn(
            uvicorn.Config(
                app,
                http="h11",
                ws="none",
                lifespan="off",
                log_config=None,
                access_log=False,
                proxy_headers=False,
                server_header=False,
                timeout_graceful_shutdown=5,
            )
        )

    async def open(self) -> None:
        try:
            self._sockets = [await asyncio.to_thread(_listen, self._endpoint)]
        except OSError as error:
            number = error.errno or 0
            cause = os.strerror(number).lower() if number > 0 else "no such host"
            remedy = _REMEDIES.get(number, _OTHER_REMEDY)
            raise StartFailure(f"cannot listen on {self._endpoint}: {cause}; {remedy}") from None
        bound = self._endpoint._replace(port=self._sockets[0].getsockname()[1])
        log.info("the dashboard is at http://%s/", bound)

    async def run(self) -> None:
        await self._uvicorn.serve(self._sockets)

    async def close(self) -> None:
        if self._uvicorn.started:
            # Every command has had its answer by now, and a stalled browser must not delay the stop.
            for connection in list(self._uvicorn.server_state.connections):
                connection.transport.abort()
            await self._uvicorn.shutdown()
        else:
            for listener in self._sockets:
                listener.close()


def _listen(endpoint: Endpoint) -> socket.socket:
    family = socket.AF_INET6 if ":" in endpoint.host else socket.AF_INET
    address = socket.getaddrinfo(*endpoint, family, socket.SOCK_STREAM)[0][4]
    both = endpoint.host == "::" and socket.has_dualstack_ipv6()
    listener = socket.create_server(address, family=family, dualstack_ipv6=both)
    listener.setsockopt(socket.IPPROTO_TCP, socket.TCP_NODELAY, 1)
    return listener

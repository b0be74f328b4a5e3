"""A broker on loopback, for the demo and for boxes that have no other."""

import logging
import socket
from collections.abc import AsyncIterator
from contextlib import asynccontextmanager

log = logging.getLogger(__name__)

HOST = "127.0.0.1"


def free_port(preferred: int = 0) -> int:
    with socket.socket() as probe:
        probe.setsockopt(socket.SOL_SOCKET, socket.SO_REUSEADDR, 1)
        try:
            probe.bind((HOST, preferred))
        except OSError:
            probe.bind((HOST, 0))
        return int(probe.getsockname()[1])


@asynccontextmanager
async def embedded_broker(preferred_port: int = 1883) -> AsyncIterator[int]:
    """Yields its port, which is another if the preferred one is taken. It speaks MQTT 3.1.1 only."""
    from gateway.mqtt.local_broker import LocalBroker

    port = free_port(preferred_port)
    broker = LocalBroker(
        {
            "listeners": {"default": {"type": "tcp", "bind": f"{HOST}:{port}"}},
            "plugins": {"amqtt.plugins.authentication.AnonymousAuthPlugin": {"allow_anonymous": True}},
        }
    )
    await broker.start()
    log.info("the embedded broker listens on %s:%d", HOST, port)
    try:
        yield port
    finally:
        await broker.shutdown()

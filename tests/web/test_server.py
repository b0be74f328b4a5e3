import asyncio
import os
import socket

from gateway.simulator import create
from tests.support.command import cli
from tests.web.client import TOKEN

POOL = {"pool": {"profile": "fcl1210"}}


async def test_a_port_in_use_is_explained(bare_rig):
    with socket.create_server(("127.0.0.1", 0)) as taken:
        listen = f"127.0.0.1:{taken.getsockname()[1]}"
        done = await cli(
            "run", bare_rig.save(bare_rig.config({"tcp": "127.0.0.1:1"}, POOL, http={"listen": listen}))
        )
    assert done.returncode == 2
    assert f"cannot listen on {listen}: address already in use; stop the program" in done.stderr


async def test_stalled_clients_hold_up_neither_polling_nor_others_nor_the_stop(site):
    await site.start_pool()
    _, deaf = await asyncio.open_connection("127.0.0.1", site.port)
    deaf.transport.pause_reading()
    deaf.write(b"GET /api/devices/pool/meta HTTP/1.1\r\nHost: localhost\r\n\r\n" * 3000)
    _, mute = await asyncio.open_connection("127.0.0.1", site.port)
    head = f"POST /api/devices/pool/points/ph_value/set HTTP/1.1\r\nAuthorization: Bearer {TOKEN}\r\n"
    mute.write(f"{head}Host: localhost\r\nContent-Length: 2\r\n\r\n1".encode())

    for _ in range(10):
        await site.rig.mqtt.next("modbus/pool/telemetry")
    assert (await site.get("/healthz")).status == 200
    assert await site.service.stop() == 0
    assert " error " not in site.service.log
    deaf.close()
    mute.close()


async def test_nothing_of_it_is_imported_when_it_is_off(rig):
    _, _, bus = await rig.tcp({1: create("fcl1210")})
    service = rig.launch(rig.config(bus, POOL), env=os.environ | {"PYTHONPROFILEIMPORTTIME": "1"})
    await rig.mqtt.sees("modbus/pool/availability", "online")
    assert "gateway.mqtt.service" in service.log
    for module in ("gateway.web", "starlette", "uvicorn", "prometheus_client"):
        assert module not in service.log

"""Every way of reaching a broker, with the real command."""

import re

import psutil
import pytest

from gateway.mqtt.embedded import embedded_broker, free_port
from tests.deployment.plant import CHLORINE, POOL, login, password_file, pool_bus
from tests.support.broker import needs_mosquitto
from tests.support.subscriber import Subscriber
from tests.support.waiting import until

GATEWAY = login("gateway")


async def start_broker(rig, settings="", *, anonymous=False):
    """The subscriber has a plain listener. Returns the port of a second one, which has `settings`."""
    port = free_port()
    passwords = password_file(rig.folder, "gateway", "watcher")
    await rig.start_broker(
        f"password_file {passwords}\nallow_anonymous {str(anonymous).lower()}\n"
        f"listener {port} 127.0.0.1\nsocket_domain ipv4\n{settings}\n"
        f"log_dest file {rig.folder / 'broker.log'}",
        **login("watcher"),
    )
    return port


def broker_log(rig):
    return (rig.folder / "broker.log").read_text(errors="replace")


def serving(certificates, name="broker"):
    return f"certfile {certificates / name}.crt\nkeyfile {certificates / name}.key\n"


def demanding_a_certificate(certificates):
    return (
        f"{serving(certificates)}cafile {certificates / 'ca.crt'}\n"
        "require_certificate true\nuse_identity_as_username true"
    )


def tls(certificates, authority="ca", client=None):
    files = {"ca_file": f"{authority}.crt"} if authority else {}
    if client:
        files |= {"cert_file": f"{client}.crt", "key_file": f"{client}.key"}
    return {key: str(certificates / name) for key, name in files.items()}


async def reads_and_writes(rig, mqtt):
    sensor, bus = await pool_bus(rig)
    service = await rig.gateway(bus, POOL, mqtt, log={"level": "debug"})
    await rig.mqtt.sees(*CHLORINE)
    assert (await rig.mqtt.write("pool", "ph_value", 6.5))["status"] == "ok"
    assert sensor.holding[0x24] == 650
    assert await service.stop() == 0
    await rig.mqtt.sees("modbus/gateway/availability", "offline")
    return service


async def refusal(rig, mqtt):
    """The one line that the gateway logs, however often it has tried."""
    _, bus = await pool_bus(rig)
    service = rig.launch(rig.config(bus, POOL, mqtt, log={"level": "debug"}))
    await service.logs("cannot connect")
    attempts = broker_log(rig).count("New connection")
    await until(lambda: broker_log(rig).count("New connection") >= attempts + 2, describe=lambda: service.log)
    assert await service.stop() == 0
    assert not rig.mqtt.messages
    (line,) = [line for line in service.log.splitlines() if "broker" in line]
    return line


@needs_mosquitto
@pytest.mark.parametrize("source", ["config", "environment", "file"])
async def test_a_password_logs_in_and_is_never_shown(bare_rig, source, monkeypatch):
    await start_broker(bare_rig)
    secret = GATEWAY["password"]
    monkeypatch.setenv("MQTT_PASSWORD", secret)
    (bare_rig.folder / "secret").write_bytes(secret.encode() + b"\r\n")
    given = {
        "config": {"password": secret},
        "environment": {"password": "${MQTT_PASSWORD}"},
        "file": {"password_file": "secret"},
    }
    service = await reads_and_writes(bare_rig, {"username": "gateway", **given[source]})
    assert "ssword #1" not in service.log
    assert not [message.topic for message in bare_rig.mqtt.messages if b"ssword #1" in message.payload]


@needs_mosquitto
@pytest.mark.parametrize("version", ["auto", "3.1.1"])
async def test_a_refused_login_is_one_clear_line(bare_rig, version):
    await start_broker(bare_rig)
    line = await refusal(bare_rig, {"username": "gateway", "password": "mistyped-secret", "version": version})
    assert bare_rig.broker.url in line and "username" in line and "password" in line
    assert "mistyped-secret" not in bare_rig.services[0].log


@needs_mosquitto
@pytest.mark.parametrize("scheme", ["mqtts", "ws", "wss"])
async def test_tls_and_websockets(bare_rig, certificates, scheme):
    settings, mqtt = "protocol websockets\n" if scheme.startswith("ws") else "", dict(GATEWAY)
    if scheme != "ws":
        settings += serving(certificates)
        mqtt["tls"] = tls(certificates)
    port = await start_broker(bare_rig, settings)
    path = "/mqtt" if scheme.startswith("ws") else ""
    await reads_and_writes(bare_rig, mqtt | {"url": f"{scheme}://127.0.0.1:{port}{path}"})


@needs_mosquitto
@pytest.mark.parametrize(
    ("certificate", "authority", "cause"),
    [("broker", "other-ca", "issuer"), ("broker", None, "issuer"), ("misnamed", "ca", "mismatch")],
)
async def test_a_broker_that_cannot_prove_itself_gets_no_login(
    bare_rig, certificates, certificate, authority, cause
):
    port = await start_broker(bare_rig, serving(certificates, certificate))
    mqtt = GATEWAY | {"url": f"mqtts://127.0.0.1:{port}", "tls": tls(certificates, authority)}
    line = await refusal(bare_rig, mqtt)
    assert "TLS failed" in line and cause in line
    assert "u'gateway'" not in broker_log(bare_rig)


@needs_mosquitto
async def test_wss_checks_the_certificate_too(bare_rig, certificates):
    port = await start_broker(bare_rig, "protocol websockets\n" + serving(certificates))
    _, bus = await pool_bus(bare_rig)
    mqtt = GATEWAY | {"url": f"wss://127.0.0.1:{port}", "tls": tls(certificates, "other-ca")}
    await bare_rig.launch(bare_rig.config(bus, POOL, mqtt)).logs("TLS failed")
    assert not bare_rig.mqtt.messages


@needs_mosquitto
async def test_a_client_certificate_logs_in(bare_rig, certificates):
    port = await start_broker(bare_rig, demanding_a_certificate(certificates))
    mqtt = {"url": f"mqtts://127.0.0.1:{port}", "tls": tls(certificates, client="client")}
    await reads_and_writes(bare_rig, mqtt)
    assert "u'client'" in broker_log(bare_rig)


@needs_mosquitto
@pytest.mark.parametrize("client", [None, "stranger"])
async def test_a_missing_or_unknown_client_certificate_is_one_clear_line(bare_rig, certificates, client):
    port = await start_broker(bare_rig, demanding_a_certificate(certificates))
    mqtt = {"url": f"mqtts://127.0.0.1:{port}", "tls": tls(certificates, client=client)}
    assert "tls" in (await refusal(bare_rig, mqtt)).lower()


@needs_mosquitto
@pytest.mark.parametrize(("version", "level"), [("3.1.1", "p2"), (5, "p5"), ("auto", "p5")])
async def test_the_broker_sees_the_chosen_version(bare_rig, version, level):
    await start_broker(bare_rig, anonymous=True)
    await reads_and_writes(bare_rig, {"version": version})
    assert re.findall(r"as gateway-modbus \((p\d)", broker_log(bare_rig)) == [level]


async def watch_the_embedded_broker(rig, port):
    rig.mqtt = Subscriber(port, v5=False)
    rig.stack.push_async_callback(rig.mqtt.stop)
    await rig.mqtt.start()


@pytest.mark.parametrize("silently", [False, True])
async def test_auto_falls_back_on_a_broker_without_version_5(bare_rig, monkeypatch, silently):
    if silently:
        monkeypatch.delattr("gateway.mqtt.local_broker.LocalBroker.stream_connected")
    port = await bare_rig.stack.enter_async_context(embedded_broker(0))
    await watch_the_embedded_broker(bare_rig, port)
    service = await reads_and_writes(bare_rig, {"url": f"mqtt://127.0.0.1:{port}"})
    assert "with MQTT 3.1.1" in service.log
    assert "cannot connect" not in service.log


async def test_version_5_does_not_fall_back(bare_rig):
    port = await bare_rig.stack.enter_async_context(embedded_broker(0))
    _, bus = await pool_bus(bare_rig)
    service = bare_rig.launch(bare_rig.config(bus, POOL, {"url": f"mqtt://127.0.0.1:{port}", "version": 5}))
    await service.logs("cannot connect")
    assert "version" in service.log
    assert "connected to" not in service.log


async def test_url_embedded_starts_a_broker_on_loopback(bare_rig):
    _, bus = await pool_bus(bare_rig)
    service = bare_rig.launch(bare_rig.config(bus, POOL, {"url": "embedded"}))
    await service.logs("connected to")
    (listener,) = [
        socket.laddr
        for socket in psutil.Process(service.process.pid).net_connections()
        if socket.status == psutil.CONN_LISTEN
    ]
    assert listener.ip == "127.0.0.1"
    assert f"the embedded broker listens on 127.0.0.1:{listener.port}" in service.log
    await watch_the_embedded_broker(bare_rig, listener.port)
    await bare_rig.mqtt.sees(*CHLORINE)
    assert (await bare_rig.mqtt.write("pool", "ph_value", 6.5))["status"] == "ok"
    assert await service.stop() == 0

"""The demo's parts, started and stopped together."""

import asyncio
import secrets
import tempfile
from contextlib import AsyncExitStack, suppress
from pathlib import Path

from gateway.app import Gateway, Tracer
from gateway.cli.demo_view import DemoView
from gateway.cli.service import stop_on_signals
from gateway.config.load import load_site
from gateway.mqtt.connection import connect
from gateway.mqtt.embedded import HOST, embedded_broker, free_port
from gateway.simulator import Line, create, serve_pty, serve_tcp

# Device name: profile and unit id.
_ON_THE_LINE = {
    "pool": ("fcl1210", 1),
    "panel": ("panel-indicator", 2),
    "furnace": ("hikmicro-pyrometer", 3),
    "transmitter": ("tt510", 4),
    "controller": ("ct-controller", 5),
}
_SITE = """\
mqtt: {{url: "mqtt://{host}:{mqtt_port}", version: 3.1.1}}
http: {{listen: "{host}:{http_port}", token: "{token}"}}
data_dir: data
buses:
  line1: {{serial: "{port}"}}
  ethernet: {{tcp: "{address}"}}
devices:
{devices}
  rtd: {{bus: ethernet, unit_id: 1, profile: dam-e-rtd}}
"""


async def run_demo(seconds: float | None, mqtt_port: int, http_port: int, tracer: Tracer | None) -> None:
    stop = asyncio.Event()
    stop_on_signals(stop)
    async with AsyncExitStack() as stack:
        line = Line(
            {unit: create(profile, drift=True) for profile, unit in _ON_THE_LINE.values()}, framing="rtu"
        )
        port = await stack.enter_async_context(serve_pty(line))
        module = await stack.enter_async_context(
            serve_tcp(Line({1: create("dam-e-rtd", drift=True)}, framing="tcp"))
        )
        mqtt_port = await stack.enter_async_context(embedded_broker(mqtt_port))
        http_port, token = free_port(http_port), secrets.token_urlsafe(16)
        devices = (
            f"  {name}: {{bus: line1, unit_id: {unit}, profile: {kind}}}"
            for name, (kind, unit) in _ON_THE_LINE.items()
        )
        config = Path(stack.enter_context(tempfile.TemporaryDirectory(prefix="gateway-demo-"))) / "site.yaml"
        config.write_text(
            _SITE.format(
                host=HOST,
                mqtt_port=mqtt_port,
                http_port=http_port,
                token=token,
                port=port.path,
                address=module.address,
                devices="\n".join(devices),
            )
        )
        site = load_site(config)
        view = DemoView(
            [
                f"Dashboard: http://{HOST}:{http_port}/#token={token}",
                f"Broker:    mqtt://{HOST}:{mqtt_port}",
                f"Try:       mosquitto_pub -h {HOST} -p {mqtt_port} -t modbus/pool/points/ph_value/set -m 7",
                "Ctrl-C stops the demo.",
            ],
            live=tracer is None,
        )
        subscriber = await stack.enter_async_context(
            connect(site.mqtt, "demo-view", v5=False, will=None, on_message=view.receive)
        )
        await subscriber.subscribe([f"modbus/+/{leaf}" for leaf in ("meta", "telemetry", "result")])
        gateway = Gateway(site, tracer)
        gateway.stop_requested = stop
        await stack.enter_async_context(gateway.running())
        stack.enter_context(view)
        with suppress(TimeoutError):
            await asyncio.wait_for(stop.wait(), seconds)

"""A test's bench: a broker, a subscriber, simulated lines and the real gateway."""

from gateway.simulator import Line, serve_pty, serve_tcp, serve_udp
from tests.support.broker import Broker, Proxy
from tests.support.command import Service, write_config
from tests.support.subscriber import Subscriber


class Rig:
    def __init__(self, folder, stack):
        self.folder, self.stack = folder, stack
        self.services = []
        self.broker = self.mqtt = None

    async def _keep(self, part):
        self.stack.push_async_callback(part.stop)
        return await part.start()

    async def start_broker(self, extra="allow_anonymous true", **login):
        self.broker = await self._keep(Broker(self.folder, extra))
        self.mqtt = await self.subscriber(**login)

    async def subscriber(self, topics="#", **login):
        return await self._keep(Subscriber(self.broker.port, topics, **login))

    async def proxy(self):
        return await self._keep(Proxy(self.broker.port))

    async def serial(self, devices, framing="rtu", name="tty", **options):
        """Returns the line, its port and a bus config."""
        line = Line(devices, framing=framing)
        port = await self.stack.enter_async_context(serve_pty(line, path=self.folder / name, **options))
        return line, port, {"serial": str(port.path), "framing": framing, "timeout": "300ms"}

    async def tcp(self, devices, framing="tcp"):
        line = Line(devices, framing=framing)
        server = await self.stack.enter_async_context(serve_tcp(line))
        return line, server, {"tcp": server.address, "framing": framing, "timeout": "300ms"}

    async def udp(self, devices, framing="tcp"):
        line = Line(devices, framing=framing)
        server = await self.stack.enter_async_context(serve_udp(line))
        return line, server, {"udp": server.address, "framing": framing, "timeout": "300ms"}

    def config(self, buses, devices, mqtt=None, **more):
        """`buses` may be a single bus. By default, devices are on the first bus and polled every 100 ms."""
        buses = {"line": buses} if {"serial", "tcp", "udp"} & set(buses) else buses
        defaults = {"bus": next(iter(buses)), "interval": "100ms"}
        devices = {name: defaults | device for name, device in devices.items()}
        broker = {"url": self.broker.url} if self.broker else {"url": "mqtt://127.0.0.1:1"}
        return {"mqtt": broker | (mqtt or {}), "buses": buses, "devices": devices, **more}

    def save(self, config, name="site.yaml"):
        return write_config(self.folder / name, config)

    def launch(self, config, name="site.yaml", **options):
        """Starts `gateway run` and does not wait."""
        service = Service(self.save(config, name), **options).start()
        self.services.append(service)
        self.stack.push_async_callback(service.stop)
        return service

    async def gateway(self, buses, devices, mqtt=None, **more):
        """Starts `gateway run`, and waits until it is online."""
        config = self.config(buses, devices, mqtt, **more)
        service = self.launch(config)
        await self.mqtt.sees(config["mqtt"].get("prefix", "modbus") + "/gateway/availability", "online")
        return service

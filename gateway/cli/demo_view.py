"""Shows the demo's values as an MQTT subscriber receives them."""

import json
from typing import Any

from rich.console import Group, RenderableType
from rich.live import Live
from rich.table import Table
from rich.text import Text

from gateway.cli.options import console
from gateway.mqtt.connection import Incoming
from gateway.points.values import to_text


class DemoView:
    def __init__(self, hints: list[str], *, live: bool) -> None:
        self._hints = hints
        self._meta: dict[str, dict[str, Any]] = {}
        self._shown: dict[str, dict[str, str]] = {}
        self._last_result = ""
        screen = console()
        self._live = (
            Live(console=screen, get_renderable=self._render) if live and screen.is_terminal else None
        )
        self._started = False

    def __enter__(self) -> None:
        self._started = True
        if self._live:
            self._live.start()
        else:
            print("\n".join(self._hints), flush=True)

    def __exit__(self, *_: object) -> None:
        self._started = False
        if self._live:
            self._live.stop()

    def receive(self, message: Incoming) -> None:
        *_, device, leaf = message.topic.split("/")
        if leaf == "meta" and message.payload:
            self._meta[device] = json.loads(message.payload)["points"]
        elif leaf == "telemetry":
            self._on_telemetry(device, json.loads(message.payload))
        elif leaf == "result":
            self._last_result = f"{message.topic} {message.payload.decode()}"
            self._print(self._last_result)

    def _on_telemetry(self, device: str, telemetry: dict[str, Any]) -> None:
        points, values, quality = self._meta.get(device, {}), telemetry["values"], telemetry["quality"]
        wanted = [
            name
            for name, point in points.items()
            if point["category"] == "measurement" and not point.get("advanced")
        ]
        texts = {
            name: f"{to_text(values[name])} {quality.get(name) or points[name].get('unit', '')}".strip()
            for name in wanted or points
            if name in values
        }
        # Replaced, not changed: the display reads it from another thread.
        self._shown = self._shown | {device: self._shown.get(device, {}) | texts}
        if texts:
            self._print(
                f"{telemetry['ts']} {device}: " + ", ".join(f"{name} {text}" for name, text in texts.items())
            )

    def _print(self, line: str) -> None:
        if self._started and not self._live:
            print(line, flush=True)

    def _render(self) -> RenderableType:
        table = Table("device", "live values, from modbus/DEVICE/telemetry", expand=True)
        for device, texts in self._shown.items():
            cells = (Text.assemble((f"{name} ", "dim"), (text, "bold")) for name, text in texts.items())
            table.add_row(Text(device, "cyan"), Text("   ").join(cells))
        return Group(table, *map(Text, [*self._hints, self._last_result]))

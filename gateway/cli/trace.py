"""--trace: each frame in hex, with its meaning and timing."""

import sys

from gateway.logs import timestamp
from gateway.modbus.describe import describe
from gateway.modbus.stats import Traced


def print_trace(bus: str, event: Traced) -> None:
    arrow = ">" if event.kind == "request" else "<" if event.data else "!"
    took = "" if event.elapsed is None else f"  (+{event.elapsed * 1000:.1f} ms)"
    frame = event.data.hex(" ").upper() + "  " if event.data else ""
    print(f"{timestamp(event.time)[11:-1]} {bus} {arrow} {frame}{describe(event)}{took}", file=sys.stderr)

"""python -m benchmarks [serial] [cpu] [scale] [clients] [--rounds N]"""

import argparse
import asyncio
import os
import platform

from benchmarks import cpu, mqtt_clients, scale, serial_line

PARTS = {
    "serial": serial_line.report,
    "cpu": cpu.report,
    "scale": scale.report,
    "clients": mqtt_clients.report,
}

parser = argparse.ArgumentParser(prog="python -m benchmarks")
parser.add_argument("parts", nargs="*", help=", ".join(PARTS))
parser.add_argument("--rounds", type=int, default=3)
arguments = parser.parse_args()
if unknown := set(arguments.parts) - PARTS.keys():
    parser.error(f"there is no part {min(unknown)}")
print(f"{os.cpu_count()} cores, Python {platform.python_version()}, {arguments.rounds} rounds")
for part in arguments.parts or PARTS:
    asyncio.run(PARTS[part](arguments.rounds))

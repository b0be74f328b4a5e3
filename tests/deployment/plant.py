"""What the deployment tests share: one chlorine sensor, and logins for mosquitto."""

import subprocess
from pathlib import Path

from gateway.simulator import create

CHECKOUT = Path(__file__).parents[2]
DEPLOY = CHECKOUT / "deploy"
POOL = {"pool": {"profile": "fcl1210"}}
CHLORINE = "modbus/pool/points/chlorine", "9.98"  # the manual's example


async def pool_bus(rig):
    """Returns the sensor and its bus config."""
    sensor = create("fcl1210")
    _, _, bus = await rig.tcp({1: sensor})
    return sensor, bus


def login(user):
    return {"username": user, "password": f"{user}-pässword #1"}


def password_file(folder, *users):
    path = folder / "passwords"
    path.touch(0o600)
    for user in users:
        subprocess.run(["mosquitto_passwd", "-b", path, *login(user).values()], check=True)
    return path


def replaced(text, replacements):
    for old, new in replacements.items():
        assert old in text
        text = text.replace(old, str(new))
    return text

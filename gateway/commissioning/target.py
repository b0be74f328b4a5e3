"""The one port or host that the user names, and the options that describe its line."""

import ipaddress
import os
import re
import shlex
from collections.abc import Callable
from typing import Any, TypeVar

from pydantic import ValidationError

from gateway.config.fields import number
from gateway.config.site import BusConfig, endpoint
from gateway.points.values import shown

T = TypeVar("T")


class UsageError(Exception):
    pass


def option(name: str, parse: Callable[[Any], T], text: object) -> T:
    try:
        return parse(text)
    except ValueError as error:
        raise UsageError(f"{name}: {error}") from None


def whole_number(text: str, low: int, high: int) -> int:
    parsed = number(text)
    if parsed.denominator != 1 or not low <= parsed <= high:
        raise ValueError(f"{shown(text)} is not allowed; use a whole number from {low} to {high}")
    return parsed.numerator


def number_list(text: str, low: int, high: int) -> list[int]:
    """Such as 1-10,17,0x20."""
    spans = set()
    for part in text.split(","):
        first, dash, last = part.replace("–", "-").partition("-")
        if not first.strip() or (dash and not last.strip()):
            raise ValueError(f"cannot read {shown(text)}; write it like 1-10,17")
        start, end = whole_number(first, low, high), whole_number(last or first, low, high)
        if start > end:
            raise ValueError(f"{part} runs backwards; write {last}-{first}")
        spans.add(range(start, end + 1))
    return sorted(set().union(*spans))


def make_bus(target: str, *, udp: bool = False, **settings: object) -> BusConfig:
    """`settings` are a bus's keys; None leaves one at its default. Raises UsageError."""
    stated = {key: value for key, value in settings.items() if value is not None}
    try:
        return BusConfig.model_validate(_link(target.strip(), udp) | stated)
    except ValidationError as error:
        problem = error.errors()[0]
        cause = problem.get("ctx", {}).get("error")
        key = str(problem["loc"][0] if problem["loc"] else getattr(cause, "key", "framing"))
        raise UsageError(f"--{key.replace('_', '-')}: {cause or problem['msg']}") from None


def _link(target: str, udp: bool) -> dict[str, str]:
    if "://" in target or re.fullmatch(r"[\d.]+/\d+|\d+(\.\d+){3}-[\d.]+", target):
        raise UsageError(
            f"{shown(target)}: name one port or one host, such as /dev/ttyUSB0 or 192.0.2.10:502"
        )
    if re.fullmatch(r"(?i)(tty(usb|acm|ama|s)|com)\d+", target) and not os.path.exists(target):
        raise UsageError(f"{target}: give the port's whole path, such as /dev/ttyUSB0")
    if "/" in target or (os.path.exists(target) and not os.path.isdir(target)):
        if udp:
            raise UsageError(f"--udp is for a host, and {target} is a serial port")
        return {"serial": os.path.abspath(target)}
    host = option(shown(target), endpoint, target).host
    if re.fullmatch(r"((0x[0-9a-f]+|\d+)(\.|$))+", host):
        # The resolver would take 502 or 192.168.1 for the address of some other machine.
        try:
            ipaddress.IPv4Address(host)
        except ValueError:
            raise UsageError(f"{host} is not a whole IP address; write it like 192.0.2.10:502") from None
    return {"udp" if udp else "tcp": target}


def line_settings(bus: BusConfig) -> str:
    if not bus.serial:
        return f"{bus.framing} framing"
    settings = f"{bus.baud} {bus.data_bits}{bus.parity[0].upper()}{bus.stop_bits}"
    return settings + (" ascii" if bus.framing == "ascii" else "")


def bus_keys(bus: BusConfig) -> dict[str, object]:
    """The keys of a site config that reach this line."""
    keys: dict[str, object] = {"serial" if bus.serial else "udp" if bus.udp else "tcp": bus.address}
    if bus.framing != ("rtu" if bus.serial else "tcp"):
        keys["framing"] = bus.framing
    if bus.serial:
        keys |= {"baud": bus.baud, "parity": bus.parity}
    if bus.data_bits != 8:
        keys["data_bits"] = bus.data_bits
    if bus.stop_bits != 1:
        keys["stop_bits"] = bus.stop_bits
    if bus.connect_delay:
        keys["connect_delay"] = f"{bus.connect_delay:g}s"
    return keys


def command_for(command: str, bus: BusConfig, *more: object) -> str:
    """A command line that reaches this line with these settings."""
    words = ["gateway", command, bus.address, *map(str, more), *(["--udp"] if bus.udp else [])]
    for key, value in list(bus_keys(bus).items())[1:]:
        words += [f"--{key.replace('_', '-')}", str(value)]
    return shlex.join(words)

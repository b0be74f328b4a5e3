"""Devices, faults and addresses as they are written on the command line."""

import math
import re
from collections.abc import Iterable, Sequence
from typing import Any

from gateway.simulator.bank import RegisterBank
from gateway.simulator.faults import FAULTS, Fault, Faults
from gateway.simulator.instruments import INSTRUMENTS, create
from gateway.simulator.network import LOOPBACK

BANK = "bank"
BANK_SIZE = 1000
TABLES = ("holding", "input", "coils", "discrete")
FAULT_SETTINGS = ("count", "seconds", "code", "limit", "addresses")


def parse_devices(specs: Sequence[str]) -> dict[int, tuple[str, RegisterBank]]:
    """NAME[@UNIT][,OPTION=VALUE...] each. Those without a unit take the lowest free ids."""
    placed: dict[int, tuple[str, RegisterBank]] = {}
    for spec in sorted(specs, key=lambda spec: "@" not in spec):
        try:
            head, options = _split(spec)
            name, at, unit_text = head.partition("@")
            unit = _integer(unit_text, "unit", 0, 255) if at else _lowest_free(placed)
            if unit in placed:
                raise ValueError(f"unit {unit} is taken by {placed[unit][0]}")
            placed[unit] = (name, _device(name, options))
        except ValueError as error:
            raise ValueError(f"{spec}: {error}") from None
    return dict(sorted(placed.items()))


def add_fault(faults: Faults, spec: str) -> Fault:
    """KIND[@UNIT][:PROBABILITY][,SETTING=VALUE...]"""
    head, options = _split(spec)
    parts = re.fullmatch(r"([^@:]+)(?:@([^@:]+))?(?::([^@:]+))?", head)
    if not parts:
        raise ValueError("write it as KIND[@UNIT][:PROBABILITY][,SETTING=VALUE...]")
    kind, unit, probability = parts.groups()
    settings: dict[str, Any] = {}
    if unit:
        settings["unit"] = _integer(unit, "unit", 0, 255)
    if probability:
        settings["probability"] = _number(probability, "probability")
    for name, text in options.items():
        if name not in FAULT_SETTINGS:
            raise ValueError(f"unknown setting {name!r}; there are {', '.join(FAULT_SETTINGS)}")
        if name == "addresses":
            settings[name] = [_integer(each, "an address", 0, 0xFFFF) for each in text.split("+")]
        else:
            settings[name] = _number(text, name) if name == "seconds" else _integer(text, name, 1, 10**9)
    return faults.add(kind.replace("-", "_"), **settings)


def describe_fault(fault: Fault) -> str:
    kind = FAULTS[fault.kind]
    parts = [
        "every unit" if fault.unit is None else f"unit {fault.unit}",
        f"probability {fault.probability:g}",
        f"{fault.count} times" if fault.count else "",
        f"{fault.seconds:g} s" if kind.seconds else "",
        f"code {fault.code:02X}" if kind.code else "",
        f"limit {fault.limit}" if kind.limit else "",
    ]
    return f"{fault.kind}: {', '.join(filter(None, parts))}"


def parse_address(text: str) -> tuple[str, int]:
    """[HOST:]PORT, on loopback unless a host is named."""
    host, _, port = text.rpartition(":")
    host = host.strip("[]") or LOOPBACK
    try:
        host.encode("idna")
    except UnicodeError:
        raise ValueError(f"{host!r} is not a host name or address") from None
    return host, _integer(port, "the port", 0, 65535)


def _split(spec: str) -> tuple[str, dict[str, str]]:
    head, *rest = (part.strip() for part in spec.lower().split(","))
    options = {}
    for option in rest:
        name, equals, value = option.partition("=")
        if not equals:
            raise ValueError(f"expected NAME=VALUE after a comma, not {option!r}")
        options[name] = value
    return head, options


def _lowest_free(taken: Iterable[int]) -> int:
    if not (free := set(range(1, 248)).difference(taken)):
        raise ValueError("a line has room for 247 devices")
    return min(free)


def _device(name: str, options: dict[str, str]) -> RegisterBank:
    if name == BANK:
        return _bank(options)
    if name not in INSTRUMENTS:
        raise ValueError(f"unknown instrument; there are {', '.join(INSTRUMENTS)} and {BANK}")
    known: dict[str, object] = {
        option: default
        for option, default in vars(INSTRUMENTS[name]).items()
        if isinstance(default, int | float | None) and not hasattr(RegisterBank, option)
    } | {"restart_time": 0.0}
    values: dict[str, float] = {}
    for option, text in options.items():
        if option not in known:
            raise ValueError(f"unknown option {option!r}; there are {', '.join(known)}")
        if isinstance(known[option], float):
            values[option] = _number(text, option)
        elif isinstance(known[option], bool):
            if text not in ("true", "false"):
                raise ValueError(f"{option} must be true or false, not {text!r}")
            values[option] = text == "true"
        else:
            values[option] = _integer(text, option, 0, 0xFFFF)
    return create(name, **values)


def _bank(options: dict[str, str]) -> RegisterBank:
    addresses = range(_integer(options.pop("size", str(BANK_SIZE)), "size", 0, 0x10000))
    registers, bits = {address: address for address in addresses}, dict.fromkeys(addresses, 0)
    bank = RegisterBank(holding=registers, input=registers, coils=bits, discrete=bits)
    for option, text in options.items():
        table, dot, address = option.partition(".")
        if table not in TABLES or not dot:
            raise ValueError(
                f"unknown option {option!r}; there are size and TABLE.ADDRESS, for {', '.join(TABLES)}"
            )
        low, high = (-0x8000, 0xFFFF) if table in ("holding", "input") else (0, 1)
        getattr(bank, table)[_integer(address, "the address", 0, 0xFFFF)] = _integer(text, option, low, high)
    return bank


def _integer(text: str, what: str, low: int, high: int) -> int:
    if re.fullmatch(r"-?(\d{1,10}|0x[0-9a-f]{1,8})", text):
        value = int(text, 16 if "x" in text else 10)
        if low <= value <= high:
            return value
    raise ValueError(f"{what} must be a whole number from {low} to {high}, not {text!r}")


def _number(text: str, what: str) -> float:
    try:
        value = float(text)
    except ValueError:
        value = math.nan
    if not abs(value) <= 1e9:
        raise ValueError(f"{what} must be a number within ±1e9, not {text!r}")
    return value

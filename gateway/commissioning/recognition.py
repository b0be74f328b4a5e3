"""Tells which profiles a unit fits, and what it says of itself."""

from collections.abc import Iterable

from gateway.commissioning.session import Outcome, Station
from gateway.config.load import DeviceSpec
from gateway.config.model import DeviceModel, builtin_profiles, load_profile
from gateway.config.site import DeviceConfig
from gateway.modbus import request as requests
from gateway.modbus.errors import LinkDown, NoResponse
from gateway.points.expression import Expression, ExpressionError
from gateway.points.point import Table
from gateway.polling.reader import Reader
from gateway.polling.sweep import Sweep

_READ_FUNCTIONS: dict[Table, int] = {"coil": 1, "discrete": 2, "holding": 3, "input": 4}
_OBJECTS = {0: "vendor", 1: "product", 2: "revision"}
_MOST_REGISTERS = 125
_FAR_ADDRESS = 0xE9D3  # in no manual; a profile that declares it is not asked for it


def known_models() -> list[DeviceModel]:
    return [model for name in builtin_profiles() if (model := load_profile(name)).profile.identify]


async def identification(station: Station) -> dict[str, str]:
    reply = await station.ask(requests.identification(), tries=1)
    return parse_identification(reply) if isinstance(reply, bytes) else {}


def parse_identification(pdu: bytes) -> dict[str, str]:
    objects, rest = {}, pdu[7:]
    while len(rest) >= 2 and len(rest) >= 2 + rest[1]:
        text = rest[2 : 2 + rest[1]].decode(errors="replace")
        # It ends up in a terminal and in a YAML comment.
        text = " ".join("".join(c if c.isprintable() else " " for c in text).split())
        if rest[0] in _OBJECTS and text:
            objects[_OBJECTS[rest[0]]] = text
        rest = rest[2 + rest[1] :]
    return objects


async def fitting_models(station: Station, models: Iterable[DeviceModel]) -> list[DeviceModel]:
    return [model for model in models if await _fits(station, model)]


async def _fits(station: Station, model: DeviceModel) -> bool:
    session = station.session
    config = DeviceConfig(bus="scan", unit_id=station.unit_id)
    reader = Reader(DeviceSpec("scan", config, model), session.channel)
    # One record of unanswered requests must serve all profiles, or a late reply could pass for another's.
    reader.unit = session.unit(station.unit_id)
    reader.unit.timeout = station.timeout
    session.channel.attach(reader.unit)
    for rule in model.profile.identify:
        if not await _holds(rule, reader):
            return False
    return _names_itself(model) or await _behaves_like(station, model)


async def _holds(rule: Expression, reader: Reader) -> bool:
    points = reader.points(rule.names & reader.spec.model.points.keys())
    try:
        sample = await Sweep(reader, points, insist=True).run()
        return bool(rule({"unit_id": reader.unit.id, **sample.values}))
    except LinkDown:
        await reader.channel.open()  # fails unless it only hung up on a read that it does not know
        return False
    except (NoResponse, ExpressionError):
        return False


def _names_itself(model: DeviceModel) -> bool:
    names = {name for rule in model.profile.identify for name in rule.names}
    return any(point.category == "identity" for point in model.points.values() if point.name in names)


async def _behaves_like(station: Station, model: DeviceModel) -> bool:
    """Plausible values are weak evidence, so the unit must also refuse what the instrument refuses."""
    limits = model.limits
    readable = [p for p in model.points.values() if p.table in ("holding", "input") and not p.write_only]
    if not readable:
        return True
    first = min(readable, key=lambda point: point.address)

    def refused(outcome: Outcome, meaning: str | None = None) -> bool:
        codes = [code for code, rule in limits.exceptions.items() if rule.code == meaning]
        return outcome in codes if codes else not isinstance(outcome, bytes)

    for table, function in _READ_FUNCTIONS.items():
        if not limits.offers(function) and not refused(await station.read(table, first.address, 1)):
            return False
    if limits.max_read < _MOST_REGISTERS:
        too_long = await station.read(first.table, first.address, limits.max_read + 1)
        if not refused(too_long, "too_many_registers"):
            return False
    if any(point.address <= _FAR_ADDRESS < point.end for point in readable):
        return True
    return refused(await station.read(first.table, _FAR_ADDRESS, 1), "illegal_address")

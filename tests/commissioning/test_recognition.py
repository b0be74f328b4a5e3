import random
from dataclasses import replace

import pytest

from gateway.commissioning.recognition import fitting_models, parse_identification
from gateway.commissioning.session import Session, Station
from gateway.commissioning.target import make_bus
from gateway.config.model import builtin_profiles
from gateway.simulator import INSTRUMENTS, RegisterBank, create
from tests.commissioning.bench import find, models, profiles

FILLINGS = {
    "zeros": lambda address, rng: 0,
    "ones": lambda address, rng: 1,
    "twos": lambda address, rng: 2,
    "all bits": lambda address, rng: 0xFFFF,
    "counting": lambda address, rng: address,
    "counting from one": lambda address, rng: address + 1,
    "random": lambda address, rng: rng.getrandbits(16),
    "small": lambda address, rng: rng.randrange(4),
    "sparse": lambda address, rng: rng.choice([0, 0, 0, 1, 2, 1000]),
}


async def recognised(server, unit_id):
    session = Session("test", make_bus(server.address))
    try:
        return [model.name for model in await fitting_models(Station(session, unit_id, 10), models())]
    finally:
        await session.channel.close()


def test_every_built_in_profile_has_identity_rules():
    assert [model.name for model in models()] == builtin_profiles()


@pytest.mark.parametrize("name", INSTRUMENTS)
@pytest.mark.parametrize("unit_id", [1, 2, 200])
async def test_an_instrument_fits_its_own_profile_alone(bare_rig, name, unit_id):
    _, server, _ = await bare_rig.tcp({unit_id: create(name)})
    assert await recognised(server, unit_id) == [name]


async def test_a_measurement_out_of_range_does_not_hide_an_instrument(bare_rig):
    _, server, _ = await bare_rig.tcp({1: create("hikmicro-pyrometer", temperature=20)})
    assert await recognised(server, 1) == ["hikmicro-pyrometer"]


@pytest.mark.parametrize("filling", FILLINGS)
async def test_a_plain_register_bank_fits_nothing(bare_rig, filling):
    line, server, _ = await bare_rig.tcp({})
    rng = random.Random(1)
    for size in (5, 9, 25, 26, 1000, 0x10000):
        table = {address: FILLINGS[filling](address, rng) for address in range(size)}
        for tables in (
            {"holding": table},
            {"holding": table, "input": table, "coils": table, "files": {0: table}},
        ):
            for unit_id in (1, 2, 3):
                line.devices = {unit_id: RegisterBank(**tables)}
                assert await recognised(server, unit_id) == [], (size, list(tables), unit_id)


@pytest.mark.parametrize("name", ["tt510", "panel-indicator", "hikmicro-pyrometer", "ct-controller"])
async def test_plausible_values_are_not_enough_where_there_is_no_identity_register(bare_rig, name):
    original = create(name)
    original.refresh()
    zeros = dict.fromkeys(range(0x10000), 0)
    copy = RegisterBank(
        holding=zeros | original.holding, input=zeros | original.input, functions=original.functions
    )
    _, server, _ = await bare_rig.tcp({1: copy})
    assert await recognised(server, 1) == []


@pytest.mark.parametrize(
    "difference",
    [
        {"max_read": 125},
        {"no_such_address": 2},
        {"too_many_registers": 3},
        {"functions": {3, 4, 16}, "input": {0: 0}},
    ],
)
async def test_each_stated_behaviour_counts_as_evidence(bare_rig, difference):
    device = create("tt510")
    vars(device).update(difference)
    _, server, _ = await bare_rig.tcp({1: device})
    assert await recognised(server, 1) == []


async def test_a_unit_that_fits_two_profiles_is_unknown(bare_rig):
    _, server, _ = await bare_rig.tcp({1: create("tt510")})
    (tt510,) = (model for model in models() if model.name == "tt510")
    findings = await find(server.address, [1], known=[tt510, replace(tt510, name="twin")])
    assert profiles(findings) == {1: None}
    assert findings.units[0].verdict == "unknown (it fits tt510 and twin alike)"


def test_identification_keeps_whole_objects_and_only_printable_text():
    head = bytes([43, 14, 1, 1, 0, 0, 3])
    pdu = head + b"\x00\x08Ac\nme\x1b\xff " + b"\x01\x02P1" + b"\x02\x09cut"
    assert parse_identification(pdu) == {"vendor": "Ac me \ufffd", "product": "P1"}

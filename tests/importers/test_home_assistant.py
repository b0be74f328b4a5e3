import pytest

from gateway.config.problems import ConfigError
from gateway.points.values import NotGood


@pytest.fixture
def entity(imported):
    def run(keys, platform="sensors"):
        hub = f"- name: hub\n  {platform}:\n  - {{name: a, address: 4, {keys}}}\n  - {{name: z, address: 0}}"
        return imported(f"modbus:\n{hub}", name="modbus.yaml")

    return run


def test_a_package_with_secrets(imported):
    result = imported(name="home-assistant.yaml")
    assert (result.places["total_yield"], result.places["outside"]) == (("input", 100), ("holding", 1))
    assert result.value("total_yield", 2, 1) == 6553.8
    assert result.points["total_yield"].interval == 600
    assert result.value("outside", 0x10000 - 1234) == -12.3  # int16 is Home Assistant's default
    assert result.value("model", 0x5348, 0x3500) == "SH5"
    assert (result.value("backup", 0xAA), result.value("backup", 0x55)) == ("on", "off")
    with pytest.raises(NotGood):
        result.value("third_string", 0xFFFF)
    assert result.report.writable == ["backup"]
    assert list(result.unused) == [42, 44]
    assert "hunter2" not in result.text


@pytest.mark.parametrize(
    ("keys", "registers"),
    [
        ("data_type: uint32, swap: byte", [0x0201, 0x0403]),
        ("data_type: uint32, swap: word_byte", [0x0403, 0x0201]),
        ("data_type: custom, structure: '>L', count: 2", [0x0102, 0x0304]),
        ("data_type: custom, structure: '<I', count: 2", [0x0403, 0x0201]),
        ("data_type: custom, structure: '<I', count: 2, swap: word", [0x0201, 0x0403]),
        ("data_type: uint64, swap: word", [0x0304, 0x0102, 0, 0]),
    ],
)
def test_byte_orders(entity, keys, registers):
    assert entity(keys).value("a", *registers) == 0x01020304


def test_virtual_count_steps_by_the_types_width(entity):
    points = entity("data_type: float32, virtual_count: 2").points
    assert [points[name].address for name in ("a", "a_1", "a_2")] == [4, 6, 8]


def test_binary_sensors(entity):
    result = entity("input_type: holding", "binary_sensors")
    assert (result.value("a", 2), result.value("a", 3)) == (False, True)
    assert result.places["z"] == ("coil", 0)


def test_a_switch_that_is_verified_elsewhere(entity):
    result = entity("write_type: holdings, verify: {input_type: discrete_input, address: 7}", "switches")
    assert (result.points["a"].write_only, result.points["a"].write_function) == (True, 16)
    assert result.places["a_state"] == ("discrete", 7)
    assert not result.points["a_state"].writable


@pytest.mark.parametrize(
    ("keys", "reason"),
    [
        ("scael: 0.1", "`scael` is not known"),
        ("scale: !secret ratio", "write the value itself"),
        ("data_type: custom, structure: '>2h', count: 2", "not one number"),
        ("data_type: int16, count: 2", "`count`"),
        ("data_type: string", "no `count`"),
    ],
)
def test_a_doubtful_entity_is_listed(entity, keys, reason):
    result = entity(keys)
    assert list(result.points) == ["z"] and reason in result.unused[4]


def test_hubs_and_slaves_are_separate_devices(imported):
    hubs = (
        "- {name: east, sensors: [{name: a, address: 1}, {name: b, address: 2, slave: 2}]}\n"
        "- {name: west, sensors: [{name: c, address: 3}], switches: !include switches.yaml}\n"
    )
    with pytest.raises(ConfigError, match="--device from: east/1, west/1"):
        imported(hubs, name="hubs.yaml", device="1")
    assert list(imported(hubs, name="hubs.yaml", device="east/2").points) == ["b"]
    result = imported(hubs, name="hubs.yaml", device="west")
    assert list(result.points) == ["c"] and "switches.yaml" in result.unused[2]


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("modbus: !include hubs.yaml", "import that one"),
        ("- {address: 1, virtual_count: 2000}\n" * 12, "limit of 20,000 entities"),
        ("title: nothing", "no `modbus:`"),
        ("modbus:\n- sensors:\n  - {name: a, address: 1, address: 2}", "already given"),
    ],
)
def test_refusals(imported, text, message):
    with pytest.raises(ConfigError, match=message):
        imported(text, name="configuration.yaml")

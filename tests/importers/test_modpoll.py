import pytest

from gateway.config.problems import ConfigError

TWO = "".join(f"device,m{n},{n}\npoll,input_register,0,9,BE_BE\nref,a,{n},int16,r\n" for n in (1, 2))


def test_orders_name_bytes_first_then_words(imported):
    result = imported(name="modpoll.csv")
    assert result.value("voltage", 0x4366, 0x3333) == 230.2
    assert result.value("current", 0xFF9C) == -1
    assert result.value("words", 0x0304, 0x0102) == 0x01020304
    assert result.value("bytes", 0x0201, 0x0403) == 0x01020304
    assert result.value("both", 0x0403, 0x0201) == 0x01020304
    assert result.value("short", 0x0201) == 0x0102
    assert result.value("tag", 0x4142, 0x4344) == "ABCD"


def test_places_and_access(imported):
    result = imported(name="modpoll.csv")
    assert (result.places["current"], result.places["words"]) == (("input", 2), ("holding", 16))
    assert result.report.writable == ["words", "relay_16", "relay_17"]
    assert result.places["relay_17"] == ("coil", 17)
    assert list(result.unused) == [5]


@pytest.mark.parametrize("device", ["2", "M2"])
def test_one_of_several_devices(imported, device):
    result = imported(TWO, device=device)
    assert (result.places, result.unused) == ({"a": ("input", 2)}, {3: "it is for device m1/1"})


@pytest.mark.parametrize(
    ("options", "message"),
    [({}, "--device from: m1/1, m2/2"), ({"device": "3"}, "no device 3"), ({"table": "coil"}, "not apply")],
)
def test_refusals(imported, options, message):
    with pytest.raises(ConfigError, match=message):
        imported(TWO, **options)

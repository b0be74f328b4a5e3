"""Parsing only: nothing here opens a link."""

import pytest

from gateway.commissioning.target import UsageError, make_bus, number_list


@pytest.mark.parametrize(
    "target",
    [
        "",
        "502",
        "192.0.2",
        "0x7f",
        "192.0.2.0/24",
        "192.0.2.1-9",
        "tcp://plc",
        "a,b",
        "ttyUSB0",
        "COM3",
        "plc:0",
    ],
)
def test_anything_but_one_port_or_one_host_is_refused(target):
    with pytest.raises(UsageError):
        make_bus(target)


def test_a_port_is_made_absolute_and_a_host_gets_port_502(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    assert make_bus("./tty").serial == str(tmp_path / "tty")
    assert make_bus("PLC.example").address == "plc.example:502"
    assert make_bus("[::1]:5020", udp=True).udp == ("::1", 5020)


def test_number_lists():
    assert number_list("7, 1-3,0x10,2", 1, 255) == [1, 2, 3, 7, 16]

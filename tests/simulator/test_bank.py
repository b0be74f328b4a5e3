import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from gateway.simulator import INSTRUMENTS, RegisterBank, create
from tests.simulator.master import hx, read, write


def test_bits_are_packed_as_in_the_specification():
    bank = RegisterBank(coils=dict.fromkeys(range(0x13, 0x26), 0), discrete={0: 0, 1: 1})
    bank.handle(hx("0F 0013 0013 03 CD6B05"))
    assert [bank.coils[0x13 + index] for index in range(8)] == [1, 0, 1, 1, 0, 0, 1, 1]
    assert bank.handle(hx("01 0013 0013")) == hx("01 03 CD6B05")
    assert bank.handle(hx("02 0000 0002")) == hx("02 01 02")


def test_a_refused_write_changes_nothing_and_is_not_logged():
    bank = RegisterBank(holding={0: 1, 1: 2})
    assert write(bank, 1, 7, 8, function=16) == 2
    assert write(bank, 0, 9) is None
    assert (bank.holding, bank.writes) == ({0: 9, 1: 2}, [(6, 0, (9,))])


@pytest.mark.parametrize(
    ("sent", "code"),
    [
        ("04 0000 0001", 1),
        ("2B 0E 01 00", 1),
        ("03 0002 0002", 2),
        ("03 0000 0003", 3),
        ("03 0000 0000", 3),
        ("03 00", 3),
        ("05 0000 0001", 3),
        ("10 0000 0002 02 0001", 3),
    ],
)
def test_refusals(sent, code):
    bank = RegisterBank(holding={0: 0, 1: 0, 2: 0}, coils={0: 0}, functions={3, 5, 16, 43}, max_read=2)
    assert bank.handle(hx(sent)) == bytes([hx(sent)[0] | 0x80, code])


def test_file_records_of_the_specification():
    bank = RegisterBank(files={4: {1: 0x0DFE, 2: 0x20}, 3: {9: 0, 10: 0}})
    sent = hx("15 0B 06 0003 0009 0002 33CD 0040")
    assert bank.handle(sent) == sent
    reply = bank.handle(hx("14 0E 06 0004 0001 0002 06 0003 0009 0002"))
    assert reply == hx("14 0C 05 06 0DFE 0020 05 06 33CD 0040")
    assert bank.handle(hx("14 07 06 0005 0001 0001")) == hx("94 02")


def test_identification_continues_when_it_does_not_fit():
    bank = RegisterBank(identification={0: "Acme", 1: "X1", 2: "v" * 240})
    assert bank.handle(hx("2B 0E 01 00")) == hx("2B 0E 01 83 FF 02 02") + b"\x00\x04Acme\x01\x02X1"
    assert bank.handle(hx("2B 0E 01 02")) == hx("2B 0E 01 83 00 00 01 02 F0") + b"v" * 240


def test_negative_values_read_as_twos_complement():
    assert read(RegisterBank(input={0: -1}), 0, function=4) == [0xFFFF]


@pytest.mark.parametrize("name", INSTRUMENTS)
@settings(deadline=None, max_examples=60, database=None)
@given(function=st.sampled_from([1, 3, 4, 5, 6, 8, 15, 16, 20, 21, 43, 99]), body=st.binary(max_size=12))
def test_any_request_gets_an_answer_to_its_function(name, function, body):
    assert create(name).handle(bytes([function]) + body)[0] & 0x7F == function

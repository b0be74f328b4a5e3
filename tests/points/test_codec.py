import struct
from decimal import Decimal
from fractions import Fraction

import pytest
from hypothesis import given
from hypothesis import strategies as st

from gateway.points.bulk import BulkDecoder
from gateway.points.codec import decode, encode
from gateway.points.json_text import dumps, loads
from gateway.points.layout import Layout
from gateway.points.point import Point
from gateway.points.values import NotGood, Unfit, to_text
from tests.support.models import model_of, point_of

BOTH_WAYS = [
    ({"scale": 0.1}, "0044", "6.8"),
    ({"scale": 0.1}, "016D", "36.5"),
    ({"scale": 0.1}, "0033", "5.1"),
    ({"scale": 0.01}, "001D", "0.29"),
    ({"scale": 0.01}, "04D2", "12.34"),
    ({"scale": 0.1, "offset": -40}, "0191", "0.1"),
    ({"scale": 10}, "0007", "70"),
    ({"scale": -0.5}, "0003", "-1.5"),
    ({"type": "int16"}, "FFFF", "-1"),
    ({"type": "int16", "scale": 0.1}, "FFCE", "-5.0"),
    ({}, "3039", "12345"),
    ({"order": "BADC"}, "3930", "12345"),
    ({"type": "uint32"}, "0102 0304", "16909060"),
    ({"type": "uint32", "order": "CDAB"}, "0304 0102", "16909060"),
    ({"type": "uint32", "order": "BADC"}, "0201 0403", "16909060"),
    ({"type": "uint32", "order": "DCBA"}, "0403 0201", "16909060"),
    ({"type": "int32"}, "8000 0000", "-2147483648"),
    ({"type": "int64", "order": "CDAB"}, "CDEF 90AB 5678 1234", str(0x1234567890ABCDEF)),
    ({"type": "uint64"}, "FFFF FFFF FFFF FFFF", "18446744073709551615"),
    ({"type": "uint64"}, "0020 0000 0000 0001", "9007199254740993"),
    ({"type": "uint64", "scale": 0.001}, "FFFF FFFF FFFF FFFF", "18446744073709551.615"),
    ({"type": "uint64", "scale": 10}, "FFFF FFFF FFFF FFFF", "184467440737095516150"),
    ({"type": "float16"}, "2E66", "0.1"),
    ({"type": "float16"}, "7BFF", "65500.0"),
    ({"type": "float32"}, "3DCC CCCD", "0.1"),
    ({"type": "float32", "scale": 3}, "3DCC CCCD", "0.3"),
    ({"type": "float32", "order": "CDAB"}, "E72F 411F", "9.993941"),
    ({"type": "float32", "order": "CDAB"}, "DA2A 411F", "9.990763"),
    ({"type": "float32", "order": "CDAB"}, "DA2A 419F", "19.981525"),
    ({"type": "float64"}, "3FB9 9999 9999 999A", "0.1"),
    ({"type": "bool"}, "0001", "true"),
    ({"type": "bool", "true_value": "0xFF00"}, "FF00", "true"),
    ({"type": "bool", "true_value": "0xFF00"}, "0000", "false"),
    ({"bit": 3}, "0008", "true"),
    ({"bit": 17, "type": "uint32"}, "0002 0000", "true"),
    ({"bits": [4, 7]}, "00A0", "10"),
    ({"bits": "8-15", "type": "int16"}, "FE00", "-2"),
    ({"enum": {"0": "off", "2": "boost"}}, "0002", "boost"),
    ({"type": "bcd"}, "1210", "1210"),
    ({"type": "bcd", "length": 2, "scale": 0.01}, "0012 3456", "1234.56"),
    ({"type": "bcd", "scale": 0.01, "as_text": True}, "0100", "1.00"),
    ({"type": "hex", "length": 2}, "1234 ABCD", "1234ABCD"),
    ({"type": "ipv4", "order": "BADC"}, "A8C0 4001", "192.168.1.64"),
    ({"type": "mac"}, "0011 22AA BBCC", "00:11:22:AA:BB:CC"),
    ({"type": "string", "length": 3}, "4142 4300 0000", "ABC"),
    ({"type": "string", "length": 2, "order": "BADC"}, "4241 0043", "ABC"),
    ({"span": [-50, 150], "precision": 3}, "FFFF", "150.0"),
    ({"span": [0, 100], "raw_span": [4000, 20000]}, "2EE0", "50.0"),
    ({"span": [0, 100], "precision": 3}, "0001", "0.002"),
]


@pytest.mark.parametrize(("keys", "registers", "text"), BOTH_WAYS)
def test_known_values_convert_exactly_both_ways(keys, registers, text):
    point, data = point_of(**keys), bytes.fromhex(registers)
    value = decode(point, data, {})
    assert to_text(value) == text
    assert loads(dumps(value)) == value
    assert encode(point, text, {}, bytes(len(data))) == data


@pytest.mark.parametrize(
    ("keys", "registers", "text"),
    [
        ({}, "4142 00FF 5859", "AB"),
        ({}, "2041 4220 2020", "AB"),
        ({}, "4142 FFFF FFFF", "AB"),
        ({}, "3235 B043 0A07", "25°C"),
        ({}, "C2B0 4300 0000", "°C"),
        ({"skip_nuls": True}, "5600 3031 0000", "V01"),
    ],
)
def test_strings_come_out_clean(keys, registers, text):
    assert decode(point_of(type="string", length=3, **keys), bytes.fromhex(registers), {}) == text


@pytest.mark.parametrize(
    ("keys", "data", "quality"),
    [
        ({"type": "float32"}, struct.pack(">f", float("nan")), "invalid"),
        ({"type": "float64"}, struct.pack(">d", float("-inf")), "invalid"),
        ({"type": "int16", "sentinels": {"0x8000": "under_range"}}, b"\x80\0", "under_range"),
        ({"type": "int16", "sentinels": {"-32768": "under_range"}}, b"\x80\0", "under_range"),
        ({"type": "float32", "sentinels": {"110.1": "over_range"}}, struct.pack(">f", 110.1), "over_range"),
        ({"type": "float32", "sentinels": {"-9999": "invalid"}}, struct.pack(">f", -9999), "invalid"),
        ({"type": "bcd"}, b"\x12\x3a", "invalid"),
        ({"enum": {"1": "a"}}, b"\0\2", "invalid"),
        ({"type": "bool", "true_value": "0xFF00"}, b"\0\1", "invalid"),
        ({"span": [0, 100], "raw_span": [4000, 20000]}, b"\0\0", "invalid"),
    ],
)
def test_what_is_no_value_has_a_quality(keys, data, quality):
    with pytest.raises(NotGood) as raised:
        decode(point_of(**keys), data, {})
    assert raised.value.quality == quality


@pytest.mark.parametrize(
    ("keys", "value", "code"),
    [
        ({}, -1, "out_of_range"),
        ({}, 65536, "out_of_range"),
        ({}, "1e999", "out_of_range"),
        ({"type": "int16"}, 32768, "out_of_range"),
        ({"type": "bcd"}, 10000, "out_of_range"),
        ({"bits": [0, 3]}, 16, "out_of_range"),
        ({"type": "float32"}, "1e39", "out_of_range"),
        ({"type": "float64"}, "1e999", "out_of_range"),
        ({"type": "float32"}, 16777217, "not_representable"),
        ({"type": "float32"}, "1e-60", "not_representable"),
        ({"scale": 0.1}, "5.15", "not_representable"),
        ({"sentinels": {"0xFFFF": "invalid"}}, 65535, "out_of_range"),
        ({"type": "string", "length": 1}, "abc", "out_of_range"),
        ({"type": "string", "length": 2}, "a\0b", "invalid_value"),
        ({"type": "ipv4"}, "192.168.1", "invalid_value"),
        ({"type": "bool"}, 2, "invalid_value"),
        ({"enum": {"1": "a"}}, "b", "invalid_value"),
        ({"enum": {"1": "a"}}, 0, "invalid_value"),
        ({"enum": {"1": "2400", "3": "9600"}}, 1, "invalid_value"),
        *(({}, text, "invalid_value") for text in ("inf", "1_0", "1,5", "", "٣", True, float("nan"), None)),
    ],
)
def test_what_does_not_fit_is_refused(keys, value, code):
    with pytest.raises(Unfit) as raised:
        encode(point_of(**keys), value, {}, b"\0\0")
    assert raised.value.code == code


def test_a_senders_float_noise_is_forgiven():
    assert encode(point_of(scale=0.1), 0.1 + 0.2, {}) == b"\0\3"


def test_a_bit_write_keeps_the_other_bits():
    assert encode(point_of(bits=[4, 7]), 0, {}, b"\xff\xff") == b"\xff\x0f"


def test_scale_and_limits_follow_other_points():
    follower = {"address": 0, "scale": {"from": "10 ** -places"}, "max": {"from": "top"}}
    point = model_of({"p": follower, "places": {"address": 1}, "top": {"address": 2}}).points["p"]
    assert decode(point, b"\x03\xb6", {"places": 1}) == 95.0
    assert encode(point, "9.5", {"places": 2, "top": 10}) == b"\x03\xb6"
    with pytest.raises(Unfit, match="above the maximum of 9"):
        encode(point, "9.5", {"places": 2, "top": 9})
    with pytest.raises(NotGood):
        decode(point, b"\x03\xb6", {"places": 65535})


SIZES = {"uint16": 1, "int16": 1, "uint32": 2, "int32": 2, "uint64": 4, "int64": 4}
decimals = st.builds(
    lambda digits, places: Fraction(digits, 10**places), st.integers(-999, 999), st.integers(0, 6)
)
integer_points = st.builds(
    lambda kind, order, scale, offset: Point(
        name="p", address=0, layout=Layout(kind, order, SIZES[kind]), scale=scale, offset=offset
    ),
    st.sampled_from(list(SIZES)),
    st.sampled_from(["ABCD", "ABCD", "CDAB", "BADC", "DCBA"]),
    decimals.filter(bool),
    decimals,
)


@given(integer_points, st.binary(min_size=8, max_size=8))
def test_whatever_is_published_writes_the_same_registers(point, data):
    data = data[: point.layout.registers * 2]
    text = dumps(decode(point, data, {})).decode()
    assert Fraction(Decimal(text)) == point.layout.unpack(data) * point.scale + point.offset
    assert encode(point, text, {}) == data


@given(integer_points, st.binary(min_size=8, max_size=8))
def test_the_bulk_decoder_agrees_with_the_codec(point, data):
    decoder, values = BulkDecoder(0, [point]), {}
    decoder.decode_into(values, data)
    expected = decode(point, data[: point.layout.registers * 2], {})
    assert repr(values) == ("{}" if decoder.rest else repr({"p": expected}))


@given(st.floats(width=32, allow_nan=False, allow_infinity=False))
def test_a_float32_is_published_as_a_short_decimal_that_is_the_same_float(number):
    point = Point(name="p", address=0, layout=Layout("float32", registers=2))
    text = to_text(decode(point, struct.pack(">f", number), {}))
    assert struct.unpack(">f", encode(point, text, {})) == (number,)
    assert len(Decimal(text).normalize().as_tuple().digits) <= 9

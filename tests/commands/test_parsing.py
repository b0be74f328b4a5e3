import json
from decimal import Decimal

import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from gateway.commands.command import Command
from gateway.commands.parsing import Malformed, parse_payload
from gateway.points.codec import encode
from gateway.points.json_text import dumps
from gateway.points.values import Unfit
from tests.support.models import point_of


def parse(payload, kind="write"):
    return parse_payload(Command(kind=kind, device="d", target="t", source="test"), payload)


@pytest.mark.parametrize(
    ("payload", "value"),
    [(b"7", "7"), (b"\xef\xbb\xbf eco\r\n", "eco"), (b'" a "', " a "), (b'{"value": 0.29}', Decimal("0.29")),
     (b'{"value": 18446744073709551615}', 2**64 - 1), (b'{"value": false}', False)],
)  # fmt: skip
def test_values_arrive_exactly(payload, value):
    assert repr(parse(payload).value) == repr(value)


def test_id_expiry_and_arguments():
    command = parse(b'{"args": {"standard": 5.0}, "id": "a2", "expires": "1970-01-01T01:00:01+01:00"}', "run")
    assert (command.args, command.id, command.expires) == ({"standard": 5}, "a2", 1)
    assert parse(b"", "run").args == {}
    assert parse(b"\xff anything", "cancel").kind == "cancel"


@pytest.mark.parametrize(
    ("kind", "payload"),
    [
        *(
            ("write", text)
            for text in (b"{}", b'{"value": null}', b'{"value": [1]}', b'{"value": NaN}', b'"\\ud800"')
        ),
        ("write", b'{"value": 1, "value": 2}'),
        ("write", b'{"value": 1, "id": true}'),
        ("write", b'{"value": 1, "expires": "2030-01-01T00:00:00"}'),
        ("write", b'{"value": ' + b"[" * 60_000),
        ("write", b'{"value": ' + b"9" * 60_000 + b"}"),
        ("write", b'{"value": 1e99999999999999999999}'),
        *(
            ("run", text)
            for text in (b"5", b"PRESS", b'{"standard": 5}', b'{"args": [5]}', b'{"args": {"a": {}}}')
        ),
    ],
    ids=lambda value: repr(value)[:40],
)
def test_what_is_not_plainly_a_command_is_malformed(kind, payload):
    with pytest.raises(Malformed):
        parse(payload, kind)


def test_a_malformed_command_keeps_its_id():
    with pytest.raises(Malformed) as raised:
        parse(b'{"valu": 1, "id": "a1"}')
    assert (raised.value.id, str(raised.value)) == ("a1", "unknown key 'valu'; did you mean value?")


texts = st.text(st.characters(), max_size=12)
anything = st.recursive(
    st.none() | st.booleans() | st.integers() | st.floats() | texts,
    lambda inner: st.lists(inner, max_size=3) | st.dictionaries(texts, inner, max_size=3),
    max_leaves=4,
)
documents = st.dictionaries(st.sampled_from(["value", "args", "id", "expires"]) | texts, anything, max_size=3)
POINTS = [
    point_of(scale=0.1),
    point_of(type="float32"),
    point_of(type="string", length=2),
    point_of(enum={"1": "a"}),
]


@settings(max_examples=600)
@given(
    st.sampled_from(["write", "run", "cancel"]), st.binary() | documents.map(lambda d: json.dumps(d).encode())
)
def test_any_payload_is_a_command_or_a_refusal_that_can_be_published(kind, payload):
    try:
        command = parse(payload, kind)
    except Malformed as error:
        assert json.loads(dumps(error.outcome.result(error.id, "t")))["status"] == "rejected"
        return
    assert json.loads(dumps([command.id, command.value, command.args]))[0] == command.id
    for point in POINTS:
        try:
            assert len(encode(point, command.value, {})) == point.layout.registers * 2
        except Unfit as error:
            assert dumps(str(error))

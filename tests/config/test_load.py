import codecs
import re
from fractions import Fraction

import pytest

from gateway.config.load import load_site
from gateway.config.point import plc_address
from gateway.config.problems import ConfigError

SITE = """\
version: 1
mqtt:
  url: mqtt://127.0.0.1:1883
buses:
  line1:
    serial: /dev/ttyUSB0
    parity: even
    timeout: 500ms
devices:
  oven:
    bus: line1
    unit_id: 1
    points:
      heat:
        address: 0x10
        type: int16
        scale: 0.1
        unit: °C
      mode: {address: 010, enum: {0: off, "0x1": no, 2: null_point}}
"""


@pytest.fixture
def load(tmp_path):
    def load(content):
        path = tmp_path / "site.yaml"
        path.write_bytes(content if isinstance(content, bytes) else content.encode())
        return load_site(path)

    return load


def problems(load, content):
    with pytest.raises(ConfigError) as raised:
        load(content)
    return raised.value.problems


def with_point(point, device=""):
    return f"buses: {{b: {{tcp: 127.0.0.1}}}}\ndevices:\n  d:\n    bus: b\n{device}    points:\n      p: {point}\n"


@pytest.mark.parametrize(
    "content",
    [
        SITE,
        codecs.BOM_UTF8 + SITE.encode(),
        SITE.encode("utf-16"),
        SITE.encode("utf-16-le"),
        SITE.encode("utf-16-be"),
        codecs.BOM_UTF16_BE + SITE.encode("utf-16-be"),
        SITE.encode("cp1252"),
        SITE.encode() + "# at 20 °C\n".encode("cp1252"),
        SITE.replace("\n", "\r\n"),
        SITE.replace("\n", "\r"),
        SITE.replace("even", "Even").replace("int16", "INT16").replace("500ms", "500 MS"),
        SITE.replace("buses", "Buses")
        .replace("address", "Address")
        .replace("points", "POINTS")
        .replace("bus:", "Bus:"),
        SITE.replace("0.1\n", "0,1\n").replace("500ms", "0,5s"),
        SITE.replace("unit_id: 1", "unit_id:\t'1'\t"),
        SITE.replace("  ", "\u00a0\u00a0"),
        "---\n" + SITE + "---\n",
    ],
)
def test_a_file_as_people_save_it_loads_the_same(load, content):
    site = load(content)
    heat, mode = site.devices["oven"].model.points.values()
    assert (heat.address, heat.layout.type, heat.scale, heat.unit) == (16, "int16", Fraction(1, 10), "°C")
    assert (mode.address, mode.enum) == (10, {0: "off", 1: "no", 2: "null_point"})
    assert (site.buses["line1"].parity, site.buses["line1"].timeout) == ("even", 0.5)


def test_all_errors_come_at_once_each_with_its_line_key_and_remedy(load):
    found = problems(
        load,
        """\
mqtt: {prefx: a}
buses:
  one: {serial: /dev/ttyS0}
  two: {serial: /dev/ttyS0}
  three: {tcp: 127.0.0.1, parity: evn}
devices:
  a: {bus: one, profile: fcl1210}
  b: {bus: one, profile: fcl1210}
  c: {bus: oen, profile: fcl1201}
  gateway:
    bus: two
    interval: soon
    points:
      end: {address: 65535, type: float32}
      in: {table: input, address: 0, writable: true}
      a/b: {address: 1}
      twice: {address: 2}
      twice: {address: 3}
""",
    )
    expected = [
        (1, "mqtt.prefx", "did you mean prefix?"),
        (4, "buses.two.serial", "put their devices on one bus"),
        (5, "buses.three.parity", "did you mean even?"),
        (8, "devices.b.unit_id", "device a has unit id 1"),
        (9, "devices.c.bus", "did you mean one?"),
        (9, "devices.c.profile", "did you mean fcl1210?"),
        (10, "devices.gateway", "reserved"),
        (12, "devices.gateway.interval", "like 500ms"),
        (14, "devices.gateway.points.end.address", "past 65535"),
        (15, "devices.gateway.points.in.writable", "cannot be written"),
        (16, "devices.gateway.points.a/b", "would break a topic"),
        (18, "devices.gateway.points.twice", "already given on line 17"),
    ]
    assert [(problem.line, problem.key) for problem in found] == [entry[:2] for entry in expected]
    for problem, (*_, remedy) in zip(found, expected, strict=True):
        assert remedy in problem.message
        assert problem.file.endswith("site.yaml")


@pytest.mark.parametrize(
    ("point", "cause"),
    [
        ("{}", "exactly one of `address`"),
        ("{address: 1, plc_address: 40001}", "exactly one of `address`"),
        ("{plc_address: 40000}", "not a PLC address"),
        ("{plc_address: 30001, table: holding}", "means the input table"),
        ("{address: 0, type: float}", "did you mean float32?"),
        ("{register: 0}", "did you mean address?"),
        ("{address: 1.5}", "whole number"),
        ("{address: 0, scale: 0,1}", "write a decimal point"),
        ("{address: 0, scale: '1,000'}", "could be 1.000 or 1000"),
        ("{address: 0, scale: 0}", "must not be 0"),
        ("{address: 0, scale: .nan}", "not a number"),
        ("{address: 0, type: string}", "needs its `length`"),
        ("{address: 0, bit: 16}", "highest bit here is 15"),
        ("{address: 0, type: float32, bit: 1}", "no bit fields"),
        ("{address: 0, enum: {1: a, 0x1: b}}", "are the same key"),
        ("{address: 0, enum: {1: a, 2: A}}", "a different label"),
        ("{address: 0, enum: {1: None}}", "missing value"),
        ("{address: 0, enum: {1: a}, scale: 2}", "only to numbers"),
        ("{address: 0, sentinels: {1: overrange}}", "did you mean over_range?"),
        ("{address: 0, sentinels: {0x1FFFF: invalid}}", "can never be"),
        ("{address: 0, min: 5, max: 1}", "swap them"),
        ("{address: 0, scale: {from: q}}", "q is not known"),
        ("{address: 0, scale: {from: p}}", "in a circle"),
        ("{address: 0, scale: {form: p}}", "did you mean from?"),
        ("{address: 0, scale: {from: \"__import__('os')\"}}", "is not allowed"),
        ("{address: 0, writable: maybe}", "use true or false"),
        ("{address: 0, write_function: 15}", "written with 6 or 16"),
        ("[1, 2]", "must be a mapping"),
        ("{address: !!python/name:os.system ''}", "tags"),
    ],
)
def test_a_bad_point_names_its_cause(load, point, cause):
    assert any(
        cause in problem.message and problem.line == 6 for problem in problems(load, with_point(point))
    )


@pytest.mark.parametrize(
    ("content", "cause"),
    [
        ("", "buses: missing"),
        ("```yaml\n" + SITE, ":1: a Markdown fence"),
        ("just words", "must be a mapping"),
        (SITE.replace("    parity", "\tparity"), r":7: a tab in the indentation"),
        (SITE.replace("{0: off", "{0: [off"), "not YAML"),
        (SITE + "---\n" + SITE, "second document"),
        (SITE.replace("version: 1", "version: 2"), "version"),
        (b"a: \x81\x8d", ":1: byte 0x81 is not UTF-8 or Windows-1252"),
        (b"a: b\nc: \x01", ":2: a control character"),
        ("a: " + "[" * 100_000, "limit of 32 levels"),
        (
            "a0: &a0 [x]\n" + "".join(f"a{n + 1}: &a{n + 1} [*a{n}]\n" for n in range(99)),
            "limit of 32 levels",
        ),
        (
            "a0: &a0 [x, x]\n" + "".join(f"a{n + 1}: &a{n + 1} [{f'*a{n}, ' * 9}]\n" for n in range(20)),
            "aliases expanded",
        ),
        ("a: &a [*a]", "has no &a before it"),
        ("#" * (16 * 2**20 + 1), "limit of 16 MiB"),
        (
            with_point("{address: 0}") + "".join(f"      p{n}: {{address: {n}}}\n" for n in range(10_000)),
            "limit of 10,000",
        ),
        (SITE + "http: {listen: 0.0.0.0:80}", "needs a `token`"),
        (SITE.replace("1883", "1883\n  tls: {}"), "would be ignored"),
        (SITE.replace("1883", "1883\n  prefix: a/#"), "would break a topic"),
        (SITE.replace("unit_id: 1", "unit_id: 0"), "broadcasts"),
        (SITE.replace("unit_id: 1", "allow: [haet]"), "no point or procedure haet"),
    ],
    ids=lambda value: repr(value)[:30],
)
def test_a_bad_file_names_its_cause(load, content, cause):
    assert re.search(cause, "\n".join(map(str, problems(load, content))))


def test_the_site_has_a_point_limit(load):
    points = ", ".join(f"p{n}: {{address: {n}}}" for n in range(1001))
    devices = "".join(f"  d{n}: {{bus: b, unit_id: {n}, points: *p}}\n" for n in range(1, 251))
    content = f"buses: {{b: {{tcp: 127.0.0.1}}}}\ndevices:\n  d: {{bus: b, unit_id: 0, points: &p {{{points}}}}}\n{devices}"
    assert "limit of 250,000 points" in problems(load, content)[0].message


def test_variables_are_text_and_secrets_stay_out_of_messages(load, monkeypatch):
    monkeypatch.setenv("SECRET", "0123: {#'x")
    login = "mqtt: {username: ${NOBODY:-me}, password: ${SECRET}, client_id: '$${SECRET}'}  # ${UNSET}\n"
    site = load(login + with_point("{address: 0}"))
    assert (site.mqtt.username, site.mqtt.password.get_secret_value()) == ("me", "0123: {#'x")
    assert site.mqtt.client_id == "${SECRET}"
    assert "0123" not in repr(site)
    assert (
        "UNSET is not set" in problems(load, "data_dir: ${UNSET}\n" + with_point("{address: 0}"))[0].message
    )
    for bad in (
        "{url: 'mqtt://me:hunter2@host'}",
        "{password: hunter2}",
        "{password: [hunter2]}",
        "{password: 'hunter2}",
    ):
        assert "hunter2" not in str(problems(load, f"mqtt: {bad}\n" + with_point("{address: 0}")))


def test_paths_are_relative_to_the_file(load, tmp_path):
    (tmp_path / "secret").write_bytes("pass\r\n".encode("utf-16"))
    (tmp_path / "mine.yaml").write_text("points: {q: {address: 1}}")
    site = load(
        "mqtt: {username: me, password_file: secret}\n"
        + with_point("{address: 0}", "    profile: mine.yaml\n")
    )
    assert site.mqtt.password.get_secret_value() == "pass"
    assert list(site.devices["d"].model.points) == ["q", "p"]
    assert site.data_dir == tmp_path / "data"


def test_a_site_overrides_single_keys_of_a_profile(load):
    site = load(
        """\
buses: {b: {tcp: 127.0.0.1}}
devices:
  pool: {bus: b, profile: FCL1210, points: {ph_value: {max: 9}, chlorine_float: {enabled: true}, event: {enabled: false}}}
  rtd:
    bus: b
    unit_id: 2
    profile: dam-e-rtd
    points: {temperature_1: {span: [-200, 850]}, temperature_2: {span: {map: {code_20: [-200, 600]}}}}
"""
    )
    pool, rtd = (device.model.points for device in site.devices.values())
    assert (pool["ph_value"].maximum, pool["ph_value"].scale) == (9, Fraction(1, 100))
    assert "chlorine_float" in pool
    assert "event" not in pool
    assert rtd["temperature_1"].span == (-200, 850)
    assert [rtd["temperature_2"].span.table[code] for code in ("code_20", "cu50")] == [
        (-200, 600),
        (-50, 150),
    ]
    assert "code_20" not in rtd["temperature_3"].span.table


@pytest.mark.parametrize(
    ("plc", "place"),
    [("40003", ("holding", 2)), ("44097", ("holding", 0x1000)), ("312824", ("input", 0x3217)), ("00001", ("coil", 0)),
     ("17", ("coil", 16)), ("10001", ("discrete", 0)), ("465536", ("holding", 65535)), ("010001", ("coil", 10000))],
)  # fmt: skip
def test_plc_addresses(plc, place):
    assert plc_address(plc) == place


def test_overriding_the_address_keeps_the_table(load, tmp_path):
    (tmp_path / "mine.yaml").write_text("points: {p: {plc_address: 30001}}")
    point = load(with_point("{address: 5}", "    profile: mine.yaml\n")).devices["d"].model.points["p"]
    assert (point.table, point.address) == ("input", 5)

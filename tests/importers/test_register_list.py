from pathlib import Path

import pytest

from gateway.config.problems import ConfigError

HEAT_PUMP = (Path(__file__).parent / "files" / "heat-pump.csv").read_text(encoding="utf-8")
SEMICOLONS = HEAT_PUMP.replace(",", ";").replace("0.", "0,").replace("Day;", "Day,")


def test_a_manuals_table(imported):
    result = imported(HEAT_PUMP)
    assert result.places == {
        "flow_temperature": ("input", 0),
        "power": ("input", 2),
        "energy": ("input", 4),
        "setpoint": ("holding", 0),
        "serial": ("holding", 10),
    }
    assert result.value("flow_temperature", 0xFF9B) == -10.1
    assert result.value("power", 0x47F1, 0x2000) == 123456
    assert result.value("energy", 1, 0) == 655.36
    assert result.value("serial", 0x4142, 0x4344, 0x3100, 0) == "ABCD1"
    assert result.report.writable == ["setpoint"]
    assert "--order" in result.assumed and "--order" in result.text


@pytest.mark.parametrize(
    "content",
    [
        HEAT_PUMP.encode("utf-8-sig"),
        HEAT_PUMP.encode("utf-16"),
        HEAT_PUMP.encode("cp1252"),
        HEAT_PUMP.replace("\n", "\r\n\r\n"),
        "Heat pump, registers\nRevision 3\n\n" + HEAT_PUMP,
        SEMICOLONS,
        "sep=;\n" + SEMICOLONS,
        SEMICOLONS.replace(";", "\t"),
        SEMICOLONS.replace(";", " | "),
        HEAT_PUMP.replace("Name,Register,Type,Scale", "PARAMETER,Modbus Address (dec),Data_Type,Multiplier"),
        HEAT_PUMP.replace("30001", "30001.0").replace("30003", '"30,003"').replace("30005", "3x0005"),
    ],
)
def test_the_same_list_saved_another_way(imported, content):
    assert imported(content).report.points == imported(HEAT_PUMP).report.points


def test_another_code_page(imported):
    content = "name,address\nТок,0\n".encode("cp1251")  # noqa: RUF001
    assert "--encoding" in imported(content).assumed
    assert list(imported(content, encoding="cp1251").points) == ["ток"]


@pytest.mark.parametrize(
    ("content", "options", "places", "flag"),
    [
        ("name,address\na,10", {}, [("holding", 10)], "--addresses one"),
        ("name,address\na,10", {}, [("holding", 10)], "--table"),
        ("name,address\na,10", {"addresses": "one", "table": "input"}, [("input", 9)], ""),
        ("name,address (1-based)\na,10", {}, [("holding", 9)], ""),
        ("name,address\na,0x10\nb,11H", {}, [("holding", 16), ("holding", 17)], ""),
        ("name,address\na,000A\nb,0010", {}, [("holding", 10), ("holding", 16)], "hexadecimal"),
        ("name,address (hex)\na,10", {}, [("holding", 16)], ""),
        ("name,address\na,0010", {}, [("holding", 10)], "--hex"),
        ("name,address\na,0010", {"hex": True}, [("holding", 16)], ""),
        ("name,address\na,10001\nb,400101", {}, [("discrete", 0), ("holding", 100)], "--addresses zero"),
        ("name,address,type\na,3,bool\nb,40001,u16", {}, [("coil", 2), ("holding", 0)], ""),
        ("name,address\na,13000", {}, [("holding", 13000)], ""),
        ("name,address\na,32080", {"addresses": "zero"}, [("holding", 32080)], ""),
        ("name,address,fc\na,1,04\nb,1,03/06", {}, [("input", 1), ("holding", 1)], ""),
        ("name,address,type\na,1,Coil\nb,1,Input Register", {}, [("coil", 1), ("input", 1)], ""),
        ("name,address\nInput registers\na,1\nCoils\nb,1", {}, [("input", 1), ("coil", 1)], "heading"),
        ("Register,Address,Unit\na,7", {}, [("holding", 7)], ""),
        ("Name,Address,,Type\n,Hex,Dec\na,10,16,u16", {}, [("holding", 16)], ""),
        ("Name,Register,Address\na,8,7", {}, [("holding", 7)], "Register"),
        ("Name,Offset\na,7", {}, [("holding", 7)], ""),
    ],
)
def test_addresses(imported, content, options, places, flag):
    result = imported(content, **options)
    assert list(result.places.values()) == places
    assert flag in result.assumed


@pytest.mark.parametrize(
    ("content", "remedy"),
    [
        ("name,address\na,30000\nb,32080", "--addresses"),
        ("name,address\na,5\nb,40001", "--addresses"),
        ("name,address,table\na,30001,holding", "--addresses"),
        ("name,address\na,1A\nb,100", "--hex"),
        ("name,address,scale factor\na,0,-2\nb,1,0", "--scale exponent"),
        ("name,address,slave\na,0,1\nb,0,2", "--device from: 1, 2"),
        ('name,address\n"a,0\nb,1\n', "list.csv:2: not CSV"),
        ("one,two\n1,2", "no header"),
        ("", "no header"),
        ("name,address\na,soon\nb,70000", "no usable register"),
        ("name,address,offset\na,3.00E+04,0\nb,%MW3,0", "not an address"),
        ("name,where,offset\na,1,0\nb,2,0", "no address"),
        ("name,address" + "\n" * 200_001, "limit of 200,000 lines"),
        (bytes(range(256)), "text"),
        ("name,address\n" + "a,1\n" * 20_001, "limit of 20,000 rows"),
    ],
    ids=lambda value: repr(value[:30]),
)
def test_what_must_not_be_guessed_is_refused(imported, content, remedy):
    with pytest.raises(ConfigError, match=remedy):
        imported(content)


@pytest.mark.parametrize(
    ("titles", "cells", "options", "value", "unit"),
    [
        ("unit", "0,1V", {}, 20, "V"),
        ("unit", "10 mA", {}, 2000, "mA"),
        ("unit", "V/10", {}, 20, "V"),
        ("unit", "1/min", {}, 200, "1/min"),
        ("unit", "0.01 m3/h", {}, 2, "m3/h"),
        ("divisor", "100", {}, 2, None),
        ("gain", "10", {}, 20, None),
        ("scale", "10", {}, 2000, None),
        ("scale", "10", {"scale": "divisor"}, 20, None),
        ("scale", "-2", {"scale": "exponent"}, 2, None),
        ("scale", "1/10", {}, 20, None),
        ("scale", "x0.1", {}, 20, None),
        ("scale", "10^-2", {}, 2, None),
        ("decimals", "1", {}, 20, None),
        ("scale;unit", "0.1;0.1V", {}, 20, "V"),
        ("factor;offset", "0,1;-40", {}, -20, None),
        ("offset", "2", {}, 200, None),  # the offset of register 40003
    ],
)
def test_scales(imported, titles, cells, options, value, unit):
    result = imported(f"name;address;{titles}\na;40003;{cells}", **options)
    assert (result.value("a", 200), result.points["a"].unit) == (value, unit)


@pytest.mark.parametrize(
    ("titles", "cells", "registers", "value"),
    [
        ("type", "Signed 16-bit integer", [0xFFFE], -2),
        ("type", "INT32U", [0x8000, 1], 2147483649),
        ("type", "uint32_t", [1, 2], 65538),
        ("type", "DINT", [0xFFFF, 0xFFFE], -2),
        ("type", "32-bit float", [0x3FC0, 0], 1.5),
        ("type", "Float (CDAB)", [0, 0x3FC0], 1.5),
        ("type,words", "int,2", [0xFFFF, 0xFFFE], -2),
        ("type,size", "u32,4", [1, 2], 65538),
        ("type,length", "unsigned,4 bytes", [1, 2], 65538),
        ("type,signed", "word,yes", [0xFFFE], -2),
        ("type,byte order", "u32,BADC", [0x0100, 0x0200], 65538),
        ("type,byte order,word order", "u32,big,little", [2, 1], 65538),
        ("type,bit", "bool,3", [8], True),
        ("bits", "4-7", [0x1234], 3),
        ("type", "string(4)", [0x4142, 0x4344], "ABCD"),
        ("type", "BCD", [0x1234], 1234),
    ],
)
def test_types(imported, titles, cells, registers, value):
    assert imported(f"name,address,{titles}\na,0,{cells}").value("a", *registers) == value


@pytest.mark.parametrize(
    ("row", "reason"),
    [
        ("b,,u16", "no address"),
        ("b,70000,u16", "0 to 65535"),
        ("b,65535,u32", "past 65535"),
        ("b,5,date", "type date"),
        ("b,5,string", "needs a length"),
        ("b,5-8,u32", "gives it 4"),
        ("b,5.3,u16", "unclear"),
        ("b,5,u16,0", "scale is 0"),
        ("b,5,u16,see note", "not a number"),
        ('b,5,u16,"1,000"', "could be"),
        ("b,5,u16,1.000", "could be"),
        ("b,5,u16,2,5,V", "more cells"),
        ("b,5,u16,10,0.1V", "different factors"),
        ("b,5,u16,,V*10", "one scale"),
        ("b,5,u16,,4-20mA", "one scale"),
        ("Reserved,5,u16", "reserved"),
        ("a,0,u32", "repeats line 2"),
        ("a,1,u32", "later register"),
    ],
)
def test_a_doubtful_row_is_listed_and_costs_no_other(imported, row, reason):
    result = imported(f"name,address,type,scale,unit\na,0,u32\n{row}\nc,9,u16")
    assert list(result.points) == ["a", "c"]
    assert list(result.unused) == [3] and reason in result.unused[3]


def test_an_unquoted_comma_is_harmless_only_in_a_closing_note(imported):
    assert imported("name,address,unit,note\na,0,V,one, two").points["a"].unit == "V"
    assert list(imported("name,address,values,unit,note\na,0,1,2,V,text\nb,1").unused) == [2]


def test_the_next_address_tells_what_a_strings_size_counts(imported):
    points = imported("name,address,type\na,0,string[6]\nb,6,string[6]\nc,9,u16").points
    assert (points["a"].end, points["b"].end) == (6, 9)


def test_only_a_plain_statement_makes_a_point_writable(imported):
    result = imported(
        "name,address,access,scale,min,max\n"
        "a,40001,RW,,1,9\nb,40002,W\nc,40003,admin\nd,30001,RW\ne,40004,\nf,40005,RW,0.1,0,500"
    )
    assert result.report.writable == ["a", "b"]
    assert (result.points["a"].minimum, result.points["a"].maximum) == (1, 9)
    assert result.points["b"].write_only


def test_low_and_high_rows_are_joined_only_for_a_reason(imported):
    limits = "name,address\nAlarm H,0\nAlarm L,1"
    assert list(imported(limits).points) == ["alarm_h", "alarm_l"]
    assert imported(limits, join_words=True).value("alarm", 1, 2) == 65538
    assert imported("name,address\nSum (low word),0\nSum (high word),1").value("sum", 2, 1) == 65538


def test_names_are_safe_and_text_stays_text(imported):
    result = imported('name,address,description\nA+/#,0,"x: {y}, #z\x1b"\nA-,1,null\nnull,2\n,3\n温度,4')
    assert list(result.points) == ["a", "a_1", "null", "holding_3", "温度"]
    assert [point.description for point in result.points.values()][:2] == ["x: {y}, #z", ""]
    assert result.points["a"].label == "A+/#"


def test_iobroker(imported):
    result = imported(name="iobroker.tsv")
    assert result.places["l1_n_spannung"] == ("input", 0)
    assert result.value("l1_n_spannung", 0x4366, 0x3333) == 230.2
    assert result.value("zaehler", 2, 1) == 6553.8
    assert result.value("oben", 0x12FE) == 0x12
    assert result.value("unten", 0x12FE) == -42
    assert result.value("bytes", 0x0100, 0x0200) == 65538
    assert "formula" in result.unused[13]


def test_python_protocol_gateway(imported):
    result = imported(name="inverter-input-registers.csv")
    assert result.places["string_voltage"] == ("input", 1)
    assert (result.value("charge", 0x6237), result.value("health", 0x6237)) == (55, 98)
    assert result.value("yield", 2, 1) == 6553.8
    assert (result.value("fan", 2), result.value("fan", 0xFFFD)) == (True, False)
    assert (result.value("cell", 0xFFF6), result.points["cell"].unit) == (-1, "°C")
    assert result.value("serial", 0x4241, 0x3231) == "AB12"
    assert list(result.unused) == [10, 11]

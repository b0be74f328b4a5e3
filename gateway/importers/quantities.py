"""Numbers, scales and units as lists write them."""

import re
from fractions import Fraction

from gateway.config import fields
from gateway.importers.draft import Findings, ScaleMeaning, Unusable, Where
from gateway.importers.spellings import squeezed

_SYMBOLS = {
    "V": "v volt volts",
    "A": "a amp amps ampere amperes",
    "W": "w watt watts",
    "kW": "kw",
    "Wh": "wh",
    "kWh": "kwh",
    "VA": "va",
    "var": "var",
    "kvar": "kvar",
    "kvarh": "kvarh",
    "Hz": "hz hertz",
    "°C": "c °c ºc ℃ degc celsius",
    "°F": "°f ºf ℉ degf fahrenheit",
    "°": "deg degree degrees grad",
    "s": "sec secs second seconds",
    "ms": "millisecs milliseconds",
    "%": "percent",
}
_UNITS = {word: symbol for symbol, words in _SYMBOLS.items() for word in words.split()}
_DECIMAL = r"-?(?:\d+(?:[.,]\d+)?|[.,]\d+)(?:[eE][-+]?\d+)?"
_LEADING_FACTOR = re.compile(rf"[x×*]? ?(1/\d+|10\^-?\d+|{_DECIMAL}) ?[x×*]? ?(.*)")


def number(text: str, what: str) -> Fraction:
    try:
        return fields.number(re.sub(r"^,", "0,", text))
    except ValueError as error:
        raise Unusable(f"{what}: {error}") from None


def whole(text: str, what: str) -> int:
    if (value := number(text, what)).denominator != 1:
        raise Unusable(f"{what}: {text} is not a whole number")
    return value.numerator


def power_of_ten(exponent: int) -> Fraction:
    if abs(exponent) > 20:
        raise Unusable(f"10 to the power of {exponent} is no plausible scale")
    return Fraction(10) ** exponent


def factor(text: str, meaning: ScaleMeaning = "multiplier") -> Fraction:
    """What the raw value is multiplied by. "/10" and "x10" say for themselves what they mean."""
    if meaning == "exponent":
        return power_of_ten(whole(text, "scale"))
    match = re.fullmatch(r"(1?/|÷|[x×*])?(?:10\^\(?([-+]?\d+)\)?|(.+?)x?)", text.replace(" ", "").lower())
    assert match
    value = power_of_ten(int(match[2])) if match[2] else number(match[3], "scale")
    if value == 0:
        raise Unusable("its scale is 0; write 1 for none")
    divides = match[1] in ("1/", "/", "÷") if match[1] else meaning == "divisor"
    return 1 / value if divides else value


def find_scale_meaning(title: str, cells: list[str], where: Where, findings: Findings) -> ScaleMeaning:
    """For a column such as "Scale", where 10 multiplies in one manual and divides in the next."""
    if findings.options.scale:
        return findings.options.scale
    values = {re.sub(r"[.,]0$", "", cell) for cell in cells} - {"", "1"}
    small = all(re.fullmatch(r"-?\d", value) for value in values)
    if values and small and (values & {"-2", "-3"} or {"0", "-1"} <= values or squeezed(title) == "sf"):
        raise findings.refusal(
            f'"{title}" seems to hold powers of ten; settle it with --scale exponent or --scale multiplier',
            where,
        )
    if values and squeezed(title) == "gain" and all(re.fullmatch(r"10+", value) for value in values):
        findings.assume(f'Raw values are divided by "{title}". If it multiplies, use --scale multiplier.')
        return "divisor"
    if any(re.match(r"-?[1-9]", value) for value in values):
        findings.assume(f'Raw values are multiplied by "{title}". If it divides, use --scale divisor.')
    return "multiplier"


def unit_symbol(text: str) -> str:
    return _UNITS.get(text.lower().replace(" ", ""), text)


def split_unit(text: str) -> tuple[Fraction, str]:
    """0.1V is a tenth, and V."""
    scale, unit = Fraction(1), text
    if match := re.fullmatch(r"([^\d/]+?) ?/ ?(10+)", text):
        scale, unit = 1 / number(match[2], "unit"), match[1]
    elif not re.match(r"1/[^\d]", text) and (match := _LEADING_FACTOR.fullmatch(text)):
        scale, unit = factor(match[1]), re.sub(r"(?i)/(bit|lsb|digit|count)$", "", match[2])
        unit = unit[1:-1] if re.fullmatch(r"\(.*\)|\[.*\]", unit) else unit
    # Digits belong to a unit in m3, cmH2O, 1/min and L/100km. Any others might be a second factor.
    rest = re.sub(r"^1/|(?<=[a-wyzA-WYZ^])-?[234](?![\d.,])|(?<=/)100(?= ?(km|m[lL]|g))", "", unit)
    if re.search(r"[0-9]", rest):
        raise Unusable(f"the unit {text} does not tell one scale; write it like 0.1V")
    return scale, unit_symbol(unit)

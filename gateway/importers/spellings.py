"""The many ways in which people write a table, a type, a byte order and access."""

import re
import unicodedata
from typing import NamedTuple, cast

from gateway.importers.draft import Unusable
from gateway.points.layout import Order
from gateway.points.point import Table


def squeezed(text: str) -> str:
    """Letters and digits only, in lower case and without accents."""
    return "".join(filter(str.isalnum, unicodedata.normalize("NFKD", text.lower())))


def _index(spellings: dict[str, str]) -> dict[str, str]:
    return {word: meaning for meaning, words in spellings.items() for word in words.split()}


_TABLES = _index(
    {
        "holding": "holding hold hr h 4x 4xxxx",
        "input": "input ir i 3x 3xxxx analoginput",
        "coil": "coil co c 0x 0xxxx coilstatus discreteoutput",
        "discrete": "discrete discreteinput di 1x 1xxxx inputstatus digitalinput",
    }
)
_FUNCTIONS = _index({"coil": "1 5 15", "discrete": "2", "holding": "3 6 10 16 23", "input": "4"})
_MENTIONS: dict[Table, str] = {
    "holding": r"holding",
    "input": r"input ?reg",
    "coil": r"\bcoils\b",
    "discrete": r"discrete ?input",
}
_TYPES = _index(
    {
        "uint16": "uint16 u16 ui16 word ushort unsignedshort 16bit bitfield16 bitmap16 enum16 16bitflags",
        "int16": "int16 i16 s16 sint16 short signedshort",
        "uint32": "uint32 u32 ui32 dword udint ulong unsignedlong 32bit bitfield32 bitmap32 enum32 acc32 "
        "32bitflags",
        "int32": "int32 i32 s32 sint32 dint long signedlong",
        "uint64": "uint64 u64 ui64 ulint lword qword acc64",
        "int64": "int64 i64 s64 sint64 lint",
        "float16": "float16 f16 half",
        "float32": "float32 f32 fp32 real real32 single ieee754 ieee754float floatingpoint",
        "float64": "float64 f64 fp64 double lreal real64",
        "uint8": "uint8 u8 byte usint",
        "int8": "int8 i8 s8 sint8",
        "bool": "bool boolean bit 1bit",
        "string": "string str ascii text char utf8",
        "hex": "rawhex",
        "bcd": "bcd bcd16",
        # These leave the width open.
        "uint": "uint unsigned unsignedint unsignedinteger enum bitfield bitmap bitmask",
        "int": "int integer signed signedint signedinteger",
        "float": "float",
    }
)
_ORDERS = _index(
    {
        "ABCD": "abcd ab be big bigendian msb msbfirst mswfirst highfirst highwordfirst 1234 bebe",
        "CDAB": "cdab sw ws wordswap wordswapped swapwords lswfirst lowwordfirst 3412 bele",
        "BADC": "badc ba sb bs byteswap byteswapped swapbytes 2143 lebe",
        "DCBA": "dcba le little littleendian 4321 lele",
    }
)
_ORDER_SUFFIX = re.compile(r"(.+?)(abcd|cdab|badc|dcba|be|le|sw|sb|bigendian|littleendian|wordswap(?:ped)?)")
_ACCESS = _index(
    {
        "r": "r ro read readonly l lesen 只读",
        "rw": "rw wr readwrite readandwrite writeread writable writeable lesenschreiben 读写",
        "w": "w wo write writeonly schreiben 只写",
    }
)
SWAPS: dict[str, Order] = {"": "ABCD", "none": "ABCD", "word": "CDAB", "byte": "BADC", "wordbyte": "DCBA"}


class Kind(NamedTuple):
    """`type` is a profile's type, or int, uint or float where the width is open."""

    type: str
    order: Order | None = None
    bit_count: int | None = None
    size: int | None = None  # the 8 of string(8)


def table_named(text: str) -> Table | None:
    """From a name, or from function codes such as "03/06". Of 3 and 4, the first is taken."""
    word = re.sub(r"^read|(registers?|regs?|s)$", "", squeezed(re.sub(r"\(.*", "", text)))
    found = _TABLES.get(word) or _TABLES.get(word + "s")
    if not found and re.fullmatch(r"((fc|0x)? ?\d{1,2}h?\b[ ,/;&+]*){1,6}", text.lower()):
        found = _FUNCTIONS.get(str(int(re.findall(r"\d+", text.lower().replace("0x", ""))[0])))
    return cast(Table | None, found)


def table_mentioned(text: str) -> Table | None:
    """From a heading or a file name that speaks of exactly one table."""
    words = re.sub(r"[\W_]+", " ", text.lower())
    tables = {table for table, pattern in _MENTIONS.items() if re.search(pattern, words)}
    if "holding" in tables and "input" in words:
        return None
    if not tables and words.strip() in ("input", "coil", "discrete"):
        return table_named(words)
    return tables.pop() if len(tables) == 1 else None


def order_named(text: str) -> Order:
    if squeezed(text) not in _ORDERS:
        raise Unusable(f"the byte order {text} is not known; write ABCD, CDAB, BADC or DCBA")
    return cast(Order, _ORDERS[squeezed(text)])


def access_named(text: str) -> str | None:
    """r, rw or w."""
    return _ACCESS.get(squeezed(text))


def truth(text: str) -> bool | None:
    if text.lower() in ("yes", "y", "true", "1", "x", "ja", "wahr"):
        return True
    return False if text.lower() in ("", "no", "n", "false", "0", "nein", "falsch") else None


def kind_named(text: str) -> Kind:
    word = squeezed(text).removesuffix("t") if text.lower().endswith("_t") else squeezed(text)
    kind = _plain_kind(word)
    if kind is None and (match := _ORDER_SUFFIX.fullmatch(word)) and (kind := _plain_kind(match[1])):
        kind = kind._replace(order=order_named(match[2]))
        if kind.type == "string" and kind.size == 16 and "(" not in text:
            kind = None  # ioBroker's string16le has 16-bit characters
    if kind is None or (not kind.size and re.search(r"\[\d+\]", text)):
        raise Unusable(f"the type {text} is not known; write one such as uint16, int32, float32 or string")
    return kind


def _plain_kind(word: str) -> Kind | None:
    name = _TYPES.get(word) or _spelled_out(word)
    if name:
        return Kind(name[:-1] + "16", bit_count=8) if name.endswith("int8") else Kind(name)
    if match := re.fullmatch(r"([1-9]|1[0-6])(s?)bit(?:s|flags)?", word):
        return Kind("int16" if match[2] else "uint16", bit_count=int(match[1]))
    if match := re.fullmatch(r"(?:string|str|ascii|char)([1-9]\d{0,2})", word):
        return Kind("string", size=int(match[1]))
    return None


def _spelled_out(word: str) -> str | None:
    """Such as "unsigned 32-bit integer", "32 bit float" and "INT16U"."""
    match = re.fullmatch(r"(\D*)(8|16|32|64)(?:bits?)?(\D*)", word)
    if match is None:
        return None
    rest = {"intu": "uint", "ints": "int", "intunsigned": "uint", "intsigned": "int"}.get(match[1] + match[3])
    family = rest or _TYPES.get(match[1] + match[3])
    family = "float" if family == "float32" else family
    return _TYPES.get(f"{family}{match[2]}") if family in ("uint", "int", "float") else None

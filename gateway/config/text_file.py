"""Text files as people really save them."""

import codecs
from pathlib import Path

from gateway.config.problems import ConfigError, Problem

MAX_FILE_BYTES = 16 * 1024 * 1024

_MARKS = (
    (codecs.BOM_UTF32_LE, "utf-32"),
    (codecs.BOM_UTF32_BE, "utf-32"),
    (codecs.BOM_UTF16_LE, "utf-16"),
    (codecs.BOM_UTF16_BE, "utf-16"),
)


def read_bytes(path: Path) -> bytes:
    try:
        with path.open("rb") as file:
            data = file.read(MAX_FILE_BYTES + 1)
    except OSError as error:
        raise ConfigError([Problem(str(path), 0, "", f"cannot read it: {error.strerror}")]) from None
    if len(data) > MAX_FILE_BYTES:
        raise ConfigError([Problem(str(path), 0, "", "the file is over the limit of 16 MiB; split it")])
    return data


def read_text(path: Path) -> str:
    """UTF-8, UTF-16 or UTF-32, else Windows-1252; any line ending."""
    data = read_bytes(path)
    try:
        text = _decode(data)
    except UnicodeDecodeError as error:
        line = data.count(b"\n", 0, error.start) + 1
        encoding = "UTF-8 or Windows-1252" if error.encoding == "charmap" else error.encoding
        message = f"byte 0x{data[error.start]:02X} is not {encoding} text; save the file as UTF-8"
        raise ConfigError([Problem(str(path), line, "", message)]) from None
    return text.lstrip("\ufeff").rstrip("\x1a").replace("\r\n", "\n").replace("\r", "\n")


def _decode(data: bytes) -> str:
    for mark, encoding in _MARKS:
        if data.startswith(mark):
            return data.decode(encoding)
    even, odd = data[0:400:2].count(0), data[1:400:2].count(0)
    if max(even, odd) > len(data[:400]) / 4:
        return data.decode("utf-16-be" if even > odd else "utf-16-le")
    if data.startswith(codecs.BOM_UTF8):
        return data.decode()
    # Line by line, for a UTF-8 file to which an old editor has added a "°".
    lines, start = [], 0
    for line in data.splitlines(keepends=True) if not _is_utf8(data) else [data]:
        try:
            lines.append(line.decode("utf-8" if _is_utf8(line) else "cp1252"))
        except UnicodeDecodeError as error:
            error.start += start
            raise
        start += len(line)
    return "".join(lines)


def _is_utf8(data: bytes) -> bool:
    try:
        data.decode()
    except UnicodeDecodeError:
        return False
    return True

"""Text at the edges: reading files that people typed, and showing names that anyone chose."""

import codecs
import re
import unicodedata

_MARKS = (  # UTF-32's little-endian mark starts with UTF-16's, so it is tried first
    (codecs.BOM_UTF32_LE, "utf-32-le"),
    (codecs.BOM_UTF32_BE, "utf-32-be"),
    (codecs.BOM_UTF16_LE, "utf-16-le"),
    (codecs.BOM_UTF16_BE, "utf-16-be"),
)
_SHORT_ESCAPES = {"\n": "\\n", "\r": "\\r", "\t": "\\t"}
_UNDECODED = range(0xDC80, 0xDD00)  # where "surrogateescape" keeps bytes that are not UTF-8


def decode_lines(data: bytes) -> list[str]:
    """Return the non-blank lines of a text file, whatever its byte-order mark and line ends.

    Bytes that are not UTF-8 survive: `line.encode("utf-8", "surrogateescape")` gives them back.
    Raises `UnicodeError` for broken UTF-16 or UTF-32.
    """
    lines = (line.lstrip("\ufeff") for line in re.split(r"\r\n?|\n", _decode(data)))
    return [line for line in lines if line.strip()]


def _decode(data: bytes) -> str:
    for mark, encoding in _MARKS:
        if data.startswith(mark):
            return data.decode(encoding)
    if b"\0" in data:  # no 8-bit text holds NUL, so this is UTF-16 without a mark
        little_endian = data[1::2].count(0) >= data[::2].count(0)
        return data.decode("utf-16-le" if little_endian else "utf-16-be")
    return data.decode("utf-8", "surrogateescape")


def escape(text: str | bytes) -> str:
    r"""Return a name or a peer's text as one line on which no terminal or log acts.

    Controls, direction overrides and bytes that are not UTF-8 become `\n`, `\x1b`, `\u202e` and
    the like. Backslashes stay as they are, so escaping twice changes nothing.
    """
    if isinstance(text, bytes):
        text = text.decode("utf-8", "surrogateescape")
    return text if text.isprintable() else "".join(map(_escape_character, text))


def _escape_character(character: str) -> str:
    if character.isprintable() or unicodedata.category(character) == "Zs":
        return character
    code = ord(character)
    if code in _UNDECODED or code < 0x80:
        return _SHORT_ESCAPES.get(character, f"\\x{code & 0xFF:02x}")
    return f"\\u{code:04x}" if code <= 0xFFFF else f"\\U{code:08x}"

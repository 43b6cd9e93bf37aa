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
_CR_OUTSIDE_BRACKETS = re.compile(r"\r(?![^\[\]]{0,16}\])")
_NARROW_LINE = re.compile(
    rb"\A[ -~]+\r?\n(?:\Z|[ -~]\0|\0[ -~])|[ -~]{3}\r?\n(?:\Z|[^N])|[ -~]{6}\r?\n"
)
_NARROW_END = re.compile(rb"\A[ -~]{4,}\Z")
_OUT_OF_STEP = re.compile("[\u0a00\u0d00\ufffe]")  # LF, CR and the mark, read one byte off
_SHORT_ESCAPES = {"\n": "\\n", "\r": "\\r", "\t": "\\t"}
_UNDECODED = range(0xDC80, 0xDD00)  # where "surrogateescape" keeps bytes that are not UTF-8


def decode_lines(data: bytes) -> list[str]:
    """Return the non-blank lines of a text file, whatever its byte-order mark and line ends.

    Bytes that are not UTF-8 survive: `line.encode("utf-8", "surrogateescape")` gives them back.
    Raises `UnicodeError` for what is not text, or not in one encoding.
    """
    text = _decode(data).removesuffix("\x1a")  # with which DOS ended a file
    if text.count("\r\r\n") == text.count("\n"):  # converted for Windows twice
        text = text.replace("\r\r\n", "\n")
    lines = []
    for line in re.split(r"\r?\n", text):
        # One CR may be part of a name, as in macOS's "Icon\r". Several are an old Mac's line ends.
        pieces = _CR_OUTSIDE_BRACKETS.split(line)
        lines += pieces if "\n" not in text or sum(map(bool, pieces)) > 2 else [line]
    return [line.lstrip("\ufeff") for line in lines if line.lstrip("\ufeff").strip()]


def _decode(data: bytes) -> str:
    marked = next((encoding for mark, encoding in _MARKS if data.startswith(mark)), None)
    if not marked and b"\0" not in data:
        return data.decode("utf-8", "surrogateescape")
    little_endian = data[1::2].count(0) >= data[::2].count(0)  # no 8-bit text holds NUL
    encoding = marked or ("utf-16-le" if little_endian else "utf-16-be")
    text = data.decode(encoding)
    mostly_latin = sum(character < "\u0100" for character in text) * 2 > len(text)
    if "\0" in text or not (marked or mostly_latin) or _is_mixed(text, encoding):
        raise UnicodeError("it is not text in one encoding")
    return text


def _is_mixed(text: str, encoding: str) -> bool:
    """Whether `>>` or `cat` joined 8-bit lines to wide ones. They would decode as Chinese."""
    lines = [line.removesuffix("\r").encode(encoding) for line in text.split("\n")]
    return (
        any(map(_NARROW_LINE.search, lines))
        or bool(_NARROW_END.search(lines[-1]))
        or bool(_OUT_OF_STEP.search(text))
    )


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

import codecs
import unicodedata

import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from gcsync.text import decode_lines, escape

LINES = ["*.tmp", "café/", " spaced\\ ", "日本語\u2028x"]


@pytest.mark.parametrize("end", ["\n", "\r\n", "\r", "\r\r\n", "\n \t\n\n"])
@pytest.mark.parametrize("mark", ["", "\ufeff"])
@pytest.mark.parametrize("encoding", ["utf-8", "utf-16-le", "utf-16-be"])
def test_lines_read_the_same_however_they_were_saved(encoding, mark, end):
    assert decode_lines((mark + end.join(LINES) + end).encode(encoding)) == LINES


def test_utf32_is_not_taken_for_utf16():
    assert decode_lines("\n".join(LINES).encode("utf-32")) == LINES


def test_bytes_that_are_not_utf8_survive():
    [line] = decode_lines(b"caf\xe9\n")
    assert line.encode("utf-8", "surrogateescape") == b"caf\xe9"


def test_broken_utf16_is_refused():
    with pytest.raises(UnicodeError):
        decode_lines(codecs.BOM_UTF16_LE + b"a\0b")


@pytest.mark.parametrize(
    ("name", "shown"),
    [
        ("café 日本.txt", "café 日本.txt"),
        ("9.41\u202fAM.png", "9.41\u202fAM.png"),
        (b"caf\xe9", r"caf\xe9"),
        ("a\nb\x1b[2J\x7f", r"a\nb\x1b[2J\x7f"),
        ("\x9b\u202egpj.exe\u2028", r"\u009b\u202egpj.exe\u2028"),
    ],
)
def test_escape(name, shown):
    assert escape(name) == shown


@settings(derandomize=True, deadline=None)
@given(st.binary() | st.text(st.characters(codec=None)))
def test_escaped_text_is_inert_and_stable(name):
    shown = escape(name)
    assert not any(unicodedata.category(character).startswith("C") for character in shown)
    assert len(shown.splitlines()) <= 1
    assert escape(shown) == shown

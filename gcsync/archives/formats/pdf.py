"""PDF: zlib streams between the words `stream` and `endstream`, and tables of offsets.

Both are found by their looks. Following the file's own structure would take a parser for its
whole syntax, and would miss the objects that a later revision has replaced.
"""

import re

from gcsync.archives.layout import Field, Layout, Wrapping
from gcsync.archives.strings import Buffered, Tick, occurrences

_WORD = b"stream"
_LINE_END = re.compile(rb"\r\n|\n|\r")
_TABLE = b"xref"
_TABLE_LINE = re.compile(rb"\s*(?:(\d{10}) \d{5} ([nf])|\d{1,10} \d{1,10})\s")
_TABLE_LINE_BYTES = 32
_OFFSET_DIGITS = 10


def survey(file: Buffered, layout: Layout, tick: Tick) -> None:
    start = 0  # of the stream whose end is to come
    for at in occurrences(file, _WORD, tick):
        if at >= 3 and file.read(at - 3, 3) == b"end":
            if start:
                layout.add_stream(start, at - 3 - start, Wrapping.ZLIB)
            start = 0
        elif not start:
            start = _zlib_start(file, at + len(_WORD))
    for at in occurrences(file, _TABLE, tick):
        _add_table(file, layout, at + len(_TABLE), tick)


def _zlib_start(file: Buffered, at: int) -> int:
    """Where the zlib header stands that follows the line end at `at`, or 0."""
    text = file.read(at, 4)
    if not (line_end := _LINE_END.match(text)):
        return 0
    header = int.from_bytes(text[line_end.end() :][:2])
    # RFC 1950: method 8, a window of at most 32 KiB, no dictionary, and a multiple of 31.
    return at + line_end.end() if header & 0x8F20 == 0x0800 and header % 31 == 0 else 0


def _add_table(file: Buffered, layout: Layout, at: int, tick: Tick) -> None:
    while line := _TABLE_LINE.match(file.read(at, _TABLE_LINE_BYTES)):
        tick()
        if line[2] == b"n" and (place := int(line[1])) < at:
            layout.add_mark(place)
            layout.add_reference(Field.DECIMAL_OFFSET, at + line.start(1), _OFFSET_DIGITS, place)
        at += line.end()

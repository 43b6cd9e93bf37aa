"""PDF: zlib or ASCII85 between the words `stream` and `endstream`, and tables of offsets.

Both are found by their looks. Following the file's own structure would take a parser for its
whole syntax, and would miss the objects that a later revision has replaced.
"""

import re

from gcsync.archives.layout import ArchiveLayout, FieldKind, Wrapping
from gcsync.archives.signatures import is_zlib_header
from gcsync.archives.strings import Buffered, Tick, occurrences

_WORD = b"stream"
_LINE_END = re.compile(rb"\r\n|\n|\r")
_HEAD_BYTES = 16
_ASCII85 = re.compile(rb"[!-uz]+")
_TABLE = b"xref"
_TABLE_LINE = re.compile(rb"\s*(?:(\d{10}) \d{5} ([nf])|\d{1,10} \d{1,10})\s")
_TABLE_LINE_BYTES = 32
_OFFSET_DIGITS = 10


def survey(file: Buffered, layout: ArchiveLayout, tick: Tick) -> None:
    start, wrapping = 0, None  # of the stream whose end is to come
    for at in occurrences(file, _WORD, tick):
        if at >= 3 and file.read(at - 3, 3) == b"end":
            end = at - 3
            if wrapping is Wrapping.ASCII85 and not _ends_ascii85(file, start, end):
                wrapping = None
            if wrapping:
                layout.add_stream(start, end - start, wrapping)
            wrapping = None
        elif not wrapping and (line_end := _LINE_END.match(file.read(at + len(_WORD), 2))):
            start = at + len(_WORD) + line_end.end()
            wrapping = _wrapping_of(file.read(start, _HEAD_BYTES))
    for at in occurrences(file, _TABLE, tick):
        _add_table(file, layout, at + len(_TABLE), tick)


def _wrapping_of(head: bytes) -> Wrapping | None:
    if _ASCII85.fullmatch(head):
        return Wrapping.ASCII85
    return Wrapping.ZLIB if is_zlib_header(head) else None


def _ends_ascii85(file: Buffered, start: int, end: int) -> bool:
    length = min(end - start, _HEAD_BYTES)
    return file.read(end - length, length).rstrip().endswith(b"~>")


def _add_table(file: Buffered, layout: ArchiveLayout, at: int, tick: Tick) -> None:
    while line := _TABLE_LINE.match(file.read(at, _TABLE_LINE_BYTES)):
        tick()
        if line[2] == b"n" and (place := int(line[1])) < at:
            layout.add_mark(place)
            layout.add_reference(
                FieldKind.DECIMAL_OFFSET, at + line.start(1), _OFFSET_DIGITS, place
            )
        at += line.end()

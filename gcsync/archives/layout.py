"""What a format module has to say about a file: its streams, and the fields worth treating apart.

One changed entry of a zip file moves all later ones, and so changes an offset in each of their
directory records. A rebuilt archive has a new time in every header. Left among the other bytes,
each such field would cost an edit. So a layout names *fields*: those that follow from the bytes
before them are left out of the open form, and those that tend to change together are set aside.
"""

import enum
import itertools
from array import array
from collections.abc import Iterator
from typing import NamedTuple

import gcsync.numpy64 as np
from gcsync.protocol.archives import MAX_STREAMS

MIN_STREAM_BYTES = 64  # a shorter stream costs less as it is than its hash and recipe would
MAX_FIELDS = 1 << 20  # they take 32 bytes each


class TooManyError(Exception):
    """The file has more streams or fields than a layout holds."""


class Wrapping(enum.Enum):
    """How a stream's content is packed, and what stands around it."""

    STORED = enum.auto()
    """The content is not packed. Such a stream is named only if it is an archive itself."""
    DEFLATE = enum.auto()
    ZLIB = enum.auto()
    """Deflate, after two bytes of header."""
    PNG = enum.auto()
    """The same, cut into IDAT chunks."""
    ZSTD = enum.auto()
    """One whole frame."""
    XZ = enum.auto()
    """The header of one block, and its LZMA2 data."""
    ASCII85 = enum.auto()

    @property
    def is_deflate(self) -> bool:
        return self in (Wrapping.DEFLATE, Wrapping.ZLIB, Wrapping.PNG)


class Stream(NamedTuple):
    """A stretch that holds one packed content. It may go on a little past the packed data."""

    start: int
    size: int
    wrapping: Wrapping


class FieldKind(enum.IntEnum):
    """Fields that begin at one place are dealt with in this order."""

    ORIGIN = 0
    """No bytes: an archive begins here, and its offsets count from here."""
    MARK = 1
    """No bytes: a later field refers to this place."""
    STREAM = 2
    ASIDE = 3
    """Likely to change in every entry at once."""
    REPEAT = 4
    """The same bytes stand shortly after a mark."""
    BINARY_OFFSET = 5
    """The place of a mark, with the low byte first."""
    DECIMAL_OFFSET = 6
    """The place of a mark, in digits with leading zeros."""


class ArchiveLayout:
    """Format modules add to it in any order, with offsets that count from the last `begin`.

    Fields are not trusted: those that overlap, or do not hold what they claim, stay plain bytes.
    """

    def __init__(self) -> None:
        self.streams: list[Stream] = []
        self._fields = array("q")
        self._origin = 0

    @property
    def field_count(self) -> int:
        return len(self._fields) // 4

    def begin(self, origin: int) -> None:
        self._origin = origin
        self._add(FieldKind.ORIGIN, 0, 0, 0)

    def add_stream(self, start: int, size: int, wrapping: Wrapping) -> None:
        if size >= MIN_STREAM_BYTES:
            if len(self.streams) == MAX_STREAMS:
                raise TooManyError
            self._add(FieldKind.STREAM, start, size, 0)
            self.streams.append(Stream(self._origin + start, size, wrapping))

    def add_mark(self, place: int) -> None:
        self._add(FieldKind.MARK, place, 0, 0)

    def add_aside(self, start: int, size: int) -> None:
        if size:
            self._add(FieldKind.ASIDE, start, size, 0)

    def add_reference(self, kind: FieldKind, start: int, size: int, place: int) -> None:
        """A field that repeats the bytes at `place`, or that holds `place` as a number."""
        if size:
            self._add(kind, start, size, self._origin + place)

    def sort_streams(self) -> bool:
        """Put the streams in order, and return whether none overlaps another."""
        self.streams.sort(key=lambda stream: stream.start)
        return all(a.start + a.size <= b.start for a, b in itertools.pairwise(self.streams))

    def fields(self) -> Iterator[list[int]]:
        """Front to back: start, kind, size, and the place that is referred to."""
        rows = np.frombuffer(self._fields, np.int64).reshape(-1, 4)
        order = np.lexsort((rows[:, 1], rows[:, 0]))
        for at in range(0, len(order), 4096):
            yield from rows[order[at : at + 4096]].tolist()

    def _add(self, kind: FieldKind, start: int, size: int, detail: int) -> None:
        if len(self._fields) == 4 * MAX_FIELDS:
            raise TooManyError
        self._fields.extend((self._origin + start, kind, size, detail))

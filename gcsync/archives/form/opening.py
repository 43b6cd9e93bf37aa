"""From a file and its layout to its open form."""

import bisect
import itertools
from collections.abc import Sequence
from dataclasses import dataclass, field

from gcsync.archives.form.contents import Unpacker
from gcsync.archives.form.script import (
    OPERATION_BITS,
    Form,
    Operation,
    number,
    offset_field,
    signed_number,
)
from gcsync.archives.formats import may_have_streams
from gcsync.archives.layout import Field, Layout, Stream
from gcsync.archives.scratch import NoRoomError, Scratch
from gcsync.archives.strings import PIECE_BYTES, Buffered, String, Tick, Window, pieces
from gcsync.protocol.archives import MAX_MARKS

_REFERENCES: dict[int, Operation] = {
    Field.REPEAT: Operation.REPEAT,
    Field.BINARY_OFFSET: Operation.BINARY_OFFSET,
    Field.DECIMAL_OFFSET: Operation.DECIMAL_OFFSET,
}


@dataclass
class Opened:
    form: Form[String]
    unpacked: int = 0
    """How many streams are in the form's contents."""
    left_packed: int = 0
    """How many stayed plain bytes, although they are not known."""
    nested: list[tuple[int, int]] = field(default_factory=list)
    """The start and size of each content that looks like an archive itself."""


def open_file(
    file: String,
    layout: Layout,
    known: Sequence[bool],
    unpacker: Unpacker,
    into: Form[Scratch],
    room: int,
    tick: Tick,
    also_packed: bool = False,
) -> Opened | None:
    """Append a file's form to `into`. `known` says which of its streams the other version has.

    Nothing is appended or returned if the form would take more than `room` bytes, or would gain
    nothing since no stream is known or unpacked.

    `also_packed` keeps the unpacked streams in the script as well. That suits an old file, when
    the new one has streams that could not be unpacked.
    """
    starts = [part.size for part in into]
    unknown = file.size - sum(stream.size for stream in itertools.compress(layout.streams, known))
    if unknown > room:
        return None
    opener = _Opener(file, unpacker, into, room - unknown, tick, also_packed)
    try:
        gains = opener.write(layout, known)
    except NoRoomError:
        gains = False
    if not gains or sum(part.size for part in into) - sum(starts) > room:
        for part, start in zip(into, starts, strict=True):
            part.cut(start)
        return None
    parts = (Window(part, at, part.size - at) for part, at in zip(into, starts, strict=True))
    return Opened(Form(*parts), opener.unpacked, opener.left_packed, opener.nested)


class _Opener:
    def __init__(
        self,
        file: String,
        unpacker: Unpacker,
        into: Form[Scratch],
        contents_room: int,
        tick: Tick,
        also_packed: bool,
    ) -> None:
        self.unpacked = self.left_packed = 0
        self.nested: list[tuple[int, int]] = []
        self._file, self._near, self._far = file, Buffered(file), Buffered(file)
        self._unpacker, self._into, self._tick = unpacker, into, tick
        self._also_packed = also_packed
        self._contents_start = into.contents.size
        self._contents_end = into.contents.size + contents_room
        self._script, self._asides = bytearray(), bytearray()
        self._done = 0  # how much of the file the script covers
        self._marks: list[int] = []
        self._origin = self._last_mark = 0

    def write(self, layout: Layout, known: Sequence[bool]) -> bool:
        """Return whether the form gains anything. If not, it is left unfinished."""
        streams, count = layout.streams, 0
        for start, kind, size, place in layout.fields():
            next_stream = streams[count].start if count < len(streams) else self._file.size
            if kind == Field.STREAM:
                self._stream(streams[count], known[count])
                count += 1
            elif start < self._done or start + size > next_stream:
                continue
            elif kind == Field.ASIDE:
                self._instruct(start, size, Operation.ASIDE, size)
                self._asides += self._near.read(start, size)
            elif kind in _REFERENCES:
                self._reference(_REFERENCES[kind], start, size, place)
            elif len(self._marks) < MAX_MARKS:
                self._instruct(start, 0, Operation.MARK, kind == Field.ORIGIN)
                self._marks.append(start)
                self._origin = start if kind == Field.ORIGIN else self._origin
            if len(self._script) + len(self._asides) > PIECE_BYTES:
                self._flush()
        if self.left_packed == len(streams):
            return False
        self._plain_up_to(self._file.size)
        self._flush()
        return True

    def _stream(self, stream: Stream, known: bool) -> None:
        if known:
            self._instruct(stream.start, stream.size, Operation.KNOWN, 0)
            return
        contents = self._into.contents
        start, room = contents.size, self._contents_end - contents.size
        entry = self._unpacker.unpack(self._file, stream, contents, room)
        if entry is None:
            self.left_packed += 1
            return
        self.unpacked += 1
        self._into.recipes.append(entry)
        if not self._also_packed:
            self._instruct(stream.start, stream.size, Operation.PACK, 0)
        if may_have_streams(Window(contents, start, contents.size - start)):
            self.nested.append((start - self._contents_start, contents.size - start))

    def _reference(self, operation: Operation, start: int, size: int, place: int) -> None:
        """Leave a field out, if it is what the layout claims."""
        mark = bisect.bisect_right(self._marks, place) - 1
        if mark < 0:
            return
        distance = place - self._marks[mark]
        if operation is Operation.REPEAT:
            derived = self._far.read(place, size) if place + size <= start else None
        else:
            derived = None if distance else offset_field(operation, place - self._origin, size)
        if derived == self._near.read(start, size):
            self._instruct(start, size, operation, size)
            self._script += signed_number(mark - self._last_mark)
            self._script += number(distance) if operation is Operation.REPEAT else b""
            self._last_mark = mark

    def _instruct(self, start: int, size: int, operation: Operation, length: int) -> None:
        """Write the instruction that stands for `size` bytes of the file."""
        self._plain_up_to(start)
        self._script += number(length << OPERATION_BITS | operation)
        self._done = start + size

    def _plain_up_to(self, end: int) -> None:
        length = end - self._done
        if not length:
            return
        self._script += number(length << OPERATION_BITS | Operation.PLAIN)
        if length <= PIECE_BYTES:
            self._script += self._near.read(self._done, length)
        else:
            self._flush()
            for piece in pieces(Window(self._file, self._done, length), self._tick):
                self._into.script.append(piece)
        self._done = end

    def _flush(self) -> None:
        self._tick()
        self._into.script.append(self._script)
        self._into.asides.append(self._asides)
        self._script, self._asides = bytearray(), bytearray()

"""From a file and its layout to its open form."""

import bisect
import itertools
from collections.abc import Sequence
from dataclasses import dataclass, field

from gcsync.archives.form.contents import Unpacker
from gcsync.archives.form.script import (
    OPERATION_BITS,
    Form,
    ScriptOperation,
    number,
    offset_field,
    signed_number,
)
from gcsync.archives.formats import may_have_streams
from gcsync.archives.layout import ArchiveLayout, FieldKind, Stream
from gcsync.archives.scratch import NoRoomError, Scratch
from gcsync.archives.strings import PIECE_BYTES, Buffered, String, Tick, Window, pieces
from gcsync.protocol.archives import MAX_MARKS

_REFERENCES: dict[int, ScriptOperation] = {
    FieldKind.REPEAT: ScriptOperation.REPEAT,
    FieldKind.BINARY_OFFSET: ScriptOperation.BINARY_OFFSET,
    FieldKind.DECIMAL_OFFSET: ScriptOperation.DECIMAL_OFFSET,
}


@dataclass
class OpenedFile:
    form: Form[String]
    unpacked: int = 0
    """How many streams have their content in the form."""
    token_bytes: int | None = None
    """How much of the form's contents is tokens, if any stream went that way."""
    has_parses: bool = False
    left_packed: int = 0
    """How many stayed plain bytes, although they are not known."""
    nested: list[tuple[int, int]] = field(default_factory=list)
    """The start and size of each content that looks like an archive itself."""


def open_file(
    file: String,
    layout: ArchiveLayout,
    known: Sequence[bool],
    unpacker: Unpacker,
    into: Form[Scratch],
    room: int,
    tick: Tick,
    also_packed: bool = False,
) -> OpenedFile | None:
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
    opener = _FormWriter(file, unpacker, into, room - unknown, tick, also_packed)
    try:
        gains = opener.write(layout, known)
    except NoRoomError:
        gains = False
    if not gains or sum(part.size for part in into) - sum(starts) > room:
        for part, start in zip(into, starts, strict=True):
            part.cut(start)
        return None
    parts = (Window(part, at, part.size - at) for part, at in zip(into, starts, strict=True))
    figures = opener.unpacked, opener.token_bytes, opener.has_parses, opener.left_packed
    return OpenedFile(Form(*parts), *figures, opener.nested)


class _FormWriter:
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
        self.token_bytes: int | None = None
        self.has_parses = False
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

    def write(self, layout: ArchiveLayout, known: Sequence[bool]) -> bool:
        """Return whether the form gains anything. If not, it is left unfinished."""
        streams, count = layout.streams, 0
        for start, kind, size, place in layout.fields():
            next_stream = streams[count].start if count < len(streams) else self._file.size
            if kind == FieldKind.STREAM:
                self._stream(streams[count], known[count])
                count += 1
            elif start < self._done or start + size > next_stream:
                continue
            elif kind == FieldKind.ASIDE:
                self._instruct(start, size, ScriptOperation.ASIDE, size)
                self._asides += self._near.read(start, size)
            elif kind in _REFERENCES:
                self._reference(_REFERENCES[kind], start, size, place)
            elif len(self._marks) < MAX_MARKS:
                self._instruct(start, 0, ScriptOperation.MARK, kind == FieldKind.ORIGIN)
                self._marks.append(start)
                self._origin = start if kind == FieldKind.ORIGIN else self._origin
            if len(self._script) + len(self._asides) > PIECE_BYTES:
                self._flush()
        if self.left_packed == len(streams):
            return False
        self._plain_up_to(self._file.size)
        self._flush()
        return True

    def _stream(self, stream: Stream, known: bool) -> None:
        if known:
            self._instruct(stream.start, stream.size, ScriptOperation.KNOWN, 0)
            return
        contents = self._into.contents
        start, room = contents.size, self._contents_end - contents.size
        unpacked = self._unpacker.unpack(self._file, stream, self._into, room)
        content_bytes, token_bytes, has_parse = unpacked
        self.has_parses |= has_parse
        if content_bytes is None and token_bytes is None:
            self.left_packed += 1
            return
        if not self._also_packed:
            self._instruct(stream.start, stream.size, ScriptOperation.PACK, 0)
        if token_bytes is not None:
            self.token_bytes = (self.token_bytes or 0) + token_bytes
        if content_bytes is not None:
            self.unpacked += 1
            if may_have_streams(Window(contents, start, content_bytes), stream.wrapping):
                self.nested.append((start - self._contents_start, content_bytes))

    def _reference(self, operation: ScriptOperation, start: int, size: int, place: int) -> None:
        """Leave a field out, if it is what the layout claims."""
        mark = bisect.bisect_right(self._marks, place) - 1
        if mark < 0:
            return
        distance = place - self._marks[mark]
        if operation is ScriptOperation.REPEAT:
            derived = self._far.read(place, size) if place + size <= start else None
        else:
            derived = None if distance else offset_field(operation, place - self._origin, size)
        if derived == self._near.read(start, size):
            self._instruct(start, size, operation, size)
            self._script += signed_number(mark - self._last_mark)
            self._script += number(distance) if operation is ScriptOperation.REPEAT else b""
            self._last_mark = mark

    def _instruct(self, start: int, size: int, operation: ScriptOperation, length: int) -> None:
        """Write the instruction that stands for `size` bytes of the file."""
        self._plain_up_to(start)
        self._script += number(length << OPERATION_BITS | operation)
        self._done = start + size

    def _plain_up_to(self, end: int) -> None:
        length = end - self._done
        if not length:
            return
        self._script += number(length << OPERATION_BITS | ScriptOperation.PLAIN)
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

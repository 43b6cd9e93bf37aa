"""Unpacks streams into the `contents` of a form: the new file's and the old file's."""

from collections.abc import Iterator
from typing import Protocol

from gcsync.archives.form.script import number
from gcsync.archives.layout import Stream, Wrapping
from gcsync.archives.packers.recipes import STORE
from gcsync.archives.packers.search import RecipeSearch
from gcsync.archives.scratch import NoRoomError, Scratch
from gcsync.archives.strings import String, Tick, Window, pieces
from gcsync.archives.unpacking import DamagedError, Inflater, Unwrapped
from gcsync.protocol.archives import MAX_TRIM_BYTES

_TRIAL_STEP_BYTES = 16 << 10  # a packer that is fed in small steps shows its first block early


class Unpacker(Protocol):
    def unpack(self, file: String, stream: Stream, contents: Scratch, room: int) -> bytes | None:
        """Append a stream's content, if it has at most `room` bytes.

        Return its entry for the form's `recipes`, or None if it is to stay plain bytes.
        """


class ExactUnpacker:
    """The sender's: unpacks only what it can pack again."""

    def __init__(self, search: RecipeSearch, tick: Tick) -> None:
        self._search, self._tick = search, tick

    def unpack(self, file: String, stream: Stream, contents: Scratch, room: int) -> bytes | None:
        start = contents.size
        try:
            entry = self._unpack(_Content(file, stream, contents, room, self._tick))
        except (DamagedError, NoRoomError):
            entry = None
        if entry is None:
            contents.cut(start)
        return entry

    def _unpack(self, content: "_Content") -> bytes | None:
        stream, tail = content.stream, b""
        if content.inflater is None:
            recipe = STORE
            content.finish()
        elif found := self._search.find(stream, content.replay):
            recipe, used = found, content.inflater.used
            if stream.packed.size - used > MAX_TRIM_BYTES:
                return None
            tail = stream.packed.read(used, stream.packed.size - used)
        else:
            return None
        entry = [recipe.to_bytes(), number(content.size)]
        entry += number(len(stream.head)), stream.head, number(len(tail)), tail
        return b"".join((*entry, number(len(stream.chunks)), *map(number, stream.chunks)))


class LooseUnpacker:
    """The receiver's: an old content is only copied from, so any part of it helps."""

    def __init__(self, tick: Tick) -> None:
        self._tick = tick

    def unpack(self, file: String, stream: Stream, contents: Scratch, room: int) -> bytes | None:
        content = _Content(file, stream, contents, room, self._tick)
        try:
            content.finish()
        except (DamagedError, NoRoomError):
            return b"" if content.size else None
        return b""


class NoUnpacker:
    """The receiver's, when the sender has unpacked nothing."""

    def unpack(self, file: String, stream: Stream, contents: Scratch, room: int) -> bytes | None:
        return None


class _Content:
    """Is unpacked only as far as it is read, so that a stream without a recipe costs little."""

    def __init__(
        self, file: String, stream: Stream, contents: Scratch, room: int, tick: Tick
    ) -> None:
        self.stream, self.size = Unwrapped(file, stream), 0
        packed = self.stream.packed
        self.inflater = None if stream.wrapping is Wrapping.STORED else Inflater(packed, tick)
        self._rest = self.inflater.pieces() if self.inflater else pieces(packed, tick)
        self._contents, self._start, self._room, self._tick = contents, contents.size, room, tick

    def replay(self) -> Iterator[bytes]:
        """The whole content, from its start."""
        at = 0
        while at < self.size or self._grow():
            fresh = Window(self._contents, self._start + at, self.size - at)
            yield from pieces(fresh, self._tick, _TRIAL_STEP_BYTES)
            at += fresh.size

    def finish(self) -> None:
        while self._grow():
            pass

    def _grow(self) -> bool:
        piece = next(self._rest, b"")
        if self.size + len(piece) > self._room:
            raise NoRoomError
        self._contents.append(piece)
        self.size += len(piece)
        return bool(piece)

"""Unpacks streams into a form: the new file's at the sender, and the old file's at the receiver."""

import contextlib
import time
from collections.abc import Iterable, Iterator
from typing import NamedTuple, Protocol

from gcsync.archives.form.parse import parse_of
from gcsync.archives.form.script import Form, number
from gcsync.archives.form.tokens import TokenReader
from gcsync.archives.layout import Stream, Wrapping
from gcsync.archives.packers.recipes import STORE, PackerError, PackingRecipe, TokensRecipe
from gcsync.archives.packers.search import PackingClock, Proof, RecipeSearch
from gcsync.archives.scratch import NoRoomError, Scratch
from gcsync.archives.strings import String, Tick, Window, pieces
from gcsync.archives.unpacking import DamagedError, Unwrapped, unpack
from gcsync.protocol.archives import MAX_TRIM_BYTES

_TRIAL_STEP_BYTES = 16 << 10  # a packer that is fed in small steps shows its first block early


class Unpacked(NamedTuple):
    """What a stream has added to the form's `contents`. With neither, it stays plain bytes."""

    content_bytes: int | None = None
    token_bytes: int | None = None
    has_parse: bool = False


class Unpacker(Protocol):
    def unpack(self, file: String, stream: Stream, into: Form[Scratch], room: int) -> Unpacked:
        """Add a stream to the form's `recipes` and `contents`, if at most `room` bytes hold it."""


class ExactUnpacker:
    """The sender's, which unpacks only what the receiver can pack again.

    It looks for a recipe as long as the `clock` allows. If it may `use_tokens`, it falls back on
    the content with a parse, or, where there is no time for that, on the tokens themselves.
    """

    def __init__(
        self, search: RecipeSearch, clock: PackingClock | None, use_tokens: bool, tick: Tick
    ) -> None:
        self._search, self._clock, self._use_tokens, self._tick = search, clock, use_tokens, tick
        self._parse_clock = clock.anew() if clock and use_tokens else None

    def unpack(self, file: String, stream: Stream, into: Form[Scratch], room: int) -> Unpacked:
        unwrapped, sizes = Unwrapped(file, stream), (into.recipes.size, into.contents.size)
        for attempt in self._as_content, self._as_parse, self._as_tokens:
            with contextlib.suppress(DamagedError, NoRoomError, PackerError):
                if unpacked := attempt(unwrapped, into, room):
                    return unpacked
            into.recipes.cut(sizes[0])
            into.contents.cut(sizes[1])
        return Unpacked()

    def _as_content(self, stream: Unwrapped, into: Form[Scratch], room: int) -> Unpacked | None:
        if self._clock is None or self._clock.has_run_out:
            return None
        content = _GrowingContent(unpack(stream, self._tick), into.contents, room, self._tick)
        if stream.wrapping is Wrapping.STORED:
            content.finish()
            proof: Proof | None = Proof(STORE, content.size)
        else:
            proof = self._search.find(stream, content.replay, self._clock)
        if proof is None:
            return None
        into.recipes.append(_entry(proof.recipe, content.size, stream, proof.packed_bytes))
        return Unpacked(content_bytes=content.size)

    def _as_parse(self, stream: Unwrapped, into: Form[Scratch], room: int) -> Unpacked | None:
        clock = self._parse_clock
        if clock is None or clock.has_run_out or not stream.wrapping.is_deflate:
            return None
        content = _GrowingContent(unpack(stream, self._tick), into.contents, room, self._tick)
        content.finish()
        with Scratch() as rest:
            timed = _TimedContent(content.so_far(), clock)
            packed_bytes = _add_parse(stream, timed, rest, self._tick)
            clock.count(timed.seconds, content.size, proven=True)
            into.recipes.append(_entry(TokensRecipe(True), content.size, stream, packed_bytes))
            for piece in pieces(rest, self._tick):
                into.recipes.append(piece)
        return Unpacked(content_bytes=content.size, has_parse=True)

    def _as_tokens(self, stream: Unwrapped, into: Form[Scratch], room: int) -> Unpacked | None:
        if not (self._use_tokens and stream.wrapping.is_deflate):
            return None
        with Scratch() as blocks:
            reader = TokenReader(stream.packed, blocks.append, self._tick)
            tokens = _GrowingContent(reader.pieces(), into.contents, room, self._tick)
            tokens.finish()
            entry = _entry(TokensRecipe(), tokens.size, stream, reader.used)
            into.recipes.append(entry + number(blocks.size))
            for piece in pieces(blocks, self._tick):
                into.recipes.append(piece)
        return Unpacked(token_bytes=tokens.size)


class _TimedContent:
    """Ends work that goes through a content from its start, if the clock finds that too slow."""

    def __init__(self, content: String, clock: PackingClock) -> None:
        self.size, self._content, self._clock = content.size, content, clock
        self._started: float | None = None

    @property
    def seconds(self) -> float:
        return 0.0 if self._started is None else time.thread_time() - self._started

    def read(self, offset: int, length: int) -> bytes:
        if self._started is None:
            self._started = time.thread_time()
        elif not self._clock.allows(self.seconds, offset):
            raise PackerError
        return self._content.read(offset, length)


def _add_parse(stream: Unwrapped, content: String, entry: Scratch, tick: Tick) -> int:
    """Append a stream's blocks and its parse to an entry, and return the size of its data."""
    with Scratch() as blocks, Scratch() as tokens, Scratch() as parse:
        reader = TokenReader(stream.packed, blocks.append, tick)
        for piece in reader.pieces():
            tokens.append(piece)
        for piece in parse_of(tokens, content, tick):
            parse.append(piece)
        for before, part in (b"", blocks), (number(tokens.size), parse):
            entry.append(before + number(part.size))
            for piece in pieces(part, tick):
                entry.append(piece)
    return reader.used


def _entry(
    recipe: PackingRecipe | TokensRecipe, size: int, stream: Unwrapped, packed_bytes: int
) -> bytes:
    """Return a stream's entry for the form's `recipes`."""
    tail_bytes = stream.packed.size - packed_bytes
    if tail_bytes > MAX_TRIM_BYTES:
        raise NoRoomError
    head, tail = stream.head, stream.packed.read(packed_bytes, tail_bytes)
    fields = [recipe.to_bytes(), number(size), number(len(head)), head, number(len(tail)), tail]
    return b"".join((*fields, number(len(stream.chunks)), *map(number, stream.chunks)))


class LooseUnpacker:
    """The receiver's. An old content is only copied from, so any part of it helps.

    It makes any of contents, parses and tokens: whatever the sender has made of the new streams.
    """

    def __init__(self, use_contents: bool, use_parses: bool, use_tokens: bool, tick: Tick) -> None:
        self._use_contents, self._use_parses = use_contents, use_parses
        self._use_tokens, self._tick = use_tokens, tick

    def unpack(self, file: String, stream: Stream, into: Form[Scratch], room: int) -> Unpacked:
        content_bytes = token_bytes = None
        if self._use_contents:
            start, content = into.contents.size, unpack(Unwrapped(file, stream), self._tick)
            content_bytes = self._keep(content, into.contents, room)
            if content_bytes and self._use_parses and stream.wrapping.is_deflate:
                kept = Window(into.contents, start, content_bytes)
                with contextlib.suppress(DamagedError):
                    _add_parse(Unwrapped(file, stream), kept, into.recipes, self._tick)
        if self._use_tokens and stream.wrapping.is_deflate:
            reader = TokenReader(Unwrapped(file, stream).packed, into.recipes.append, self._tick)
            token_bytes = self._keep(reader.pieces(), into.contents, room - (content_bytes or 0))
        return Unpacked(content_bytes, token_bytes)

    def _keep(self, data: Iterable[bytes], contents: Scratch, room: int) -> int | None:
        content = _GrowingContent(data, contents, room, self._tick)
        try:
            content.finish()
        except (DamagedError, NoRoomError):
            return content.size or None
        return content.size


class _GrowingContent:
    """Is unpacked only as far as it is read, so that a stream without a recipe costs little."""

    def __init__(self, data: Iterable[bytes], contents: Scratch, room: int, tick: Tick) -> None:
        self.size = 0
        self._rest = filter(None, data)
        self._contents, self._start, self._room, self._tick = contents, contents.size, room, tick

    def replay(self) -> Iterator[bytes]:
        """Yield the whole content, from its start."""
        at = 0
        while at < self.size or self._grow():
            fresh = Window(self._contents, self._start + at, self.size - at)
            yield from pieces(fresh, self._tick, _TRIAL_STEP_BYTES)
            at += fresh.size

    def so_far(self) -> String:
        return Window(self._contents, self._start, self.size)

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

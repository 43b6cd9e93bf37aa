"""Unpacks streams into a form: the new file's at the sender, and the old file's at the receiver."""

import contextlib
from collections.abc import Iterable, Iterator
from typing import NamedTuple, Protocol

from gcsync.archives.form.script import Form, number
from gcsync.archives.form.tokens import TokenReader
from gcsync.archives.layout import Stream, Wrapping
from gcsync.archives.packers.recipes import STORE, PackingRecipe, TokensRecipe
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


class Unpacker(Protocol):
    def unpack(self, file: String, stream: Stream, into: Form[Scratch], room: int) -> Unpacked:
        """Add a stream to the form's `recipes` and `contents`, if at most `room` bytes hold it."""


class ExactUnpacker:
    """The sender's, which unpacks only what the receiver can pack again.

    It looks for a recipe as long as the `clock` allows, and then falls back on tokens if it may.
    """

    def __init__(
        self, search: RecipeSearch, clock: PackingClock | None, use_tokens: bool, tick: Tick
    ) -> None:
        self._search, self._clock, self._use_tokens, self._tick = search, clock, use_tokens, tick

    def unpack(self, file: String, stream: Stream, into: Form[Scratch], room: int) -> Unpacked:
        unwrapped, sizes = Unwrapped(file, stream), (into.recipes.size, into.contents.size)
        for attempt in self._as_content, self._as_tokens:
            with contextlib.suppress(DamagedError, NoRoomError):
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

    It makes contents, tokens, both or neither: whatever the sender has made of the new streams.
    """

    def __init__(self, use_contents: bool, use_tokens: bool, tick: Tick) -> None:
        self._use_contents, self._use_tokens, self._tick = use_contents, use_tokens, tick

    def unpack(self, file: String, stream: Stream, into: Form[Scratch], room: int) -> Unpacked:
        content_bytes = token_bytes = None
        if self._use_contents:
            content = unpack(Unwrapped(file, stream), self._tick)
            content_bytes = self._keep(content, into.contents, room)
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

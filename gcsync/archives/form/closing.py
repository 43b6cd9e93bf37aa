"""From an open form, which a peer has sent, back to the file."""

import contextlib
import itertools
import zlib
from array import array
from collections.abc import Iterable, Iterator
from typing import Protocol

from gcsync.archives.form.parse import ParsedTokens
from gcsync.archives.form.script import (
    MAX_OFFSET_BYTES,
    OPERATION_BITS,
    Cursor,
    Form,
    ScriptOperation,
    offset_field,
    require,
)
from gcsync.archives.form.tokens import is_available, write_stream
from gcsync.archives.packers import pack
from gcsync.archives.packers.recipes import TokensRecipe, read_recipe
from gcsync.archives.strings import PIECE_BYTES, String, Tick, Window, pieces
from gcsync.archives.unpacking import CHUNK_CRC_BYTES, CHUNK_HEADER
from gcsync.protocol.archives import MAX_CHUNKS, MAX_MARKS, MAX_TRIM_BYTES


class WritableString(Protocol):
    def write(self, offset: int, data: bytes) -> None: ...

    def read(self, offset: int, length: int) -> bytes: ...


class MisfitError(Exception):
    """The result has the wrong size, as it may if our packer differs from the sender's."""


def close_file(
    form: Form[String],
    known: Iterable[String],
    streams: int,
    output: WritableString,
    size: int,
    tick: Tick,
) -> None:
    """Write a file of `size` bytes, front to back, and never more than that.

    It has at most so many `streams`, and `known` holds in order those that the form leaves out.
    Raises `ProtocolError` for a malformed form, and `MisfitError` or `PackerError` if it is our
    packer that may be at fault.
    """
    _Closer(form, iter(known), streams, output, size, tick).run()


class _Closer:
    def __init__(
        self,
        form: Form[String],
        known: Iterator[String],
        streams: int,
        output: WritableString,
        size: int,
        tick: Tick,
    ) -> None:
        self._script, self._asides, self._recipes = map(Cursor, form[:3])
        self._contents, self._contents_used = form.contents, 0
        self._known, self._streams_left = known, streams
        self._output, self._size, self._tick = output, size, tick
        self._held, self._written = bytearray(), 0
        self._marks = array("q")
        self._origin = self._last_mark = 0

    @property
    def _place(self) -> int:
        return self._written + len(self._held)

    def run(self) -> None:
        while self._script.left:
            length, operation = divmod(self._script.number(), 1 << OPERATION_BITS)
            if operation in (ScriptOperation.PLAIN, ScriptOperation.ASIDE):
                self._copy(
                    self._script if operation == ScriptOperation.PLAIN else self._asides, length
                )
            elif operation == ScriptOperation.MARK:
                require(len(self._marks) < MAX_MARKS, "too many marks")
                self._marks.append(self._place)
                self._origin = self._place if length else self._origin
            elif operation in (ScriptOperation.KNOWN, ScriptOperation.PACK):
                require(self._streams_left, "more streams than it announced")
                self._streams_left -= 1
                self._copy_known() if operation == ScriptOperation.KNOWN else self._pack()
            else:
                self._refer(operation, length)
        self._flush()
        if self._written != self._size:
            raise MisfitError

    def _copy(self, part: Cursor, length: int) -> None:
        require(length, "an empty field")
        for at in range(0, length, PIECE_BYTES):
            self._put(part.take(min(PIECE_BYTES, length - at)))

    def _copy_known(self) -> None:
        stream = next(self._known, None)
        require(stream is not None, "a stream that we do not have")
        assert stream is not None
        for piece in pieces(stream, self._tick):
            self._put(piece)

    def _refer(self, operation: int, length: int) -> None:
        self._last_mark += self._script.signed_number()
        require(0 <= self._last_mark < len(self._marks), "a reference to no mark")
        place = self._marks[self._last_mark]
        if operation != ScriptOperation.REPEAT:
            require(0 < length <= MAX_OFFSET_BYTES, "an offset of an impossible width")
            self._put(offset_field(operation, place - self._origin, length))
            return
        place += self._script.number()
        require(0 < length <= MAX_TRIM_BYTES, "a repeat of an impossible length")
        if place + length > self._place:
            raise MisfitError
        if place < self._written < place + length:
            self._flush()
        at = place - self._written
        self._put(self._held[at : at + length] if at >= 0 else self._output.read(place, length))

    def _pack(self) -> None:
        entry = self._recipes
        recipe = read_recipe(entry.take)
        size = entry.number(self._contents.size - self._contents_used)
        head = entry.take(entry.number(MAX_TRIM_BYTES))
        tail = entry.take(entry.number(MAX_TRIM_BYTES))
        chunks = [entry.number(1 << 31) for _ in range(entry.number(MAX_CHUNKS))]
        content = Window(self._contents, self._contents_used, size)
        self._contents_used += size
        if isinstance(recipe, TokensRecipe):
            require(is_available(), "tokens, which we did not offer to take")
            blocks = entry.window(entry.number())
            tokens: String = content
            if recipe.has_parse:
                token_bytes = entry.number(2 * size)
                parse = entry.window(entry.number())
                tokens = ParsedTokens(parse, content, token_bytes, self._tick)
            packed = write_stream(blocks, tokens, self._tick)
        else:
            packed = pack(recipe, pieces(content, self._tick), size)
        with contextlib.closing(packed):
            body: Iterator[bytes] = itertools.chain([head], packed, [tail])
            for piece in _in_chunks(body, chunks) if chunks else body:
                self._put(piece)

    def _put(self, data: bytes | bytearray) -> None:
        self._held += data
        if len(self._held) >= PIECE_BYTES:
            self._flush()

    def _flush(self) -> None:
        self._tick()
        if self._place > self._size:
            raise MisfitError
        if self._held:
            self._output.write(self._written, bytes(self._held))
        self._held, self._written = bytearray(), self._place


def _in_chunks(body: Iterator[bytes], lengths: Iterable[int]) -> Iterator[bytes]:
    """Cut a picture's data into PNG's chunks."""
    body, held, at = filter(None, body), b"", 0
    for length in lengths:
        yield CHUNK_HEADER.pack(length, b"IDAT")
        crc = zlib.crc32(b"IDAT")
        while length:
            if at == len(held):
                held, at = next(body, b""), 0
            if not (data := held[at : at + length]):
                raise MisfitError
            crc, length, at = zlib.crc32(data, crc), length - len(data), at + len(data)
            yield data
        yield crc.to_bytes(CHUNK_CRC_BYTES)

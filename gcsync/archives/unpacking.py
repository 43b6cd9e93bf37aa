"""From a stream to its content."""

import struct
import zlib
from collections.abc import Iterator

from gcsync.archives.layout import Stream, Wrapping
from gcsync.archives.strings import PIECE_BYTES, Joined, String, Tick, Window
from gcsync.protocol.archives import MAX_CHUNKS

ZLIB_HEADER_BYTES = 2
CHUNK_HEADER = struct.Struct(">I4s")  # of PNG: the length of the data, and the chunk's type
CHUNK_CRC_BYTES = 4
_INPUT_BYTES = 32 << 10


class DamagedError(Exception):
    """What looked like deflate data is none, or ends too soon."""


class Inflater:
    """Unpacks the deflate data with which `packed` begins."""

    def __init__(self, packed: String, tick: Tick) -> None:
        self.used = 0
        """The length of the deflate data, once all of the content has been taken."""
        self._packed, self._tick = packed, tick

    def pieces(self) -> Iterator[bytes]:
        state, at = zlib.decompressobj(-zlib.MAX_WBITS), 0
        while not state.eof:
            self._tick()
            data = state.unconsumed_tail
            if not data and at < self._packed.size:
                data = self._packed.read(at, min(_INPUT_BYTES, self._packed.size - at))
                at += len(data)
            try:
                piece = state.decompress(data, PIECE_BYTES)
            except zlib.error as error:
                raise DamagedError from error
            if piece:
                yield piece
            elif not data and not state.eof:
                raise DamagedError
        self.used = at - len(state.unused_data)


class Unwrapped:
    """A stream as `head` and `packed`, without the PNG `chunks` that it was cut into."""

    def __init__(self, file: String, stream: Stream) -> None:
        body: String = Window(file, stream.start, stream.size)
        self.chunks: list[int] = []
        if stream.wrapping is Wrapping.PNG:
            body = Joined(image_chunks(body, 0))
            self.chunks = body.sizes
        has_header = stream.wrapping in (Wrapping.ZLIB, Wrapping.PNG)
        self.head = body.read(0, ZLIB_HEADER_BYTES) if has_header else b""
        self.packed = Window(body, len(self.head), body.size - len(self.head))


def image_chunks(file: String, at: int) -> Iterator[Window]:
    """The data of the IDAT chunks that follow one another from `at` on, as far as it is there."""
    for _ in range(MAX_CHUNKS):
        if at + CHUNK_HEADER.size > file.size:
            return
        length, kind = CHUNK_HEADER.unpack(file.read(at, CHUNK_HEADER.size))
        at += CHUNK_HEADER.size
        if kind != b"IDAT" or at + length + CHUNK_CRC_BYTES > file.size:
            return
        yield Window(file, at, length)
        at += length + CHUNK_CRC_BYTES

"""From a stream to its content, a piece at a time, so that no stream can fill the memory."""

import base64
import contextlib
import struct
import zlib
from collections.abc import Iterator

import zstandard

from gcsync.archives.layout import Stream, Wrapping
from gcsync.archives.strings import PIECE_BYTES, Joined, String, Tick, Window, pieces
from gcsync.protocol.archives import MAX_CHUNKS

ZLIB_HEADER_BYTES = 2
CHUNK_HEADER = struct.Struct(">I4s")  # of PNG: the length of the data, and the chunk's type
CHUNK_CRC_BYTES = 4
_INPUT_BYTES = 32 << 10
_MAX_WINDOW_BYTES = 64 << 20  # of zstd and xz. No recipe has a larger one.
_LZMA2_FILTER = b"\x21\x01"  # its number, and the size of its properties
_SAMPLED_SHARE = 8  # a stream's very start is often unlike the rest
_LEAST_SAMPLE_BYTES, _MOST_SAMPLE_BYTES = 16 << 10, 256 << 10
_MOST_SAMPLED_CONTENT = 8 << 20


class DamagedError(Exception):
    """The data is not packed as it seemed to be, or it ends too soon."""


class Unwrapped:
    """A stream as `head` and `packed`, without the PNG `chunks` that it was cut into."""

    def __init__(self, file: String, stream: Stream) -> None:
        body: String = Window(file, stream.start, stream.size)
        self.wrapping = stream.wrapping
        self.chunks: list[int] = []
        if stream.wrapping is Wrapping.PNG:
            body = Joined(image_chunks(body, 0))
            self.chunks = body.sizes
        self.head = b""
        if stream.wrapping in (Wrapping.ZLIB, Wrapping.PNG):
            self.head = body.read(0, ZLIB_HEADER_BYTES)
        elif stream.wrapping is Wrapping.XZ:
            self.head = body.read(0, xz_header_bytes(body.read(0, 1)))
        self.packed = Window(body, len(self.head), body.size - len(self.head))


def unpack(stream: Unwrapped, tick: Tick) -> Iterator[bytes]:
    """Yield the content in pieces, of which none is empty. Raises `DamagedError`."""
    match stream.wrapping:
        case Wrapping.STORED:
            return pieces(stream.packed, tick)
        case Wrapping.ZSTD:
            return _from_zstd(stream.packed, tick)
        case Wrapping.XZ:
            return _from_lzma2(stream.packed, xz_dictionary_bytes(stream.head), tick)
        case Wrapping.ASCII85:
            return filter(None, _from_ascii85(stream.packed, tick))
        case _:
            return Inflater(stream.packed, tick).pieces()


def sampled_expansion(file: String, stream: Stream, tick: Tick) -> float:
    """Unpack the start of a stream, and return its bytes of content for each packed byte.

    The size that a file states for a content may be anything, so no price rests on that.
    """
    sample, size = Unwrapped(file, stream), 0
    most = min(max(stream.size // _SAMPLED_SHARE, _LEAST_SAMPLE_BYTES), _MOST_SAMPLE_BYTES)
    if stream.wrapping is Wrapping.ZSTD:  # which gives nothing of a block before it has all of it
        most = _MOST_SAMPLE_BYTES
    sample.packed = Window(sample.packed, 0, min(sample.packed.size, most))
    with contextlib.suppress(DamagedError):
        for piece in unpack(sample, tick):
            if (size := size + len(piece)) >= _MOST_SAMPLED_CONTENT:
                break
    return max(1.0, size / max(1, sample.packed.size))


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


def xz_header_bytes(first_byte: bytes) -> int:
    return 4 * (int.from_bytes(first_byte) + 1)


def xz_dictionary_bytes(block_header: bytes) -> int:
    """Read the size of the dictionary from a block's header, or return 0 if it names none.

    LZMA2 is always the last filter, and only zeros and a CRC follow it. A filter before it, such as
    that for x86 code, is left in the content.
    """
    filters = block_header[:-4].rstrip(b"\0")
    if filters[-3:-1] != _LZMA2_FILTER:
        return 0
    return (2 | filters[-1] & 1) << filters[-1] // 2 + 11


class _ZstdInput:
    """Gives zstandard a string as if it were a file."""

    def __init__(self, string: String, tick: Tick) -> None:
        self._pieces = pieces(string, tick, _INPUT_BYTES)

    def read(self, length: int) -> bytes:
        return next(self._pieces, b"")


def _from_zstd(packed: String, tick: Tick) -> Iterator[bytes]:
    state = zstandard.ZstdDecompressor(max_window_size=_MAX_WINDOW_BYTES)
    source = _ZstdInput(packed, tick)
    try:
        for piece in state.read_to_iter(source, _INPUT_BYTES, PIECE_BYTES):  # type: ignore[arg-type]
            tick()
            yield piece
    except zstandard.ZstdError as error:
        raise DamagedError from error


def _from_lzma2(packed: String, dictionary_bytes: int, tick: Tick) -> Iterator[bytes]:
    try:
        import lzma
    except ImportError as error:  # Python may be built without it
        raise DamagedError from error
    if not 0 < dictionary_bytes <= _MAX_WINDOW_BYTES:
        raise DamagedError
    source = pieces(packed, tick, _INPUT_BYTES)
    try:
        filters = [{"id": lzma.FILTER_LZMA2, "dict_size": dictionary_bytes}]
        state = lzma.LZMADecompressor(lzma.FORMAT_RAW, filters=filters)
        while not state.eof:
            tick()
            data = b""
            if state.needs_input and not (data := next(source, b"")):
                raise DamagedError
            if piece := state.decompress(data, PIECE_BYTES):
                yield piece
    except lzma.LZMAError as error:
        raise DamagedError from error


def _from_ascii85(packed: String, tick: Tick) -> Iterator[bytes]:
    """Five digits make four bytes, a "z" stands for five "!", and a "~" ends the digits."""
    digits = b""
    try:
        for piece in pieces(packed, tick, _INPUT_BYTES):
            text, end, _ = piece.partition(b"~")
            digits += text.translate(None, b"\r\n").replace(b"z", b"!!!!!")
            whole = len(digits) if end else len(digits) - len(digits) % 5
            yield base64.a85decode(digits[:whole], ignorechars=b"")
            if end:
                return
            digits = digits[whole:]
    except ValueError as error:
        raise DamagedError from error
    raise DamagedError

"""A deflate stream as its LZ77 tokens, from which any packer's stream can be made again exactly.

Deflate works in two steps. The packer cuts the content into literals and matches, its *tokens*,
and then writes those in Huffman codes. Packers differ in the first step, which is slow. The second
is quick, and each block's header says all about it. So taking off only the Huffman codes needs no
recipe. It leaves two strings:

    tokens   as bytes, with no trace of the blocks; kernel/deflate.c has their spelling
    blocks   for each block the bits of its header, and how many bytes its tokens take

An edit changes the tokens at its place, and the distances of the matches that reach across it.
Those lie within the next 32 KiB of content. All other tokens stay as they were.
"""

from collections.abc import Callable, Generator, Iterator

from gcsync import kernel
from gcsync.archives.form.script import Cursor, number, require
from gcsync.archives.strings import PIECE_BYTES, String, Tick
from gcsync.archives.unpacking import DamagedError
from gcsync.kernel import deflate
from gcsync.protocol.archives import MAX_BLOCK_HEADER_BITS

_STORED, _FIXED, _DYNAMIC = range(3)
_TYPE_BITS = 3  # the first says whether the block is the last, and the other two give its type
_FIXED_LENGTHS = bytes([8] * 144 + [9] * 112 + [7] * 24 + [8] * 8 + [5] * 32)
_ESCAPE, _ESCAPE_AS_LITERAL = b"\xf7", b"\xf7\x80"
_MOST_STORED_BYTES = 0xFFFF
_LOOKAHEAD_BYTES = MAX_BLOCK_HEADER_BITS // 8 + 1
_BUFFER_BYTES = 128 << 10


def is_available() -> bool:
    """Tokens are the compiled kernel's work alone: in Python they would be slower than any link."""
    return kernel.enabled()


class TokenReader:
    """Takes apart the deflate data with which `packed` begins. `on_blocks` gets the blocks."""

    def __init__(self, packed: String, on_blocks: Callable[[bytes], None], tick: Tick) -> None:
        self._packed, self._on_blocks, self._tick = packed, on_blocks, tick
        self._data, self._data_start = b"", 0
        self._bit = 0  # the next one, counted from the start of `_data`
        self._buffer = bytearray(min(_BUFFER_BYTES, 16 * packed.size + 16))

    @property
    def used(self) -> int:
        """The length of the deflate data, once all of the tokens have been taken."""
        return self._data_start + (self._bit + 7) // 8

    def pieces(self) -> Iterator[bytes]:
        """Yield the tokens. Raises `DamagedError`."""
        is_last = False
        while not is_last:
            self._look_ahead(_LOOKAHEAD_BYTES)
            start = self._bit
            kind, is_last_bit = divmod(self._take(_TYPE_BITS), 2)
            is_last = bool(is_last_bit)
            tokens = self._stored() if kind == _STORED else self._coded(self._code_lengths(kind))
            header_bits, size = self._bit - start, 0
            header = _bits(self._data, start, header_bits).to_bytes(-(-header_bits // 8), "little")
            for piece in tokens:
                size += len(piece)
                yield piece
            self._on_blocks(number(header_bits) + header + number(size))
        self._on_blocks(number(self._take(-self._bit % 8)))

    def _look_ahead(self, length: int) -> None:
        """Have so many bytes at hand, or all that is left."""
        self._tick()
        done = self._bit // 8
        if len(self._data) - done < length and not self._has_the_end:
            self._data_start, self._bit = self._data_start + done, self._bit % 8
            left = self._packed.size - self._data_start
            self._data = self._packed.read(self._data_start, min(PIECE_BYTES, left))

    @property
    def _has_the_end(self) -> bool:
        return self._data_start + len(self._data) == self._packed.size

    def _take(self, count: int) -> int:
        self._bit += count
        if self._bit > 8 * len(self._data):
            raise DamagedError
        return _bits(self._data, self._bit - count, count)

    def _code_lengths(self, kind: int) -> bytes:
        """Read the rest of a header."""
        lengths, self._bit = _read_code_lengths(self._data, self._bit, kind)
        if self._bit < 0:
            raise DamagedError
        return lengths

    def _stored(self) -> Iterator[bytes]:
        """Read the rest of the header now, and the block's bytes when they are asked for."""
        self._take(-self._bit % 8)
        length = self._take(16)
        if length ^ self._take(16) != _MOST_STORED_BYTES:
            raise DamagedError
        return self._literals(length)

    def _literals(self, length: int) -> Iterator[bytes]:
        self._look_ahead(length)
        data = self._data[self._bit // 8 : self._bit // 8 + length]
        if len(data) < length:
            raise DamagedError
        self._bit += 8 * length
        yield data.replace(_ESCAPE, _ESCAPE_AS_LITERAL)

    def _coded(self, lengths: bytes) -> Iterator[bytes]:
        outcome = 0
        while not outcome:
            self._look_ahead(_LOOKAHEAD_BYTES)
            outcome, self._bit, size = deflate.read_tokens(
                self._data, self._bit, lengths, self._buffer
            )
            if outcome < 0 or not (outcome or size):
                raise DamagedError
            yield bytes(memoryview(self._buffer)[:size])


def write_stream(blocks: String, tokens: String, tick: Tick) -> Generator[bytes, None, None]:
    """Yield the deflate data that a peer's blocks and tokens stand for. Raises `ProtocolError`."""
    yield from _TokenWriter(Cursor(blocks), Cursor(tokens), tick).pieces()


class _TokenWriter:
    def __init__(self, blocks: Cursor, tokens: Cursor, tick: Tick) -> None:
        self._blocks, self._tokens, self._tick = blocks, tokens, tick
        self._held = self._held_count = 0  # the bits that fill no byte yet
        self._buffer = bytearray(min(_BUFFER_BYTES, 2 * tokens.left + 32))

    def pieces(self) -> Iterator[bytes]:
        is_last = False
        while not is_last:
            self._tick()
            header_bits = self._blocks.number(MAX_BLOCK_HEADER_BITS)
            require(header_bits >= _TYPE_BITS, "a deflate block without a header")
            header = self._blocks.take(-(-header_bits // 8))
            size = self._blocks.number(self._tokens.left)
            kind, is_last = header[0] >> 1 & 3, bool(header[0] & 1)
            yield self._put(_bits(header, 0, header_bits), header_bits)
            if kind == _STORED:
                fits = not self._held_count and size <= 2 * _MOST_STORED_BYTES
                require(fits, "an impossible stored block")
                yield self._tokens.take(size).replace(_ESCAPE_AS_LITERAL, _ESCAPE)
            else:
                lengths, end = _read_code_lengths(header, _TYPE_BITS, kind)
                require(end == header_bits, "a malformed header of a deflate block")
                yield from self._coded(lengths, size)
        spare_bits = -self._held_count % 8
        yield self._put(self._blocks.number((1 << spare_bits) - 1), spare_bits)

    def _put(self, bits: int, count: int) -> bytes:
        bits = self._held | bits << self._held_count
        whole, self._held_count = divmod(self._held_count + count, 8)
        self._held = bits >> 8 * whole
        return bits.to_bytes(whole + 1, "little")[:whole]

    def _coded(self, lengths: bytes, left: int) -> Iterator[bytes]:
        tokens, has_ended = b"", False
        while not has_ended:
            self._tick()
            fresh = self._tokens.take(min(left, _BUFFER_BYTES - len(tokens)))
            tokens, left = tokens + fresh, left - len(fresh)
            used, size, self._held, self._held_count = deflate.write_tokens(
                tokens, lengths, not left, self._held, self._held_count, self._buffer
            )
            require(used > 0 or used == len(tokens), "a token that its block has no code for")
            tokens = tokens[used:]
            has_ended = not tokens and not left
            yield bytes(memoryview(self._buffer)[:size])


def _read_code_lengths(data: bytes, bit: int, kind: int) -> tuple[bytes, int]:
    """Return a block's code lengths and the end of its header, which is -1 if it is damaged."""
    if kind != _DYNAMIC:
        return _FIXED_LENGTHS, bit if kind == _FIXED else -1
    lengths = bytearray(len(_FIXED_LENGTHS))
    end = deflate.read_code_lengths(data, bit, lengths)
    return bytes(lengths), end


def _bits(data: bytes, start: int, count: int) -> int:
    """Deflate fills each byte from its lowest bit."""
    covering = int.from_bytes(data[start // 8 : (start + count + 7) // 8], "little")
    return covering >> start % 8 & (1 << count) - 1

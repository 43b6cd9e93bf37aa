"""A recipe says how to pack a content. It is a few small numbers: never a name or an argument."""

import enum
import zlib
from collections.abc import Callable
from typing import NamedTuple

from gcsync.errors import ProtocolError
from gcsync.protocol.archives import MAX_PIECE_BYTES, MAX_ZSTD_LEVEL, ZLIB_PIECE_BYTES


class PackerError(Exception):
    """The packer is missing, or has failed."""


class Packer(enum.IntEnum):
    STORE = 0
    ZLIB = 1
    GNU_GZIP = 2
    TOKENS = 3
    ZSTD_LIBRARY = 4
    ZSTD_PROGRAM = 5
    XZ = 6
    ASCII85 = 7
    ZLIB_IN_PIECES = 8
    """Stands on the wire for `ZLIB` when the recipe also says how the content is cut."""


FIRST_PACKERS = frozenset({Packer.STORE, Packer.ZLIB, Packer.GNU_GZIP})
"""Those of a peer that lacks the capability PACKERS."""


class Flushing(enum.IntEnum):
    """Where a deflate packer was made to end a block."""

    NEVER = 0
    AT_END = 1
    """zlib, flushed once before it was closed. Go does so, and Python's `gzip.open` for text."""
    PIGZ = 2
    """zlib, begun afresh for each block with the end of the one before as its dictionary."""
    RSYNCABLE = 3
    """GNU gzip's option of that name."""
    SYNCED_BLOCKS = 4
    """Like `PIGZ`, with a plain flush after each block. LibreOffice packs large entries so."""
    PARTIAL_AT_END = 5
    """zlib, with one partial flush before it was closed. Adobe's programs do so."""


_FLUSHINGS: dict[int, set[Flushing]] = {
    Packer.STORE: {Flushing.NEVER},
    Packer.ZLIB: set(Flushing) - {Flushing.RSYNCABLE},
    Packer.GNU_GZIP: {Flushing.NEVER, Flushing.RSYNCABLE},
}
_LEAST_PIECE_BYTES = 1 << 10


class Recipe(NamedTuple):
    """For deflate, and for a content that is stored. The last four fields are zlib's alone."""

    packer: Packer
    level: int = 6
    flushing: Flushing = Flushing.NEVER
    memory_level: int = 8
    strategy: int = zlib.Z_DEFAULT_STRATEGY
    window_bits: int = 15
    piece_bytes: int = ZLIB_PIECE_BYTES
    """How much content the library is given at a time. zlib-ng's output depends on that."""

    def to_bytes(self) -> bytes:
        names_pieces = self.piece_bytes != ZLIB_PIECE_BYTES
        halves = (Packer.ZLIB_IN_PIECES if names_pieces else self.packer, *self[1:6])
        data = bytes(high << 4 | low for high, low in zip(halves[::2], halves[1::2], strict=True))
        return data + (self.piece_bytes.to_bytes(4) if names_pieces else b"")


class ZstdMode(enum.IntEnum):
    """Each of these can give other bytes for the same content and level."""

    STREAMED = 0
    THREADED = 1
    """In jobs for worker threads, however many. The program does so unless it is told not to."""
    AT_ONCE = 2
    """The library, given all of the content in one call."""
    RSYNCABLE = 3
    """The program's option of that name."""


ZSTD_MODES: dict[Packer, tuple[ZstdMode, ...]] = {
    Packer.ZSTD_PROGRAM: (ZstdMode.THREADED, ZstdMode.STREAMED, ZstdMode.RSYNCABLE),
    Packer.ZSTD_LIBRARY: (ZstdMode.STREAMED, ZstdMode.AT_ONCE, ZstdMode.THREADED),
}


class ZstdRecipe(NamedTuple):
    packer: Packer
    level: int = 3
    mode: ZstdMode = ZstdMode.STREAMED
    has_checksum: bool = False
    states_size: bool = False

    def to_bytes(self) -> bytes:
        options = self.mode << 2 | self.has_checksum << 1 | self.states_size
        return bytes([self.packer << 4, self.level, options])


class XzRecipe(NamedTuple):
    preset: int = 6
    extreme: bool = False
    packer: Packer = Packer.XZ

    def to_bytes(self) -> bytes:
        return bytes([self.packer << 4, self.preset, self.extreme])


LINE_ENDS = (b"\n", b"\r", b"\r\n")


class Ascii85Recipe(NamedTuple):
    line_length: int = 0
    """0 if all digits stand in one line."""
    line_end: bytes = b"\n"
    packer: Packer = Packer.ASCII85

    def to_bytes(self) -> bytes:
        return bytes([self.packer << 4, self.line_length, LINE_ENDS.index(self.line_end)])


class TokensRecipe(NamedTuple):
    """The content is not packed, but is the LZ77 tokens of a deflate stream, or has a parse."""

    has_parse: bool = False
    packer: Packer = Packer.TOKENS

    def to_bytes(self) -> bytes:
        return bytes([self.packer << 4, 0, self.has_parse])


PackingRecipe = Recipe | ZstdRecipe | XzRecipe | Ascii85Recipe
STORE = Recipe(Packer.STORE)


def read_recipe(take: Callable[[int], bytes]) -> PackingRecipe | TokensRecipe:
    """Read a peer's recipe. `take` gives so many more of its bytes."""
    data = take(3)
    (packer, spare), level, options = divmod(data[0], 16), data[1], data[2]
    if packer in (*FIRST_PACKERS, Packer.ZLIB_IN_PIECES):
        return _read_deflate_recipe(data, take)
    _require(not spare)
    if packer in ZSTD_MODES:
        _require(1 <= level <= MAX_ZSTD_LEVEL and options >> 2 in ZSTD_MODES[Packer(packer)])
        mode = ZstdMode(options >> 2)
        return ZstdRecipe(Packer(packer), level, mode, bool(options & 2), bool(options & 1))
    if packer == Packer.XZ:
        _require(level <= 9 and options <= 1)
        return XzRecipe(level, bool(options))
    if packer == Packer.ASCII85:
        _require(options < len(LINE_ENDS))
        return Ascii85Recipe(level, LINE_ENDS[options])
    _require(packer == Packer.TOKENS and not level and options <= 1)
    return TokensRecipe(bool(options))


def _read_deflate_recipe(data: bytes, take: Callable[[int], bytes]) -> Recipe:
    packer, level, flushing, memory_level, strategy, window_bits = (
        half for byte in data for half in divmod(byte, 16)
    )
    piece_bytes = ZLIB_PIECE_BYTES
    if packer == Packer.ZLIB_IN_PIECES:
        packer, piece_bytes = Packer.ZLIB, int.from_bytes(take(4))
    _require(flushing in _FLUSHINGS[packer] and 1 <= level <= 9 and 1 <= memory_level <= 9)
    _require(strategy <= zlib.Z_FIXED and window_bits >= 9)
    _require(_LEAST_PIECE_BYTES <= piece_bytes <= MAX_PIECE_BYTES)
    settings = memory_level, strategy, window_bits, piece_bytes
    return Recipe(Packer(packer), level, Flushing(flushing), *settings)


def _require(condition: bool) -> None:
    if not condition:
        raise ProtocolError("The peer sent a recipe that no packer has.")

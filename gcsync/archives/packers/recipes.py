"""A recipe says how to pack a content. It is a few small numbers: never a name or an argument."""

import enum
import zlib
from typing import NamedTuple

from gcsync.errors import ProtocolError


class Packer(enum.IntEnum):
    STORE = 0
    ZLIB = 1
    GNU_GZIP = 2


class Flushing(enum.IntEnum):
    """Where the packer was made to end a block."""

    NEVER = 0
    AT_END = 1
    """zlib, flushed once before it was closed. Go does so, and Python's `gzip.open` for text."""
    PIGZ = 2
    """zlib, begun afresh for each block with the end of the one before as its dictionary."""
    RSYNCABLE = 3
    """GNU gzip's option of that name."""
    SYNCED_BLOCKS = 4
    """Like `PIGZ`, with a plain flush after each block. LibreOffice packs large entries so."""


_FLUSHINGS = {
    Packer.STORE: (Flushing.NEVER,),
    Packer.ZLIB: (Flushing.NEVER, Flushing.AT_END, Flushing.PIGZ, Flushing.SYNCED_BLOCKS),
    Packer.GNU_GZIP: (Flushing.NEVER, Flushing.RSYNCABLE),
}


class Recipe(NamedTuple):
    """The last three fields are zlib's alone."""

    packer: Packer
    level: int = 6
    flushing: Flushing = Flushing.NEVER
    memory_level: int = 8
    strategy: int = zlib.Z_DEFAULT_STRATEGY
    window_bits: int = 15

    def to_bytes(self) -> bytes:
        """Half a byte a field."""
        return bytes(high << 4 | low for high, low in zip(self[::2], self[1::2], strict=True))

    @classmethod
    def from_bytes(cls, data: bytes) -> "Recipe":
        packer, level, flushing, memory_level, strategy, window_bits = (
            half for byte in data for half in divmod(byte, 16)
        )
        if not (
            flushing in _FLUSHINGS.get(packer, ())  # type: ignore[call-overload]
            and 1 <= level <= 9
            and 1 <= memory_level <= 9
            and strategy <= zlib.Z_FIXED
            and window_bits >= 9
        ):
            raise ProtocolError("The peer sent a recipe that no packer has.")
        return cls(Packer(packer), level, Flushing(flushing), memory_level, strategy, window_bits)


RECIPE_BYTES = 3
STORE = Recipe(Packer.STORE)

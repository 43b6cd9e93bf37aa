"""tar compresses nothing, but inside a gzip file it may hold archives of its own."""

import re
from collections.abc import Iterator

from gcsync.archives.strings import String, Tick

_BLOCK_BYTES = 512
_SIGNATURE, _SIGNATURE_AT = b"ustar", 257
_SIZE_AT, _SIZE_BYTES = 124, 12
_OCTAL = re.compile(rb" *([0-7]+)")


def is_tar(file: String, at: int = 0) -> bool:
    """Whether a member's header stands at `at`."""
    whole = at + _BLOCK_BYTES <= file.size
    return whole and file.read(at + _SIGNATURE_AT, len(_SIGNATURE)) == _SIGNATURE


def members(file: String, tick: Tick) -> Iterator[tuple[int, int]]:
    """The start and size of each member's data."""
    at = 0
    while is_tar(file, at) and (digits := _OCTAL.match(file.read(at + _SIZE_AT, _SIZE_BYTES))):
        tick()
        start, size = at + _BLOCK_BYTES, int(digits[1], 8)
        yield start, min(size, file.size - start)
        at = start + size + -size % _BLOCK_BYTES

"""The compressors that can make a stream again, and how two peers learn that theirs agree."""

import functools
import zlib
from collections.abc import Generator, Iterable

from blake3 import blake3

from gcsync.archives.packers import with_gzip, with_zlib
from gcsync.archives.packers.recipes import Packer, Recipe
from gcsync.archives.packers.with_gzip import PackerError
from gcsync.protocol.archives import FINGERPRINT_BYTES

__all__ = ["PackerError", "agreeing", "fingerprints", "pack"]

_COMPARED = (Packer.ZLIB, Packer.GNU_GZIP)
_SAMPLE_BYTES = 8 << 10
_SAMPLE_LEVELS = (1, 6)  # the quick and the thorough way of finding matches


def pack(recipe: Recipe, content: Iterable[bytes]) -> Generator[bytes, None, None]:
    """The packed data, in pieces that may be empty. Close it if it is not read to its end."""
    if recipe.packer is Packer.STORE:
        yield from content
    elif recipe.packer is Packer.ZLIB:
        yield from with_zlib.pack(recipe, content)
    else:
        yield from with_gzip.pack(recipe, content)


def fingerprints() -> bytes:
    """For each packer a hash of what it makes of a sample, or zeros if it is missing."""
    return b"".join(map(_fingerprint, _COMPARED))


def agreeing(theirs: bytes) -> set[Packer]:
    """The packers that seem to work here as they do at the peer with these fingerprints."""
    return {
        packer
        for number, packer in enumerate(_COMPARED)
        if any(mine := _fingerprint(packer)) and theirs.startswith(mine, number * len(mine))
    }


@functools.cache
def _fingerprint(packer: Packer) -> bytes:
    # Four letters at random have matches of many lengths, on which compressors soon differ.
    sample = bytes(byte & 3 for byte in blake3(b"gcsync packers").digest(_SAMPLE_BYTES))
    digest = blake3()
    try:
        for level in _SAMPLE_LEVELS:
            digest.update(b"".join(pack(Recipe(packer, level), [sample])))
    except (PackerError, zlib.error):
        return bytes(FINGERPRINT_BYTES)
    return digest.digest(FINGERPRINT_BYTES)

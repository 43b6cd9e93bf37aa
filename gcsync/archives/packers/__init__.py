"""The compressors that can make a stream again, and how two peers learn that theirs agree."""

import functools
import zlib
from collections.abc import Generator, Iterable

from blake3 import blake3

from gcsync import kernel
from gcsync.archives.packers import with_ascii85, with_gzip, with_xz, with_zlib, with_zstd
from gcsync.archives.packers.recipes import (
    FIRST_PACKERS,
    Ascii85Recipe,
    Packer,
    PackerError,
    PackingRecipe,
    Recipe,
    XzRecipe,
    ZstdRecipe,
)
from gcsync.protocol.archives import FINGERPRINT_BYTES

__all__ = ["PackerError", "PeerPackers", "fingerprints", "pack"]

_SAMPLE_BYTES = 8 << 10
# For each packer with a fingerprint, in their order on the wire: a quick and a thorough recipe.
_SAMPLE_RECIPES: dict[Packer, tuple[PackingRecipe, ...]] = {
    Packer.ZLIB: (Recipe(Packer.ZLIB, 1), Recipe(Packer.ZLIB, 6)),
    Packer.GNU_GZIP: (Recipe(Packer.GNU_GZIP, 1), Recipe(Packer.GNU_GZIP, 6)),
    Packer.TOKENS: (),
    Packer.ZSTD_LIBRARY: (ZstdRecipe(Packer.ZSTD_LIBRARY, 3, states_size=True),),
    Packer.ZSTD_PROGRAM: (ZstdRecipe(Packer.ZSTD_PROGRAM, 3, states_size=True),),
    Packer.XZ: (XzRecipe(0),),
}


def pack(
    recipe: PackingRecipe, content: Iterable[bytes], size: int
) -> Generator[bytes, None, None]:
    """Yield the packed data, in pieces that may be empty. Close it if it is not read to its end.

    `size` is that of the content. Only a zstd recipe that states the size needs it to be right.
    """
    if isinstance(recipe, ZstdRecipe):
        yield from with_zstd.pack(recipe, content, size)
    elif isinstance(recipe, XzRecipe):
        yield from with_xz.pack(recipe, content)
    elif isinstance(recipe, Ascii85Recipe):
        yield from with_ascii85.pack(recipe, content)
    elif recipe.packer is Packer.ZLIB:
        yield from with_zlib.pack(recipe, content)
    elif recipe.packer is Packer.GNU_GZIP:
        yield from with_gzip.pack(recipe, content)
    else:
        yield from content


def fingerprints(*, all_packers: bool) -> bytes:
    """Return for each packer a hash of what it makes of a sample, or zeros if it is missing.

    Without `all_packers`, return only those that every peer knows.
    """
    listed = (packer for packer in _SAMPLE_RECIPES if all_packers or packer in FIRST_PACKERS)
    return b"".join(map(_fingerprint, listed))


class PeerPackers:
    """The packers that seem to work here as they do at the peer with these fingerprints.

    A packer is compared only when it is asked about, since that may start a program.
    """

    def __init__(self, theirs: bytes, *, all_packers: bool) -> None:
        self._theirs, self._all_packers = theirs, all_packers

    def __contains__(self, packer: object) -> bool:
        if not isinstance(packer, Packer) or not (self._all_packers or packer in FIRST_PACKERS):
            return False
        if packer not in _SAMPLE_RECIPES:
            return True
        mine, place = _fingerprint(packer), list(_SAMPLE_RECIPES).index(packer)
        return any(mine) and self._theirs.startswith(mine, place * FINGERPRINT_BYTES)


def _fingerprint(packer: Packer) -> bytes:
    if packer is Packer.TOKENS and not kernel.enabled():  # tokens are the kernel's work alone
        return bytes(FINGERPRINT_BYTES)
    return _hash_of_sample(packer)


@functools.cache
def _hash_of_sample(packer: Packer) -> bytes:
    # Four letters at random have matches of many lengths, on which compressors soon differ.
    sample = bytes(byte & 3 for byte in blake3(b"gcsync packers").digest(_SAMPLE_BYTES))
    digest = blake3()
    try:
        for recipe in _SAMPLE_RECIPES[packer]:
            digest.update(b"".join(pack(recipe, [sample], len(sample))))
    except (PackerError, zlib.error):
        return bytes(FINGERPRINT_BYTES)
    return digest.digest(FINGERPRINT_BYTES)

"""Packs the LZMA2 data of one xz block, with the liblzma that Python was built with."""

from collections.abc import Generator, Iterable

from gcsync.archives.packers.recipes import PackerError, XzRecipe
from gcsync.protocol.archives import MAX_PIECE_BYTES

DICTIONARY_BYTES = tuple(1 << bits for bits in (18, 20, 21, 22, 22, 23, 23, 24, 25, 26))
"""Of each preset."""


def pack(recipe: XzRecipe, content: Iterable[bytes]) -> Generator[bytes, None, None]:
    try:
        import lzma
    except ImportError as error:  # Python may be built without it
        raise PackerError from error
    preset, size = recipe.preset | (lzma.PRESET_EXTREME if recipe.extreme else 0), 0
    try:
        filters = [{"id": lzma.FILTER_LZMA2, "preset": preset}]
        state = lzma.LZMACompressor(lzma.FORMAT_RAW, filters=filters)
        for piece in content:
            size += len(piece)
            # The packer takes about ten bytes of memory for each byte that it looks back on.
            if min(size, DICTIONARY_BYTES[recipe.preset]) > MAX_PIECE_BYTES:
                raise PackerError
            yield state.compress(piece)
        yield state.flush()
    except (lzma.LZMAError, MemoryError) as error:
        raise PackerError from error

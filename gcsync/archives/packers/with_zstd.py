"""Packs a zstd frame, with Python's zstandard or with the system's program.

zstd's output changes from one release to the next, and the two are seldom of the same release.
"""

from collections.abc import Generator, Iterable

import zstandard

from gcsync.archives.packers import programs
from gcsync.archives.packers.recipes import Packer, PackerError, ZstdMode, ZstdRecipe
from gcsync.archives.strings import in_pieces_of
from gcsync.protocol.archives import MAX_PIECE_BYTES

_BLOCK_BYTES = 128 << 10
_MODE_OPTIONS = {
    ZstdMode.STREAMED: ["--single-thread"],
    ZstdMode.THREADED: ["-T1"],
    ZstdMode.RSYNCABLE: ["-T1", "--rsyncable"],
}


def pack(recipe: ZstdRecipe, content: Iterable[bytes], size: int) -> Generator[bytes, None, None]:
    if recipe.packer is Packer.ZSTD_LIBRARY:
        try:
            yield from _with_library(recipe, content, size)
        except zstandard.ZstdError as error:
            raise PackerError from error
        return
    options = ["-c", "-q", f"-{recipe.level:d}", *_MODE_OPTIONS[recipe.mode]]
    options.append("--check" if recipe.has_checksum else "--no-check")
    if recipe.states_size:
        options.append(f"--stream-size={size:d}")
    yield from programs.run("zstd", options, content)


def _with_library(recipe: ZstdRecipe, content: Iterable[bytes], size: int) -> Iterable[bytes]:
    compressor = zstandard.ZstdCompressor(
        recipe.level,
        write_checksum=recipe.has_checksum,
        write_content_size=recipe.states_size,
        threads=int(recipe.mode is ZstdMode.THREADED),
    )
    if recipe.mode is ZstdMode.AT_ONCE:
        pieces = in_pieces_of(MAX_PIECE_BYTES, content)
        whole = next(pieces, b"")
        if any(pieces):
            raise PackerError
        yield compressor.compress(whole)
        return
    state = compressor.compressobj(size if recipe.states_size else -1)
    for piece in in_pieces_of(_BLOCK_BYTES, content):
        yield state.compress(piece)
    yield state.flush()

"""Packs with the zlib that Python was built with."""

import zlib
from collections.abc import Generator, Iterable, Iterator

from gcsync.archives.packers.recipes import Flushing, Recipe
from gcsync.archives.strings import in_pieces_of
from gcsync.protocol.archives import PIGZ_BLOCK_BYTES

_DICTIONARY_BYTES = 32 << 10


def is_zlib_ng() -> bool:
    """Unlike zlib's, the output of zlib-ng depends on how its input is cut into pieces."""
    return "zlib-ng" in zlib.ZLIB_RUNTIME_VERSION or hasattr(zlib, "ZLIBNG_VERSION")


def pack(recipe: Recipe, content: Iterable[bytes]) -> Generator[bytes, None, None]:
    if recipe.flushing in (Flushing.PIGZ, Flushing.SYNCED_BLOCKS):
        yield from _pack_in_blocks(recipe, content)
        return
    state = _start(recipe)
    for piece in in_pieces_of(recipe.piece_bytes, content) if is_zlib_ng() else content:
        yield state.compress(piece)
    if recipe.flushing is Flushing.AT_END:
        yield state.flush(zlib.Z_SYNC_FLUSH)
    elif recipe.flushing is Flushing.PARTIAL_AT_END:
        yield state.flush(zlib.Z_PARTIAL_FLUSH)
    yield state.flush()


def _start(recipe: Recipe, dictionary: bytes = b"") -> "zlib._Compress":
    settings = recipe.level, zlib.DEFLATED, -recipe.window_bits, recipe.memory_level
    return zlib.compressobj(*settings, recipe.strategy, dictionary)


def _pack_in_blocks(recipe: Recipe, content: Iterable[bytes]) -> Iterator[bytes]:
    dictionary, held = b"", b""
    for piece in content:
        held += piece
        while len(held) > PIGZ_BLOCK_BYTES:
            block, held = held[:PIGZ_BLOCK_BYTES], held[PIGZ_BLOCK_BYTES:]
            state = _start(recipe, dictionary)
            yield state.compress(block) + state.flush(zlib.Z_BLOCK)
            as_pigz = recipe.flushing is Flushing.PIGZ
            yield _pad_as_pigz(state) if as_pigz else state.flush(zlib.Z_SYNC_FLUSH)
            dictionary = block[-_DICTIONARY_BYTES:]
    state = _start(recipe, dictionary)
    yield state.compress(held) + state.flush()


def _pad_as_pigz(state: "zlib._Compress") -> bytes:
    """Fill the last byte of a block as pigz does.

    After an even number of spare bits it adds empty fixed blocks, of ten bits each, and after an
    odd number one empty stored block. Python does not tell that number, but a last empty block
    shows it: its highest set bit is the second after the spare ones.
    """
    ending = int.from_bytes(state.copy().flush(), "little")
    spare = ending.bit_length() - 2
    if spare % 2:
        return state.flush(zlib.Z_SYNC_FLUSH)
    bits = ending & ((1 << spare) - 1)
    while spare % 8:
        bits, spare = bits | 0b010 << spare, spare + 10
    return bits.to_bytes(spare // 8, "little")

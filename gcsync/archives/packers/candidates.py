"""The recipes that may have made a stream, with the likeliest first."""

import itertools
import re
import zlib
from collections.abc import Container, Iterable, Iterator, Sequence

import zstandard

from gcsync.archives.layout import Wrapping
from gcsync.archives.packers import with_xz, with_zlib
from gcsync.archives.packers.recipes import (
    ZSTD_MODES,
    Ascii85Recipe,
    Flushing,
    Packer,
    Recipe,
    XzRecipe,
    ZstdMode,
    ZstdRecipe,
)
from gcsync.archives.strings import String
from gcsync.archives.unpacking import Unwrapped, xz_dictionary_bytes
from gcsync.protocol.archives import MAX_PIECE_BYTES, MAX_ZSTD_LEVEL, ZLIB_PIECE_BYTES

_LEVELS = (6, 9, 1, 5, 4, 3, 2, 7, 8)
_FIRST_LAZY_LEVEL = 4  # below it, zlib's filtered strategy is its default one
_EMPTY_STORED_BLOCK = b"\x00\x00\xff\xff"
_TWO_EMPTY_FIXED_BLOCKS, _TWO_EMPTY_BLOCKS_BITS = 0b011 << 10 | 0b010, 20  # the second is the last
_FLUSH_TO_END_BYTES = 32  # an empty last block, a trailer and a line end
_GLANCE_BYTES = 512 << 10  # in which a packer that works in blocks has flushed
# What programs write at a time: Python's zipfile, tarfile and shutil, among others.
_USUAL_PIECES = (8 << 10, 10240, 64 << 10, 128 << 10, 16 << 10, 32 << 10)
_ADOBE_WINDOW_BITS_OVER_MEMORY_LEVEL = 7
_ZSTD_LEVELS = tuple(dict.fromkeys((3, 19, 1, 9, 6, 10, 15, *range(1, MAX_ZSTD_LEVEL + 1))))
_ZSTD_HEADER_BYTES = 18
_FIRST_LINE = re.compile(rb"([!-z]{1,255})(\r\n|\r|\n)[!-z]")


def _deflate_recipes() -> Iterator[Recipe]:
    def of_zlib(level: int, memory_level: int, strategy: int) -> Recipe:
        return Recipe(Packer.ZLIB, level, Flushing.NEVER, memory_level, strategy)

    def of_memory_level(memory_level: int) -> Iterator[Recipe]:
        for level in _LEVELS:
            yield of_zlib(level, memory_level, zlib.Z_DEFAULT_STRATEGY)
            if level >= _FIRST_LAZY_LEVEL:
                yield of_zlib(level, memory_level, zlib.Z_FILTERED)
        yield of_zlib(6, memory_level, zlib.Z_RLE)  # these two ignore the level
        yield of_zlib(6, memory_level, zlib.Z_HUFFMAN_ONLY)

    for packer, level in itertools.product((Packer.ZLIB, Packer.GNU_GZIP), _LEVELS[:2]):
        yield Recipe(packer, level)
    if with_zlib.is_zlib_ng():
        yield from (Recipe(Packer.ZLIB, piece_bytes=size) for size in _USUAL_PIECES)
    for level in _LEVELS[:3]:
        yield Recipe(Packer.ZLIB, level)
        yield Recipe(Packer.GNU_GZIP, level)
        yield of_zlib(level, 9, zlib.Z_FILTERED)  # Pillow
        yield of_zlib(level, 8, zlib.Z_FILTERED)  # libpng
        yield Recipe(Packer.ZLIB, level, Flushing.PIGZ)
        yield Recipe(Packer.GNU_GZIP, level, Flushing.RSYNCABLE)
    yield Recipe(Packer.ZLIB, 6, Flushing.SYNCED_BLOCKS)
    yield of_zlib(7, 9, zlib.Z_FILTERED)  # ImageMagick
    yield from of_memory_level(8)
    yield from of_memory_level(9)
    for level in _LEVELS:
        yield Recipe(Packer.GNU_GZIP, level)
        yield Recipe(Packer.ZLIB, level, Flushing.PIGZ)
        yield Recipe(Packer.ZLIB, level, Flushing.SYNCED_BLOCKS)
        yield Recipe(Packer.GNU_GZIP, level, Flushing.RSYNCABLE)
    for memory_level in range(7, 0, -1):
        yield from of_memory_level(memory_level)
    for memory_level, level in itertools.product((8, 9, *range(7, 0, -1)), _LEVELS):
        yield of_zlib(level, memory_level, zlib.Z_FIXED)


class DeflateCandidates:
    """Serves the streams of one batch, which mostly have one writer."""

    _REMEMBERED = 4

    def __init__(self) -> None:
        self._recipes = list(dict.fromkeys(_deflate_recipes()))
        self.recent: list[Recipe] = []
        """Those that have worked last."""

    def remember(self, recipe: Recipe) -> None:
        """The window and the last flush are read off each stream, so they are not kept."""
        if recipe.flushing in (Flushing.AT_END, Flushing.PARTIAL_AT_END):
            recipe = recipe._replace(flushing=Flushing.NEVER)
        if recipe.piece_bytes == MAX_PIECE_BYTES:  # too dear a trial for a stream of another writer
            recipe = recipe._replace(piece_bytes=ZLIB_PIECE_BYTES)
        recipe = recipe._replace(window_bits=zlib.MAX_WBITS)
        self.recent = list(dict.fromkeys([recipe, *self.recent]))[: self._REMEMBERED]

    def of(self, stream: Unwrapped) -> Iterator[Recipe]:
        head, packed = stream.head, stream.packed
        first_block_is_dynamic = packed.size > 0 and packed.read(0, 1)[0] & 0b110 == 0b100
        window_bits = max(9, min(8 + (head[0] >> 4), 15)) if head else 15  # zlib has no 8
        last_flush = _last_flush(packed)
        for plain in self._in_order(stream, window_bits):
            if plain.strategy == zlib.Z_FIXED and first_block_is_dynamic:
                continue
            recipe = plain._replace(window_bits=window_bits)
            if (recipe.packer, recipe.flushing) == (Packer.ZLIB, Flushing.NEVER):
                recipe = recipe._replace(flushing=last_flush)
            yield recipe

    def _in_order(self, stream: Unwrapped, window_bits: int) -> Iterator[Recipe]:
        """Those that the stream's looks suggest come first, and of them those that last worked."""
        head, packed = stream.head, stream.packed
        effort = head[1] >> 6 if len(head) > 1 else None
        inner = min(max(packed.size - _FLUSH_TO_END_BYTES, 0), _GLANCE_BYTES)
        in_blocks = _EMPTY_STORED_BLOCK in packed.read(0, inner)
        like_adobe = stream.wrapping is Wrapping.ZLIB and window_bits < zlib.MAX_WBITS
        adobe_memory_level = window_bits - _ADOBE_WINDOW_BITS_OVER_MEMORY_LEVEL

        def doubts(recipe: Recipe) -> tuple[bool, ...]:
            return (
                in_blocks and recipe.flushing not in (Flushing.PIGZ, Flushing.SYNCED_BLOCKS),
                bool(head) and _stated_effort(recipe) != effort,
                bool(stream.chunks) and recipe.flushing is not Flushing.NEVER,
                like_adobe and recipe.memory_level != adobe_memory_level,
            )

        likely = [recipe for recipe in self.recent if not any(doubts(recipe))]
        yield from likely
        rest = dict.fromkeys(self.recent + self._recipes)
        yield from sorted((recipe for recipe in rest if recipe not in likely), key=doubts)


def _last_flush(packed: String) -> Flushing:
    """Tell from the empty blocks at a stream's end how it was flushed before it was closed."""
    length = min(packed.size, _FLUSH_TO_END_BYTES)
    end = packed.read(packed.size - length, length)
    if _EMPTY_STORED_BLOCK in end:
        return Flushing.AT_END
    bits, mask = int.from_bytes(end, "little"), (1 << _TWO_EMPTY_BLOCKS_BITS) - 1
    # Two such blocks, and the zeros that fill their last byte, come just before the trailer.
    for shift in range(max(0, 8 * (length - 14)), 8 * (length - 2)):
        if bits >> shift & mask == _TWO_EMPTY_FIXED_BLOCKS:
            padding = -(shift + _TWO_EMPTY_BLOCKS_BITS) % 8
            if not bits >> shift + _TWO_EMPTY_BLOCKS_BITS & (1 << padding) - 1:
                return Flushing.PARTIAL_AT_END
    return Flushing.NEVER


def _stated_effort(recipe: Recipe) -> int | None:
    """What zlib puts in the top two bits of its header's second byte."""
    if recipe.packer is not Packer.ZLIB:
        return None
    if recipe.strategy >= zlib.Z_HUFFMAN_ONLY:
        return 0
    return (recipe.level > 1) + (recipe.level > 5) + (recipe.level > 6)


def zstd_candidates(
    frame: String, packers: Container[Packer], recent: Sequence[ZstdRecipe]
) -> tuple[list[ZstdRecipe], int]:
    """Return the recipes that would write this frame's header, and the size that it states."""
    try:
        header = zstandard.get_frame_parameters(frame.read(0, _ZSTD_HEADER_BYTES))
    except zstandard.ZstdError:
        return [], 0
    states_size = header.content_size != zstandard.CONTENTSIZE_UNKNOWN
    size = header.content_size if states_size else 0

    def has_window(level: int) -> bool:
        settings = zstandard.ZstdCompressionParameters.from_level(level, source_size=size)
        window = 1 << settings.window_log
        return header.window_size == (min(window, size) if states_size else window)

    recipes = [
        ZstdRecipe(packer, level, mode, header.has_checksum, states_size)
        for level in _ZSTD_LEVELS
        if not header.dict_id and has_window(level)
        for packer, modes in ZSTD_MODES.items()
        if packer in packers
        for mode in modes
        if mode is not ZstdMode.AT_ONCE or (states_size and size <= MAX_PIECE_BYTES)
    ]

    def doubts(recipe: ZstdRecipe) -> tuple[bool, ...]:
        # The program writes a checksum unless it is told not to, and the library the other way.
        by_program = recipe.packer is Packer.ZSTD_PROGRAM
        is_usual = recipe.mode is ZSTD_MODES[recipe.packer][0] or recipe.level == _ZSTD_LEVELS[0]
        return recipe not in recent, by_program != recipe.has_checksum, not is_usual

    return sorted(recipes, key=doubts), size


def xz_candidates(block_header: bytes, content: Iterable[bytes]) -> list[XzRecipe]:
    """The size of the dictionary tells the preset, or leaves two."""
    dictionary_bytes = xz_dictionary_bytes(block_header)
    sizes_so_far = itertools.accumulate(map(len, content))
    if dictionary_bytes > MAX_PIECE_BYTES and any(n > MAX_PIECE_BYTES for n in sizes_so_far):
        return []  # the packer would refuse, but only after it had packed that much
    presets = [p for p, size in enumerate(with_xz.DICTIONARY_BYTES) if size == dictionary_bytes]
    return [XzRecipe(preset, extreme) for extreme in (False, True) for preset in presets[::-1]]


def ascii85_candidates(text: String) -> list[Ascii85Recipe]:
    line = _FIRST_LINE.match(text.read(0, min(text.size, 258)))
    return [Ascii85Recipe(len(line[1]), line[2]) if line else Ascii85Recipe()]

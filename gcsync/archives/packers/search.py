"""Finds the recipe that makes a stream again, bit for bit, by trying the likely ones first.

A wrong recipe shows with the first block that it packs, after some 100 kB of content at most. But
there are hundreds of recipes, and many streams come from packers that we lack. So failed trials
are paid for from a credit, which grows with the bytes that are at stake. Without credit only the
likeliest recipe is tried, and that only if some recipe has worked before.
"""

import contextlib
import itertools
import zlib
from collections.abc import Callable, Collection, Iterable, Iterator

from gcsync.archives.packers import pack
from gcsync.archives.packers.recipes import Flushing, Packer, Recipe
from gcsync.archives.packers.with_gzip import PackerError
from gcsync.archives.strings import String
from gcsync.archives.unpacking import Unwrapped

# Work is counted in bytes of content packed, of which a core does about 20 million a second.
FIRST_CREDIT = 16 << 20
_CREDIT_PER_PACKED_BYTE = 4
_START_COST = {Packer.ZLIB: 2 << 10, Packer.GNU_GZIP: 64 << 10}
_REMEMBERED = 4
_LEVELS = (6, 9, 1, 5, 4, 3, 2, 7, 8)
_FIRST_LAZY_LEVEL = 4  # below it, zlib's filtered strategy is its default one
_EMPTY_STORED_BLOCK = b"\x00\x00\xff\xff"
_FLUSH_TO_END_BYTES = 32  # an empty last block, a trailer and a line end
_GLANCE_BYTES = 512 << 10  # in which a packer that works in blocks has flushed


def _all_recipes() -> Iterator[Recipe]:
    def with_zlib(level: int, memory_level: int, strategy: int) -> Recipe:
        return Recipe(Packer.ZLIB, level, Flushing.NEVER, memory_level, strategy)

    def of_memory_level(memory_level: int) -> Iterator[Recipe]:
        for level in _LEVELS:
            yield with_zlib(level, memory_level, zlib.Z_DEFAULT_STRATEGY)
            if level >= _FIRST_LAZY_LEVEL:
                yield with_zlib(level, memory_level, zlib.Z_FILTERED)
        yield with_zlib(6, memory_level, zlib.Z_RLE)  # these two ignore the level
        yield with_zlib(6, memory_level, zlib.Z_HUFFMAN_ONLY)

    for packer, level in itertools.product((Packer.ZLIB, Packer.GNU_GZIP), _LEVELS[:2]):
        yield Recipe(packer, level)
    for level in _LEVELS[:3]:
        yield Recipe(Packer.ZLIB, level)
        yield Recipe(Packer.GNU_GZIP, level)
        yield with_zlib(level, 9, zlib.Z_FILTERED)  # Pillow
        yield with_zlib(level, 8, zlib.Z_FILTERED)  # libpng
        yield Recipe(Packer.ZLIB, level, Flushing.PIGZ)
        yield Recipe(Packer.GNU_GZIP, level, Flushing.RSYNCABLE)
    yield Recipe(Packer.ZLIB, 6, Flushing.SYNCED_BLOCKS)
    yield with_zlib(7, 9, zlib.Z_FILTERED)  # ImageMagick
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
        yield with_zlib(level, memory_level, zlib.Z_FIXED)


def _stated_effort(recipe: Recipe) -> int | None:
    """What zlib puts in the top two bits of its header's second byte."""
    if recipe.packer is not Packer.ZLIB:
        return None
    if recipe.strategy >= zlib.Z_HUFFMAN_ONLY:
        return 0
    return (recipe.level > 1) + (recipe.level > 5) + (recipe.level > 6)


class RecipeSearch:
    """Serves the streams of one batch, which mostly have one writer."""

    def __init__(self, packers: Collection[Packer], credit: int = FIRST_CREDIT) -> None:
        self._recipes = [r for r in dict.fromkeys(_all_recipes()) if r.packer in packers]
        self._recent: list[Recipe] = []
        self.credit = credit
        self._work = 0

    def find(self, stream: Unwrapped, content: Callable[[], Iterable[bytes]]) -> Recipe | None:
        """A recipe that makes the stream's deflate data from `content()`."""
        head, packed = stream.head, stream.packed
        self.credit += _CREDIT_PER_PACKED_BYTE * packed.size
        first_block_is_dynamic = packed.size > 0 and packed.read(0, 1)[0] & 0b110 == 0b100
        last = min(packed.size, _FLUSH_TO_END_BYTES)
        flushed = _EMPTY_STORED_BLOCK in packed.read(packed.size - last, last)
        window_bits = max(9, min(8 + (head[0] >> 4), 15)) if head else 15  # zlib has no 8
        for number, plain in enumerate(self._in_order(stream)):
            if self.credit <= 0 and (number or not self._recent):
                break
            if plain.strategy == zlib.Z_FIXED and first_block_is_dynamic:
                continue
            recipe = plain._replace(window_bits=window_bits)
            if flushed and (recipe.packer, recipe.flushing) == (Packer.ZLIB, Flushing.NEVER):
                recipe = recipe._replace(flushing=Flushing.AT_END)
            self._work = _START_COST[recipe.packer]
            if self._makes(recipe, packed, content()):
                self._recent = list(dict.fromkeys([plain, *self._recent]))[:_REMEMBERED]
                self.credit += self._work
                return recipe
            self.credit -= self._work
        return None

    def _in_order(self, stream: Unwrapped) -> Iterator[Recipe]:
        """Those that the stream's looks suggest come first, and of them those that last worked."""
        head, packed, recent = stream.head, stream.packed, self._recent
        effort = head[1] >> 6 if len(head) > 1 else None
        inner = min(max(packed.size - _FLUSH_TO_END_BYTES, 0), _GLANCE_BYTES)
        in_blocks = _EMPTY_STORED_BLOCK in packed.read(0, inner)

        def doubts(recipe: Recipe) -> tuple[bool, ...]:
            return (
                in_blocks and recipe.flushing not in (Flushing.PIGZ, Flushing.SYNCED_BLOCKS),
                bool(head) and _stated_effort(recipe) != effort,
                bool(stream.chunks) and recipe.flushing is not Flushing.NEVER,
            )

        likely = [recipe for recipe in recent if not any(doubts(recipe))]
        yield from likely
        rest = (recipe for recipe in dict.fromkeys(recent + self._recipes) if recipe not in likely)
        yield from sorted(rest, key=doubts)

    def _makes(self, recipe: Recipe, packed: String, content: Iterable[bytes]) -> bool:
        at = 0
        try:
            with contextlib.closing(pack(recipe, self._counted(content))) as output:
                for piece in filter(None, output):
                    if at + len(piece) > packed.size or piece != packed.read(at, len(piece)):
                        return False
                    at += len(piece)
        except PackerError:
            return False
        return True

    def _counted(self, content: Iterable[bytes]) -> Iterator[bytes]:
        for piece in content:
            self._work += len(piece)
            yield piece

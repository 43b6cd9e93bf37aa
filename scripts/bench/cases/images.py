"""Seeded disk images that are mostly zeros, written out in full or with holes."""

import random
from pathlib import Path

from bench.cases.case import GIB, KIB, MIB, Builder, Case

_BLOCK = 4 * KIB
_FILES = 60  # of up to 32 blocks each: about 4 MB of data in an image of any size


def _add_file(blocks: dict[int, bytes], rng: random.Random, size: int) -> None:
    content = rng.randbytes(rng.randrange(1, 16 * _BLOCK))
    content = content.hex().encode() if rng.random() < 0.5 else content * 2
    first = rng.randrange(size // _BLOCK - 32)
    for number, start in enumerate(range(0, len(content), _BLOCK), first):
        blocks[number] = content[start : start + _BLOCK].ljust(_BLOCK, b"\0")


def _write(path: Path, blocks: dict[int, bytes], size: int, sparse: bool) -> None:
    with path.open("wb") as file:
        if sparse:
            file.truncate(size)
        else:
            file.write(bytes(size))
        for number, block in sorted(blocks.items()):
            file.seek(number * _BLOCK)
            file.write(block)


def _image(size: int, *, sparse: bool) -> Builder:
    """Between the versions some blocks are patched, some are freed and a few files are added."""

    def build(old: Path, new: Path) -> None:
        rng = random.Random(20)
        blocks: dict[int, bytes] = {}
        for _ in range(_FILES):
            _add_file(blocks, rng, size)
        _write(old, blocks, size, sparse)
        touched = rng.sample(sorted(blocks), 60)
        for number in touched[:40]:
            block, place = blocks[number], rng.randrange(_BLOCK - 16)
            blocks[number] = block[:place] + rng.randbytes(16) + block[place + 16 :]
        for number in touched[40:]:
            del blocks[number]
        for _ in range(4):
            _add_file(blocks, rng, size)
        _write(new, blocks, size, sparse)

    return build


IMAGES = (
    Case("dense-image", "disk image, 94% zeros, written out", _image(64 * MIB, sparse=False)),
    Case("sparse-image", "disk image, 98% holes", _image(GIB // 4, sparse=True)),
)

"""Made files with a known number of edits, from a few megabytes to gigabytes."""

import itertools
import random
import shutil
from pathlib import Path

import numpy as np

from bench.cases.case import GIB, KIB, MIB, Builder, Case, in_memory
from bench.cases.edits import INDELS, write_edited, write_random
from bench.cases.releases import real_cases

_SIZE = 32 * MIB
_PAGE = 4 * KIB


def _edited_json(old: Path, new: Path) -> None:
    real_cases()["ec2-json"].build(old, new)
    write_edited(old, new, 300)


def _small_json(old: Path, new: Path) -> None:
    real_cases()["ec2-json"].build(old, new)
    old.write_bytes(old.read_bytes()[-190_000:])
    write_edited(old, new, 5)


def _genome(old: Path, new: Path) -> None:
    write_random(old, 8 * MIB, seed=1)
    old.write_bytes(old.read_bytes().translate(b"ACGT" * 64))
    write_edited(old, new, 500, kinds=INDELS, alphabet=b"ACGT")


def _shuffled() -> tuple[bytes, bytes]:
    rng = random.Random(2)
    old = rng.randbytes(_SIZE)
    cuts = [0, *sorted(rng.sample(range(1, _SIZE), 19)), _SIZE]
    pieces = [old[start:end] for start, end in itertools.pairwise(cuts)]
    rng.shuffle(pieces)
    return old, b"".join(pieces)


def _appended() -> tuple[bytes, bytes]:
    new = random.Random(3).randbytes(_SIZE + 10_000)
    return new[:_SIZE], new


def _identical(old: Path, new: Path) -> None:
    write_random(old, _SIZE, seed=4)
    shutil.copyfile(old, new)


def _scattered(size: int, edits: int) -> Builder:
    def build(old: Path, new: Path) -> None:
        write_random(old, size, seed=5)
        write_edited(old, new, edits)

    return build


def _unrelated(size: int) -> Builder:
    def build(old: Path, new: Path) -> None:
        write_random(old, size, seed=6)
        write_random(new, size, seed=7)

    return build


def _first_copy(size: int) -> Builder:
    return lambda _old, new: write_random(new, size, seed=8)


def _sparse_floats() -> tuple[bytes, bytes]:
    rng = np.random.RandomState(9)  # its stream is the same in every numpy release
    values = rng.normal(size=4_000_000).astype("<f4")
    old = values.tobytes()
    changed = rng.choice(len(values), len(values) // 1000, replace=False)
    values[changed] = rng.normal(size=len(changed))
    return old, values.tobytes()


def _sparse_weights() -> tuple[bytes, bytes]:
    rng = np.random.RandomState(12)
    values = np.concatenate([rng.normal(0, 0.02, 10**6).astype("<f2") for _ in range(80)])
    old = values.tobytes()
    changed = rng.randint(len(values), size=len(values) // 100)
    values[changed] += rng.normal(0, 0.001, len(changed)).astype("<f2")
    return old, values.tobytes()


def _peppered(size: int) -> Builder:
    """One byte is changed, at a random place, in every 2 KiB."""

    def build(old: Path, new: Path) -> None:
        write_random(old, size, seed=10)
        content = np.fromfile(old, np.uint8)
        rng = np.random.RandomState(10)
        starts = np.arange(0, size, 2 * KIB)
        places = starts + rng.randint(2 * KIB, size=len(starts))
        content[places] ^= rng.randint(1, 256, len(places), np.uint8)
        content.tofile(new)

    return build


def _rewritten_pages(old: Path, new: Path) -> None:
    pages = 256 * MIB // _PAGE
    write_random(old, pages * _PAGE, seed=11)
    shutil.copyfile(old, new)
    rng = random.Random(11)
    with new.open("r+b") as file:
        for page in rng.sample(range(pages), pages // 100):
            file.seek(page * _PAGE)
            file.write(rng.randbytes(_PAGE))


MADE = (
    Case("json-edits", "ec2-json's old file, 300 one-byte edits", _edited_json),
    Case("small-json-edits", "190 kB of JSON, 5 one-byte edits", _small_json),
    Case("acgt-indels", "8 MiB of random ACGT, 500 one-byte indels", _genome),
    Case("random-edits", "32 MiB random, 100 one-byte edits", _scattered(_SIZE, 100)),
    Case("shuffled", "32 MiB cut in 20 pieces and shuffled", in_memory(_shuffled)),
    Case("appended", "10 kB appended to 32 MiB", in_memory(_appended)),
    Case("unrelated", "32 MiB over an unrelated file", _unrelated(_SIZE)),
    Case("identical", "32 MiB over the same content", _identical),
    Case("small-unchanged", "1 kB over the same content", _scattered(1000, 0)),
    Case("float32-sparse", "4 million floats, 0.1% replaced", in_memory(_sparse_floats)),
    Case("array-160m", "160 MB of float16, 1% changed", in_memory(_sparse_weights)),
    Case("pages-256m", "256 MiB, 1% of its pages rewritten", _rewritten_pages),
    Case("first-copy-256m", "256 MiB random, no old file", _first_copy(256 * MIB)),
    Case("peppered-256m", "256 MiB, one byte changed in every 2 KiB", _peppered(256 * MIB)),
    Case("peppered-512m", "512 MiB, one byte changed in every 2 KiB", _peppered(512 * MIB)),
    Case("gib-edits", "1 GiB, 100 one-byte edits", _scattered(GIB, 100)),
    Case("gib-first-copy", "1 GiB, no old file", _first_copy(GIB)),
    Case("gib-unrelated", "1 GiB over an unrelated file", _unrelated(GIB)),
    Case("tenth-gib-edits", "0.1 GiB, 100 one-byte edits", _scattered(GIB // 10, 100)),
    Case("gib-10k-edits", "1 GiB, 10,000 one-byte edits", _scattered(GIB, 10_000)),
    Case("gib-100k-edits", "1 GiB, 100,000 one-byte edits", _scattered(GIB, 100_000)),
    Case("gib-1m-edits", "1 GiB, 1,000,000 one-byte edits", _scattered(GIB, 1_000_000)),
    Case("past-4-gib", "4.25 GiB, 100 one-byte edits", _scattered(17 * GIB // 4, 100)),
)

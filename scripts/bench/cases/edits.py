"""Seeded random files and one-byte edits, streamed so that any size fits in memory."""

import random
import shutil
from collections.abc import Sequence
from pathlib import Path
from typing import Literal

import numpy as np

from bench.cases.case import MIB

Edit = Literal["insert", "delete", "replace"]

INDELS: tuple[Edit, ...] = ("insert", "delete")
ANY_EDIT: tuple[Edit, ...] = (*INDELS, "replace")
_ANY_BYTE = bytes(range(256))
_CHUNK = 4 * MIB


def write_random(path: Path, size: int, seed: int) -> None:
    source = np.random.PCG64(seed)  # its raw stream is the same in every numpy release
    with path.open("wb") as file:
        for _ in range(0, size, _CHUNK):
            file.write(source.random_raw(_CHUNK // 8).data)
        file.truncate(size)


def write_edited(
    old: Path,
    new: Path,
    edits: int,
    *,
    kinds: Sequence[Edit] = ANY_EDIT,
    alphabet: bytes = _ANY_BYTE,
) -> None:
    """Copy `old` to `new` with one-byte edits at distinct, uniformly drawn places."""
    rng = random.Random(edits)
    with old.open("rb") as source, new.open("wb") as target:
        for place in sorted(rng.sample(range(old.stat().st_size), edits)):
            while gap := place - source.tell():
                target.write(source.read(min(gap, _CHUNK)))
            byte = source.read(1)
            match rng.choice(kinds):
                case "insert":
                    target.write(bytes([rng.choice(alphabet)]) + byte)
                case "replace":
                    target.write(bytes([rng.choice(alphabet.replace(byte, b""))]))
        shutil.copyfileobj(source, target, _CHUNK)

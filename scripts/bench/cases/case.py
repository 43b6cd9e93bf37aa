"""What a case is: a recipe for an old and a new version of one file or folder."""

from collections.abc import Callable
from dataclasses import dataclass
from pathlib import Path

KIB = 1 << 10
MIB = 1 << 20
GIB = 1 << 30

Builder = Callable[[Path, Path], None]
"""Writes the old and the new version at the two paths. A first copy has no old version."""


@dataclass(frozen=True)
class Case:
    name: str
    about: str
    build: Builder


def in_memory(make: Callable[[], tuple[bytes, bytes]]) -> Builder:
    """A builder from a function that returns both versions."""

    def build(old: Path, new: Path) -> None:
        for path, content in zip((old, new), make(), strict=True):
            path.write_bytes(content)

    return build

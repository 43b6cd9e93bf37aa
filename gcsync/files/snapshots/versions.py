"""What a path holds, in a form that can be compared across machines and across time."""

from collections.abc import Container, Iterable, Iterator
from typing import NamedTuple

from gcsync.files.listing.entries import FOLDER, KIND_BITS


class Version(NamedTuple):
    mode: int
    """The kind and the permissions."""
    size: int = 0
    time: int = 0
    """A file's mtime. It is carried like a mode, and never compared for which is later."""
    content: bytes = b""
    """A file's digest, a link's target, or the lines of a folder's ignore files."""

    @property
    def kind(self) -> int:
        return self.mode & KIND_BITS


UNKNOWN = Version(0)
"""Something that could not be read, or is never synced. It and all below it are left alone."""

Snapshot = dict[bytes, Version]
"""By path. With each path, it holds the folders above it."""


def is_folder(version: Version | None) -> bool:
    return version is not None and version.kind == FOLDER


def same_content(one: Version | None, other: Version | None) -> bool:
    """Whether two versions differ at most in mode and time. Any two folders do."""
    if one is None or other is None:
        return one is other
    return one.kind == other.kind and (one.kind == FOLDER or one.content == other.content)


def ancestors(path: bytes) -> Iterator[bytes]:
    """The folders above a path, the nearest first."""
    while path := path.rpartition(b"/")[0]:
        yield path


def is_within(path: bytes, roots: Container[bytes]) -> bool:
    """Whether a path is one of `roots`, or lies below one."""
    return path in roots or any(folder in roots for folder in ancestors(path))


def in_order(paths: Iterable[bytes]) -> list[bytes]:
    """Depth first and by name, so that all that a folder holds follows it at once."""
    return sorted(paths, key=lambda path: path.replace(b"/", b"\0"))

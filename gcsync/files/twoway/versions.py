"""What a path holds, in a form that can be compared across machines and across time."""

from collections.abc import Iterable, Sequence
from typing import NamedTuple

from gcsync.files.listing.entries import FILE, FOLDER, KIND_BITS


class EntryVersion(NamedTuple):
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


UNKNOWN = EntryVersion(0)
"""Something that could not be read, or is never synced. It and all below it are left alone."""

_USUAL_MODES = {FILE: FILE | 0o644, FOLDER: FOLDER | 0o755}

Snapshot = dict[bytes, EntryVersion]
"""By path. With each path, it holds the folders above it."""


def is_folder(version: EntryVersion | None) -> bool:
    return version is not None and version.kind == FOLDER


def same_content(one: EntryVersion | None, other: EntryVersion | None) -> bool:
    """Whether two versions differ at most in mode and time. Any two folders do."""
    if one is None or other is None:
        return one is other
    return one.kind == other.kind and (one.kind == FOLDER or one.content == other.content)


def fill_in(
    tree: Snapshot, others: Sequence[Snapshot], has_modes: bool, has_times: bool
) -> Snapshot:
    """What a disk cannot store is taken from the first of `others` that knows: it is no change."""
    if has_modes and has_times:
        return tree
    filled = {}
    for path, version in tree.items():
        known = [
            other[path] for other in others if path in other and other[path].kind == version.kind
        ]
        if not has_modes and version.kind in _USUAL_MODES:
            version = version._replace(mode=known[0].mode if known else _USUAL_MODES[version.kind])
        if not has_times and version.kind == FILE:
            times = (one.time for one in known if one.content == version.content)
            version = version._replace(time=next(times, version.time))
        filled[path] = version
    return filled


def in_order(paths: Iterable[bytes]) -> list[bytes]:
    """Depth first and by name, so that all that a folder holds follows it at once."""
    return sorted(paths, key=lambda path: path.replace(b"/", b"\0"))

"""Keeps an old name until its new one has arrived, across all the passes of a run.

Within one pass the receiver of a push does that. But it knows only what it is offered, and not what
failed in an earlier pass, could not be read, or must wait.
"""

from collections.abc import Iterable

from gcsync.files.disk.names import quoted, split
from gcsync.files.listing.entries import FILE
from gcsync.files.twoway.differences import Trees
from gcsync.files.twoway.observation import Observation
from gcsync.files.twoway.repositories import unit_of
from gcsync.files.twoway.versions import UNKNOWN, EntryVersion, is_folder, same_content

_NEVER_A_NEW_NAME = b"lost+found"


class Awaited:
    """What one side has yet to get. An entry that is like any of it may be its only copy there."""

    def __init__(self, side: int) -> None:
        self._side = side
        self._by_sign: dict[object, bytes] = {}
        self._anything: bytes | None = None  # an unread entry, which may hold anything

    def __bool__(self) -> bool:
        return bool(self._by_sign or self._anything)

    def add(self, path: bytes, version: EntryVersion) -> None:
        self._by_sign.update(dict.fromkeys(_signs(path, version), path))

    def add_blocked(self, paths: Iterable[bytes], trees: Trees) -> None:
        """Take in the paths that get no step. Those that the other side has changed count."""
        for path in paths:
            version = trees[1 - self._side].get(path, UNKNOWN)
            is_new = version != UNKNOWN and not same_content(version, trees.agreed.get(path))
            if is_new and (path not in trees[self._side] or not unit_of(path)):
                self.add(path, version)

    def add_unread(self, other_side: Observation, trees: Trees) -> None:
        for path, size in other_side.unread.items():
            name = split(path)[1]
            if size is not None:
                self._by_sign.update(
                    dict.fromkeys([("name", name), ("unread", size), *[size] * bool(size)], path)
                )
            elif path not in trees.agreed and name != _NEVER_A_NEW_NAME:
                self._anything = path

    def reason_not_to_replace(self, path: bytes, version: EntryVersion) -> str | None:
        """A file may have been renamed, and a new one have taken its name."""
        if version.kind != FILE or not version.size or unit_of(path):
            return None
        other = self._by_sign.get(version.content) or self._by_sign.get(("unread", version.size))
        if other is None or other == path:
            return None
        return (
            f"its old version may be the only copy there of {quoted(other)}, which has not arrived"
        )

    def reason_to_keep(self, path: bytes, version: EntryVersion) -> str | None:
        if self._anything is not None:
            return f"{quoted(self._anything)} cannot be read, and may hold it under a new name"
        signs = _signs(path, version) if self._by_sign else ()
        if other := next(filter(None, map(self._by_sign.get, signs)), None):
            return f"it may be an old name of {quoted(other)}, which has not arrived"
        return None


def _signs(path: bytes, version: EntryVersion) -> list[object]:
    """A renamed file keeps its content. One that was edited too may keep its name or its size."""
    if is_folder(version):
        return []
    if unit_of(path):  # all repositories have files of the same names and sizes
        return [(".git", version.content)]
    by_content = [version.content, version.size] if version.size else []
    return [("name", split(path)[1]), *(by_content if version.kind == FILE else [version.content])]

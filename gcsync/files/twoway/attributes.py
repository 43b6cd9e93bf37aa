"""Keeps the modes and times that a disk makes up from looking like changes.

Such a value is replaced by one that is known for the same entry: the other side's, or the agreed
one. A new entry has neither. It may be a private file under a new name, so it gets no permission
that the entries which it may come from lack.
"""

import collections
from collections.abc import Hashable, Iterator, Sequence

from gcsync.files.disk.names import split
from gcsync.files.listing.entries import FILE, FOLDER
from gcsync.files.twoway.conflicts import original_of
from gcsync.files.twoway.differences import Trees
from gcsync.files.twoway.observation import Observation
from gcsync.files.twoway.versions import EntryVersion, Versions

_MOST_OPEN = {FILE: FILE | 0o666, FOLDER: FOLDER | 0o777}
_OWNERS_OWN = {FILE: 0o600, FOLDER: 0o700}


def fill_in(trees: Trees, views: Sequence[Observation], carries_modes: bool, umask: int) -> Trees:
    """Return the trees without made-up values. Modes that are not carried never differ."""
    disks = [disk for view in views for disk in view.disks.values()]
    if carries_modes and all(disk.keeps_modes and disk.keeps_times for disk in disks):
        return trees
    filled = Trees(dict(trees.local), dict(trees.remote), trees.agreed)
    for side in 1, 0:  # if neither side knows a value, the local side takes the remote side's
        origins = _Origins(trees, side, views[1 - side])
        for path, version in trees[side].items():
            disk, other_disk = views[side].disk_at(path), views[1 - side].disk_at(path)
            if disk is None or version.kind not in _MOST_OPEN:
                continue
            other, old = (
                _of_kind(version, tree.get(path)) for tree in (filled[1 - side], trees[2])
            )
            if not (disk.keeps_modes and carries_modes):
                if (
                    other
                    and other_disk
                    and (side == 0 or (other_disk.keeps_modes and carries_modes))
                ):
                    mode = other.mode
                elif old:
                    mode = old.mode
                elif carries_modes:
                    mode = version.mode & _MOST_OPEN[version.kind] & ~umask
                    mode &= origins.mode_for(path, version) | _OWNERS_OWN[version.kind]
                else:  # should modes be carried later, each side will seem to have narrowed this
                    mode = version.mode | (other.mode if other else 0)
                version = version._replace(mode=mode)
            if not disk.keeps_times and version.kind == FILE:
                is_exact = side == 0 or (other_disk is not None and other_disk.keeps_times)
                known = (one for one in (other if is_exact else None, old) if one)
                times = (one.time for one in known if one.content == version.content)
                version = version._replace(time=next(times, version.time))
            filled[side][path] = version
    return filled


def _of_kind(version: EntryVersion, other: EntryVersion | None) -> EntryVersion | None:
    return other if other is not None and other.kind == version.kind else None


class _Origins:
    """The narrowest modes of the entries that a new one on one side may have been made from."""

    def __init__(self, trees: Trees, side: int, other_view: Observation) -> None:
        self._trees, self._side, self._other_view = trees, side, other_view
        self._modes: dict[Hashable, int] | None = None

    def mode_for(self, path: bytes, version: EntryVersion) -> int:
        if self._modes is None:
            self._modes = self._index()
        likely = [self._modes[sign] for sign in _signs(path, version) if sign in self._modes]
        if not likely:
            return self._modes.get(version.kind, -1)
        return likely[0] & likely[-1]

    def _index(self) -> dict[Hashable, int]:
        own, agreed = self._trees[self._side], self._trees.agreed
        modes = collections.defaultdict[Hashable, int](lambda: -1)
        real: Versions = {
            path: version
            for path, version in self._trees[1 - self._side].items()
            if (disk := self._other_view.disk_at(path)) and disk.keeps_modes
        }
        for path, version in *agreed.items(), *real.items():
            for sign in _signs(path, version):
                modes[sign] &= version.mode
            if path in agreed and path not in own:  # it may have been renamed and edited
                modes[version.kind] &= version.mode
        return modes


def _signs(path: bytes, version: EntryVersion) -> Iterator[Hashable]:
    if version.kind == FILE and version.size:
        yield version.content
    yield version.kind, split(original_of(path))[1]

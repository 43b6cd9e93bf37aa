"""Proposes, by names and times, the receiver's files that a new file may be the next version of.

Each folder of the source has a few *related folders* at the receiver: itself, and those of the same
series, such as `checkpoint-1900` for `checkpoint-2000`. A folder inside inherits the relation. A
new file's *relatives* are its namesakes in the related folders, and its neighbours in its own
series there. Whether the source still has them does not matter.

The disk is asked directly, since a transfer scans nothing beside its own sources. A folder's names
are read once, and only a bounded number of its entries is looked at more closely.
"""

import bisect
import contextlib
import itertools
import os
import stat
from collections.abc import Callable, Iterable, Iterator, Sequence
from typing import NamedTuple

from gcsync.files.disk import partials
from gcsync.files.disk.names import ITSELF, ancestors, join, split
from gcsync.files.disk.tree import Tree
from gcsync.files.listing.entries import BASE, FILE, FOLDER
from gcsync.files.listing.reader import Piece
from gcsync.files.plan.changes import Plan
from gcsync.files.reuse.naming import NameIndex, extension, natural_order

MOST_RELATIVES = 4
LARGE_BYTES = 64 << 10  # from here on, a name need not be of the same series
_MOST_DATED = 2000  # entries of one series or extension among which the newest is looked for
_SIZE_RATIO = 16  # a file that is so much smaller or larger helps little, or costs much
_FEW_NAMES = 10_000  # a folder with fewer is read again for each batch

MayUse = Callable[[bytes, bytes, bool], bool]
"""Gets an existing path, the path that it would have in the source, and whether it is a folder."""


class Relatives:
    """Besides the base of `tree`, the folders `beside` may hold old versions of the sources.

    Each of the folders `within` may be an old version of any source folder. With `series_only`,
    nothing outside a file's own source folder is proposed unless it is of the file's series.
    """

    def __init__(
        self,
        tree: Tree,
        plan: Plan,
        may_use: MayUse,
        beside: Sequence[bytes] = (),
        within: Sequence[bytes] = (),
        series_only: bool = False,
    ) -> None:
        self._source, self._may_use, self._series_only = plan.source, may_use, series_only
        self._beside, self._within = beside, within
        self._new_folders = set(plan.new_folders)
        self._disk = DiskNames(tree, map(plan.source.path, plan.new_folders))
        self._related: dict[int, list[bytes]] = {}

    def note_arrivals(self, files: Iterable[int]) -> None:
        """Let the files of a finished batch be relatives of later ones."""
        parents = {self._source.parents[index] for index in files}
        self._disk.refresh(self._source.folders[parent].path for parent in parents)
        self._related.clear()

    def may_have_any(self, index: int) -> bool:
        """Answer quickly, for the many files of a first copy."""
        return bool(self._folders(self._source.parents[index]))

    def of(self, index: int, most: int = MOST_RELATIVES) -> list[Piece]:
        """Return a few relatives of a file of the source, the likeliest first."""
        size = self._source.sizes[index]
        fitting = (
            Piece.found(self._disk.tree, path, status)
            for path, status in self._candidates(index, FILE)
            if size / _SIZE_RATIO <= status.st_size <= size * _SIZE_RATIO
        )
        return list(itertools.islice(fitting, most))

    def _folders(self, index: int) -> list[bytes]:
        """Return the related folders of a folder of the source, leaving out empty ones."""
        if index not in self._related:
            source = self._source
            if index == BASE:
                related = [*self._within, b"", *self._beside]
            elif source.names[index] == ITSELF:
                related = [*self._within, ITSELF, *self._beside]
            else:
                others = (path for path, _ in self._candidates(index, FOLDER))
                related = [*itertools.islice(others, MOST_RELATIVES - 1)]
                related.insert(
                    len(related) if index in self._new_folders else 0, source.path(index)
                )
                related[:0] = self._within if index in source.roots else ()
            self._related[index] = [path for path in related if self._disk.index(path).names]
        return self._related[index]

    def _candidates(self, index: int, kind: int) -> Iterator[tuple[bytes, os.stat_result]]:
        source, is_folder = self._source, kind == FOLDER
        seen, own_folder = {source.path(index)}, source.folders[source.parents[index]].path
        for path in self._paths(index, kind):
            name = split(path)[1]
            if path in seen or partials.is_partial(name):
                continue
            seen.add(path)
            if (status := self._disk.status(path)) is None or stat.S_IFMT(status.st_mode) != kind:
                continue
            if self._may_use(path, join(own_folder, name), is_folder):
                yield path, status

    def _paths(self, index: int, kind: int) -> Iterator[bytes]:
        """Yield the best of each related folder, then the second best of each, and so on."""
        source, disk, own_path = self._source, self._disk, self._source.path(index)
        name, size = source.names[index], source.sizes[index] if kind == FILE else None
        folders = self._folders(source.parents[index])

        def of_folder(folder: bytes) -> Iterator[bytes]:
            if name in disk.index(folder) and join(folder, name) != own_path:
                yield join(folder, name)
            yield from (join(folder, other) for other in disk.nearest_in_series(folder, name, size))

        for row in itertools.zip_longest(*map(of_folder, folders)):
            yield from filter(None, row)
        if size is None or size < LARGE_BYTES or (self._series_only and index in source.roots):
            return
        for folder in folders:
            if self._series_only and folder != split(own_path)[0]:
                continue
            alike = disk.index(folder).beginning_alike(name)
            for other in *alike, *disk.newest_of_extension(folder, name):
                yield join(folder, other)


class _Dated(NamedTuple):
    time: int
    size: int
    name: bytes


class DiskNames:
    """Finds names in the folders of a tree. A folder that cannot be read has none.

    The `unfilled` folders have only just been made, and count as missing until a `refresh`.
    """

    def __init__(self, tree: Tree, unfilled: Iterable[bytes] = ()) -> None:
        self.tree, self._unfilled = tree, set(unfilled)
        self._indexes: dict[bytes, NameIndex] = {}
        self._newest: dict[tuple[bytes, bytes], list[_Dated]] = {}

    def refresh(self, filled: Iterable[bytes]) -> None:
        self._unfilled -= {step for folder in filled for step in (folder, *ancestors(folder))}
        self._indexes = {f: it for f, it in self._indexes.items() if len(it.names) > _FEW_NAMES}
        self._newest = {key: it for key, it in self._newest.items() if key[0] in self._indexes}

    def index(self, folder: bytes) -> NameIndex:
        if folder not in self._indexes:
            names = list[bytes]()
            with contextlib.suppress(OSError):
                names = [] if folder in self._unfilled else self.tree.names(folder)
            if self._unfilled:
                names = [name for name in names if join(folder, name) not in self._unfilled]
            self._indexes[folder] = NameIndex(names)
        return self._indexes[folder]

    def status(self, path: bytes) -> os.stat_result | None:
        with contextlib.suppress(OSError):
            return self.tree.status(path)
        return None

    def nearest_in_series(self, folder: bytes, name: bytes, size: int | None) -> list[bytes]:
        """Return the names just before and after `name`, and the newest of its series.

        Names mislead where they hold hashes, weekdays, or the day before the month. Times mislead
        where files were copied. So the size, if there is one, decides which of the two comes first.
        """
        if not (series := self.index(folder).series(name)):
            return []
        at = bisect.bisect_left(series, natural_order(name), key=natural_order)
        before = [other for other in series[max(0, at - 2) : at][::-1] if other != name]
        after = [other for other in series[at : at + 2] if other != name][:1]
        newest = [it for it in self._newest_of(folder, series[0], series) if it.name != name][:1]
        first = [*before[:1], *(it.name for it in newest)]
        if size is not None and before and newest:
            previous = self.status(join(folder, before[0]))
            if previous and abs(newest[0].size - size) < abs(previous.st_size - size):
                first.reverse()
        return [*first, *after, *before[1:]]

    def newest_of_extension(self, folder: bytes, name: bytes) -> list[bytes]:
        if not (ending := extension(name)):
            return []
        key, alike = b"/" + ending, list[bytes]()
        if (folder, key) not in self._newest:
            alike = [other for other in self.index(folder).names if other.lower().endswith(ending)]
        return [it.name for it in self._newest_of(folder, key, alike)]

    def _newest_of(self, folder: bytes, key: bytes, names: Sequence[bytes]) -> list[_Dated]:
        """Return the two newest of some names, which `key` stands for from now on."""
        if (folder, key) not in self._newest:
            statuses = ((name, self.status(join(folder, name))) for name in names[-_MOST_DATED:])
            dated = [_Dated(it.st_mtime_ns, it.st_size, name) for name, it in statuses if it]
            self._newest[folder, key] = sorted(dated, key=lambda it: it.time)[:-3:-1]
        return self._newest[folder, key]

"""Finds the old version of a new source beside it, in the folder where it lands."""

import contextlib
import heapq
import os
import stat
from collections.abc import Sequence

from gcsync.files.disk import partials
from gcsync.files.disk.names import join
from gcsync.files.disk.tree import Tree
from gcsync.files.listing.entries import FILE, FOLDER
from gcsync.files.listing.reader import Piece
from gcsync.files.plan.changes import Plan
from gcsync.files.reuse.lookalikes import TELLING_SIZE

_MOST_NAMES = 10_000  # to look at
_SAMPLES = 8  # the largest files of a new folder, by which its old name is found
_MOST_PROBES = 20_000  # for those files, in all


class Neighbours:
    """`names` are those in the base of `tree` that may be built on."""

    def __init__(self, tree: Tree, names: Sequence[bytes], plan: Plan) -> None:
        self._tree, self._source = tree, plan.source
        self._files: dict[object, Piece] = {}
        self._former: dict[bytes, bytes] = {}
        source = plan.source
        new = [
            root
            for root in source.roots
            if source.kind(root) != plan.comparison.counterpart_kind(root)
        ]
        sizes = {source.sizes[root] for root in new if source.kind(root) == FILE}
        sizes = {size for size in sizes if size >= TELLING_SIZE}
        others = set(names[:_MOST_NAMES] if new else ()) - {source.names[root] for root in new}
        folders = []
        for name in sorted(name for name in others if not partials.is_partial(name)):
            if (status := self._status(name)) is None:
                continue
            if stat.S_ISDIR(status.st_mode):
                folders.append(name)
            elif stat.S_ISREG(status.st_mode) and status.st_size in sizes:
                piece = Piece.found(tree, name, status)
                self._files[piece.size] = self._files[piece.size, piece.time] = piece
        new_folders = [root for root in new if source.kind(root) == FOLDER]
        del folders[_MOST_PROBES // _SAMPLES // max(len(new_folders), 1) :]
        for root in new_folders:
            if former := self._best_of(folders, root):
                self._former[source.names[root]] = former

    def of(self, index: int) -> Piece | None:
        """Return a file of a source file's size, or a namesake in its source's old folder."""
        if not (self._files or self._former):
            return None
        size, time = self._source.sizes[index], self._source.times[index]
        root, _, rest = self._source.path(index).partition(b"/")
        if not rest:
            return self._files.get((size, time), self._files.get(size))
        if root in self._former and (
            status := self._status(path := join(self._former[root], rest))
        ):
            return Piece.found(self._tree, path, status) if stat.S_ISREG(status.st_mode) else None
        return None

    def _best_of(self, folders: Sequence[bytes], root: int) -> bytes | None:
        if not folders:
            return None
        source = self._source
        files = (index for index in source.descendants(root) if source.kind(index) == FILE)
        samples = {
            source.path(index).partition(b"/")[2]: source.sizes[index]
            for index in heapq.nlargest(_SAMPLES, files, source.sizes.__getitem__)
        }

        def likeness(folder: bytes) -> int:
            found = ((self._status(join(folder, path)), size) for path, size in samples.items())
            return sum(1 + (status.st_size == size) for status, size in found if status)

        best = max(folders, key=likeness)
        return best if likeness(best) >= len(samples) else None

    def _status(self, path: bytes) -> os.stat_result | None:
        with contextlib.suppress(OSError):
            return self._tree.status(path)
        return None

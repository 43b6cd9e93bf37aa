"""Sorts the partial files that earlier transfers left into those to resume from and the rest."""

import contextlib
import stat
from collections.abc import Iterable

from gcsync.files.disk import partials
from gcsync.files.disk.names import join, split
from gcsync.files.disk.partials import Partial, partials_in
from gcsync.files.disk.tree import Tree
from gcsync.files.listing.entries import BASE
from gcsync.files.listing.reader import Piece
from gcsync.files.plan.changes import Plan


class Leftovers:
    """This class only sorts them. The executor removes them."""

    def __init__(self, tree: Tree, plan: Plan) -> None:
        self.resumed: dict[int, Piece] = {}
        """The longest partial file of each wanted file, or else another one of its size."""
        self.useless: list[Partial] = []
        self._partials: dict[int, Partial] = {}
        self._tree, self._plan = tree, plan
        if plan.scan.partials:
            self._sort()

    def take(self, index: int) -> Partial | None:
        """The partial file that entry `index` resumes from, if its owner has gone."""
        partial = self._partials.pop(index, None)
        return None if partial is None or partial.live else partial

    def size_of(self, index: int) -> int:
        return self._partials[index].status.st_size if index in self._partials else 0

    def by_owner(self) -> list[tuple[int, Partial]]:
        """Those not yet taken, the one that is wanted last first."""
        return [(index, self._partials[index]) for index in sorted(self._partials, reverse=True)]

    def writable(self, index: int) -> Partial | None:
        """Its partial file, if writing the whole file over that would change nothing else."""
        source, partial = self._plan.source, self._partials.get(index)
        if partial is None or partial.live or partial.status.st_nlink > 1 or source.note(index):
            return None
        resumes = self._plan.settings.unit == "byte"
        return partial if resumes and partial.status.st_size <= source.sizes[index] else None

    def latecomers(self, folders: Iterable[bytes]) -> list[Partial]:
        """Partial files of our own entries from a transfer that was still ending at our scan."""
        found = []
        for folder in sorted({*folders, *(split(it.path)[0] for it in self._plan.scan.partials)}):
            with contextlib.suppress(OSError):
                found += partials_in(self._tree, folder, self._tree.names(folder))
        found = [partial for partial in found if not partial.live]
        failed = {partial.key for partial in self._partials.values()}
        keys = self._entries_beside(found).keys() - failed
        return [partial for partial in found if partial.key in keys]

    def _entries_beside(self, found: Iterable[Partial]) -> dict[tuple[bytes, bytes], int]:
        """Index the source's entries in these partial files' folders by `partials.key_of`."""
        source, folders = self._plan.source, {split(partial.path)[0] for partial in found}
        return {
            partials.key_of(join(path, source.names[child])): child
            for path, children in source.folders.values()
            if path in folders
            for child in children
        }

    def _sort(self) -> None:
        plan, source, wanted = self._plan, self._plan.source, set(self._plan.files)
        listed = self._entries_beside(plan.scan.partials)
        going = {
            plan.existing.path(index) for index in plan.to_delete if index in plan.existing.folders
        }
        going.update(source.path(index) for index in plan.files + plan.specials)
        for partial in sorted(plan.scan.partials, key=lambda partial: -partial.status.st_size):
            index = listed.get(partial.key, BASE)
            usable = index in wanted and stat.S_ISREG(partial.status.st_mode)
            if usable and index not in self.resumed:
                self._partials[index] = partial
                self.resumed[index] = Piece.found(self._tree, partial.path, partial.status)
            elif index != BASE or partial.abandoned or partial.key[0] in going:
                self.useless += [] if partial.live else [partial]
        files = (partial for partial in self.useless if stat.S_ISREG(partial.status.st_mode))
        by_size = {partial.status.st_size: partial for partial in files if partial.status.st_size}
        for index in plan.files:  # such as an old file that was set aside for this very entry
            if index not in self.resumed and (other := by_size.pop(source.sizes[index], None)):
                self.resumed[index] = Piece.found(self._tree, other.path, other.status)

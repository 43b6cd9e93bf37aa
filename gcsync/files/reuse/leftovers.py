"""Sorts the partial files that earlier transfers left into those to resume from and the rest."""

import contextlib
import os
import stat
from collections.abc import Collection, Iterable

from gcsync.files.disk import partials
from gcsync.files.disk.names import is_name, join, split
from gcsync.files.disk.partials import ForeignPartial, Partial, partials_in
from gcsync.files.disk.tree import Tree
from gcsync.files.listing.entries import BASE, Listing
from gcsync.files.listing.reader import Piece
from gcsync.files.plan.changes import Plan


class Leftovers:
    """This class only sorts them. The executor removes them."""

    def __init__(self, tree: Tree, plan: Plan, temp_folder: bytes | None = None) -> None:
        self.resumed: dict[int, Piece] = {}
        """The longest partial file of each wanted file, or else another one of its size."""
        self.useless: list[Partial] = []
        self._partials: dict[int, Partial] = {}
        self._tree, self._plan = tree, plan
        if plan.scan.partials:
            self._sort()
        if temp_folder is not None:
            self._find_in(temp_folder)
        if plan.settings.partial_dir is not None:
            self._find_foreign(os.fsencode(plan.settings.partial_dir))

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
        is_beside = split(partial.path)[0] == split(source.path(index))[0]
        settings = self._plan.settings
        resumes = settings.unit == "byte" and is_beside and settings.temp_dir is None
        return partial if resumes and partial.status.st_size <= source.sizes[index] else None

    def latecomers(self, folders: Iterable[bytes]) -> list[Partial]:
        """Partial files of our own entries from a transfer that was still ending at our scan."""
        found = []
        for folder in sorted({*folders, *(split(it.path)[0] for it in self._plan.scan.partials)}):
            with contextlib.suppress(OSError):
                found += partials_in(self._tree, folder, self._tree.names(folder))
        found = [partial for partial in found if not partial.live]
        failed = {it.key for it in self._partials.values() if not isinstance(it, ForeignPartial)}
        keys = self._entries_beside(found).keys() - failed
        return [partial for partial in found if partial.key in keys]

    def _entries_beside(
        self, found: Iterable[Partial], listing: Listing | None = None
    ) -> dict[tuple[bytes, bytes], int]:
        """Index the source's entries in these partial files' folders by `partials.key_of`."""
        source, folders = (
            listing or self._plan.source,
            {split(partial.path)[0] for partial in found},
        )
        return {
            partials.key_of(join(path, source.names[child])): child
            for path, children in source.folders.values()
            if path in folders
            for child in children
        }

    def _find_in(self, temp_folder: bytes) -> None:
        """There a partial file is named after its whole path. Other transfers' files stay."""
        found = partials_in(self._tree, temp_folder, self._tree.names(temp_folder))
        source, files = self._plan.source, self._plan.files if found else ()
        wanted = {partials.tag_of(b"/" + source.path(index)): index for index in files}
        for partial in sorted(found, key=lambda partial: -partial.status.st_size):
            if partial.key[1] in wanted and not partial.live:
                self._adopt(wanted[partial.key[1]], partial)

    def _find_foreign(self, name: bytes) -> None:
        """Only a hidden folder that the source lacks is taken to hold nothing but partial files."""
        source, present = self._plan.source, dict[bytes, Collection[bytes]]()
        for index in self._plan.files if is_name(name) and name.startswith(b".") else ():
            folder = join(source.folders[source.parents[index]].path, name)
            with contextlib.suppress(OSError):
                if folder not in present:
                    present[folder] = ()
                    if source.find(folder) is None:
                        present[folder] = set(self._tree.names(folder))
                if source.names[index] in present[folder]:
                    path = join(folder, source.names[index])
                    self._tree.guard.check_write(path)
                    status = self._tree.status(path)
                    is_private = self._tree.guard.covers(status)
                    may_be_the_source = Piece.of(source, index).matches(status)
                    if not (is_private or may_be_the_source):
                        self._adopt(index, ForeignPartial(path, status))

    def _adopt(self, index: int, partial: Partial) -> None:
        if stat.S_ISREG(partial.status.st_mode) and index in self.resumed:
            self.useless.append(partial)
        elif stat.S_ISREG(partial.status.st_mode):
            self._partials[index] = partial
            self.resumed[index] = Piece.found(self._tree, partial.path, partial.status)

    def _safety_copies(self) -> list[Partial]:
        """A sync does not list the file that a copy was kept of, once that has been replaced."""
        plan = self._plan
        sizes = {plan.source.sizes[index] for index in plan.files} - {0}
        alike = [partial for partial in plan.scan.partials if partial.status.st_size in sizes]
        existing = self._entries_beside(alike, plan.existing)
        return [partial for partial in alike if partial.key in existing]

    def _names_in(self, folder: bytes) -> list[bytes]:
        """The disk is asked, since a half patched file may be one that this run does not list."""
        with contextlib.suppress(OSError):
            return self._tree.names(folder)
        return []

    def _sort(self) -> None:
        plan, source, wanted = self._plan, self._plan.source, set(self._plan.files)
        listed = self._entries_beside(plan.scan.partials)
        going = {
            plan.existing.path(index) for index in plan.to_delete if index in plan.existing.folders
        }
        going.update(source.path(index) for index in plan.files + plan.specials)
        kept = self._safety_copies() if plan.settings.two_way else []
        flags = {flag.path for found in plan.comparison.flagged.values() for flag in found}
        unlisted = partials.flags_among(plan.scan.partials, self._names_in)
        unlisted_flags = {flag.path for found in unlisted.values() for flag in found}
        others = (partial for partial in plan.scan.partials if partial.path not in flags)
        for partial in sorted(others, key=lambda partial: -partial.status.st_size):
            index = listed.get(partial.key, BASE)
            usable = index in wanted and stat.S_ISREG(partial.status.st_mode)
            if usable and index not in self.resumed:
                self._partials[index] = partial
                self.resumed[index] = Piece.found(self._tree, partial.path, partial.status)
            elif index != BASE or partial.key[0] in going or partial in kept:
                self.useless += [] if partial.live else [partial]
            elif partial.abandoned and not (partial.live or partial.path in unlisted_flags):
                self.useless.append(partial)
        files = (partial for partial in self.useless if stat.S_ISREG(partial.status.st_mode))
        by_size = {partial.status.st_size: partial for partial in files if partial.status.st_size}
        for index in plan.files:  # such as an old file that was set aside for this very entry
            if index not in self.resumed and (other := by_size.pop(source.sizes[index], None)):
                self.resumed[index] = Piece.found(self._tree, other.path, other.status)

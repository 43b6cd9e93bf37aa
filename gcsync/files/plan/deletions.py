"""Which of the receiver's entries `--delete` may remove. `install.removal` decides when."""

import os
from collections.abc import Callable, Collection, Iterable
from dataclasses import dataclass, field

import numpy as np

from gcsync.files.disk.guard import Guard
from gcsync.files.disk.names import files_first, quoted
from gcsync.files.listing.choice.chooser import from_destination, rules_of
from gcsync.files.listing.entries import ABSENT, BASE, FOLDER, KIND_BITS, LINK, numbers
from gcsync.files.listing.filters import misread, misread_notice
from gcsync.files.plan.comparison import NONE, Comparison

OVER_THE_LIMIT = "--max-delete allows"
"""How the failure that --max-delete causes begins."""


@dataclass
class Protection:
    """What must stay although the sender does not list it."""

    guard: Guard = field(default_factory=Guard)
    exclude: bytes = b""
    paths: set[bytes] = field(default_factory=set)
    """With all below them: what the sender skipped, keys, backups, and the sources."""
    deletable: Callable[[bytes, bool], bool] = lambda path, is_folder: True
    sources: set[bytes] = field(default_factory=set)
    """The sender's sources, where they lie in my tree. Nothing in them is written either."""
    backup_folder: bytes = b""
    """The way to `--backup-dir` from the landing, where it may share names with the source."""


class Deletions:
    """`passed_over` are those of their entries that the settings leave alone."""

    def __init__(
        self, comparison: Comparison, protection: Protection, passed_over: Iterable[int]
    ) -> None:
        self.doomed: set[int] = set()
        """My entries to delete. A folder is among them only if all that it holds is."""
        self.failures: dict[bytes, str] = {}
        self.notices: list[str] = []
        self._comparison, self._protection = comparison, protection
        self._theirs, self._mine = comparison.theirs, comparison.mine
        self._rules = rules_of(comparison.settings)
        if (comparison.settings.delete or comparison.settings.force) and comparison.orphans:
            self._doom(self._not_misread(self._unwanted(passed_over)))
        if self.doomed:
            self._hold_back_if_in_doubt()

    def empties(self, folder: int) -> bool:
        """Whether my folder will be empty once the doomed are gone."""
        return (
            folder not in self._comparison.scan.holding
            and folder not in self._mine.incomplete
            and self.doomed.issuperset(self._mine.folders[folder].children)
        )

    def gives_way(self, folder: int) -> bool:
        """Whether a file may take my folder's name. One that holds only backups becomes one."""
        mine, holding = self._mine, self._comparison.scan.holding
        if self.empties(folder) or not self._comparison.settings.delete:
            return self.empties(folder)
        return (
            folder not in holding
            and folder not in mine.incomplete
            and all(
                child in self.doomed
                or self._is_backup(child)
                or (child in mine.folders and mine.sizes[child] and self.gives_way(child))
                for child in mine.folders[folder].children
            )
        )

    def _unwanted(self, passed_over: Iterable[int]) -> list[int]:
        """The orphans, but for those of which the sender's listing cannot tell.

        Whoever names a symlink as a source may well mean the folder that it points to.
        """
        theirs, mine, protection = self._theirs, self._mine, self._protection
        doubtful = (ABSENT,) if self._comparison.settings.as_rsync else (ABSENT, LINK)
        unread = (top for top in theirs.tops if theirs.kind(top) in doubtful)
        unknown = [*theirs.incomplete, *unread, *passed_over]
        spared = {self._comparison.counterparts[index] for index in unknown} - {NONE}
        spared.update(found for found in map(mine.find, protection.paths) if found is not None)
        for index in mine.folders:  # parents come first
            if index != BASE and mine.parents[index] in spared:
                spared.add(index)
        unwanted, going = [], self._in_the_way()
        for index in self._comparison.orphans:
            parent = mine.parents[index]
            if index in spared or parent in spared or not self._may_go(index, parent in going):
                spared.add(index)
            else:
                unwanted.append(index)
                going.add(index)
        return unwanted

    def _in_the_way(self) -> set[int]:
        """My folders in whose place they have something else."""
        comparison, theirs = self._comparison, self._theirs
        folders = np.isin(
            np.frombuffer(comparison.counterparts, np.int32), list(self._mine.folders)
        )
        others = numbers(theirs.modes) & KIND_BITS != FOLDER
        found = {comparison.counterparts[index] for index in np.flatnonzero(folders & others)}
        return found - {NONE}

    def _may_go(self, index: int, folder_goes: bool) -> bool:
        path, is_folder = self._mine.path(index), index in self._mine.folders
        if not (self._comparison.settings.delete or folder_goes) or self._is_backup(index):
            return False
        if self._rules.protects(from_destination(path), is_folder, folder_goes=folder_goes):
            return False
        return self._protection.deletable(path, is_folder)

    def _is_backup(self, index: int) -> bool:
        settings = self._comparison.settings
        beside = settings.backup and settings.backup_dir is None
        return beside and self._mine.names[index].endswith(os.fsencode(settings.backup_suffix))

    def _not_misread(self, unwanted: list[int]) -> list[int]:
        """A pattern that was written for rsync still protects what its writer meant."""
        mine, spared = self._mine, set[bytes]()
        entries = ((mine.path(index), index in mine.folders) for index in unwanted)
        found = misread(self._protection.exclude, self._comparison.scan.excluded, entries)
        for pattern, paths in found.items():
            self.notices.append(misread_notice(pattern, paths))
            spared.update(paths)
        return [index for index in unwanted if not spared or mine.path(index) not in spared]

    def _doom(self, unwanted: list[int]) -> None:
        mine, unread = self._mine, self._comparison.scan.failures
        for index in reversed(unwanted):
            path = mine.path(index)
            try:
                self._protection.guard.check_write(path)
            except OSError:
                continue
            if path in unread:
                self.failures[path] = f"it cannot be deleted: {unread[path]}"
            elif index not in mine.folders or self.empties(index):
                self.doomed.add(index)

    def _hold_back_if_in_doubt(self) -> None:
        most = self._comparison.settings.max_delete
        if (unread := self._unread_and_new(self._protection.paths)) is not None:
            self.notices.append(
                f"Nothing was deleted, since the source's folder {quoted(unread)} cannot be read "
                "and may hold what seems to be gone: make it readable, or exclude it."
            )
            self.doomed.clear()
        elif most is not None and len(self.doomed) > most:
            top = self._mine.path(min(self.doomed)).partition(b"/")[0]
            in_part = self._comparison.settings.as_rsync
            self.failures[top] = (
                f"{OVER_THE_LIMIT} {most:,} deletions and {len(self.doomed):,} are due, so "
                f"{'the others were left' if in_part else 'nothing was deleted'}"
            )
            self.doomed.intersection_update(self._in_order_of_rsync()[: most * in_part])

    def _in_order_of_rsync(self) -> list[int]:
        """It goes through the folders that stay in order, and empties each from its end."""
        mine, orphans = self._mine, set(self._comparison.orphans)

        def staying_folder(index: int) -> list[tuple[bool, bytes]]:
            while index in orphans:
                index = mine.parents[index]
            return files_first(mine.label(index))

        backwards = sorted(self.doomed, key=lambda i: files_first(mine.label(i)), reverse=True)
        return sorted(backwards, key=staying_folder)

    def _unread_and_new(self, skipped: Collection[bytes]) -> bytes | None:
        """A folder of the sender's that may be one of mine under a new name."""
        comparison, theirs = self._comparison, self._theirs
        for index in sorted(theirs.incomplete):
            known = comparison.counterpart_kind(index) == FOLDER and (
                self._mine.sizes[other := comparison.counterparts[index]]
                or other in self._mine.incomplete
            )
            if not (known or theirs.sizes[index] or theirs.path(index) in skipped):
                return theirs.path(index)
        return None

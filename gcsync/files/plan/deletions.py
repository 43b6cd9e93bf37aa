"""Decides which existing entries `--delete` may remove. `removal` decides when they go."""

import os
from collections.abc import Callable, Collection, Iterable
from dataclasses import dataclass, field

import gcsync.numpy64 as np
from gcsync.files.disk.guard import Guard
from gcsync.files.disk.names import files_first, quoted
from gcsync.files.listing.entries import ABSENT, BASE, FOLDER, KIND_BITS, LINK, numbers
from gcsync.files.listing.filters import misread, misread_notice
from gcsync.files.plan.backups import is_backup_name
from gcsync.files.plan.comparison import Comparison
from gcsync.files.plan.operations import NONE

OVER_THE_LIMIT = "--max-delete allows"
"""How the failure that --max-delete causes begins."""


@dataclass(frozen=True)
class Protection:
    """What must stay although the sender does not list it."""

    guard: Guard = field(default_factory=Guard)
    exclude: bytes = b""
    paths: frozenset[bytes] = frozenset()
    """These stay with all below them: what the sender skipped, keys, backups, and the sources."""
    deletable: Callable[[bytes, bool], bool] = lambda path, is_folder: True
    sources: frozenset[bytes] = frozenset()
    """The sources that lie inside the destination. Nothing in them is written either."""
    by_rule: Callable[[bytes, bool, bool], bool | None] = lambda path, is_folder, folder_goes: None
    """Whether a filter rule protects an entry or puts it at risk. None if no rule matches."""


class Deletions:
    """Nothing is deleted below the source's entries that are `left_alone`, nor what is `wanted`."""

    def __init__(
        self,
        comparison: Comparison,
        protection: Protection,
        left_alone: Iterable[int],
        wanted: Iterable[int],
    ) -> None:
        self.to_delete: set[int] = set()
        """A folder is among them only if all that it holds is."""
        self.failures: dict[bytes, str] = {}
        self.notices: list[str] = []
        self._comparison, self._protection = comparison, protection
        self._source, self._existing = comparison.source, comparison.existing
        if (comparison.settings.delete or comparison.settings.force) and comparison.extraneous:
            unwanted = self._unwanted(left_alone, wanted)
            self._choose(self._without_rsync_style_excludes(unwanted))
        if self.to_delete:
            self._hold_back_if_in_doubt()

    def empties(self, folder: int) -> bool:
        """Whether an existing folder will be empty after the deletions."""
        return (
            folder not in self._comparison.scan.holding
            and folder not in self._existing.incomplete
            and self.to_delete.issuperset(self._existing.folders[folder].children)
        )

    def gives_way(self, folder: int) -> bool:
        """Whether a file may take a folder's name. A folder of mere backups becomes a backup."""
        existing, holding = self._existing, self._comparison.scan.holding
        if self.empties(folder) or not self._comparison.settings.delete:
            return self.empties(folder)
        return (
            folder not in holding
            and folder not in existing.incomplete
            and all(
                child in self.to_delete
                or self._is_backup(child)
                or (child in existing.folders and existing.sizes[child] and self.gives_way(child))
                for child in existing.folders[folder].children
            )
        )

    def _unwanted(self, left_alone: Iterable[int], wanted: Iterable[int]) -> list[int]:
        """Return the extraneous entries, except those of which the sender's listing cannot tell.

        Nothing is deleted under a root that the sender lacks. Nor is anything under a root that is
        a symlink there, since the user may have meant the folder that it points to.
        """
        source, existing, protection = self._source, self._existing, self._protection
        doubtful = (
            (ABSENT, LINK) if self._comparison.settings.behaviour.guards_folder_links else (ABSENT,)
        )
        unread = (root for root in source.roots if source.kind(root) in doubtful)
        unknown = [*source.incomplete, *unread, *left_alone]
        spared = {self._comparison.counterparts[index] for index in unknown} - {NONE}
        spared.update(wanted)
        spared.update(found for found in map(existing.find, protection.paths) if found is not None)
        for index in existing.folders:  # parents come first
            if index != BASE and existing.parents[index] in spared:
                spared.add(index)
        unwanted, going = [], self._in_the_way()
        for index in self._comparison.extraneous:
            parent = existing.parents[index]
            if index in spared or parent in spared or not self._may_go(index, parent in going):
                spared.add(index)
            else:
                unwanted.append(index)
                going.add(index)
        return unwanted

    def _in_the_way(self) -> set[int]:
        """Return the existing folders in whose place the source has another kind of entry."""
        comparison, source = self._comparison, self._source
        folders = np.isin(
            np.frombuffer(comparison.counterparts, np.int32), list(self._existing.folders)
        )
        others = numbers(source.modes) & KIND_BITS != FOLDER
        found = {comparison.counterparts[index] for index in np.flatnonzero(folders & others)}
        return found - {NONE}

    def _may_go(self, index: int, folder_goes: bool) -> bool:
        path, is_folder = self._existing.path(index), index in self._existing.folders
        if not (self._comparison.settings.delete or folder_goes):
            return False
        is_protected = self._protection.by_rule(path, is_folder, folder_goes)
        if self._is_backup(index) and (is_protected is None or self._may_be_renewed(path)):
            return False
        return not is_protected and self._protection.deletable(path, is_folder)

    def _is_backup(self, index: int) -> bool:
        return is_backup_name(self._comparison.settings, self._existing.names[index])

    def _may_be_renewed(self, backup: bytes) -> bool:
        """Return whether this run may put a new backup under the name of an old one."""
        path = backup.removesuffix(os.fsencode(self._comparison.settings.backup_suffix))
        if self._existing.find(path) is None:
            return False
        index = self._source.find(path)
        return (
            index is None
            or not self._comparison.same_content(index)
            or bool(self._comparison.differences(index))
        )

    def _without_rsync_style_excludes(self, unwanted: list[int]) -> list[int]:
        """A pattern that was written for rsync still protects what its writer meant."""
        existing, spared = self._existing, set[bytes]()
        entries = ((existing.path(index), index in existing.folders) for index in unwanted)
        found = misread(self._protection.exclude, self._comparison.scan.excluded, entries)
        for pattern, paths in found.items():
            self.notices.append(misread_notice(pattern, paths))
            spared.update(paths)
        return [index for index in unwanted if not spared or existing.path(index) not in spared]

    def _choose(self, unwanted: list[int]) -> None:
        existing, unread = self._existing, self._comparison.scan.failures
        for index in reversed(unwanted):
            path = existing.path(index)
            try:
                self._protection.guard.check_write(path)
            except OSError:
                continue
            if path in unread:
                self.failures[path] = f"it cannot be deleted: {unread[path]}"
            elif index not in existing.folders or self.empties(index):
                self.to_delete.add(index)

    def _hold_back_if_in_doubt(self) -> None:
        most = self._comparison.settings.max_delete
        if (unread := self._unread_and_new(self._protection.paths)) is not None:
            self.notices.append(
                f"Nothing was deleted, since the source's folder {quoted(unread)} cannot be read "
                "and may hold what seems to be gone: make it readable, or exclude it."
            )
            self.to_delete.clear()
        elif most is not None and len(self.to_delete) > most:
            root = self._existing.path(min(self.to_delete)).partition(b"/")[0]
            in_part = self._comparison.settings.behaviour.deletes_up_to_the_limit
            self.failures[root] = (
                f"{OVER_THE_LIMIT} {most:,} deletions and {len(self.to_delete):,} are due, so "
                f"{'the others were left' if in_part else 'nothing was deleted'}"
            )
            self.to_delete.intersection_update(self._in_walking_order()[: most * in_part])

    def _in_walking_order(self) -> list[int]:
        """Go through the folders that stay in order, and through each folder from its end."""
        existing, extraneous = self._existing, set(self._comparison.extraneous)

        def staying_folder(index: int) -> list[tuple[bool, bytes]]:
            while index in extraneous:
                index = existing.parents[index]
            return files_first(existing.label(index))

        backwards = sorted(
            self.to_delete, key=lambda i: files_first(existing.label(i)), reverse=True
        )
        return sorted(backwards, key=staying_folder)

    def _unread_and_new(self, skipped: Collection[bytes]) -> bytes | None:
        """Return an unreadable folder of the source that may be an existing one, renamed."""
        comparison, source = self._comparison, self._source
        for index in sorted(source.incomplete):
            known = comparison.counterpart_kind(index) == FOLDER and (
                self._existing.sizes[other := comparison.counterparts[index]]
                or other in self._existing.incomplete
            )
            if not (known or source.sizes[index] or source.path(index) in skipped):
                return source.path(index)
        return None

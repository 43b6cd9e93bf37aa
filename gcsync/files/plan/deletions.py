"""Decides which existing entries `--delete` may remove. `removal` decides when they go."""

import os
from collections.abc import Callable, Collection, Iterable
from dataclasses import field

import gcsync.numpy64 as np
from gcsync.files.disk.guard import Guard
from gcsync.files.disk.names import files_first, quoted
from gcsync.files.listing.entries import ABSENT, BASE, FOLDER, KIND_BITS, LINK, numbers
from gcsync.files.listing.filters import misread, misread_notice
from gcsync.files.plan.backups import is_backup_name
from gcsync.files.plan.comparison import Comparison
from gcsync.files.plan.operations import NONE
from gcsync.values import value

OVER_THE_LIMIT = "--max-delete allows"
"""How the failure that --max-delete causes begins."""


@value
class Protection:
    """What must stay although the sender does not list it."""

    guard: Guard = field(default_factory=Guard)
    exclude: bytes = b""
    paths: frozenset[bytes] = frozenset()
    """Paths that stay, with all below them: skipped entries, keys, backups and the sources."""
    deletable: Callable[[bytes, bool], bool] = lambda path, is_folder: True
    sources: frozenset[bytes] = frozenset()
    """The sources that lie inside the destination. Nothing in them is written either."""
    by_rule: Callable[[bytes, bool, bool], bool | None] = lambda path, is_folder, folder_goes: None
    """True if a filter rule protects an entry, False if one allows its deletion, and else None."""


class Deletions:
    """Chooses the entries to delete.

    Nothing is deleted below a source entry in `left_alone`. The existing entries in `wanted` stay.
    """

    def __init__(
        self,
        comparison: Comparison,
        protection: Protection,
        left_alone: Iterable[int],
        wanted: Iterable[int],
    ) -> None:
        self.to_delete: set[int] = set()
        """A folder is in this set only if all its children are."""
        self.failures: dict[bytes, str] = {}
        self.notices: list[str] = []
        self._comparison, self._protection = comparison, protection
        self._source, self._existing = comparison.source, comparison.existing
        if (comparison.settings.delete or comparison.settings.force) and comparison.extraneous:
            candidates = self._candidates(left_alone, wanted)
            self._choose(self._without_rsync_style_excludes(candidates))
        if self.to_delete:
            self._hold_back_if_in_doubt()

    def will_be_empty(self, folder: int) -> bool:
        """Return whether an existing folder will be empty after the deletions."""
        return (
            folder not in self._comparison.scan.holding
            and folder not in self._existing.incomplete
            and self.to_delete.issuperset(self._existing.folders[folder].children)
        )

    def can_be_replaced(self, folder: int) -> bool:
        """Return whether a file may take a folder's name.

        The folder must end up empty, or hold only backups. In that case it becomes a backup itself.
        """
        existing, holding = self._existing, self._comparison.scan.holding
        if self.will_be_empty(folder) or not self._comparison.settings.delete:
            return self.will_be_empty(folder)
        return (
            folder not in holding
            and folder not in existing.incomplete
            and all(
                child in self.to_delete
                or self._is_backup(child)
                or (
                    child in existing.folders
                    and existing.sizes[child]
                    and self.can_be_replaced(child)
                )
                for child in existing.folders[folder].children
            )
        )

    def _candidates(self, left_alone: Iterable[int], wanted: Iterable[int]) -> list[int]:
        """Return the extraneous entries that are not protected, and that the source surely lacks.

        Nothing is deleted under a root that the sender lacks. Nor is anything deleted under a root
        that is a symlink at the source, since the user may have meant the folder that it points to.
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
        candidates, going = [], self._in_the_way()
        for index in self._comparison.extraneous:
            parent = existing.parents[index]
            if index in spared or parent in spared or not self._may_delete(index, parent in going):
                spared.add(index)
            else:
                candidates.append(index)
                going.add(index)
        return candidates

    def _in_the_way(self) -> set[int]:
        """Return the existing folders in whose place the source has another kind of entry."""
        comparison, source = self._comparison, self._source
        folders = np.isin(
            np.frombuffer(comparison.counterparts, np.int32), list(self._existing.folders)
        )
        others = numbers(source.modes) & KIND_BITS != FOLDER
        found = {comparison.counterparts[index] for index in np.flatnonzero(folders & others)}
        return found - {NONE}

    def _may_delete(self, index: int, folder_goes: bool) -> bool:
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

    def _without_rsync_style_excludes(self, candidates: list[int]) -> list[int]:
        """Spare what an exclude pattern would match in rsync, although it does not match here."""
        existing, spared = self._existing, set[bytes]()
        entries = ((existing.path(index), index in existing.folders) for index in candidates)
        found = misread(self._protection.exclude, self._comparison.scan.excluded, entries)
        for pattern, paths in found.items():
            self.notices.append(misread_notice(pattern, paths))
            spared.update(paths)
        return [index for index in candidates if not spared or existing.path(index) not in spared]

    def _choose(self, candidates: list[int]) -> None:
        """Fill `to_delete`, children first, with the candidates that can be deleted."""
        existing, unread = self._existing, self._comparison.scan.failures
        for index in reversed(candidates):
            path = existing.path(index)
            try:
                self._protection.guard.check_write(path)
            except OSError:
                continue
            if path in unread:
                self.failures[path] = f"it cannot be deleted: {unread[path]}"
            elif index not in existing.folders or self.will_be_empty(index):
                self.to_delete.add(index)

    def _hold_back_if_in_doubt(self) -> None:
        most = self._comparison.settings.max_delete
        if (unread := self._unreadable_new_folder(self._protection.paths)) is not None:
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
            self.to_delete.intersection_update(self._in_rsync_order()[:most] if in_part else ())

    def _in_rsync_order(self) -> list[int]:
        """Sort the deletions as rsync makes them, which matters if only the first few are allowed.

        The folders that stay are visited in order, and the entries of each in reverse order.
        """
        existing, extraneous = self._existing, set(self._comparison.extraneous)

        def staying_folder(index: int) -> list[tuple[bool, bytes]]:
            while index in extraneous:
                index = existing.parents[index]
            return files_first(existing.label(index))

        backwards = sorted(
            self.to_delete, key=lambda i: files_first(existing.label(i)), reverse=True
        )
        return sorted(backwards, key=staying_folder)

    def _unreadable_new_folder(self, skipped: Collection[bytes]) -> bytes | None:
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

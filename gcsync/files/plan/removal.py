"""The rule for removal. Every batch of operations passes `check` on its way to the executor.

An entry is overwritten or deleted only if all three of these hold:

1. It has not changed since it was scanned. The operation carries the stamp that proves this.
2. All that the run has put in place is on disk, and so is the entry's backup. The operation says
   that it needs a sync, and `check` puts the backup in front of it.
3. No *awaited* file may need its content. A file is awaited if it is still to arrive, or has
   failed. `Needs` keeps track of those files.

A listing has no hashes, so the third condition goes by likeness in size, time and name, and errs
toward keeping. A file that must give up its name while it may be needed lives on as a partial file.
Which entries the user allows to be deleted at all is a different question, for `deletions`.
"""

import collections
from collections.abc import Callable, Iterable, Sequence
from typing import NamedTuple

from gcsync.files.disk.names import ancestors
from gcsync.files.listing.entries import FILE, FOLDER, KIND_BITS, LINK, Listing
from gcsync.files.plan.changes import Plan
from gcsync.files.plan.operations import (
    NONE,
    BackUp,
    Discard,
    Flag,
    Install,
    KeepCopy,
    Operation,
    Patch,
    Remove,
    SetAside,
    Stamp,
)
from gcsync.settings import AllSettings

_COMMON_SIZE_COUNT = 16  # if more awaited files than this share a size, that size is no evidence
_DESTRUCTIVE = (Install, SetAside, Remove)


class Likeness(NamedTuple):
    """The signs by which an existing entry may be recognised as a copy of an awaited one."""

    name: bytes
    size: int
    """It is 0 unless the entry is a file."""
    time: int
    target: bytes = b""
    """It is empty unless the entry is a symlink."""

    @classmethod
    def of(cls, listing: Listing, index: int) -> "Likeness":
        kind = listing.kind(index)
        size = listing.sizes[index] if kind == FILE else 0
        target = listing.note(index) if kind == LINK else b""
        return cls(listing.names[index], size, listing.times[index], target)


class Needs:
    """The source's entries whose content is not yet safe at the destination.

    `elsewhere` are the entries that other parts of the same run still await: a later pass of a
    two-way sync, or an earlier exchange of a watch in which they failed.
    """

    def __init__(self, plan: Plan, elsewhere: Iterable[Likeness] = ()) -> None:
        self._comparison, self._source = plan.comparison, plan.source
        self._rounded = plan.comparison.clocks.rounded
        self.awaited = {*plan.files, *plan.hard_links, *plan.specials}
        self.awaited.update(plan.refused - self._source.folders.keys())
        self.disk_is_tight = False
        """The disk is too full to keep old files on a mere suspicion."""
        self.bases: set[bytes] = set()
        """The paths of the existing files from which awaited files would be built."""
        self.ambiguous_folders: set[bytes] = set()
        """Folders in which a name was taken. The old version may be there in another spelling."""
        self._elsewhere = frozenset(elsewhere)
        self._counts: collections.Counter[object] | None = None  # built on first use

    def add(self, index: int) -> None:
        """Note that an entry is awaited again, since it could not be installed."""
        if index not in self.awaited and index not in self._source.folders:
            self.awaited.add(index)
            if self._counts is not None:
                self._counts.update(self._signs_of(index))

    def settle(self, indices: Iterable[int]) -> None:
        """Note that the content of these entries is on disk, in place or in a staged file."""
        settled = self.awaited.intersection(indices)
        self.awaited -= settled
        if self._counts is not None:
            for index in settled:
                self._counts.subtract(self._signs_of(index))

    def likenesses(self) -> frozenset[Likeness]:
        """Return what this part of a run still awaits, for the later parts."""
        return frozenset(Likeness.of(self._source, index) for index in self.awaited)

    def awaits_size_and_time(self, stamp: Stamp) -> bool:
        """Return whether a file has the size and time of an awaited one, as after a rename."""
        return stamp.kind == FILE and self._count((stamp.size, self._rounded(stamp.time))) > 0

    def must_keep_overwritten(self, stamp: Stamp) -> bool:
        """Return whether a file that is about to be overwritten should be kept for a while."""
        if stamp.kind != FILE or not (count := self._count(stamp.size)):
            return False
        size_is_enough = count <= _COMMON_SIZE_COUNT and not self.disk_is_tight
        return size_is_enough or self.awaits_size_and_time(stamp)

    def must_keep_partial(self, stamp: Stamp, meant_for: int = NONE) -> bool:
        """Return whether a partial file may hold an awaited file other than the one `meant_for`."""
        if not self.disk_is_tight:
            return self._count(stamp.size) > 0
        if meant_for != NONE:
            own = self._source.sizes[meant_for], self._rounded(self._source.times[meant_for])
            if own == (stamp.size, self._rounded(stamp.time)):
                return False
        return self.awaits_size_and_time(stamp)

    def must_keep_entry(self, old: int) -> bool:
        """Return whether an existing entry has anything in common with an awaited one."""
        if not (self.awaited or self._elsewhere or self.ambiguous_folders):
            return False
        existing = self._comparison.existing
        path, (name, size, _, target) = existing.path(old), Likeness.of(existing, old)
        signs = () if old in existing.folders else (("name", name), ("target", target), size)
        return (
            any(self._count(sign) > 0 for sign in signs)
            or path in self.bases
            or not self.ambiguous_folders.isdisjoint(ancestors(path))
        )

    def _count(self, sign: object) -> int:
        """Return how many awaited entries have a sign. `_signs` lists the kinds of sign."""
        if not (self.awaited or self._elsewhere):
            return 0
        if self._counts is None:
            self._counts = collections.Counter(
                sign for index in self.awaited for sign in self._signs_of(index)
            )
            for likeness in self._elsewhere:
                self._counts.update(self._signs(likeness, may_be_moved=True))
        return self._counts.get(sign, 0)

    def _signs_of(self, index: int) -> list[object]:
        is_in_place = self._comparison.same_time(index) and self._comparison.same_size(index)
        return self._signs(Likeness.of(self._source, index), may_be_moved=not is_in_place)

    def _signs(self, likeness: Likeness, may_be_moved: bool) -> list[object]:
        """Return an entry's signs: its name, its target, its size, and its size with its time.

        An empty file has no content to lose, so its size is no sign.
        """
        name, size, time, target = likeness
        signs: list[object] = [("name", name)]
        if target:
            signs.append(("target", target))
        if size:
            signs += [size, (size, self._rounded(time))] if may_be_moved else [size]
        return signs


class Checked(NamedTuple):
    operations: list[Operation]
    """What may be applied now, with the safeguards first."""
    needed: list[Operation]
    """What was withheld because an awaited file may need the entry. Its folders stay too."""


def check(
    operations: Sequence[Operation],
    needs: Needs,
    settings: AllSettings,
    is_exempt: Callable[[Operation], bool] = lambda operation: False,
) -> Checked:
    """Make a batch obey the rule for removal. The batch's staged files must be settled already.

    With backups, whatever an operation destroys is backed up, unless the operation `is_exempt`.
    """
    safeguards, allowed, needed = list[Operation](), list[Operation](), list[Operation]()
    staying = set[bytes]()
    overwritten = collections.Counter(filter(None, map(_overwritten_size, operations)))
    for operation in operations:
        if _is_needed(operation, needs):
            needed.append(operation)
            if isinstance(operation, Remove):
                staying.update(ancestors(operation.place.path))
            continue
        if staying and isinstance(operation, Remove) and operation.place.path in staying:
            continue
        lost = operation.expected if isinstance(operation, _DESTRUCTIVE) else None
        if lost is not None and lost.kind != FOLDER:
            in_place = isinstance(operation, Patch)
            if settings.backup and not is_exempt(operation):
                safeguards.append(BackUp(operation.entry, operation.place, lost, in_place))
                if settings.backup_dir is None:  # the backup keeps its folder from being empty
                    staying.update(ancestors(operation.place.path))
            if isinstance(operation, Install) and needs.must_keep_overwritten(lost):
                safeguards.append(KeepCopy(operation.entry, operation.place, lost, in_place))
            if in_place:
                safeguards.append(Flag(operation.entry, operation.place))
        if isinstance(operation, Install) and _may_be_only_copy(operation, overwritten):
            operation = operation.as_only_copy()
        allowed.append(operation)
    return Checked(safeguards + allowed, needed)


def _is_needed(operation: Operation, needs: Needs) -> bool:
    if isinstance(operation, Remove):
        if operation.for_room:
            return needs.awaits_size_and_time(operation.expected)
        return needs.must_keep_entry(operation.entry)
    if isinstance(operation, Discard):
        if operation.set_aside_entry != NONE:
            return needs.must_keep_entry(operation.set_aside_entry)
        return needs.must_keep_partial(operation.stamp, operation.entry)
    return False


def _overwritten_size(operation: Operation) -> int:
    old = operation.expected if isinstance(operation, Install) else None
    return old.size if old is not None and old.kind == FILE else 0


def _may_be_only_copy(install: Install, overwritten: collections.Counter[int]) -> bool:
    """Return whether this batch may destroy the only other copy of a staged file.

    That happens if files have swapped names, or if a file replaces the folder that it was moved out
    of. `overwritten` counts the sizes of the files that the batch overwrites.
    """
    status = install.staged.status
    if status is None or status.st_mode & KIND_BITS != FILE:
        return False
    if install.expected is not None and install.expected.kind == FOLDER:
        return True
    own = 1 if _overwritten_size(install) == status.st_size else 0
    return overwritten.get(status.st_size, 0) > own  # another file of this size is overwritten

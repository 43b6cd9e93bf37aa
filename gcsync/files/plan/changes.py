"""What must change for the receiver's tree (`mine`) to equal the sender's (`theirs`)."""

from array import array
from collections.abc import Callable, Iterator
from dataclasses import dataclass

import numpy as np

from gcsync.errors import ProtocolError
from gcsync.files.disk.guard import Guard
from gcsync.files.disk.names import quoted, reason
from gcsync.files.listing.columns import numbers
from gcsync.files.listing.entries import ABSENT, BASE, FILE, FOLDER, KIND_BITS, LINK, Listing
from gcsync.files.listing.filters import Rules
from gcsync.files.listing.scan import Scan

NONE = -1
"""The twin of an entry that has none."""


@dataclass(frozen=True)
class Policy:
    """What the user allows the receiver to do."""

    checksum: bool = False
    delete: bool = False
    max_delete: int | None = None
    exclude: bytes = b""


class Plan:
    """Lists of entries of `theirs`, each in the listing's order. Making it touches no disk."""

    def __init__(self, theirs: Listing, scan: Scan, policy: Policy, guard: Guard) -> None:
        self.theirs, self.scan, self.mine = theirs, scan, scan.listing
        self.twins = _match(theirs, self.mine)
        """For each of their entries, mine of the same path."""
        self.new_folders: list[int] = []
        self.files: list[int] = []
        """Those whose content may differ."""
        self.links: list[int] = []
        self.attributes: list[int] = []
        """Entries that differ only in mode or time."""
        self.rewritten: set[int] = set()
        """Those of `files` that must be written anew even if their content is right."""
        self.refusals: dict[bytes, str] = {}
        self.orphans = _orphans(self.twins, len(self.mine))
        """My entries that have no twin."""
        self.doomed: set[int] = set()
        """The orphans to delete."""
        self._policy, self._guard, self._excluded = policy, guard, Rules(policy.exclude)
        if policy.delete:
            self._doom()
        self._sort_out()

    def twin_kind(self, index: int) -> int:
        twin = self.twins[index]
        return ABSENT if twin == NONE else self.mine.kind(twin)

    def same_attributes(self, index: int) -> bool:
        theirs, mine, twin = self.theirs, self.mine, self.twins[index]
        return (theirs.modes[index], theirs.times[index]) == (mine.modes[twin], mine.times[twin])

    def same_layout(self, index: int) -> bool:
        """Whether a file's twin is a file of the same size, with the same holes."""
        theirs, mine, twin = self.theirs, self.mine, self.twins[index]
        return (
            self.twin_kind(index) == FILE
            and theirs.sizes[index] == mine.sizes[twin]
            and theirs.note(index) == mine.note(twin)
        )

    def rewrite_shared(self, is_shared: Callable[[bytes], bool]) -> None:
        """A new mode or time must not reach a file's other names, as it would in place."""
        self.rewritten = {
            index
            for index in self.attributes + self.files
            if self.theirs.kind(index) == FILE
            and self.same_layout(index)
            and not self.same_attributes(index)
            and is_shared(self.theirs.path(index))
        }
        self.files = sorted(self.rewritten.union(self.files))
        self.attributes = [index for index in self.attributes if index not in self.rewritten]

    def _differing(self) -> list[int]:
        theirs, mine = self.theirs, self.mine
        twins = np.frombuffer(self.twins, np.int32)
        modes = numbers(theirs.modes)
        files = modes & KIND_BITS == FILE
        differs = (twins == NONE) | (modes != numbers(mine.modes)[twins])
        differs |= numbers(theirs.times) != numbers(mine.times)[twins]
        differs |= files & (numbers(theirs.sizes) != numbers(mine.sizes)[twins])
        differs |= files & self._policy.checksum
        differs |= modes & KIND_BITS == LINK
        differs |= np.isin(twins, list(mine.incomplete))
        differs[: len(theirs.tops)] = True
        indices: list[int] = np.flatnonzero(differs & (modes != ABSENT)).tolist()
        return indices

    def _sort_out(self) -> None:
        refused: set[int] = set()
        for index in self._differing():
            if index in refused:
                continue
            work = self._work_for(index)
            if obstacle := self._obstacle(index, work):
                self.refusals[self.theirs.path(index)] = obstacle
                if index in self.theirs.folders:
                    refused.update(self.theirs.descendants(index))
            elif work is not None:
                work.append(index)

    def _work_for(self, index: int) -> list[int] | None:
        theirs, mine, twin = self.theirs, self.mine, self.twins[index]
        kind = theirs.kind(index)
        if kind != self.twin_kind(index):
            self._check_asked_for(index)
            return {FOLDER: self.new_folders, FILE: self.files, LINK: self.links}[kind]
        if kind == LINK and theirs.note(index) != mine.note(twin):
            return self.links
        if kind == FILE:
            size, same_time = theirs.sizes[index], theirs.times[index] == mine.times[twin]
            trusted = same_time and not self._policy.checksum and index not in theirs.tops
            if size != mine.sizes[twin] or (size and not trusted):
                return self.files
        return None if self.same_attributes(index) else self.attributes

    def _check_asked_for(self, index: int) -> None:
        if self._excluded and index not in self.theirs.tops:
            path = self.theirs.path(index)
            if self._excluded.verdict(path.partition(b"/")[2], index in self.theirs.folders):
                raise ProtocolError(f"The peer listed {quoted(path)}, which is excluded.")

    def _obstacle(self, index: int, work: list[int] | None) -> str | None:
        theirs, twin = self.theirs, self.twins[index]
        path, is_folder = theirs.path(index), index in theirs.folders
        unread = self.scan.failures.get(path) or self.scan.skipped.get(path)
        if unread and (work is not None or index not in theirs.incomplete):
            return f"the entry at the destination cannot be touched: {unread}"
        if work is None:
            return None
        try:
            stays_folder = is_folder and self.twin_kind(index) in (ABSENT, FOLDER)
            self._guard.check_write(path, as_folder=stays_folder)
        except OSError as error:
            return reason(error)
        if not is_folder and self.twin_kind(index) == FOLDER and not self._empties(twin):
            if index in theirs.tops and theirs.kind(index) == LINK:
                return "a folder is in its place, and the source is a symlink: name its target"
            if self._policy.delete:
                return "a folder is in its place, and holds entries that may not be deleted"
            return "a folder that is not empty is in its place, which only --delete replaces"
        return None

    def _empties(self, folder: int) -> bool:
        """Whether my folder will be empty once the doomed are gone."""
        return (
            folder not in self.scan.holding
            and folder not in self.mine.incomplete
            and self.doomed.issuperset(self.mine.folders[folder].children)
        )

    def _doom(self) -> None:
        unwanted = list(self._unwanted())
        for index in reversed(unwanted):
            path = self.mine.path(index)
            try:
                self._guard.check_write(path)
            except OSError:
                continue
            if path in self.scan.failures:
                self.refusals[path] = f"it cannot be deleted: {self.scan.failures[path]}"
            elif index not in self.mine.folders or self._empties(index):
                self.doomed.add(index)
        most = self._policy.max_delete
        if most is not None and len(self.doomed) > most:
            top = self.mine.path(min(self.doomed)).partition(b"/")[0]
            self.refusals[top] = (
                f"nothing was deleted, since {len(self.doomed):,} entries would have been and "
                f"--max-delete allows {most:,}"
            )
            self.doomed.clear()

    def _unwanted(self) -> Iterator[int]:
        """The orphans, but for those below something that the sender could not read.

        Whoever names a symlink as a source may well mean the folder that it points to.
        """
        theirs = self.theirs
        unread = (top for top in theirs.tops if theirs.kind(top) in (ABSENT, LINK))
        unknown = [*theirs.incomplete, *unread]
        spared = {self.twins[index] for index in unknown} - {NONE}
        for index in self.mine.folders:  # parents come first
            if index != BASE and self.mine.parents[index] in spared:
                spared.add(index)
        return (index for index in self.orphans if self.mine.parents[index] not in spared)


def pair_children(theirs: Listing, folder: int, mine: Listing, other: int) -> "array[int]":
    """For each child of their `folder`, the child of my `other` that has its name."""
    left, right = theirs.folders[folder].children, mine.folders[other].children
    names, my_names = theirs.names[left.start : left.stop], mine.names[right.start : right.stop]
    if names == my_names:
        return array("i", right)
    by_name = dict(zip(my_names, right, strict=True))
    return array("i", [by_name.get(name, NONE) for name in names])


def _match(theirs: Listing, mine: Listing) -> "array[int]":
    twins = array("i", [NONE]) * len(theirs)
    for index, (_, children) in theirs.folders.items():
        if index == BASE:
            twins[: len(children)] = array("i", children)
        elif twins[index] != NONE and twins[index] in mine.folders:
            twins[children.start : children.stop] = pair_children(theirs, index, mine, twins[index])
    return twins


def _orphans(twins: "array[int]", count: int) -> list[int]:
    alone = np.ones(count + 1, np.bool_)  # the last place takes NONE
    alone[np.frombuffer(twins, np.int32)] = False
    orphans: list[int] = np.flatnonzero(alone[:-1]).tolist()
    return orphans

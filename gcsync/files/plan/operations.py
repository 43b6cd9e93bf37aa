"""The changes that the executor can make, as frozen values.

Each operation names a place. One that changes a user's entry also states what it expects to find
there. The executor refuses an operation whose expectation does not hold, so a decision is never
applied to an entry other than the one that it was made about.
"""

import dataclasses
import os
from dataclasses import dataclass, field
from typing import ClassVar, NamedTuple

from gcsync.files.disk.attributes import Attributes
from gcsync.files.disk.names import join, split
from gcsync.files.listing.entries import FILE, FOLDER, KIND_BITS
from gcsync.files.listing.scan import listed_time

NONE = -1
"""Stands for the number of an entry where there is no such entry."""


@dataclass(frozen=True, slots=True)
class Parent:
    """The folder that holds an entry. Two paths that lead to one folder give equal parents."""

    identity: "tuple[int, int] | Place | bytes"
    """Its device and inode; or its place, if it is yet to be made; or, if unscanned, its path."""
    path: bytes = field(compare=False)
    """One way to reach it."""


class Place(NamedTuple):
    """Where an entry is, or will be. The name is spelled as the disk lists it, or will."""

    parent: Parent
    name: bytes

    @classmethod
    def at(cls, path: bytes) -> "Place":
        """Return the place of an entry that is in no listing, such as a partial file."""
        folder, name = split(path)
        return cls(Parent(folder, folder), name)

    @property
    def path(self) -> bytes:
        return join(self.parent.path, self.name)


class Stamp(NamedTuple):
    """What an entry looked like. Any write changes its stamp."""

    mode: int
    size: int
    time: int
    changed: int | None = None
    """The ctime, if it is known."""
    inode: int = 0

    @classmethod
    def of(cls, status: os.stat_result) -> "Stamp":
        time = listed_time(status)
        return cls(status.st_mode, status.st_size, time, status.st_ctime_ns, status.st_ino)

    @property
    def kind(self) -> int:
        return self.mode & KIND_BITS

    def matches(self, status: os.stat_result, ignore_ctime: bool) -> bool:
        """Return whether the entry is unchanged. A folder only has to be a folder still."""
        kind = status.st_mode & KIND_BITS
        if kind != self.mode & KIND_BITS or kind == FOLDER:
            return kind == self.mode & KIND_BITS
        return (
            (kind != FILE or status.st_size == self.size)
            and listed_time(status) == self.time
            and (ignore_ctime or self.changed in (None, status.st_ctime_ns))
        )


class Staged(NamedTuple):
    """A complete and verified entry that waits under a partial file's name, beside its place."""

    name: bytes
    status: os.stat_result | None
    """None in a dry run, which stages nothing."""
    linked_to: bytes = b""
    """The path to which it is a hard link, if the user asked for that link."""
    is_link: bool = False
    """It is a further name of an existing file."""


@dataclass(frozen=True, slots=True)
class Operation:
    entry: int
    """The source's entry that this serves, unless the operation says that it is another."""
    place: Place

    needs_sync: ClassVar[bool] = False
    """Whether all earlier batches, and the safeguards in this batch, must be on disk first."""


# Operations that destroy nothing


@dataclass(frozen=True, slots=True)
class MakeFolder(Operation):
    mode: int


@dataclass(frozen=True, slots=True)
class StageSpecial(Operation):
    """Make a symlink, FIFO, socket or device under a partial file's name."""

    kind: int
    target: bytes
    device: tuple[int, int]
    attributes: Attributes


@dataclass(frozen=True, slots=True)
class StageHardLink(Operation):
    """Give the file at `source` a further name: that of a partial file for this place."""

    source: bytes
    expected: Stamp


@dataclass(frozen=True, slots=True)
class SetAttributes(Operation):
    expected: Stamp
    attributes: Attributes
    optional: bool = False
    """The entry was right before the run worked in it, so another user's entry is left alone."""

    @property
    def needs_sync(self) -> bool:  # type: ignore[override]
        """A folder is synced by its name, which its new mode may no longer allow."""
        return self.expected.kind == FOLDER


@dataclass(frozen=True, slots=True)
class RenameCase(Operation):
    """Change how a name is spelled, on a disk that takes both spellings for the same name."""

    old_name: bytes


@dataclass(frozen=True, slots=True)
class Move(Operation):
    """Rename the entry at `source` to this place, which must be free."""

    source: Place
    expected: Stamp | None
    """With None, any version of the entry may be moved, but no folder."""

    needs_sync: ClassVar[bool] = True


@dataclass(frozen=True, slots=True)
class PutBack(Operation):
    """Undo `SetAside`, if the folder that took the name holds nothing but `folders`."""

    aside: bytes
    """The name under which the entry was set aside."""
    folders: tuple[bytes, ...]
    """The paths of the folders that this run has made there, outermost first."""


@dataclass(frozen=True, slots=True)
class Separate(Operation):
    """Replace a file by a copy of itself, so that it is no longer one file with another name."""

    expected: Stamp


@dataclass(frozen=True, slots=True)
class SetMark(Operation):
    """Note a pair's count in the mark of the folder that holds this place. See `disk.marks`."""

    pair: bytes
    count: int


# Safeguards, which the removal check adds. If one fails, so does the next operation on its place.


@dataclass(frozen=True, slots=True)
class BackUp(Operation):
    expected: Stamp
    by_copy: bool = False
    """The file is about to be patched, so a hard link would not keep its content."""


@dataclass(frozen=True, slots=True)
class KeepCopy(Operation):
    """Keep a file's content as a partial file, since a file that is yet to arrive may need it."""

    expected: Stamp
    by_copy: bool = False


@dataclass(frozen=True, slots=True)
class Flag(Operation):
    """Tell later runs that this file may be half patched. See `execute.patching`."""


SAFEGUARDS = BackUp, KeepCopy, Flag


# Operations that can destroy something


@dataclass(frozen=True, slots=True)
class Install(Operation):
    """Give a staged entry its name."""

    staged: Staged
    expected: Stamp | None
    """The entry that it replaces. With None, the name must be free."""
    may_be_only_copy: bool = False
    """The staged file may hold what this batch overwrites elsewhere, so it is kept on failure."""

    @property
    def needs_sync(self) -> bool:  # type: ignore[override]
        return self.expected is not None

    def as_only_copy(self) -> "Install":
        return Install(self.entry, self.place, self.staged, self.expected, True)


@dataclass(frozen=True, slots=True)
class Patch(Install):
    """Give an existing file the content of a staged one, in place."""

    attributes: Attributes = field(kw_only=True)
    is_torn: bool = field(kw_only=True)
    """An earlier patch was cut, so even a page that reads as right may not be on disk."""

    def as_only_copy(self) -> Install:
        return dataclasses.replace(self, may_be_only_copy=True)


@dataclass(frozen=True, slots=True)
class EndPatch(Operation):
    """Delete the staged file and the flag of a `Patch`, if that has reached the disk."""

    staged: Staged

    needs_sync: ClassVar[bool] = True


@dataclass(frozen=True, slots=True)
class SetAside(Operation):
    """Rename an entry to a partial file's name, so that a folder can take its place."""

    expected: Stamp

    needs_sync: ClassVar[bool] = True


@dataclass(frozen=True, slots=True)
class Remove(Operation):
    """Delete an entry. Here `entry` is its number in the destination's listing."""

    expected: Stamp
    for_room: bool = False
    """The deletion makes room for files that are yet to arrive, so it cannot wait for them."""

    needs_sync: ClassVar[bool] = True


@dataclass(frozen=True, slots=True)
class Discard(Operation):
    """Delete a partial file that may hold old content. `entry` is the file it was meant for."""

    stamp: Stamp
    """By this the removal check judges whether the content is still needed."""
    was: int = NONE
    """If it is an entry that was set aside, that entry's number in the destination's listing."""
    with_folder: bool = False
    """Its folder is there for partial files alone, and goes with the last of them."""

    needs_sync: ClassVar[bool] = True

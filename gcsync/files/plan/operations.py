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
from gcsync.values import value

NONE = -1
"""Stands for the number of an entry where there is no such entry."""


@dataclass(frozen=True, slots=True)
class Parent:
    """The folder that holds an entry. Two paths that lead to one folder give equal parents."""

    identity: "tuple[int, ...] | Place | bytes"
    """Device, inode and any tiebreak. A new folder has its place, an unscanned one its path."""
    path: bytes = field(compare=False)
    """One of the paths that lead to the folder."""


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
    ctime: int | None = None
    """None if it is not known."""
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
            and (ignore_ctime or self.ctime in (None, status.st_ctime_ns))
        )


class Staged(NamedTuple):
    """A complete and verified entry that waits under a partial file's name, beside its place."""

    name: bytes
    status: os.stat_result | None
    """None in a dry run, which stages nothing."""
    linked_to: bytes = b""
    """The path to which it is a hard link, if the user asked for that link."""
    is_link: bool = False
    """Whether it is a hard link to an existing file, for any reason."""


@value
class Operation:
    entry: int
    """The number of the entry in the source's listing. `Remove` is the exception."""
    place: Place

    needs_sync: ClassVar[bool] = False
    """Whether all earlier batches, and the safeguards in this batch, must be on disk first."""


# Operations that destroy nothing


@value
class MakeFolder(Operation):
    mode: int


@value
class StageSpecial(Operation):
    """Make a symlink, FIFO, socket or device under a partial file's name."""

    kind: int
    target: bytes
    device: tuple[int, int]
    attributes: Attributes


@value
class StageHardLink(Operation):
    """Make a hard link to the file at `source`, as a partial file for this place."""

    source: bytes
    expected: Stamp


@value
class SetAttributes(Operation):
    expected: Stamp
    attributes: Attributes
    optional: bool = False
    """This only restores a folder that the run has worked in. Skip it if another user owns it."""

    @property
    def needs_sync(self) -> bool:  # type: ignore[override]
        """Sync a folder first, since its new mode may keep us from opening it later."""
        return self.expected.kind == FOLDER


@value
class RenameCase(Operation):
    """Change how a name is spelled, on a disk that takes both spellings for the same name."""

    old_name: bytes


@value
class Move(Operation):
    """Rename the entry at `source` to this place, which must be free."""

    source: Place
    expected: Stamp | None
    """With None, any version of the entry may be moved, but no folder."""

    needs_sync: ClassVar[bool] = True


@value
class PutBack(Operation):
    """Undo `SetAside`, if the folder that took the name holds nothing but `folders`."""

    aside: bytes
    """The name under which the entry was set aside."""
    folders: tuple[bytes, ...]
    """The paths of the folders that this run has made there, outermost first."""


@value
class Separate(Operation):
    """Break a hard link, by replacing this name with a copy of the file."""

    expected: Stamp


@value
class SetMark(Operation):
    """Record a two-way sync's count in the mark of this place's folder. See `disk.marks`."""

    pair: bytes
    count: int


# Safeguards, which the removal check adds. If one fails, so does the next operation on its place.


@value
class BackUp(Operation):
    expected: Stamp
    by_copy: bool = False
    """The file is about to be patched, so a hard link would not keep its content."""


@value
class KeepCopy(Operation):
    """Keep a file's content as a partial file, since a file that is yet to arrive may need it."""

    expected: Stamp
    by_copy: bool = False


@value
class Flag(Operation):
    """Tell later runs that this file may be half patched. See `execute.patching`."""


SAFEGUARDS = BackUp, KeepCopy, Flag


# Operations that can destroy something


@value
class Install(Operation):
    """Give a staged entry its name."""

    staged: Staged
    expected: Stamp | None
    """The entry to be replaced. With None, the name must be free."""
    may_be_only_copy: bool = False
    """Keep the staged file on failure, since this batch may overwrite its only other copy."""

    @property
    def needs_sync(self) -> bool:  # type: ignore[override]
        return self.expected is not None

    def as_only_copy(self) -> "Install":
        return Install(self.entry, self.place, self.staged, self.expected, True)


@value
class Patch(Install):
    """Give an existing file the content of a staged one, in place."""

    attributes: Attributes = field(kw_only=True)
    is_half_patched: bool = field(kw_only=True)
    """An earlier patch was interrupted, so even a page that reads as right may not be on disk."""

    def as_only_copy(self) -> Install:
        return dataclasses.replace(self, may_be_only_copy=True)


@value
class EndPatch(Operation):
    """Delete the staged file and the flag of a `Patch`, if the patch has reached the disk."""

    staged: Staged

    needs_sync: ClassVar[bool] = True


@value
class SetAside(Operation):
    """Rename an entry to a partial file's name, so that a folder can take its place."""

    expected: Stamp

    needs_sync: ClassVar[bool] = True


@value
class Remove(Operation):
    """Delete an entry. Here `entry` is its number in the destination's listing."""

    expected: Stamp
    for_room: bool = False
    """The deletion makes room for files that are yet to arrive, so it cannot wait for them."""

    needs_sync: ClassVar[bool] = True


@value
class Discard(Operation):
    """Delete a partial file that may hold old content. `entry` is the file it was meant for."""

    stamp: Stamp
    """From this stamp, the removal check judges whether the content is still needed."""
    set_aside_entry: int = NONE
    """If the file is an entry that was set aside, its number in the destination's listing."""
    with_folder: bool = False
    """The file's folder exists only for partial files, and is deleted with the last of them."""

    needs_sync: ClassVar[bool] = True

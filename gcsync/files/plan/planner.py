"""Turns parts of a plan into operations. The package's docstring says how the stages fit."""

import collections
import functools
import stat
from collections.abc import Collection, Container, Iterable, Mapping

from gcsync.files.disk.names import split
from gcsync.files.disk.partials import ForeignPartial, Partial
from gcsync.files.listing.entries import ABSENT, FILE, FOLDER
from gcsync.files.listing.reader import Piece
from gcsync.files.plan.changes import Plan
from gcsync.files.plan.operations import (
    NONE,
    Discard,
    Install,
    MakeFolder,
    Move,
    Patch,
    Place,
    PutBack,
    Remove,
    RenameCase,
    Separate,
    SetAside,
    SetAttributes,
    Staged,
    StageHardLink,
    StageSpecial,
    Stamp,
)


class Planner:
    """Every method is a pure function of the plan and of its arguments."""

    def __init__(self, plan: Plan) -> None:
        self._plan, self._comparison, self._place = plan, plan.comparison, plan.places.of
        self._source, self._existing = plan.source, plan.existing

    def rename_cases(self, indices: Iterable[int]) -> list[RenameCase]:
        return [RenameCase(i, self._place(i), self._plan.case_renames[i]) for i in indices]

    def set_aside(self, folders: Iterable[int]) -> list[SetAside]:
        """Move entries aside so that new folders can take their names.

        Each entry is kept, since the source may have moved it into the new folder.
        """
        stamps = ((index, self._expected(index)) for index in folders)
        return [SetAside(index, self._place(index), stamp) for index, stamp in stamps if stamp]

    def make_folders(self, folders: Iterable[int]) -> list[MakeFolder]:
        """Make new folders. Each is private until it gets its mode, at the end of the run.

        If modes are not synced, a folder gets its mode at once. Otherwise an interrupted run would
        leave it private, and no later run would correct that.
        """
        mask = 0 if self._plan.settings.modes else 0o777
        modes = self._source.modes
        return [MakeFolder(i, self._place(i), modes[i] & mask | stat.S_IRWXU) for i in folders]

    def put_back(self, folder: int, aside: bytes, made: Container[int]) -> PutBack:
        """Undo `set_aside` for one folder. `made` holds the folders that the run has made."""
        source = self._source
        paths = tuple(source.path(i) for i in (folder, *source.descendants(folder)) if i in made)
        return PutBack(folder, self._place(folder), split(aside)[1], paths)

    def stage_specials(self, indices: Iterable[int]) -> list[StageSpecial]:
        source = self._source
        return [
            StageSpecial(
                index,
                self._place(index),
                source.kind(index),
                source.note(index),
                source.extras[index].device if source.extras else (0, 0),
                self._comparison.attributes(index),
            )
            for index in indices
        ]

    def stage_hard_link(self, index: int, original: Piece) -> StageHardLink:
        stamp = Stamp(FILE, original.size, original.time)
        return StageHardLink(index, self._place(index), original.path, stamp)

    def install(self, staged: Mapping[int, Staged]) -> list[Install]:
        place, expected = self._place, self._expected
        installs = [Install(i, place(i), one, expected(i)) for i, one in staged.items()]
        return list(map(self._in_place, installs)) if self._plan.settings.inplace else installs

    def move(self, old: int, index: int) -> tuple[Move, SetAttributes]:
        """Make a file by renaming an existing one that has its content and is to be deleted."""
        place, stamp = self._place(index), self._stamp(old)
        move = Move(index, place, self._plan.places.of_existing(old), stamp)
        return move, SetAttributes(index, place, stamp, self._comparison.attributes(index))

    def separate(self, renames: Mapping[int, int]) -> list[Separate]:
        """Break the hard link of each renamed file whose old name could not be deleted."""
        return [Separate(i, self._place(i), self._stamp(old)) for old, i in renames.items()]

    def set_attributes(self, indices: Iterable[int]) -> list[SetAttributes]:
        """Correct the attributes of entries, other than folders, whose content is right."""
        comparison = self._comparison
        return [
            SetAttributes(
                i, self._place(i), self._stamp(comparison.counterparts[i]), comparison.attributes(i)
            )
            for i in indices
            if comparison.differences(i)
        ]

    def finish_folders(self, entered: Container[bytes]) -> list[SetAttributes]:
        """Give folders their attributes: children first, while they can still be reached.

        That includes the folders that the run has `entered`, since working in a folder changes its
        time, and may need permissions that the folder is not to keep.
        """
        plan, comparison, operations = self._plan, self._comparison, []
        differing = {*plan.new_folders, *plan.attributes}
        for index, (path, _) in reversed(self._source.folders.items()):
            if path and (index in differing or path in entered) and plan.is_synced(index):
                is_old = comparison.counterpart_kind(index) == FOLDER
                stamp = (
                    self._stamp(comparison.counterparts[index]) if is_old else Stamp(FOLDER, 0, 0)
                )
                wanted, optional = comparison.attributes(index), index not in differing
                operations.append(SetAttributes(index, self._place(index), stamp, wanted, optional))
        return operations

    def remove(self, entries: Iterable[int], for_room: bool = False) -> list[Remove]:
        """Delete existing entries, children first."""
        place = self._plan.places.of_existing
        return [
            Remove(old, place(old), self._stamp(old), for_room) for old in sorted(entries)[::-1]
        ]

    def remove_emptied(self, to_delete: Collection[int], arrived: Container[int]) -> list[Remove]:
        """Delete the files that have `arrived` under new names, and the folders left empty."""
        existing, removable = self._existing, set[int]()
        for old in sorted(to_delete, reverse=True):
            if old in existing.folders:
                children = existing.folders[old].children
                can_go = all(child in removable or child not in to_delete for child in children)
            else:
                can_go = old in arrived or (existing.kind(old) == FILE and not existing.sizes[old])
            if can_go:
                removable.add(old)
        return self.remove(removable, for_room=True)

    def discard(self, partial: Partial, meant_for: int = NONE) -> Discard:
        place, is_foreign = Place.at(partial.path), isinstance(partial, ForeignPartial)
        return Discard(meant_for, place, Stamp.of(partial.status), with_folder=is_foreign)

    def discard_set_aside(self, folder: int, aside: bytes) -> Discard:
        """Delete the entry that was moved aside for one of the source's folders."""
        old = self._comparison.counterparts[folder]
        return Discard(NONE, Place.at(aside), self._stamp(old), set_aside_entry=old)

    def _in_place(self, install: Install) -> Install:
        """Turn the replacement of a file into a patch, unless that would change a hard link too."""
        index, old = install.entry, self._comparison.old_version(install.entry)
        is_replaced = old != NONE and install.expected is not None
        if not is_replaced or self._source.kind(index) != FILE or install.staged.is_link:
            return install
        if (identity := self._plan.scan.linked.get(old)) is not None:
            settings = self._plan.settings
            in_snapshots = bool(settings.link_dest) and settings.snapshots == "link"
            size_and_time = self._existing.sizes[old], self._existing.times[old]
            may_be_a_source = size_and_time in self._sizes_and_times
            if in_snapshots or may_be_a_source or len(self._files_by_inode[identity]) > 1:
                return install
        return Patch(
            index,
            install.place,
            install.staged,
            install.expected,
            attributes=self._comparison.attributes(index),
            is_half_patched=index in self._comparison.flagged,
        )

    @functools.cached_property
    def _sizes_and_times(self) -> set[tuple[int, int]]:
        """The size and time of each source entry. A hard link to that entry would have the same."""
        return set(zip(self._source.sizes, self._source.times, strict=True))

    @functools.cached_property
    def _files_by_inode(self) -> dict[tuple[int, int], set[int]]:
        """Maps each existing file with hard links to the source files that its names will hold.

        Names that are to stay linked count as one file. A name that is to be deleted counts as
        `NONE`. A file may be patched only if it maps to a single one.
        """
        plan, files = self._plan, collections.defaultdict[tuple[int, int], set[int]](set)
        linked, originals = plan.scan.linked, plan.hard_links if plan.settings.hard_links else {}
        for index, old in enumerate(self._comparison.counterparts):
            if old in linked:
                files[linked[old]].add(originals.get(index, index))
        for old in linked.keys() & plan.to_delete:
            files[linked[old]].add(NONE)
        return files

    def _expected(self, index: int) -> Stamp | None:
        old = self._comparison.counterparts[index]
        if old == NONE or self._existing.modes[old] == ABSENT or self._plan.may_be_another(index):
            return None
        return self._stamp(old)

    def _stamp(self, old: int) -> Stamp:
        scan, listing = self._plan.scan, self._existing
        times = listing.times[old], scan.changed[old]
        return Stamp(listing.modes[old], listing.sizes[old], *times, scan.inodes[old])

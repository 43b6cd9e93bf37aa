"""Lays out the old string of a batch: all that the receiver has which may help.

A file's *base* is the stretch of the old string that is thought to be its old version.
"""

from collections.abc import Callable, Collection, Container, Iterable, Iterator, Mapping, Sequence
from dataclasses import dataclass, field
from typing import NamedTuple

from gcsync.files.listing.entries import ABSENT, FILE, KIND_BITS, numbers
from gcsync.files.listing.reader import Piece
from gcsync.files.plan.changes import Plan
from gcsync.files.plan.comparison import Comparison
from gcsync.files.plan.operations import NONE
from gcsync.files.reuse.lookalikes import Lookalikes
from gcsync.files.reuse.neighbours import Neighbours
from gcsync.files.reuse.relatives import LARGE_BYTES
from gcsync.files.reuse.snapshots import SnapshotFile, Snapshots

# Files that are nobody's base must still be read and indexed, so they are held in proportion to
# the content whose origin is unknown.
_SPARES_PER_UNKNOWN_BYTE = 8
_MOST_SPARES = 4096


class Reuse(NamedTuple):
    """How to make a file from an equal one under another name."""

    may_link: bool
    renamed: int | None = None
    """The equal file's number as an existing entry, if it is to be deleted and so may be moved."""
    shown: bytes = b""
    """The equal file's path, if the user asked for the hard link."""
    may_stay: bool = True
    """Whether a copy that is in place already will do, if no hard link can be made."""
    is_version: bool = False
    """The equal file is this file's old version, or a snapshot's that had to be compared."""
    leaves_out: bool = False
    """The file need not be made at all."""

    @classmethod
    def of_snapshot(cls, comparison: Comparison, index: int, version: SnapshotFile) -> "Reuse":
        """An outdated entry is replaced even if the snapshot is only there to be compared."""
        use = comparison.settings.snapshots if version.may_link else "copy"
        leaves_out = use == "compare" and comparison.counterpart_kind(index) == ABSENT
        return cls(use == "link", is_version=not version.unchanged, leaves_out=leaves_out)


@dataclass
class OldString:
    """Pieces end to end, and the base in them of each file of the batch, by its number there."""

    pieces: list[Piece] = field(default_factory=list)
    size: int = 0
    bases: list[tuple[int, int]] = field(default_factory=list)
    """Offsets and lengths. A base is a partial file, an old file, or the one and then the other."""
    origins: dict[int, int] = field(default_factory=dict)
    """For each file that has one, the piece that is the old file."""
    keepable: set[int] = field(default_factory=set)
    """Files that need not be written if they prove equal to their bases."""
    elsewhere: dict[int, Reuse] = field(default_factory=dict)
    """Those of them whose base is not the very file in place."""
    _placed: dict[bytes, tuple[int, int]] = field(default_factory=dict)

    def add_base(self, partial: Piece | None, old: Piece | None) -> None:
        start = self.size
        if partial is not None:
            self._append(partial)
        if old is None:
            self.bases.append((start, self.size - start))
            return
        if partial is not None or not self._has(old):
            self._append(old)
        number, offset = self._placed[old.path]
        self.origins[len(self.bases)] = number
        self.bases.append((start, self.size - start) if partial else (offset, old.data_size))

    def add_keepable(self, old: Piece, reuse: Reuse | None = None) -> None:
        self.keepable.add(len(self.bases))
        if reuse is not None:
            self.elsewhere[len(self.bases)] = reuse
        self.add_base(None, old)

    def add_spares(self, spares: Iterable[Piece], room: int) -> None:
        for count, piece in enumerate(spares):
            if not room or count == _MOST_SPARES:
                break
            if piece.data_size <= room and piece.path not in self._placed:
                self._append(piece)
                room -= piece.data_size

    def relocate(self, moved: Mapping[bytes, bytes]) -> None:
        """Find the scanned files that have since left their names."""
        self.pieces = [
            p._replace(path=moved[p.path]) if p.path in moved else p for p in self.pieces
        ]

    def _has(self, piece: Piece) -> bool:
        return piece.path in self._placed and self.pieces[self._placed[piece.path][0]] == piece

    def _append(self, piece: Piece) -> None:
        self._placed[piece.path] = len(self.pieces), self.size
        self.pieces.append(piece)
        self.size += piece.data_size


class Bases:
    """Decides what each file of a plan is built on.

    `resumed` has the partial file that some entries resume from. `to_delete` are the existing
    entries that have yet to be deleted.
    """

    def __init__(
        self,
        plan: Plan,
        resumed: Mapping[int, Piece],
        neighbours: Neighbours,
        snapshots: Snapshots,
        to_delete: Collection[int],
        comparable: Callable[[int], Piece | None],
    ) -> None:
        self._comparable = comparable
        self._plan, self._comparison = plan, plan.comparison
        self._resumed, self._neighbours, self._snapshots = resumed, neighbours, snapshots
        self._lookalikes = Lookalikes(plan)
        self._has_no_files = not (numbers(plan.existing.modes) & KIND_BITS == FILE).any()
        self._gone = plan.to_delete.difference(to_delete)
        self.renames = (
            self._find_renames(to_delete) if to_delete and not plan.settings.backup else {}
        )
        """For a new file, the existing file that seems to be the same and is to be deleted."""
        self.rewritten = set(plan.rewritten)
        """The files that must be written anew, even if their content proves right."""
        self.chosen: dict[int, Piece | None] = {}
        """The relative on which a file is to be built, or None if a sample has ruled out all."""
        self._tight, self._moved_over = False, set[int]()

    def lacks_a_base(self, index: int) -> bool:
        """Return whether a file has no old version, and nothing seems to be a copy of it."""
        if self._comparison.old_version(index) != NONE or index in self.renames:
            return False
        if self._snapshots.version_of(index) is not None:
            return False
        source, beside = self._plan.source, self._neighbours.of(index)
        if beside and (beside.size, beside.time) == (source.sizes[index], source.times[index]):
            return False
        return self._has_no_files or self._lookalikes.exact(index) == NONE

    def lookalikes(self, index: int) -> list[Piece]:
        """Return what a new file would be built on for its size, if it had no relative."""
        guesses = [guess for guess in self._guess(index)[0] if guess not in self._gone][:1]
        pieces = [Piece.of(self._plan.existing, guess) for guess in guesses]
        return pieces + list(filter(None, [self._neighbours.of(index)]))

    def tighten(self) -> Container[int]:
        """Save room on a full disk: link the files that have taken each other's names.

        Return the files that should now need no room. In a swap or a rotation of logs, copies
        would need room for more than one file at a time.
        """
        plan, comparison = self._plan, self._comparison
        may_share = not (plan.settings.backup or plan.settings.inplace)
        if not self._tight and comparison.traits.stores_modes and may_share:
            taken = {*self.renames.values(), *self._gone, *plan.scan.linked, NONE}
            changed = [
                i for i in plan.files if not (comparison.same_size(i) and comparison.same_time(i))
            ]
            owners = {comparison.counterparts[index]: index for index in changed}
            for index in (i for i in changed if plan.source.sizes[i] and i not in self.renames):
                old = self._lookalikes.moved_over(index)
                goes = old not in taken and (old in owners or old in plan.to_delete)
                if goes and owners.get(old) != index and self._is_just_like(index, old):
                    taken.add(old)
                    self.renames[index] = old
                    self._moved_over.add(index)
                    if old in owners:  # or its new time would reach the other name
                        self.rewritten.add(owners[old])
        self._tight = True
        return self.renames

    def in_place(self, batch: Sequence[int]) -> OldString:
        """Lay out each file's old version and nothing more."""
        string = OldString()
        for index in batch:
            self._add(string, index, None, self._comparison.old_version(index))
        return string

    def narrowly(self, batch: Sequence[int]) -> OldString:
        """Lay out only files that may be equal to the new ones, which are copied whole."""
        string = OldString()
        for index in batch:
            base = self.renames.get(index, self._comparison.old_version(index))
            self._add(string, index, self._resumed.get(index), base, only_equal=True)
        return string

    def widely(self, batch: Sequence[int]) -> OldString:
        """Lay out each file's best base, and spare files in which content may have moved."""
        string, spares, unknown = OldString(), list[int](), 0
        for index in batch:
            guesses, sure = self._guess(index)
            guesses = [guess for guess in guesses if guess not in self._gone]
            if relative := self.chosen.get(index):
                string.add_base(self._resumed.get(index), relative)
                sure = self._plan.source.sizes[index] >= LARGE_BYTES  # and so it was sampled
            else:
                self._add(string, index, self._resumed.get(index), guesses[0] if guesses else NONE)
            spares += guesses if relative else guesses[1:]
            unknown += 0 if sure else self._plan.source.data_size(index)
        if unknown:
            spares += (
                spare for spare in self._lookalikes.extraneous[::-1] if spare not in self._gone
            )
            pieces = (Piece.of(self._plan.existing, spare) for spare in dict.fromkeys(spares))
            string.add_spares(pieces, unknown * _SPARES_PER_UNKNOWN_BYTE)
        return string

    def likely_origins(self, index: int) -> list[bytes]:
        """Return the existing files from which a later run would build this one."""
        paths = [self._plan.existing.path(guess) for guess in self._guess(index)[0][:1]]
        return [*paths, relative.path] if (relative := self.chosen.get(index)) else paths

    def other_origins(self, batch: Sequence[int], string: OldString) -> Iterator[tuple[int, bytes]]:
        """Yield the files of a batch whose bases have other paths than their own, with those."""
        for number, piece in string.origins.items():
            index, path = batch[number], string.pieces[piece].path
            if path != self._plan.source.path(index) and self.chosen.get(index, True):
                yield index, path

    def _find_renames(self, to_delete: Collection[int]) -> dict[int, int]:
        plan, renames = self._plan, dict[int, int]()
        for index in plan.files:
            if self._comparison.counterpart_kind(index) == ABSENT and plan.source.sizes[index]:
                old = self._lookalikes.exact(index)
                alone = old in to_delete and old not in plan.scan.linked
                if alone and plan.existing.note(old) == plan.source.note(index):
                    renames.setdefault(old, index)
        return {index: old for old, index in renames.items()}

    def _is_just_like(self, index: int, old: int) -> bool:
        same_holes = self._plan.existing.note(old) == self._plan.source.note(index)
        return same_holes and not self._comparison.differences(index, old)

    def _may_have_arrived(self, index: int) -> bool:
        """Return whether an interrupted run may have put this file in place already.

        Its partial file may then be its old version, and is nothing to resume from. If the file
        were written a second time, it would take the place of its own backup.
        """
        settings = self._plan.settings
        return self._comparison.same_time(index) or (settings.backup and not settings.times)

    def _guess(self, index: int) -> tuple[list[int], bool]:
        """Return files to build this one from, the base first, and whether the base is enough."""
        if index in self._moved_over:
            return [self.renames[index]], True
        old = self._comparison.old_version(index)
        if old == NONE:
            if self._has_no_files or self._snapshots.version_of(index) is not None:
                return [], True
            exact = self._lookalikes.exact(index)
            return (self._lookalikes.likely(index), False) if exact == NONE else ([exact], True)
        if not self._comparison.same_size(index):
            moved = self._lookalikes.moved_over(index)
            if moved != NONE:
                return [moved, old], False
        return [old], True

    def _add(
        self,
        string: OldString,
        index: int,
        partial: Piece | None,
        base: int,
        only_equal: bool = False,
    ) -> None:
        plan, comparison = self._plan, self._comparison
        old, reuse, keepable = None, None, False
        if base != NONE:
            old = Piece.of(plan.existing, base)
            if index in self._moved_over and base == self.renames[index]:
                keepable, reuse = True, Reuse(may_link=True, may_stay=False)
            elif base == self.renames.get(index):
                may_link = (
                    plan.settings.behaviour.keeps_renamed_files
                    and not comparison.differences(index, base)
                )
                keepable, reuse = True, Reuse(may_link, base)
            elif base == comparison.counterparts[index] and index not in self.rewritten:
                resumes = partial is not None and not self._may_have_arrived(index)
                if not resumes and (alike := self._comparable(index)):
                    old, keepable, partial = alike, True, None
            elif base == comparison.counterparts[index] and plan.settings.checksum:
                alike = self._comparable(index)  # it is written anew, perhaps as a mere copy
                old, keepable = alike or old, alike is not None
                reuse = Reuse(may_link=False, is_version=True)
        elif (version := self._snapshots.version_of(index)) is not None:
            old, keepable = version.piece, version.may_be_equal
            reuse = Reuse.of_snapshot(comparison, index, version)
        elif not only_equal:
            old = self._neighbours.of(index)
        if keepable and partial is None and old is not None:
            string.add_keepable(old, reuse)
        else:
            string.add_base(partial, None if only_equal else old)

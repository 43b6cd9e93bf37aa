"""Lays out the old string of a batch: all that the receiver has which may help."""

from collections.abc import Iterable, Mapping, Sequence
from dataclasses import dataclass, field

from gcsync.files.listing.entries import FILE
from gcsync.files.listing.reader import Piece
from gcsync.files.plan.changes import NONE, Plan
from gcsync.files.reuse.lookalikes import Lookalikes
from gcsync.files.reuse.neighbours import Neighbours

# Files that are nobody's base must still be read and indexed, so they are held in proportion to
# the content whose origin is unknown.
_SPARES_PER_UNKNOWN_BYTE = 8
_MOST_SPARES = 4096


@dataclass
class OldString:
    """Pieces end to end, and the base in them of each file of the batch."""

    pieces: list[Piece] = field(default_factory=list)
    size: int = 0
    bases: list[tuple[int, int]] = field(default_factory=list)
    origins: dict[int, int] = field(default_factory=dict)
    """For each file that has one, the piece that is thought to be its old version."""
    keepable: set[int] = field(default_factory=set)
    """Files whose base is the very file in place, of the right size."""
    _placed: dict[bytes, tuple[int, int]] = field(default_factory=dict)

    def add_base(self, partial: Piece | None, old: Piece | None) -> None:
        start = self.size
        if partial is not None:
            self._append(partial)
        if old is None:
            self.bases.append((start, self.size - start))
            return
        if partial is not None or old.path not in self._placed:
            self._append(old)
        number, offset = self._placed[old.path]
        self.origins[len(self.bases)] = number
        self.bases.append((start, self.size - start) if partial else (offset, old.data_size))

    def add_spares(self, spares: Iterable[Piece], room: int) -> None:
        for count, piece in enumerate(spares):
            if not room or count == _MOST_SPARES:
                break
            if piece.data_size <= room and piece.path not in self._placed:
                self._append(piece)
                room -= piece.data_size

    def _append(self, piece: Piece) -> None:
        self._placed[piece.path] = len(self.pieces), self.size
        self.pieces.append(piece)
        self.size += piece.data_size


class Bases:
    """`resumed` and `neighbours` offer, by entry, a partial file and a file outside the tree."""

    def __init__(self, plan: Plan, resumed: Mapping[int, Piece], neighbours: Neighbours) -> None:
        self._plan, self._resumed, self._neighbours = plan, resumed, neighbours
        self._lookalikes = Lookalikes(plan)

    def in_place(self, batch: Sequence[int]) -> OldString:
        """Each file's old version and nothing more."""
        string = OldString()
        for index in batch:
            self._add(string, index, None, self._twin(index))
        return string

    def widely(self, batch: Sequence[int]) -> OldString:
        string, spares, unknown = OldString(), list[int](), 0
        for index in batch:
            guesses, sure = self._guess(index)
            self._add(string, index, self._resumed.get(index), guesses[0] if guesses else NONE)
            spares += guesses[1:]
            unknown += 0 if sure else self._plan.theirs.data_size(index)
        if unknown:
            spares += reversed(self._lookalikes.orphans)
            pieces = (Piece.of(self._plan.mine, spare) for spare in dict.fromkeys(spares))
            string.add_spares(pieces, unknown * _SPARES_PER_UNKNOWN_BYTE)
        return string

    def _twin(self, index: int) -> int:
        return self._plan.twins[index] if self._plan.twin_kind(index) == FILE else NONE

    def _guess(self, index: int) -> tuple[list[int], bool]:
        """My files to build this one from, the base first, and whether that one is enough."""
        twin, plan = self._twin(index), self._plan
        if twin == NONE:
            exact = self._lookalikes.exact(index)
            return (self._lookalikes.likely(index), False) if exact == NONE else ([exact], True)
        if plan.theirs.sizes[index] != plan.mine.sizes[twin]:
            moved = self._lookalikes.moved_over(index)
            if moved != NONE:
                return [moved, twin], False
        return [twin], True

    def _add(self, string: OldString, index: int, partial: Piece | None, base: int) -> None:
        plan = self._plan
        in_place = partial is None and base == plan.twins[index]
        if in_place and plan.same_layout(index) and index not in plan.rewritten:
            string.keepable.add(len(string.bases))
        old = self._neighbours.of(index) if base == NONE else Piece.of(plan.mine, base)
        string.add_base(partial, old)

"""Where each part of the new string comes from, once the rounds are over.

This is the receiver's plan for building. A settled segment is a *copy* from the old string at its
shift. A repair interrupts a copy with a *patch* of a few bytes, and moves the shift for the rest.
Each run of open segments is a *gap*, which the stream of literals fills in order. Laid end to end
these are the *pieces*, and any range of the new string can be read by looking them up.

The sender has a layout too, with the same gaps, so that both cut the same dictionary from the
content around them.
"""

from array import array
from collections.abc import Sequence

import gcsync.numpy64 as np
from gcsync.codes.byte_edits import Edit
from gcsync.engine.arrays import Flags, Ints, expand
from gcsync.engine.format.segments import Table
from gcsync.engine.rebuild.mends import Differences, Overlay
from gcsync.engine.strings.text import Text, copy_ranges
from gcsync.protocol.engine import SETTLED

_CLUSTER_DISTANCE = 2 << 20
_COPY, _PATCH, _LITERAL = range(3)
# Of several pieces that start at one place, the highest in rank counts.
_PAST_A_REPAIR, _SEGMENT, _WITHIN_A_REPAIR = range(3)


class Patches:
    """The receiver's repairs, as pieces that start within settled segments."""

    def __init__(self) -> None:
        self.pool = bytearray()
        self.pieces = array("q")
        """Four numbers a piece: its start, its origin, its offset there, and its rank."""
        self.differences: list[Differences] = []
        """Of the mended blocks, from what the pieces give."""

    def switch(self, places: Ints, shifts: Ints) -> None:
        """From each of these places within a settled segment, copy at another shift."""
        columns = np.broadcast_arrays(places, _COPY, places + shifts, _WITHIN_A_REPAIR)
        self.pieces.frombytes(np.stack(columns, axis=1).tobytes())

    def take_before(self, end: int) -> "Patches":
        """Remove and return those before a place where a segment starts."""
        taken, pieces = Patches(), np.array(self.pieces, np.int64).reshape(-1, 4)
        before = pieces[:, 0] < end
        taken.pool, taken.pieces = self.pool.copy(), array("q", pieces[before].tobytes())
        self.pieces = array("q", pieces[~before].tobytes())
        if not self.pieces:
            self.pool = bytearray()
        every = Differences.joined(self.differences)
        taken.differences = [every.only(every.start < end)]
        self.differences = [every.only(every.start >= end)]
        return taken

    def add(self, start: int, length: int, shift: int, edits: Sequence[Edit]) -> None:
        old_start = start + shift
        for at, removed, inserted in edits:
            place = old_start + at - shift
            if inserted:
                self.pieces.extend((place, _PATCH, len(self.pool), _WITHIN_A_REPAIR))
                self.pool += inserted
            place, shift = place + len(inserted), shift + removed - len(inserted)
            rank = _WITHIN_A_REPAIR if place < start + length else _PAST_A_REPAIR
            self.pieces.extend((place, _COPY, place + shift, rank))


class Layout:
    """A table's part of the new string as pieces, each from `text`, a patch, or the literals.

    Without `patches` it is the sender's, whose settled parts are simply its own text.
    """

    def __init__(self, table: Table, text: Text, patches: Patches | None) -> None:
        self.start, self.size, self.text = table.start, table.size, text
        settled, starts = table.rows.state == SETTLED, table.rows.start
        edges = np.flatnonzero(np.diff(~settled, prepend=False, append=False))
        bounds = np.append(starts, table.size)[edges]
        self.gap_starts: Ints = bounds[::2]
        self.gap_ends: Ints = bounds[1::2]
        self.gap_offsets: Ints = np.append(0, (self.gap_ends - self.gap_starts).cumsum())
        """Of each gap in the stream of literals, and then the stream's length."""
        self.literal_size = int(self.gap_offsets[-1])

        if patches is None:
            copied = offsets = np.append(self.start, self.gap_ends)
            patches = Patches()
        else:
            copied, offsets = starts[settled], (starts + table.rows.left)[settled]
        self._pool, self._overlay = memoryview(patches.pool), Overlay(patches.differences)
        parts = [
            np.stack(np.broadcast_arrays(copied, _COPY, offsets, _SEGMENT)),
            np.stack(
                np.broadcast_arrays(self.gap_starts, _LITERAL, self.gap_offsets[:-1], _SEGMENT)
            ),
            np.array(patches.pieces, np.int64).reshape(-1, 4).T,
        ]
        pieces = np.concatenate(parts, axis=1)
        pieces = pieces[:, np.lexsort((pieces[3], pieces[0]))]
        pieces = pieces[:3, np.diff(pieces[0], append=self.size) > 0]
        self._starts, self._origins, self._offsets = pieces
        self._ends = np.append(self._starts[1:], self.size)

    def read(
        self, starts: Ints, ends: Ints, literals: memoryview, literals_offset: int
    ) -> bytes | memoryview:
        """The ranges, none empty, end to end. `literals` is the needed part of the stream."""
        content = self._pieces(starts, ends, literals, literals_offset)
        return self._overlay.apply(content, starts, ends)

    def read_range(
        self, start: int, end: int, literals: memoryview, literals_offset: int
    ) -> bytes | memoryview:
        """Do as `read` does for one range, and more quickly if the range is a plain copy."""
        piece = np.searchsorted(self._starts, start, "right") - 1
        if self._origins[piece] == _COPY and end <= self._ends[piece] and not self._overlay:
            offset = int(self._offsets[piece] - self._starts[piece]) + start
            return self.text.read(offset, end - start)
        return self.read(np.array([start]), np.array([end]), literals, literals_offset)

    def _pieces(
        self, starts: Ints, ends: Ints, literals: memoryview, literals_offset: int
    ) -> bytes | memoryview:
        first = np.searchsorted(self._starts, starts, "right") - 1
        owner, rank = expand(np.searchsorted(self._starts, ends) - first)
        piece = first[owner] + rank
        lows = np.maximum(self._starts[piece], starts[owner])
        lengths = np.minimum(self._ends[piece], ends[owner]) - lows
        origins, offsets = self._origins[piece], self._offsets[piece] + lows - self._starts[piece]
        offsets[origins == _LITERAL] -= literals_offset
        copied = origins == _COPY
        if len(piece) == 1 and copied[0]:
            return self.text.read(int(offsets[0]), int(lengths[0]))
        if len(piece) == 1 and origins[0] == _LITERAL:
            return literals[int(offsets[0]) :][: int(lengths[0])]
        content, places = np.empty(lengths.sum(), np.uint8), lengths.cumsum() - lengths
        self.text.copy(offsets[copied], lengths[copied], content, places[copied])
        for origin, data in (_PATCH, self._pool), (_LITERAL, literals):
            if len(own := np.flatnonzero(origins == origin)):
                copy_ranges(data, offsets[own], lengths[own], content, places[own])
        return content.data

    def literal_offset(self, place: int) -> int:
        """How many literals lie before a place."""
        gap = int(np.searchsorted(self.gap_starts, place))
        unpassed = max(0, int(self.gap_ends[gap - 1]) - place) if gap else 0
        return int(self.gap_offsets[gap]) - unpassed

    def gap_clusters(self) -> tuple[Ints, Ints]:
        """Return the starts and the lengths of ranges that each span gaps close to one another."""
        apart = self.gap_starts[1:] - self.gap_ends[:-1] > _CLUSTER_DISTANCE
        starts = np.append(self.gap_starts[:1], self.gap_starts[1:][apart])
        return starts, np.append(self.gap_ends[:-1][apart], self.gap_ends[-1:]) - starts

    def gaps(self, offset: int, length: int) -> tuple[Ints, Ints, Ints]:
        """The gaps that a stretch of the stream fills: their numbers, and the parts it fills."""
        first = int(np.searchsorted(self.gap_offsets, offset, "right")) - 1
        numbers = np.arange(first, np.searchsorted(self.gap_offsets, offset + length))
        starts, ends = self.gap_starts[numbers], self.gap_ends[numbers]
        starts[0] += offset - self.gap_offsets[first]
        ends[-1] -= self.gap_offsets[numbers[-1] + 1] - offset - length
        return numbers, starts, ends

    def plain_copies(self, starts: Ints, lengths: Ints, offsets: Ints) -> Flags:
        """Which of these ranges, none empty, are the text at `offsets` and nothing else."""
        piece = np.searchsorted(self._starts, starts, "right") - 1
        plain: Flags = (self._origins[piece] == _COPY) & (starts + lengths <= self._ends[piece])
        plain &= self._offsets[piece] + starts - self._starts[piece] == offsets
        return plain & ~self._overlay.touches(starts, starts + lengths)

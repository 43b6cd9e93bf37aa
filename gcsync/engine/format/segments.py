"""The table of segments that cuts up the new string. Both sides hold it and change it alike.

Each row is a segment: a stretch of the new string, and what is known of its place in the old one.
A *shift* is a place in the old string less the place in the new one. A segment has a shift at each
end, and their difference is its *drift*: 0 if nothing was inserted or deleted, 1 if it lost a byte.

A *pin* is a shift that was seen, at a file's edge or at a match. An end without one borrows the
nearest pin beyond it. Pinned or borrowed, the shift at an end is a *hint*: where to look first. An
end is *firm* if the pin lies at that very place.

A round replaces some rows with their pieces. Then hints are spread anew, a segment with a new hint
is worth testing again, and neighbours that go on one match are joined. For instance, when an anchor
is found at 500 with the shift 3, the row (0 to 900, shifts 0 and 3) becomes (0 to 500, 0 and 3) and
(500 to 900, 3 and 3). The edit is then known to lie in the first. docs/engine.md has a whole run.

The table is never sent. Each side works it out from the questions and the answers, so everything
here is part of the format.
"""

from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property

import gcsync.numpy64 as np
from gcsync import kernel
from gcsync.engine.arrays import Flags, Ints, as_indices, latest, sort_order
from gcsync.kernel import tables as compiled
from gcsync.protocol.engine import AMBIGUOUS, FRESH, LIKELY, SETTLED

LEFT, RIGHT = 1, 2  # bits of `pins`


@dataclass
class Rows:
    """Columns of equal length, a row for each segment."""

    start: Ints
    state: Ints
    left: Ints
    right: Ints
    pins: Ints
    misses: Ints
    """Anchors, or confirmations of a likely segment, that have failed in a row."""

    def take(self, index: Ints | Flags) -> "Rows":
        index = as_indices(index)
        return Rows(*[column.take(index) for column in self.columns()])

    @classmethod
    def joined(cls, parts: Sequence["Rows"]) -> "Rows":
        return cls(*map(np.concatenate, zip(*map(cls.columns, parts), strict=True)))

    def columns(self) -> list[Ints]:
        return [self.start, self.state, self.left, self.right, self.pins, self.misses]


class Table:
    """An unchanging snapshot. A segment is `idle` if it was passed over and has no new hint."""

    def __init__(self, rows: Rows, size: int, idle: Flags) -> None:
        self.rows, self.size, self.idle = rows, size, idle
        self.start = int(rows.start[0]) if len(rows.start) else 0
        """It covers the new string from here up to `size`: all of it, unless it is a slice."""
        self.length: Ints = np.diff(rows.start, append=size)
        self.drift: Ints = rows.right - rows.left
        """How much longer the old version seems to be."""

    @classmethod
    def of_files(cls, sizes: Ints, offsets: Ints, lengths: Ints) -> "Table":
        """One segment a file, pinned to its base; one for a run of files that kept their sizes."""
        ends = sizes.cumsum()
        starts, zeros = ends - sizes, np.zeros_like(sizes)
        pins = np.where(lengths > 0, LEFT | RIGHT, 0)
        rows = Rows(starts, zeros, offsets - starts, offsets + lengths - ends, pins, zeros)
        rows = rows.take(sizes > 0)
        _spread_hints(rows)
        level = (rows.left == rows.right) | (rows.pins == 0)
        alike = (rows.left[1:] == rows.left[:-1]) & (rows.pins[1:] == rows.pins[:-1])
        rows = rows.take(~_after(level[1:] & level[:-1] & alike, len(level)))
        return cls(rows, int(sizes.sum()), np.zeros(len(rows.start), np.bool_))

    @classmethod
    def of_repair(cls, size: int) -> "Table":
        """The whole string, pinned to an old one of equal size."""
        sizes = np.array([size])
        return cls.of_files(sizes, np.array([0]), sizes)

    def __len__(self) -> int:
        return len(self.length)

    @cached_property
    def firm(self) -> Ints:
        """The ends whose hint is a pin at that very place."""
        firm = self.rows.pins.copy()
        firm[1:] |= self.rows.pins[:-1] >> 1
        firm[:-1] |= (self.rows.pins[1:] & LEFT) << 1
        return firm

    @property
    def settled_size(self) -> int:
        return int(self.length[self.rows.state == SETTLED].sum())

    def agenda(self, sorted_drifts: int) -> Ints:
        """The open segments, sorted so that those which call for the same step come together."""
        index = np.flatnonzero(self.rows.state < SETTLED)
        order = sort_order(
            self.idle.take(index),
            self.rows.state.take(index),
            count_ends(self.firm.take(index)),
            self.rows.misses.take(index),
            np.minimum(np.abs(self.drift.take(index)), sorted_drifts),
            self.length.take(index),
        )
        return index.take(order)

    def split(self, row: int) -> tuple["Table", Rows]:
        """The table of the rows before this one, and the rest. Each keeps its hint at the cut."""
        head, tail = self.rows.take(np.arange(row)), self.rows.take(np.arange(row, len(self)))
        head.pins[-1] |= RIGHT
        tail.pins[0] |= LEFT
        return Table(head, int(tail.start[0]), self.idle[:row]), tail

    def replaced(self, indices: Sequence[Ints], pieces: Sequence[Rows]) -> "Table":
        """The table in which `pieces` stand for the segments at `indices`."""
        kept = np.ones(len(self), np.bool_)
        for index in indices:
            kept[index] = False
        rows = Rows.joined([self.rows, *pieces])
        order = np.append(np.flatnonzero(kept), np.arange(len(self), len(rows.start)))
        order = order.take(np.argsort(rows.start.take(order), kind="stable"))
        rows, idle = rows.take(order), order < len(self)

        left, right = rows.left, rows.right
        _spread_hints(rows)
        news = (rows.left != left) & (rows.left != right)
        news |= (rows.right != left) & (rows.right != right)
        news &= rows.state < AMBIGUOUS
        rows.state[news] = FRESH
        rows.misses[news & (rows.left == rows.right)] = 0
        idle &= ~news

        heads = np.flatnonzero(~_after(_joined(rows), len(idle)))
        merged, tails = rows.take(heads), np.append(heads[1:], len(idle))[: len(heads)] - 1
        merged.right, merged.pins = rows.right[tails], merged.pins & LEFT | rows.pins[tails] & RIGHT
        return Table(merged, self.size, idle[heads] & (heads == tails))


def count_ends(ends: Ints) -> Ints:
    return (ends & LEFT) + (ends >> 1)


def _joined(rows: Rows) -> Flags:
    """Neighbours that are one segment: one match that goes on, or the halves between two pins."""
    state, misses = rows.state, rows.misses
    alike = (state[1:] == state[:-1]) & (misses[1:] == misses[:-1])
    matched = (state[1:] >= LIKELY) & (rows.left[1:] == rows.right[:-1])
    halves = (state[1:] == FRESH) & (misses[1:] == 0)
    halves &= (rows.pins[:-1] & RIGHT | rows.pins[1:] & LEFT) == 0
    joined: Flags = alike & (matched | halves)
    return joined


def _after(flags: Flags, count: int) -> Flags:
    """Flags of neighbouring pairs, as flags of the later row."""
    return np.concatenate([[False], flags])[:count]


def _spread_hints(rows: Rows) -> None:
    """Give each unpinned end the nearest pin beyond it; failing that, the nearest; or else 0."""
    if kernel.enabled():
        rows.left, rows.right = rows.left.copy(), rows.right.copy()
        compiled.spread_hints(rows.pins, rows.left, rows.right)
        return
    shifts = np.stack([rows.left, rows.right], axis=1).ravel()
    pinned = np.stack([rows.pins & LEFT, rows.pins & RIGHT], axis=1).ravel() != 0
    if not pinned.any():
        rows.left, rows.right = np.zeros_like(rows.left), np.zeros_like(rows.left)
        return
    before, after = latest(pinned)[::2], (len(pinned) - 1 - latest(pinned[::-1]))[::-1][1::2]
    first, last = np.flatnonzero(pinned)[[0, -1]]
    rows.left, rows.right = shifts[np.maximum(before, first)], shifts[np.minimum(after, last)]

"""The step that finds the few changed cells among many, by syndromes of their hashes.

A check takes a hash for every piece, changed or not. Here each cell is hashed to one byte, up to
255 of those make a sheet, and the sender sends only the sheet's syndromes: two for each cell that
is expected to differ. The receiver decodes which do.
"""

import gcsync.numpy64 as np
from gcsync.codes import gf256, locate
from gcsync.engine.arrays import Flags, Ints, Symbols, expand, firsts
from gcsync.engine.format.columns import ColumnReader, ColumnWriter
from gcsync.engine.format.segments import LEFT, RIGHT, Rows
from gcsync.engine.steps.mending.columns import read_bytes, write_bytes
from gcsync.engine.steps.step import Step, require
from gcsync.protocol.engine import DIFFERS, HASHED_PER_WORK, LIKELY, WORK_PER_TEST
from gcsync.protocol.mending import (
    MAX_CELLS,
    MAX_MENDED_LENGTH,
    MAX_SYNDROMES,
    SIFT,
    WORK_PER_SYNDROME,
)
from gcsync.protocol.versions import Capability

_CELLS_AT_ONCE = 1 << 15


class Sift(Step):
    """A test is a syndrome, since each can make about one more segment."""

    KIND = SIFT
    NEEDS = Capability.MEND

    differs: Flags
    """For each cell."""

    def prepare(self) -> None:
        plan = self.plan
        self.count, self._width = int(plan.least[0]), int(plan.span[0])
        """The syndromes of a sheet, and its cells."""
        alike = (plan.least == self.count).all() and (plan.span == self._width).all()
        require(alike, "orders to sift that differ in their settings")
        possible = 0 < self.count <= MAX_SYNDROMES and 0 < self._width <= MAX_MENDED_LENGTH
        require(possible and self.side.alphabet.bits == 8, "an impossible order to sift")
        self.cells: Ints = np.clip(
            -(-self.length // MAX_MENDED_LENGTH), 1, np.maximum(plan.amount, 1)
        )
        """Of each segment."""
        cells = int(self.cells.sum())
        require(cells <= MAX_CELLS, "too many cells to sift in one round")
        self.segment, rank = expand(self.cells)
        self.sheet = np.arange(cells) // self._width
        """For each cell, the number of its segment and of its sheet."""
        self._start = self.cut(self.segment, rank, self.cells)
        self._length = self.cut(self.segment, rank + 1, self.cells) - self._start
        self._sheets = -(-cells // self._width)
        self.owner = np.broadcast_to(0, self._sheets * (self.count + 1))
        self.work = int(self.length.sum()) // HASHED_PER_WORK + WORK_PER_TEST * cells
        self.work += self._sheets * self.count * (WORK_PER_SYNDROME + self.count)

    def ask(self, questions: ColumnWriter) -> None:
        write_bytes(questions, self._syndromes(self._start).ravel())

    def answer(self, questions: ColumnReader, answers: ColumnWriter) -> None:
        theirs = read_bytes(questions, self._sheets * self.count).reshape(-1, self.count)
        places = self._start + self.rows.left[self.segment]
        outside = (places < 0) | (places + self._length > self.side.old_size)
        differences = theirs ^ self._syndromes(np.where(outside, -1, places))
        errors = locate.scattered(differences, self._width, (self.count - 1) // 2)
        self.hit = np.zeros(self._sheets, np.bool_)
        self.hit[errors.blocks] = True
        wrong = np.zeros((self._sheets, self._width), np.bool_)
        wrong[errors.blocks] = errors.patterns != 0
        self.differs = wrong.ravel()[: len(places)] | outside
        answers.flags(self.hit)
        answers.flags(self.differs[self.hit[self.sheet]])

    def hear(self, answers: ColumnReader) -> None:
        self.hit = answers.flags(self._sheets)
        told, self.differs = self.hit[self.sheet], np.zeros(len(self.sheet), np.bool_)
        self.differs[told] = answers.flags(int(np.count_nonzero(told)))

    def outcome(self) -> Rows:
        told = self.hit[self.sheet]
        differs, alike = told & self.differs, told & ~self.differs
        first = firsts(self.segment)
        heads = np.flatnonzero(first | firsts(2 * differs + alike))
        last = np.append(first[heads[1:]], True)
        rows = self.rows.take(self.segment[heads])
        rows.start = self._start[heads]
        rows.pins &= first[heads] * LEFT | last * RIGHT
        rows.state[differs[heads]] = DIFFERS
        likely = alike[heads]
        rows.state[likely], rows.pins[likely], rows.misses[likely] = LIKELY, LEFT | RIGHT, 0
        rows.right[likely] = rows.left[likely]
        return rows

    def _syndromes(self, places: Ints) -> Symbols:
        """Of the sheets, with the cells at these places. One at -1 counts as zero."""
        symbols, text = np.zeros(self._sheets * self._width, np.uint8), self.side.text
        for at in range(0, len(places), _CELLS_AT_ONCE):
            cells = at + np.flatnonzero(places[at : at + _CELLS_AT_ONCE] >= 0)
            hashes = text.hashes(places[cells], self._length[cells], self.seed)
            symbols[cells] = hashes.astype(np.uint8)
        return gf256.syndromes(symbols.reshape(-1, self._width), 0, self.count)

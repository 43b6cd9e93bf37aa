"""Steps that compare hashes at shifts which are already known."""

import gcsync.numpy64 as np
from gcsync.engine.arrays import Flags, Ints, Words, expand, firsts, latest, low_bits
from gcsync.engine.format.columns import ColumnReader, ColumnWriter
from gcsync.engine.format.segments import LEFT, RIGHT, Rows
from gcsync.engine.steps.step import Step, require
from gcsync.protocol.engine import (
    CHECK,
    CONFIRM,
    DIFFERS,
    FINAL,
    FIRM_ONLY,
    HASHED_PER_WORK,
    LIKELY,
    MAX_BLOCKS,
    MAX_WIDTH,
    SETTLED,
    WORK_PER_TEST,
)


class Check(Step):
    """Cuts a segment in blocks and tries each at the segment's two hints.

    With a `reach`, only that many blocks from an end are tried, each at that end's hint.
    """

    KIND = CHECK

    def prepare(self) -> None:
        plan = self.plan
        blocks = self.pieces(plan.least)
        reach = np.where(plan.reach > 0, plan.reach, blocks)
        sides = np.where(plan.mode & FIRM_ONLY, self.firm, LEFT | RIGHT)
        heads, tails = reach * (sides & LEFT), reach * (sides >> 1)
        counts = np.minimum(blocks, heads + tails + 1)  # untried blocks stay in one piece
        require(counts.sum() <= MAX_BLOCKS, "too many checks for one round")
        owner, rank = expand(counts)
        self._first, self._last = rank == 0, rank == counts[owner] - 1
        rank += np.where(rank > heads[owner], (blocks - counts)[owner], 0)
        self._parent, self._start = owner, self.cut(owner, rank, blocks)
        ends = np.where(
            self._last, (self.rows.start + self.length)[owner], np.roll(self._start, -1)
        )
        at_left, at_right = rank < heads[owner], rank >= (blocks - tails)[owner]
        self._tried = np.flatnonzero(at_left | at_right)

        self.owner = owner[self._tried]
        self._starts, self.lengths = self._start[self._tried], (ends - self._start)[self._tried]
        self._at_left = at_left[self._tried]
        self._at_right = at_right[self._tried] & ~(self._at_left & (self.drift[self.owner] == 0))
        self._both = self._at_left & self._at_right
        self._widths = np.minimum(plan.width[self.owner] + self._both, MAX_WIDTH)
        self.work = 2 * int(self.lengths.sum()) // HASHED_PER_WORK + WORK_PER_TEST * len(owner)

    def ask(self, questions: ColumnWriter) -> None:
        hashes, sent = np.zeros(len(self.owner), np.uint64), self._widths > 0
        hashes[sent] = self.side.text.hashes(self._starts[sent], self.lengths[sent], self.seed)
        questions.values(hashes, self._widths)

    def answer(self, questions: ColumnReader, answers: ColumnWriter) -> None:
        hashes = questions.values(self._widths)
        left = self._matches(hashes, self._at_left, self.rows.left)
        self._right = self._matches(hashes, self._at_right & ~left, self.rows.right)
        self.hit = left | self._right
        answers.flags(self.hit)
        answers.flags(self._right[self.hit & self._both])

    def hear(self, answers: ColumnReader) -> None:
        self.hit = answers.flags(len(self.owner))
        self._right, either = ~self._at_left, self.hit & self._both
        self._right[either] = answers.flags(int(np.count_nonzero(either)))

    def outcome(self) -> Rows:
        rows = self.rows.take(self._parent)
        rows.start = self._start
        rows.pins &= self._first * LEFT | self._last * RIGHT
        rows.state[self._tried] = DIFFERS
        hits, owner = self._tried[self.hit], self.owner[self.hit]
        shifts = np.where(self._right[self.hit], self.rows.right[owner], self.rows.left[owner])
        rows.left[hits] = rows.right[hits] = shifts
        rows.state[hits] = np.where(self.plan.mode[owner] & FINAL, SETTLED, LIKELY)
        rows.pins[hits], rows.misses[hits] = LEFT | RIGHT, 0
        return rows

    def _matches(self, hashes: Words, tried: Flags, shifts: Ints) -> Flags:
        starts = self._starts[tried] + shifts[self.owner[tried]]
        inside, mine = self.old_hashes(starts, self.lengths[tried])
        matches = np.zeros_like(tried)
        matches[tried] = inside & (low_bits(mine, self._widths[tried]) == hashes[tried])
        return matches


class ConfirmStep(Step):
    """Settles likely segments in groups of `amount`, by one hash for each group."""

    KIND = CONFIRM

    def prepare(self) -> None:
        require((self.rows.state == LIKELY).all(), "a confirmation of what is not likely")
        size = np.maximum(self.plan.amount, 1)
        rank = np.arange(len(size)) - latest(firsts(size) | firsts(self.plan.width))
        self.owner = np.flatnonzero(rank % size == 0)
        self._sizes = np.diff(self.owner, append=len(size))
        self.work = int(self.length.sum()) // HASHED_PER_WORK + WORK_PER_TEST * len(size)

    def ask(self, questions: ColumnWriter) -> None:
        hashes = self.side.text.hashes(self.rows.start, self.length, self.seed)
        questions.values(self._sums(hashes), self.plan.width[self.owner])

    def answer(self, questions: ColumnReader, answers: ColumnWriter) -> None:
        widths = self.plan.width[self.owner]
        inside, hashes = self.old_hashes(self.rows.start + self.rows.left, self.length)
        self.hit = questions.values(widths) == low_bits(self._sums(hashes), widths)
        self.hit &= np.logical_and.reduceat(inside, self.owner)
        answers.flags(self.hit)

    def hear(self, answers: ColumnReader) -> None:
        self.hit = answers.flags(len(self.owner))

    def outcome(self) -> Rows:
        rows = self.rows.take(np.arange(len(self.length)))
        hit, alone = np.repeat(self.hit, self._sizes), np.repeat(self._sizes == 1, self._sizes)
        rows.state = np.where(hit, SETTLED, np.where(alone, DIFFERS, LIKELY))
        rows.misses = (rows.state == LIKELY).astype(np.int64)
        return rows

    def _sums(self, hashes: Words) -> Words:
        """An odd weight for each place keeps equal segments from cancelling."""
        weights = 2 * np.arange(len(hashes), dtype=np.uint64) + np.uint64(1)
        sums: Words = np.add.reduceat(hashes * weights, self.owner) >> np.uint64(64 - MAX_WIDTH)
        return sums

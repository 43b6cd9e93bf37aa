"""The step that mends a guessed block.

The sender cuts a segment in blocks, and sends a few Reed-Solomon syndromes of each. The receiver
guesses the block from its old string, and decodes the difference. A block that fails stays in the
table, AMBIGUOUS, until it gets more syndromes or is given up. One that decodes is confirmed in the
next round, by a hash that it shares with others.
"""

from collections.abc import Callable
from typing import TYPE_CHECKING

import gcsync.numpy64 as np
from gcsync.codes import gf256
from gcsync.engine.arrays import (
    Flags,
    Ints,
    Symbols,
    Words,
    among,
    expand,
    firsts,
    low_bits,
    sort_order,
)
from gcsync.engine.format.columns import ColumnReader, ColumnWriter
from gcsync.engine.format.segments import LEFT, RIGHT, Rows
from gcsync.engine.rebuild.mends import Differences
from gcsync.engine.steps.mending.columns import read_bytes, read_counts, write_bytes, write_counts
from gcsync.engine.steps.mending.pending import Blocks
from gcsync.engine.steps.step import Step, require
from gcsync.engine.strings.blocks import block_rows
from gcsync.engine.strings.text import hash_ranges
from gcsync.protocol.engine import AMBIGUOUS, MAX_WIDTH, SETTLED, UNCODED, WORK_PER_TEST
from gcsync.protocol.mending import (
    MAX_MEND_BLOCKS,
    MAX_MENDED_LENGTH,
    MAX_MENDING,
    MAX_SYNDROMES,
    MEND,
    REPORTED_PART,
    WORK_PER_SYNDROME,
)
from gcsync.protocol.versions import Capability

if TYPE_CHECKING:
    from gcsync.engine.guess.decoder import Decoder

_BLOCKS_AT_ONCE = 1 << 12


class Mending:
    """What a side keeps between rounds."""

    def __init__(self) -> None:
        self.pending = Blocks.untried(*np.zeros((2, 0), np.int64))
        self.unconfirmed = Differences.joined([])
        """The receiver's results."""
        self.choose: Callable[[Mend], Ints] = lambda step: step.most
        """The sender's policy: for each block, the syndromes that it is to have after this round.

        They are cut down to `most`. With 0 a block is left alone, or given up.
        """


class Mend(Step):
    KIND = MEND
    NEEDS = Capability.MEND

    asked: Ints
    """For each block, the syndromes that it has after this round; 0 if it is not tried."""
    confirmed: Flags
    needed: Ints
    """For each block, how few syndromes would have done, if that is reported; else 0."""
    damage: Ints
    """With it, in how many of its parts the block differs from the old string."""

    def prepare(self) -> None:
        plan, self._memory = self.plan, self.side.memory(Mending)
        alike = np.stack([plan.width, plan.span, plan.reach])
        require((alike == alike[:, :1]).all(), "orders to mend that differ in their settings")
        require(self.side.alphabet.bits == 8, "an order to mend bits")
        pieces = -(-self.length // MAX_MENDED_LENGTH)
        require(pieces.sum() <= MAX_MEND_BLOCKS, "too many blocks to mend in one round")
        self.owner, rank = expand(pieces)
        self._first, self._last = rank == 0, rank == pieces[self.owner] - 1
        start = self.cut(self.owner, rank, pieces)
        ends = (self.rows.start + self.length).take(self.owner)
        length = np.where(self._last, ends, np.roll(start, -1)) - start
        self._known = known = self._memory.pending.find(start, length)
        self.blocks = self._memory.pending.or_untried(known, start, length)
        self.before, self._due = self.blocks.count, self.blocks.decoded.copy()
        """For each block, the syndromes that it had before this round."""
        most = np.minimum(2 * self.before + plan.amount[self.owner], MAX_SYNDROMES)
        self.most: Ints = np.where(self._due, 0, most)
        self._group_due()
        self.work = int((WORK_PER_TEST + self.most * (WORK_PER_SYNDROME + self.most)).sum())

    def ask(self, questions: ColumnWriter) -> None:
        blocks, due, hashed = self.blocks, self._due, self._hashed
        hashes = self.side.text.hashes(blocks.start[hashed], blocks.length[hashed], self.side.seed)
        questions.values(self._sums(hashes), int(self.plan.width[0]))
        self.asked = np.minimum(self._memory.choose(self), self.most)
        self.asked[self.asked < self.before] = 0
        newcomers = np.flatnonzero((self.asked > 0) & (self.before == 0))
        self.asked[newcomers[MAX_MENDING - len(self._memory.pending) :]] = 0
        write_counts(questions, self.before[~due], self.asked[~due])
        for first, stop, members in self._batches():
            rows = block_rows(self.side.text, blocks.start[members], blocks.length[members])
            write_bytes(questions, gf256.syndromes(rows, first, stop).ravel())

    def answer(self, questions: ColumnReader, answers: ColumnWriter) -> None:
        from gcsync.engine.guess.decoder import Decoder

        blocks, due = self.blocks, self._due
        sums, width = self._sums(blocks.hash[self._hashed]), int(self.plan.width[0])
        matches = questions.values(np.full(len(sums), width)) == low_bits(sums, width)
        answers.flags(matches)
        self._confirm(matches)
        self._write_shifts(answers)
        self._keep_confirmed()

        self.asked = np.zeros(len(blocks), np.int64)
        self.asked[~due] = read_counts(questions, self.before[~due], self.most[~due])
        newcomers = np.count_nonzero((self.asked > 0) & (self.before == 0))
        require(len(self._memory.pending) + newcomers <= MAX_MENDING, "too many blocks to mend")
        blocks.make_room(int(self.asked.max()))
        for first, stop, members in self._batches():
            syndromes = read_bytes(questions, len(members) * (stop - first))
            blocks.syndromes[members, first:stop] = syndromes.reshape(len(members), -1)
        self._decode(self.side.memory(Decoder))
        answers.flags(self.hit[self.asked > 0])
        answers.numbers((self.asked - self.needed)[self._reported()])
        answers.numbers(self.damage[self._reported()])

    def hear(self, answers: ColumnReader) -> None:
        self._confirm(answers.flags(len(self._heads)))
        self._read_shifts(answers)
        self.hit = np.zeros_like(self._due)
        self.needed, self.damage = np.zeros((2, len(self.blocks)), np.int64)
        self.hit[self.asked > 0] = answers.flags(int(np.count_nonzero(self.asked)))
        reported = self._reported()
        self.needed[reported] = self.asked[reported] - answers.numbers(len(reported))
        require((self.needed[reported] > 0).all(), "a block that needed no syndromes")
        self.damage[reported] = np.minimum(answers.numbers(len(reported)), MAX_MENDED_LENGTH)

    def outcome(self) -> Rows:
        blocks, confirmed, memory = self.blocks, self.confirmed, self._memory
        pending = (self.asked > 0) | self._due & ~confirmed
        blocks.count, blocks.doubted = np.maximum(self.before, self.asked), self._doubted
        blocks.decoded = self.hit | self._doubted
        others = memory.pending.start >= self.slice_start
        others[self._known[self._known >= 0]] = False
        kept = np.flatnonzero(others)
        kept = kept[~among(memory.pending.start[kept], blocks.start[pending])]
        memory.pending = Blocks.merged([memory.pending.take(kept), blocks.take(pending)])
        self.side.stats.repairs["mended"] += int(np.count_nonzero(confirmed))

        # Neighbours from one segment that have never had syndromes stay in one piece.
        tried = self.before > 0
        touched = pending | tried
        heads = np.flatnonzero(self._first | touched | np.roll(touched, 1))
        tails, settled = np.append(heads[1:], len(blocks)) - 1, np.flatnonzero(confirmed[heads])
        rows = self.rows.take(self.owner.take(heads))
        rows.start = blocks.start.take(heads)
        rows.state = np.where(
            pending[heads], AMBIGUOUS, np.where(tried[heads], UNCODED, rows.state)
        )
        rows.pins &= self._first[heads] * LEFT | self._last[tails] * RIGHT
        rows.left[settled], rows.right[settled] = blocks.left[confirmed], blocks.right[confirmed]
        rows.state[settled], rows.pins[settled], rows.misses[settled] = SETTLED, LEFT | RIGHT, 0
        return rows

    @property
    def given_up(self) -> Flags:
        flags: Flags = (self.before > 0) & (self.asked == 0) & ~self._due
        return flags

    def _group_due(self) -> None:
        """Results are confirmed in groups; then, one by one, those whose group failed."""
        grouped = np.flatnonzero(self._due & ~self.blocks.doubted)
        self._hashed = np.append(grouped, np.flatnonzero(self.blocks.doubted))
        heads = np.arange(0, len(grouped), max(int(self.plan.span[0]), 1))
        self._heads = np.append(heads, np.arange(len(grouped), len(self._hashed)))

    def _reported(self) -> Ints:
        return np.flatnonzero(self.hit)[:: 1 << int(self.plan.reach[0])]

    def _sums(self, hashes: Words) -> Words:
        """One for each group. An odd weight for each place keeps equal blocks from cancelling."""
        weights = 2 * np.arange(len(hashes), dtype=np.uint64) + np.uint64(1)
        sums: Words = np.add.reduceat(hashes * weights, self._heads)
        return sums >> np.uint64(64 - MAX_WIDTH)

    def _confirm(self, matches: Flags) -> None:
        sizes = np.diff(self._heads, append=len(self._hashed))
        self.confirmed, self._doubted = np.zeros((2, len(self.blocks)), np.bool_)
        self.confirmed[self._hashed] = np.repeat(matches, sizes)
        self._doubted[self._hashed] = np.repeat(~matches & (sizes > 1), sizes)

    def _write_shifts(self, answers: ColumnWriter) -> None:
        left, right = self._hints(self.confirmed)
        for shifts in self.blocks.left[self.confirmed], self.blocks.right[self.confirmed]:
            from_right = np.abs(shifts - right) < np.abs(shifts - left)
            answers.flags(from_right[left != right])
            answers.integers(shifts - np.where(from_right, right, left))

    def _read_shifts(self, answers: ColumnReader) -> None:
        blocks, confirmed = self.blocks, self.confirmed
        left, right = self._hints(confirmed)
        for shifts in blocks.left, blocks.right:
            from_right = left != right
            from_right[left != right] = answers.flags(int(np.count_nonzero(from_right)))
            shifts[confirmed] = np.where(from_right, right, left) + answers.integers(len(left))
            places = (blocks.start + shifts)[confirmed]
            inside = (places >= 0) & (places + blocks.length[confirmed] <= self.side.old_size)
            require(inside.all(), "a mended block that lies outside its old content")

    def _hints(self, chosen: Flags | Ints) -> tuple[Ints, Ints]:
        return self.rows.left[self.owner[chosen]], self.rows.right[self.owner[chosen]]

    def _batches(self) -> list[tuple[int, int, Ints]]:
        """The blocks that get the same syndromes, in the order in which those are sent."""
        order = np.flatnonzero(self.asked > self.before)
        order = order[sort_order(self.before[order], self.asked[order])]
        heads = firsts(self.before[order]) | firsts(self.asked[order])
        heads[::_BLOCKS_AT_ONCE] = True
        batches = np.split(order, np.flatnonzero(heads))[1:]
        return [(int(self.before[b[0]]), int(self.asked[b[0]]), b) for b in batches]

    def _keep_confirmed(self) -> None:
        blocks, results = self.blocks, self._memory.unconfirmed
        confirmed = among(results.start, blocks.start[self.confirmed])
        self.side.patches.differences.append(results.only(confirmed & (results.count > 0)))
        switched = blocks.take(self.confirmed & (blocks.left != blocks.right))
        self.side.patches.switch(switched.start + switched.switch, switched.right)
        done = among(results.start, blocks.start[~self._doubted])
        self._memory.unconfirmed = results.only(~done & (results.start >= self.slice_start))

    def _decode(self, decoder: "Decoder") -> None:
        blocks, results = self.blocks, [self._memory.unconfirmed]
        self.hit = np.zeros_like(self._due)
        self.needed, self.damage = np.zeros((2, len(self.blocks)), np.int64)
        tried = np.flatnonzero(self.asked)
        asked = blocks.take(tried)
        asked.count, (asked.left, asked.right) = self.asked[tried], self._hints(tried)
        for found in decoder.decode(self.side.text, asked):
            index = tried[found.index]
            self.hit[index], self.needed[index] = (
                True,
                np.minimum(found.needed, self.asked[index]),
            )
            blocks.left[index], blocks.right[index] = found.left, found.right
            blocks.switch[index], length = found.switch, blocks.length[index]
            blocks.hash[index] = _hashes(found.content, length, self.side.seed)
            results.append(Differences.of(blocks.start[index], length, found.content ^ found.copy))
            self.damage[index] = results[-1].parts(REPORTED_PART)
        self._memory.unconfirmed = Differences.joined(results)


def _hashes(rows: Symbols, lengths: Ints, seed: int) -> Words:
    return hash_ranges(rows.ravel().data, np.arange(len(rows)) * rows.shape[1], lengths, seed)

"""Guesses blocks from the old string, and lets their syndromes check and mend the guesses.

A block is guessed at each of its two hints, and at the shift of the nearest block that was mended.
Syndromes are linear, so those of a guess are subtracted and the difference is decoded, in three
ways: as wrong bytes anywhere, as one burst, and as one burst at which the shift changes.
"""

import math
from collections.abc import Iterator

import gcsync.numpy64 as np
from gcsync.codes import gf256, locate
from gcsync.engine.arrays import Ints, Symbols, firsts, nonzero_bytes
from gcsync.engine.guess.predictor import Predictor
from gcsync.engine.guess.shifts import KnownShifts
from gcsync.engine.steps.mending.pending import Blocks
from gcsync.engine.strings.blocks import block_rows, first_bytes
from gcsync.engine.strings.text import Text
from gcsync.protocol.mending import MAX_MENDED_LENGTH as WIDTH
from gcsync.values import value

DOUBT = 7.9  # a result is taken if chance would give one like it only once in 2^this times
BURST_SPARE = 2  # one syndrome says where a burst is, and one checks that
LONGEST_BURST = 26
LEAST_SUCCESS = 0.05  # a way of guessing that succeeds more rarely is only tried on a sample:
SAMPLED = 32  # one block in so many
REMEMBERED = 200  # tries
SYNDROMES_AT_ONCE = 1 << 15
LEAST_WEIGHT = 12  # a block counts for so many in that

_AT_LEFT, _AT_RIGHT, _AT_NEAREST = range(3)
_NEEDED: Ints = np.array(
    [
        max(2 * wrong, wrong + math.ceil((math.log2(math.comb(WIDTH, wrong)) + DOUBT) / 8))
        for wrong in range(WIDTH // 2)
    ]
)
"""The syndromes that it takes to find so many scattered wrong bytes, and to trust the result."""


@value
class Found:
    """Some decoded blocks. `copy` is the old string at `left`, and from `switch` on at `right`."""

    index: Ints
    content: Symbols
    copy: Symbols
    left: Ints
    right: Ints
    switch: Ints
    needed: Ints
    """The fewest syndromes that would have done."""


class _Record:
    """How a way of guessing has fared. One that seldom succeeds gives mostly false results."""

    def __init__(self) -> None:
        self._tries = self._hits = 0.0

    def chosen(self, rows: Ints) -> Ints:
        paying = self._hits + 1 > LEAST_SUCCESS * self._tries
        return rows if paying else rows[SAMPLED - 1 :: SAMPLED]

    def add(self, tries: int, hits: int) -> None:
        kept = REMEMBERED / (REMEMBERED + tries)
        self._tries, self._hits = kept * self._tries + tries, kept * self._hits + hits


class Decoder:
    """What the receiver keeps for a pass."""

    def __init__(self) -> None:
        self.predictor, self.shifts = Predictor(), KnownShifts()
        self.bursts, self.switches, self.neighbours = _Record(), _Record(), _Record()

    def decode(self, old: Text, blocks: Blocks) -> Iterator[Found]:
        """Those with the most syndromes go first, so that the others profit from them."""
        order = np.argsort(-blocks.count, kind="stable")
        order = order[blocks.length[order] <= old.size]
        batches = np.maximum(blocks.count[order], LEAST_WEIGHT).cumsum() // SYNDROMES_AT_ONCE
        for index in np.split(order, np.flatnonzero(firsts(batches)))[1:]:
            batch = _Batch(self, old, blocks, index)
            for found in batch.at_one_shift(), *batch.switched():
                if found:
                    self.shifts.add(blocks.start[found.index], found.right)
                    yield found
        self.shifts.sort()


class _Batch:
    """Some blocks and their guesses, both by falling counts of syndromes."""

    def __init__(self, decoder: Decoder, old: Text, blocks: Blocks, index: Ints) -> None:
        self._decoder, self._old, self._index = decoder, old, index
        self._start, self._length = start, length = blocks.start[index], blocks.length[index]
        self._open = np.ones(len(index), np.bool_)
        left, right = blocks.left[index], blocks.right[index]
        shifts = np.stack([left, right, decoder.shifts.nearest(start, left)], axis=1)
        shifts = np.minimum(
            np.maximum(shifts, -start[:, None]), (old.size - length - start)[:, None]
        )
        self._left, self._right, nearest = shifts.T
        unhinted = np.flatnonzero((nearest != self._left) & (nearest != self._right))
        tried = np.zeros(shifts.shape, np.bool_)
        tried[:, _AT_LEFT], tried[:, _AT_RIGHT] = True, self._left != self._right
        tried[decoder.neighbours.chosen(unhinted), _AT_NEAREST] = True

        self._block, self._source = block, _ = np.nonzero(tried)
        """For each guess: its block, and which shift it is at."""
        self._shift, self._count = shifts[tried], blocks.count[index[block]]
        self._guess = decoder.predictor.guess(old, start[block], length[block], self._shift)
        self._differences = blocks.syndromes[index[block], : self._count[0]]
        for count, rows in self._by_count(np.arange(len(block))):
            self._differences[rows, :count] ^= gf256.syndromes(self._guess.rows[rows], 0, count)

    def at_one_shift(self) -> Found | None:
        decoder, differences = self._decoder, self._differences
        right = np.flatnonzero(~differences.any(axis=1))
        results = [self._accept(right, np.zeros((len(right), WIDTH), np.uint8))]

        tried = np.flatnonzero(self._open[self._block])
        most = np.searchsorted(_NEEDED, self._count[tried], "right") - 1
        errors = locate.scattered(differences[tried], WIDTH, most, self._count[tried])
        results.append(self._accept(tried[errors.blocks], errors.patterns))

        for count, tried in self._by_count(decoder.bursts.chosen(self._for_bursts())):
            errors = locate.bursts(differences[tried, :count], WIDTH, count - BURST_SPARE)
            decoder.bursts.add(len(tried), len(errors.blocks))
            results.append(self._accept(tried[errors.blocks], errors.patterns))

        guesses, patterns = map(np.concatenate, zip(*results, strict=True))
        unhinted = self._source == _AT_NEAREST
        decoder.neighbours.add(int(unhinted.sum()), int(unhinted[guesses].sum()))
        if not len(guesses):
            return None
        content, shift = self._guess.rows[guesses] ^ patterns, self._shift[guesses]
        decoder.predictor.learn(self._guess, guesses, content)
        needed, exact = np.ones(len(guesses), np.int64), len(results[0][0])
        needed[exact:] = _needed(patterns[exact:])
        index, copy = self._index[self._block[guesses]], self._guess.copies[guesses]
        return Found(index, content, copy, shift, shift, np.zeros_like(shift), needed)

    def switched(self) -> Iterator[Found]:
        rows, record = self._guess.rows, self._decoder.switches
        at_right = self._for_bursts(least=1)
        for count, tried in self._by_count(
            record.chosen(at_right[self._source[at_right] == _AT_RIGHT])
        ):
            differences, changes = self._differences[tried, :count], rows[tried - 1] ^ rows[tried]
            errors = locate.switched_bursts(differences, changes, count - BURST_SPARE)[0]
            record.add(len(tried), len(errors.blocks))
            guesses, patterns = self._accept(tried[errors.blocks], errors.patterns)
            if len(guesses):
                yield self._with_switch(self._block[guesses], rows[guesses] ^ patterns)

    def _with_switch(self, block: Ints, content: Symbols) -> Found:
        """Switch where the copy at the left hint first goes wrong."""
        start, length = self._start[block], self._length[block]
        left, right = self._left[block], self._right[block]
        before, after = (block_rows(self._old, start + shift, length) for shift in (left, right))
        switch = (before != content).argmax(axis=1)
        copy = after ^ (before ^ after) & first_bytes(switch)
        left, needed = np.where(switch > 0, left, right), _needed(content ^ copy)
        return Found(self._index[block], content, copy, left, right, switch, needed)

    def _for_bursts(self, least: int = 2) -> Ints:
        """The guesses of the open blocks whose syndromes could find a burst of a useful length."""
        burst = self._count - BURST_SPARE
        return np.flatnonzero(self._open[self._block] & (burst >= least) & (burst <= LONGEST_BURST))

    def _by_count(self, guesses: Ints) -> Iterator[tuple[int, Ints]]:
        for alike in np.split(guesses, np.flatnonzero(firsts(self._count[guesses])))[1:]:
            yield int(self._count[alike[0]]), alike

    def _accept(self, guesses: Ints, patterns: Symbols) -> tuple[Ints, Symbols]:
        """The results that count: one a block, and none that changes the zeros after its end."""
        block = self._block[guesses]
        kept = np.flatnonzero(_wrong_bytes(patterns)[2] <= self._length[block])
        kept = kept[np.argsort(block[kept], kind="stable")]
        kept = kept[firsts(block[kept])]
        self._open[block[kept]] = False
        return guesses[kept], patterns[kept]


def _needed(errors: Symbols) -> Ints:
    """How many syndromes it takes to find each row's wrong bytes."""
    count, first, end = _wrong_bytes(errors)
    scattered, burst = _NEEDED.take(count, mode="clip"), end - first
    burst[burst > LONGEST_BURST] = WIDTH
    least: Ints = np.minimum(scattered, burst + BURST_SPARE)
    return least


def _wrong_bytes(errors: Symbols) -> tuple[Ints, Ints, Ints]:
    """For each row: how many bytes are wrong, where they start, and where they end; or zeros."""
    count, places, _ = nonzero_bytes(errors)
    ends, columns = count.cumsum(), np.append(places, 0)
    return count, columns[ends - count] * (count > 0), (columns[ends - 1] + 1) * (count > 0)

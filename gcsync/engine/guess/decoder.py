"""Guesses blocks from the old string, and lets their syndromes check and mend the guesses.

A block is guessed at each of its two hints, and at the shift of the nearest block that was mended.
Syndromes are linear, so those of a guess are subtracted and the difference is decoded, in three
ways: as wrong bytes anywhere, as one burst, and as one burst at which the shift changes.
"""

import math
from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np

from gcsync.codes import gf256, locate
from gcsync.engine.arrays import Ints, Symbols, firsts
from gcsync.engine.guess.predictor import Predictor
from gcsync.engine.guess.shifts import KnownShifts
from gcsync.engine.steps.mending.pending import Blocks
from gcsync.engine.strings.blocks import block_rows, first_bytes
from gcsync.engine.strings.text import Text
from gcsync.protocol.mending import MAX_MENDED_LENGTH as WIDTH

DOUBT = 7.9  # a result is taken if chance would give one like it only once in 2^this times
BURST_SPARE = 2  # one syndrome says where a burst is, and one checks that
LONGEST_BURST = 26
LEAST_SUCCESS = 0.03  # a way of guessing that succeeds more rarely is only tried on a sample:
SAMPLED = 32  # one block in so many
REMEMBERED = 200  # tries
BLOCKS_AT_ONCE = 1 << 12

_NEEDED: Ints = np.array(
    [
        max(2 * wrong, wrong + math.ceil((math.log2(math.comb(WIDTH, wrong)) + DOUBT) / 8))
        for wrong in range(WIDTH // 2)
    ]
)
"""The syndromes that it takes to find so many scattered wrong bytes, and to trust the result."""


@dataclass(frozen=True)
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
        heads = firsts(blocks.count[order])
        heads[::BLOCKS_AT_ONCE] = True
        for index in np.split(order, np.flatnonzero(heads))[1:]:
            batch = _Batch(self, old, blocks, index)
            for found in batch.at_one_shift(), batch.switched():
                if found:
                    self.shifts.add(blocks.start[found.index], found.right)
                    yield found
        self.shifts.sort()


class _Batch:
    """Blocks with equally many syndromes. Their guesses at the left hints come first."""

    def __init__(self, decoder: Decoder, old: Text, blocks: Blocks, index: Ints) -> None:
        self._decoder, self._old, self._index = decoder, old, index
        self._start, self._length = start, length = blocks.start[index], blocks.length[index]
        self._count = int(blocks.count[index[0]])
        self._burst = self._count - BURST_SPARE
        self._open = np.ones(len(index), np.bool_)
        left, right = blocks.left[index], blocks.right[index]
        self._left, self._right, nearest = (
            np.minimum(np.maximum(shift, -start), old.size - length - start)
            for shift in (left, right, decoder.shifts.nearest(start, left))
        )
        self._drifting = np.flatnonzero(self._left != self._right)
        unhinted = np.flatnonzero((nearest != self._left) & (nearest != self._right))
        self._unhinted = unhinted = decoder.neighbours.chosen(unhinted)
        self._block = block = np.concatenate([np.arange(len(index)), self._drifting, unhinted])
        """For each guess."""
        self._shift = np.concatenate([self._left, self._right[self._drifting], nearest[unhinted]])
        self._guess = decoder.predictor.guess(old, start[block], length[block], self._shift)
        self._differences = blocks.syndromes[index[block], : self._count]
        self._differences ^= gf256.syndromes(self._guess.rows, 0, self._count)

    def at_one_shift(self) -> Found | None:
        decoder, differences = self._decoder, self._differences
        right = np.flatnonzero(~differences.any(axis=1))
        results = [self._accept(right, np.zeros((len(right), WIDTH), np.uint8))]

        tried = np.flatnonzero(self._open[self._block])
        most = int(np.searchsorted(_NEEDED, self._count, "right")) - 1
        errors = locate.scattered(differences[tried], WIDTH, most)
        results.append(self._accept(tried[errors.blocks], errors.patterns))

        tried = decoder.bursts.chosen(np.flatnonzero(self._open[self._block]))
        if 1 < self._burst <= LONGEST_BURST and len(tried):
            errors = locate.bursts(differences[tried], WIDTH, self._burst)
            decoder.bursts.add(len(tried), len(errors.blocks))
            results.append(self._accept(tried[errors.blocks], errors.patterns))

        guesses, patterns = map(np.concatenate, zip(*results, strict=True))
        unhinted = guesses >= len(self._block) - len(self._unhinted)
        decoder.neighbours.add(len(self._unhinted), int(np.count_nonzero(unhinted)))
        if not len(guesses):
            return None
        content, shift = self._guess.rows[guesses] ^ patterns, self._shift[guesses]
        decoder.predictor.learn(self._guess, guesses, content)
        needed, exact = np.ones(len(guesses), np.int64), len(results[0][0])
        needed[exact:] = _needed(patterns[exact:])
        index, copy = self._index[self._block[guesses]], self._guess.copies[guesses]
        return Found(index, content, copy, shift, shift, np.zeros_like(shift), needed)

    def switched(self) -> Found | None:
        rows, record = self._guess.rows, self._decoder.switches
        tried = len(self._index) + record.chosen(np.flatnonzero(self._open[self._drifting]))
        if not (0 < self._burst <= LONGEST_BURST and len(tried)):
            return None
        changes = rows[self._block[tried]] ^ rows[tried]
        errors = locate.switched_bursts(self._differences[tried], changes, self._burst)[0]
        record.add(len(tried), len(errors.blocks))
        guesses, patterns = self._accept(tried[errors.blocks], errors.patterns)
        if not len(guesses):
            return None
        content, block = rows[guesses] ^ patterns, self._block[guesses]
        start, length = self._start[block], self._length[block]
        left, right = self._left[block], self._right[block]
        before, after = (block_rows(self._old, start + shift, length) for shift in (left, right))
        switch = (before != content).argmax(axis=1)
        copy = after ^ (before ^ after) & first_bytes(switch)
        left, needed = np.where(switch > 0, left, right), _needed(content ^ copy)
        return Found(self._index[block], content, copy, left, right, switch, needed)

    def _accept(self, guesses: Ints, patterns: Symbols) -> tuple[Ints, Symbols]:
        """The results that count: one a block, and none that changes the zeros after its end."""
        block = self._block[guesses]
        kept = np.flatnonzero(~(patterns & ~first_bytes(self._length[block])).any(axis=1))
        kept = kept[np.argsort(block[kept], kind="stable")]
        kept = kept[firsts(block[kept])]
        self._open[block[kept]] = False
        return guesses[kept], patterns[kept]


def _needed(errors: Symbols) -> Ints:
    """How many syndromes it takes to find each row's wrong bytes."""
    wrong = errors != 0
    scattered = _NEEDED.take(wrong.view(np.uint8).sum(axis=1, dtype=np.uint8), mode="clip")
    burst = WIDTH - wrong[:, ::-1].argmax(axis=1) - wrong.argmax(axis=1)
    burst[burst > LONGEST_BURST] = WIDTH
    least: Ints = np.minimum(scattered, burst + BURST_SPARE)
    return least

"""Guesses blocks from the old string, and lets their syndromes check and mend the guesses."""

import math
from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np

from gcsync.codes import gf256, locate
from gcsync.engine.arrays import Ints, Symbols, firsts
from gcsync.engine.guess.predictor import Predictor
from gcsync.engine.steps.mending.pending import Blocks
from gcsync.engine.strings.blocks import block_rows, first_bytes
from gcsync.engine.strings.text import Text
from gcsync.protocol.mending import MAX_MENDED_LENGTH as WIDTH

DOUBT = 7.9  # a result is taken if chance would give one like it only once in 2^this times
BURST_SPARE = 2  # one syndrome says where a burst is, and one checks that
LONGEST_BURST = 26
LEAST_BURSTS = 0.03  # below this share of the tries, bursts are only looked for in a sample
SAMPLED = 32
REMEMBERED = 200
BLOCKS_AT_ONCE = 1 << 12

_NEEDED: Ints = np.array(
    [e + math.ceil((math.log2(math.comb(WIDTH, e)) + DOUBT) / 8) for e in range(WIDTH // 2)]
)
_NEEDED = np.maximum(_NEEDED, 2 * np.arange(len(_NEEDED)))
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
    errors: Symbols
    """Of the guess."""

    def needed(self) -> Ints:
        """The fewest syndromes that would have done."""
        needed = np.ones(len(self.index), np.int64)
        wrong = np.flatnonzero(self.errors.any(axis=1))
        needed[wrong] = _least_syndromes(self.errors[wrong])
        return needed


class Decoder:
    def __init__(self) -> None:
        self._predictor, self._bursts = Predictor(), (_Record(), _Record())

    def decode(self, old: Text, blocks: Blocks) -> Iterator[Found]:
        """Try each block at its `left` and `right`. Those with the most syndromes go first."""
        order = np.argsort(-blocks.count, kind="stable")
        order = order[blocks.length[order] <= old.size]
        heads = firsts(blocks.count[order])
        heads[::BLOCKS_AT_ONCE] = True
        for index in np.split(order, np.flatnonzero(heads))[1:]:
            yield from _Batch(old, self._predictor, blocks, index).decode(*self._bursts)


class _Record:
    """How a way of decoding has fared. One that seldom succeeds gives mostly false results."""

    def __init__(self) -> None:
        self._tries = self._hits = 0.0

    def chosen(self, rows: Ints) -> Ints:
        """All of them while it pays, and else a sample."""
        return rows if self._hits + 1 > LEAST_BURSTS * self._tries else rows[SAMPLED - 1 :: SAMPLED]

    def add(self, tries: int, hits: int) -> None:
        kept = REMEMBERED / (REMEMBERED + tries)
        self._tries, self._hits = kept * self._tries + tries, kept * self._hits + hits


class _Batch:
    """Blocks with equally many syndromes."""

    def __init__(self, old: Text, predictor: Predictor, blocks: Blocks, index: Ints) -> None:
        self._old, self._predictor, self._index = old, predictor, index
        self._start, self._length = blocks.start[index], blocks.length[index]
        self._count = int(blocks.count[index[0]])
        self._syndromes = blocks.syndromes[index, : self._count]
        inside = -self._start, old.size - self._length - self._start
        self._left, self._right = (np.clip(s[index], *inside) for s in (blocks.left, blocks.right))
        self._open = np.ones(len(index), np.bool_)

    def decode(self, bursts: _Record, switches: _Record) -> Iterator[Found]:
        drifting = np.flatnonzero(self._left != self._right)
        rows = np.concatenate([np.arange(len(self._index)), drifting])
        shifts = np.concatenate([self._left, self._right[drifting]])
        guess = self._predictor.guess(self._old, self._start[rows], self._length[rows], shifts)
        guesses = guess.rows
        differences = self._syndromes[rows] ^ gf256.syndromes(guesses, 0, self._count)

        found: list[tuple[Ints, Symbols]] = []

        def take(tried: Ints, errors: locate.Errors) -> None:
            kept = self._accept(rows[tried[errors.blocks]], errors.patterns)
            found.append((tried[errors.blocks[kept]], errors.patterns[kept]))

        right = np.flatnonzero(~differences.any(axis=1))
        take(right, locate.Errors(np.arange(len(right)), np.zeros((len(right), WIDTH), np.uint8)))
        tried = np.flatnonzero(self._open[rows])
        most = int(np.searchsorted(_NEEDED, self._count, "right")) - 1
        take(tried, locate.scattered(differences[tried], WIDTH, most))
        longest = self._count - BURST_SPARE
        tried = bursts.chosen(np.flatnonzero(self._open[rows]))
        if 1 < longest <= LONGEST_BURST and len(tried):
            errors = locate.bursts(differences[tried], WIDTH, longest)
            bursts.add(len(tried), len(errors.blocks))
            take(tried, errors)

        tried, patterns = map(np.concatenate, zip(*found, strict=True))
        if len(tried):
            content, shift = guesses[tried] ^ patterns, shifts[tried]
            self._predictor.learn(guess, tried, content)
            index, copy = self._index[rows[tried]], guess.copies[tried]
            yield Found(index, content, copy, shift, shift, np.zeros_like(shift), patterns)

        at_right = len(self._index) + switches.chosen(np.flatnonzero(self._open[drifting]))
        if 0 < longest <= LONGEST_BURST and len(at_right):
            at_left = rows[at_right]
            changes = guesses[at_left] ^ guesses[at_right]
            errors = locate.switched_bursts(differences[at_right], changes, longest)[0]
            switches.add(len(at_right), len(errors.blocks))
            if len(kept := self._accept(at_left[errors.blocks], errors.patterns)):
                content = guesses[at_right[errors.blocks[kept]]] ^ errors.patterns[kept]
                yield self._switched(at_left[errors.blocks[kept]], content)

    def _accept(self, rows: Ints, patterns: Symbols) -> Ints:
        """Which results count: one a block, and none that changes the zeros after its end."""
        kept = np.flatnonzero(~(patterns & ~first_bytes(self._length[rows])).any(axis=1))
        kept = kept[np.argsort(rows[kept], kind="stable")]
        kept = kept[firsts(rows[kept])]
        self._open[rows[kept]] = False
        return kept

    def _switched(self, rows: Ints, content: Symbols) -> Found:
        """Switch where the copy at the left hint first goes wrong."""
        start, length, left, right = (
            column[rows] for column in (self._start, self._length, self._left, self._right)
        )
        before, after = (block_rows(self._old, start + shift, length) for shift in (left, right))
        switch = (before != content).argmax(axis=1)
        copy = after ^ (before ^ after) & first_bytes(switch)
        left = np.where(switch > 0, left, right)
        return Found(self._index[rows], content, copy, left, right, switch, content ^ copy)


def _least_syndromes(errors: Symbols) -> Ints:
    """How many it takes to find each row's wrong bytes."""
    wrong = errors != 0
    scattered = _NEEDED.take(np.count_nonzero(wrong, axis=1), mode="clip")
    burst = WIDTH - wrong[:, ::-1].argmax(axis=1) - wrong.argmax(axis=1)
    burst[burst > LONGEST_BURST] = WIDTH
    least: Ints = np.minimum(scattered, burst + BURST_SPARE)
    return least

"""The blocks that have been given syndromes and are not settled yet."""

from collections.abc import Sequence
from dataclasses import dataclass, fields

import gcsync.numpy64 as np
from gcsync.engine.arrays import Flags, Ints, Symbols, Words, as_indices, count_below


@dataclass
class Blocks:
    """Columns of equal length. The sender alone uses `group`, and the receiver all after it."""

    start: Ints
    length: Ints
    count: Ints
    """Of the syndromes sent so far."""
    decoded: Flags
    """The receiver has a result, which awaits its hash."""
    doubted: Flags
    """That result was in a group whose hash failed."""
    group: Ints
    """Where the policy has sorted the block."""
    syndromes: Symbols
    """A row for each block."""
    hash: Words
    """Of the result."""
    left: Ints
    right: Ints
    switch: Ints
    """The result is told from a copy at `left` up to this place, and at `right` from there on."""

    @classmethod
    def untried(cls, start: Ints, length: Ints) -> "Blocks":
        count, group, left, right, switch = np.zeros((5, len(start)), np.int64)
        (decoded, doubted), hashes = (
            np.zeros((2, len(start)), np.bool_),
            np.zeros(len(start), np.uint64),
        )
        syndromes = np.zeros((len(start), 0), np.uint8)
        return cls(
            start, length, count, decoded, doubted, group, syndromes, hashes, left, right, switch
        )

    @classmethod
    def merged(cls, parts: Sequence["Blocks"]) -> "Blocks":
        """Join parts that are each sorted by their starts, and sort the result likewise."""
        if len(filled := [part for part in parts if len(part)]) == 1:
            return filled[0]
        most = max(part.syndromes.shape[1] for part in parts)
        for part in parts:
            part.make_room(most)
        every = cls(*(np.concatenate([getattr(p, f.name) for p in parts]) for f in fields(cls)))
        return every.take(np.argsort(every.start, kind="stable"))

    def __len__(self) -> int:
        return len(self.start)

    def take(self, index: Ints | Flags) -> "Blocks":
        index = as_indices(index)
        return Blocks(*[column.take(index, axis=0) for column in vars(self).values()])

    def or_untried(self, known: Ints, start: Ints, length: Ints) -> "Blocks":
        """Return a block for each range: number `known` of these, or an untried one for -1."""
        found = np.flatnonzero(known >= 0)
        if len(found) == len(known):
            return self.take(known)
        blocks, known = Blocks.untried(start, length), known.take(found)
        blocks.make_room(self.syndromes.shape[1])
        for theirs, own in zip(vars(blocks).values(), vars(self).values(), strict=True):
            theirs[found] = own.take(known, axis=0)
        return blocks

    def make_room(self, syndromes: int) -> None:
        if (lacking := syndromes - self.syndromes.shape[1]) > 0:
            self.syndromes = np.hstack([self.syndromes, np.zeros((len(self), lacking), np.uint8)])

    def find(self, start: Ints, length: Ints) -> Ints:
        """The number of the block that each range is, or -1."""
        if not len(self):
            return np.full(len(start), -1)
        at = np.minimum(count_below(self.start, start), len(self) - 1)
        return np.where((self.start[at] == start) & (self.length[at] == length), at, -1)

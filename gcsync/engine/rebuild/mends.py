"""Mended blocks, kept as their differences from the old string: two bytes for each wrong one."""

from collections.abc import Sequence
from dataclasses import fields

import gcsync.numpy64 as np
from gcsync.engine.arrays import Flags, Ints, Symbols, expand, firsts, nonzero_bytes
from gcsync.values import value


@value
class Differences:
    """For some blocks, what must be added to the bytes that are copied from the old string."""

    start: Ints
    length: Symbols
    count: Symbols
    """Of each block's wrong bytes."""
    places: Symbols
    """Within their blocks, block after block."""
    values: Symbols

    @classmethod
    def of(cls, start: Ints, length: Ints, patterns: Symbols) -> "Differences":
        """From a row for each block, with zeros wherever the copy is right."""
        count, places, values = nonzero_bytes(patterns)
        return cls(start, length.astype(np.uint8), count.astype(np.uint8), places, values)

    @classmethod
    def joined(cls, parts: Sequence["Differences"]) -> "Differences":
        parts = [cls(np.zeros(0, np.int64), *[np.zeros(0, np.uint8)] * 4), *parts]
        return cls(*(np.concatenate([getattr(p, f.name) for p in parts]) for f in fields(cls)))

    def parts(self, length: int) -> Ints:
        """How many of each block's parts of this length hold a wrong byte."""
        block = np.repeat(np.arange(len(self.start)), self.count)
        first = firsts(block) | firsts(self.places.astype(np.int64) // length)
        return np.bincount(block[first], minlength=len(self.start))

    def only(self, kept: Flags) -> "Differences":
        wrong = np.repeat(kept, self.count)
        blocks = self.start[kept], self.length[kept], self.count[kept]
        return Differences(*blocks, self.places[wrong], self.values[wrong])


class Overlay:
    """The differences of all mended blocks, to be looked up by place."""

    def __init__(self, parts: Sequence[Differences]) -> None:
        every = Differences.joined(parts)
        order = np.argsort(every.start)
        self._starts, self._counts = every.start[order], every.count[order]
        self._ends = self._starts + every.length[order]
        self._firsts = (every.count.cumsum(dtype=np.int64) - every.count)[order]
        self._places, self._values = every.places, every.values

    def __len__(self) -> int:
        return len(self._starts)

    def touches(self, starts: Ints, ends: Ints) -> Flags:
        flags: Flags = self._blocks(starts, ends)[1] > 0
        return flags

    def apply(self, content: bytes | memoryview, starts: Ints, ends: Ints) -> bytes | memoryview:
        """Mend `content`, which is the copies for these ranges, end to end."""
        first, counts = self._blocks(starts, ends)
        if not counts.any():
            return content
        ranges, rank = expand(counts)
        blocks = first[ranges] + rank
        owner, rank = expand(self._counts[blocks].astype(np.int64))
        ranges, blocks = ranges[owner], blocks[owner]
        wrong = self._firsts[blocks] + rank
        places = self._starts[blocks] + self._places[wrong]
        inside = (places >= starts[ranges]) & (places < ends[ranges])
        places += ((ends - starts).cumsum() - ends)[ranges]
        mended = np.frombuffer(content, np.uint8).copy()
        mended[places[inside]] ^= self._values[wrong[inside]]
        return mended.data

    def _blocks(self, starts: Ints, ends: Ints) -> tuple[Ints, Ints]:
        """The first block that each range meets, and how many it does."""
        first = np.searchsorted(self._ends, starts, "right")
        return first, np.searchsorted(self._starts, ends) - first

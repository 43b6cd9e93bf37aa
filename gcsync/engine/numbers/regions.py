"""A region: a range of the new string that holds numbers, and the literals within it."""

import gcsync.numpy64 as np
from gcsync.engine.arrays import Flags
from gcsync.engine.rebuild.layout import Layout
from gcsync.engine.strings.text import copy_ranges


class Region:
    """It may span several gaps, as where the rounds have found all but a few rows of a table."""

    def __init__(self, layout: Layout, start: int, count: int, width: int) -> None:
        self.start, self.count, self.width, self.size = start, count, width, count * width
        self.offset = layout.literal_offset(start)
        """Of its first literal in the stream."""
        self.literal_size = layout.literal_offset(start + self.size) - self.offset
        self._layout = layout

    def open_numbers(self) -> Flags | None:
        """Return which numbers hold a literal, or None if all bytes are literals."""
        if self.literal_size == self.size:
            return None
        _, starts, ends = self._layout.gaps(self.offset, self.literal_size)
        runs = np.stack([starts - self.start, ends - self.start + self.width - 1], axis=1)
        edges = np.maximum.accumulate(np.append(runs.ravel() // self.width, self.count))
        return np.repeat(np.arange(len(edges)) % 2 == 1, np.diff(edges, prepend=0))

    def literals(self, content: memoryview) -> memoryview:
        """Pick the literals from all of the region's bytes."""
        if self.literal_size == self.size:
            return content
        _, starts, ends = self._layout.gaps(self.offset, self.literal_size)
        picked, lengths = np.empty(self.literal_size, np.uint8), ends - starts
        copy_ranges(content, starts - self.start, lengths, picked, np.cumsum(lengths) - lengths)
        return picked.data

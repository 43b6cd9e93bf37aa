"""The receiver's result: the new string, as the files of a target."""

import bisect
from collections.abc import Iterator

import gcsync.numpy64 as np
from gcsync.engine.arrays import Ints
from gcsync.engine.ports import Target
from gcsync.engine.rebuild.assembly import WINDOW
from gcsync.engine.rebuild.layout import Layout
from gcsync.engine.strings.text import Text


class BuiltFiles:
    """Once written it is a `Source` too: the old string of a repair pass."""

    def __init__(
        self, target: Target, old: Text, sizes: Ints, offsets: Ints, lengths: Ints
    ) -> None:
        self._target, self._old = target, old
        self._sizes, self._offsets, self._lengths = sizes, offsets, lengths
        self._starts: list[int] = [0, *sizes.cumsum().tolist()]
        self._kept: set[int] = set()
        self.size = self._starts[-1]

    def keep_unchanged(self, layout: Layout) -> None:
        """Spare the target those files that are their bases over again."""
        starts = np.array(self._starts[:-1], np.int64)
        within = (starts >= layout.start) & (starts + self._sizes <= layout.size)
        files = np.flatnonzero((self._sizes == self._lengths) & (self._sizes > 0) & within)
        starts = starts[files]
        same = layout.plain_copies(starts, self._sizes[files], self._offsets[files])
        self._kept |= {index for index in files[same].tolist() if self._target.keep(index)}

    def release_changed(self, layout: Layout) -> None:
        """Write out the kept files that a repair pass is about to change."""
        files = np.array(sorted(self._kept), np.int64)
        starts = np.array(self._starts)[files]
        for index in files[~layout.plain_copies(starts, self._sizes[files], starts)].tolist():
            self._kept.remove(index)
            base, size = int(self._offsets[index]), int(self._sizes[index])
            for at in range(0, size, WINDOW):
                self._target.write(index, at, self._old.read(base + at, min(WINDOW, size - at)))

    def write(self, start: int, window: bytes | memoryview) -> None:
        view = memoryview(window)
        for index, offset, length in self._parts(start, len(view)):
            if index not in self._kept:
                self._target.write(index, offset, view[:length])
            view = view[length:]

    def read(self, offset: int, length: int) -> bytes:
        return b"".join(
            self._old.read(int(self._offsets[index]) + at, count)
            if index in self._kept
            else self._target.read(index, at, count)
            for index, at, count in self._parts(offset, length)
        )

    def _parts(self, start: int, length: int) -> Iterator[tuple[int, int, int]]:
        index, end = bisect.bisect_right(self._starts, start) - 1, start + length
        while start < end:
            stop = min(end, self._starts[index + 1])
            if stop > start:
                yield index, start - self._starts[index], stop - start
            start, index = stop, index + 1

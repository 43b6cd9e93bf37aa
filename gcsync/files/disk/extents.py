"""Where a sparse file has data. Only that is read, sent and written."""

import bisect
import errno
import itertools
import os
from collections.abc import Callable, Iterator, Sequence

import gcsync.numpy64 as np
from gcsync.errors import ProtocolError
from gcsync.protocol import varints
from gcsync.protocol.transfer import MAX_EXTENTS

_BLOCK = 512  # the unit of st_blocks
_SMALLEST_HOLE = 4096
_READ_BYTES = 1 << 20


class Extents:
    """The stretches of a file that hold data, seen end to end as one string of `size` bytes."""

    __slots__ = ("_offsets", "_starts", "size")

    def __init__(self, offsets: Sequence[int], lengths: Sequence[int]) -> None:
        self._offsets = offsets
        self._starts = list(itertools.accumulate(lengths, initial=0))
        self.size = self._starts[-1]

    @classmethod
    def parse(cls, holes: bytes, file_size: int) -> "Extents":
        """Read what `find_holes` made, or raise `ProtocolError`."""
        if not holes:
            return _Solid(file_size)
        steps = varints.unpack(holes, 2 * MAX_EXTENTS).tolist()
        edges = list(itertools.accumulate(steps))
        if len(steps) % 2 or edges[-1] != file_size:
            raise ProtocolError("The peer sent a map of holes that does not fit its file.")
        return cls(edges[::2], steps[1::2])

    @property
    def end(self) -> int:
        """The size of the file, holes included."""
        return self._offsets[-1] + self.size - self._starts[-2]

    def data_before(self, offset: int) -> int:
        """The place in the string of an offset in the file."""
        index = max(0, bisect.bisect_right(self._offsets, offset) - 1)
        return min(
            self._starts[index] + max(0, offset - self._offsets[index]), self._starts[index + 1]
        )

    def spans(self, start: int, length: int) -> Iterator[tuple[int, int]]:
        """The (offset, length) in the file of each part of a stretch of the string."""
        index = bisect.bisect_right(self._starts, start) - 1
        while length:
            take = min(length, self._starts[index + 1] - start)
            if take:
                yield self._offsets[index] + start - self._starts[index], take
            start, length, index = start + take, length - take, index + 1


class _Solid(Extents):
    """A file without holes, as nearly all are. It only saves time."""

    __slots__ = ()

    def __init__(self, size: int) -> None:
        self._offsets, self._starts, self.size = (0,), [0, size], size

    def spans(self, start: int, length: int) -> Iterator[tuple[int, int]]:
        return iter(((start, length),) if length else ())


def may_have_holes(status: os.stat_result) -> bool:
    return status.st_size > _SMALLEST_HOLE and status.st_blocks * _BLOCK < status.st_size


def find_holes(descriptor: int, size: int) -> bytes:
    """The lengths of holes and data in turn, a hole first; nothing if the file has no hole."""
    steps: list[int] = []
    at = 0
    while at < size:
        start, end = _next_data(descriptor, at, size)
        if len(steps) == 2 * (MAX_EXTENTS - 1):
            end = size
        steps += (start - at, end - start)
        at = end
    return varints.pack(np.array(steps, np.uint64)) if any(steps[::2]) else b""


def holes_are_empty(
    descriptor: int, holes: bytes, size: int, tick: Callable[[], None], known: bytes = b""
) -> bool:
    """Read what `find_holes` found, but for the `known` holes.

    APFS and ZFS have both reported holes where there was data.
    """
    extents, unknown, at = Extents.parse(holes, size), Extents.parse(known, size), 0
    for start, length in (*extents.spans(0, extents.size), (size, 0)):
        before = unknown.data_before(at)
        for first, count in unknown.spans(before, unknown.data_before(start) - before):
            for offset in range(first, first + count, _READ_BYTES):
                data = os.pread(descriptor, min(_READ_BYTES, first + count - offset), offset)
                if data != bytes(len(data)):
                    return False
                tick()
        at = start + length
    return True


def _next_data(descriptor: int, at: int, size: int) -> tuple[int, int]:
    try:
        start = os.lseek(descriptor, at, os.SEEK_DATA)
        return min(start, size), min(os.lseek(descriptor, start, os.SEEK_HOLE), size)
    except OSError as error:
        # ENXIO: only a hole is left. Otherwise the file system cannot tell, so all is data.
        return size if error.errno == errno.ENXIO else at, size

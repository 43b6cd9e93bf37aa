"""Files end to end as one string, read with `pread` through a few descriptors."""

import bisect
import errno
import itertools
import os
import threading
from collections.abc import Iterable, Sequence
from typing import NamedTuple, Self

from gcsync.files.disk.extents import Extents, find_holes
from gcsync.files.disk.names import reason
from gcsync.files.disk.tree import Tree
from gcsync.files.listing.entries import Listing
from gcsync.files.listing.scan import holes_of, listed_time

CHANGED = "it changed during the transfer"
_OPEN_FILES = 8


class Piece(NamedTuple):
    """A file as it was when it was listed."""

    path: bytes
    size: int
    time: int
    holes: bytes
    data_size: int

    @classmethod
    def of(cls, listing: Listing, index: int) -> "Piece":
        size, time = listing.sizes[index], listing.times[index]
        return cls(listing.path(index), size, time, listing.note(index), listing.data_size(index))

    @classmethod
    def found(cls, tree: Tree, path: bytes, status: os.stat_result) -> "Piece":
        """A file that is in no listing."""
        size, holes = status.st_size, holes_of(tree, path, status)
        return cls(path, size, listed_time(status), holes, Extents.parse(holes, size).size)


class _Handle:
    """An open file. It closes when the cache and every reading thread have let go of it."""

    def __init__(self, descriptor: int, piece: Piece) -> None:
        self.descriptor = descriptor
        self.extents = Extents.parse(piece.holes, piece.size) if piece.holes else None

    def __del__(self) -> None:
        os.close(self.descriptor)

    def read(self, start: int, length: int) -> bytes:
        if self.extents is None:
            return os.pread(self.descriptor, length, start)
        spans = self.extents.spans(start, length)
        return b"".join(os.pread(self.descriptor, count, offset) for offset, count in spans)


class Reader:
    """The engine's `Source`, safe for threads. A file that has failed reads as zeros."""

    def __init__(self, tree: Tree, pieces: Sequence[Piece]) -> None:
        self.starts = list(itertools.accumulate((p.data_size for p in pieces), initial=0))
        self.size = self.starts[-1]
        self._tree, self._pieces = tree.clone(), pieces
        self._lock = threading.Lock()
        self._handles: dict[int, _Handle] = {}
        self._stamps: dict[int, int] = {}
        self._failures: dict[int, str] = {}

    def __enter__(self) -> Self:
        return self

    def __exit__(self, *_: object) -> None:
        self._handles.clear()
        self._tree.close()

    def read(self, offset: int, length: int) -> bytes:
        length = min(length, self.size - offset)
        index = bisect.bisect_right(self.starts, offset) - 1
        parts = []
        while length > 0:
            take = min(length, self.starts[index + 1] - offset)
            if take:
                parts.append(self._read_piece(index, offset - self.starts[index], take))
            offset, length, index = offset + take, length - take, index + 1
        return b"".join(parts)

    def failures(self, indices: Iterable[int]) -> dict[int, str]:
        """Look again at these files: which were not the listed file from first to last, and why."""
        found = {}
        with self._lock:
            self._tree.forget()
            for index in indices:
                try:
                    if index not in self._failures:
                        self._check(index, self._tree.status(self._pieces[index].path))
                except OSError as error:
                    self._failures[index] = reason(error)
                if index in self._failures:
                    found[index] = self._failures[index]
        return found

    def _read_piece(self, index: int, start: int, length: int) -> bytes:
        if index not in self._failures:
            try:
                data = (self._handles.get(index) or self._open(index)).read(start, length)
                if len(data) == length:
                    return data
                self._failures[index] = CHANGED
            except OSError as error:
                self._failures[index] = reason(error)
        return bytes(length)

    def _open(self, index: int) -> _Handle:
        piece = self._pieces[index]
        with self._lock:
            descriptor, status = self._tree.open(piece.path)
            handle, first_time = _Handle(descriptor, piece), index not in self._stamps
            self._check(index, status)
            if first_time and piece.holes and not _still_holes(descriptor, piece):
                raise OSError(errno.ESTALE, CHANGED)
            if len(self._handles) >= _OPEN_FILES:
                del self._handles[next(iter(self._handles))]
            self._handles[index] = handle
        return handle

    def _check(self, index: int, status: os.stat_result) -> None:
        piece = self._pieces[index]
        stamp = hash((status.st_ino, status.st_ctime_ns))  # no program can set ctime back
        as_listed = (status.st_size, listed_time(status)) == (piece.size, piece.time)
        if not as_listed or self._stamps.setdefault(index, stamp) != stamp:
            raise OSError(errno.ESTALE, CHANGED)


def _still_holes(descriptor: int, piece: Piece) -> bool:
    """A write into a hole through a memory map may leave the file's time as it was."""
    return find_holes(descriptor, piece.size) == piece.holes

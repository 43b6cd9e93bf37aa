"""Files end to end as one string, read with `pread` through a few descriptors."""

import bisect
import contextlib
import errno
import itertools
import os
import threading
from collections.abc import Callable, Iterable, Sequence
from typing import NamedTuple, Self

from gcsync.errors import FileError
from gcsync.files.disk import own_locks
from gcsync.files.disk.extents import Extents, find_holes, holes_are_empty
from gcsync.files.disk.names import CHANGED, quoted, reason
from gcsync.files.disk.tree import Tree
from gcsync.files.listing.entries import Listing
from gcsync.files.listing.growth import hash_start
from gcsync.files.listing.scan import holes_of, listed_time

_OPEN_FILES = 8
# The engine comes back to a file in each round, and opening a small one costs more than reading it.
SMALL_BYTES = 16 << 10
KEPT_BYTES = 48 << 20


class FileWithdrawn(FileError):
    """A large file was deleted while it was sent, so the exchange is not worth finishing."""


class Piece(NamedTuple):
    """A file as it was when it was listed."""

    path: bytes
    size: int
    time: int
    holes: bytes
    data_size: int
    listed_hash: bytes = b""
    """With it, the file may grow: see `growth`."""
    in_use: bool = False
    """It is a partial file that is written while it is read."""
    own_holes: bool = True
    """Otherwise they are another file's, and this one has zeros there."""

    @classmethod
    def of(cls, listing: Listing, index: int, listed_hash: bytes = b"") -> "Piece":
        size, time, holes = listing.sizes[index], listing.times[index], listing.note(index)
        data_size = listing.data_size(index) if holes else size
        return cls(listing.path(index), size, time, holes, data_size, listed_hash)

    @classmethod
    def found(cls, tree: Tree, path: bytes, status: os.stat_result) -> "Piece":
        """A file that is in no listing."""
        size, holes = status.st_size, holes_of(tree, path, status)
        return cls(path, size, listed_time(status), holes, Extents.parse(holes, size).size)

    @property
    def extents(self) -> Extents:
        return Extents.parse(self.holes, self.size)

    def matches(self, status: os.stat_result) -> bool:
        """Whether the file still has the listed size and time."""
        return status.st_size == self.size and listed_time(status) == self.time


class Handle:
    """An open file. It closes when the cache and every reading thread have let go of it."""

    def __init__(self, descriptor: int, piece: Piece) -> None:
        self.descriptor = descriptor
        self._extents = piece.extents if piece.holes else None

    def __del__(self) -> None:
        try:
            own_locks.close(self.descriptor)
        except OSError:  # it was only read, and its disk may be gone
            return

    def read(self, start: int, length: int) -> bytes:
        if self._extents is None:
            return os.pread(self.descriptor, length, start)
        spans = self._extents.spans(start, length)
        return b"".join(os.pread(self.descriptor, count, offset) for offset, count in spans)

    def is_cached(self, start: int) -> bool:
        """Return whether a byte can be read without waiting for the disk. Only Linux can tell."""
        if self._extents is not None:
            start = next(iter(self._extents.spans(start, 1)))[0]
        with contextlib.suppress(OSError, AttributeError, NotImplementedError):
            return os.preadv(self.descriptor, [bytearray(1)], start, os.RWF_NOWAIT) == 1
        return False


class FileReader:
    """The engine's `Source`. A file that has failed reads as zeros."""

    safe_for_threads = True

    def __init__(
        self, tree: Tree, pieces: Sequence[Piece], tick: Callable[[], None] = lambda: None
    ) -> None:
        self.pieces = pieces
        self.starts = list(itertools.accumulate((p.data_size for p in pieces), initial=0))
        self.size = self.starts[-1]
        self._tree, self._tick = tree.clone(), tick
        self._lock, self._is_closed = threading.Lock(), False
        self._handles: dict[int, Handle] = {}
        self._stamps: dict[int, tuple[int, int]] = {}
        self._failures: dict[int, str] = {}
        self._kept: dict[int, bytes] = {}
        self._room = KEPT_BYTES if self.size > KEPT_BYTES else 0  # the engine loads less whole

    def __enter__(self) -> Self:
        return self

    def __exit__(self, *_: object) -> None:
        self._is_closed = True
        self._handles.clear()
        self._kept.clear()
        self._tree.close()

    def read(self, offset: int, length: int) -> bytes:
        starts, parts = self.starts, []
        length = min(length, self.size - offset)
        index = bisect.bisect_right(starts, offset) - 1
        if length > 0 and offset + length <= starts[index + 1]:
            return self._read_piece(index, offset - starts[index], length)
        while length > 0:
            take = min(length, starts[index + 1] - offset)
            if take:
                parts.append(self._read_piece(index, offset - starts[index], take))
            offset, length, index = offset + take, length - take, index + 1
        return b"".join(parts)

    def is_cached(self, offset: int) -> bool:
        """Return whether the system holds this byte in memory. A failed file needs no reading."""
        index = bisect.bisect_right(self.starts, offset) - 1
        handle = self._handles.get(index) or self.open_unless_failed(index)
        return handle is None or handle.is_cached(offset - self.starts[index])

    def open(self, index: int) -> Handle:
        """One file by itself, if it is still the listed one."""
        piece = self.pieces[index]
        with self._lock:
            descriptor, status = self._tree.open(piece.path)
            handle, first_time = Handle(descriptor, piece), index not in self._stamps
            self._has_grown(index, status)
        if first_time and piece.holes and piece.own_holes:
            self._check_holes(descriptor, piece)
        return handle

    def open_unless_failed(self, index: int) -> Handle | None:
        try:
            return None if index in self._failures else self.open(index)
        except OSError as error:
            self._failures[index] = reason(error)
            return None

    def failures(self, indices: Iterable[int]) -> dict[int, str]:
        """Look again at these files: which were not the listed file from first to last, and why."""
        found = {}
        with self._lock:
            self._tree.forget()
            for index in indices:
                try:
                    if index not in self._failures:
                        self._check_finally(index)
                except OSError as error:
                    self._failures[index] = reason(error)
                if index in self._failures:
                    found[index] = self._failures[index]
        return found

    def check_not_gone(self, index: int) -> None:
        """Raise `FileWithdrawn` if a file has lost its name. It may be called in any tick."""
        if self._is_closed or not self._lock.acquire(blocking=False):
            return
        path = self.pieces[index].path
        try:
            self._tree.forget()
            self._tree.status(path)
        except FileNotFoundError:
            raise FileWithdrawn(f"{quoted(path)} is gone, so the exchange starts over.") from None
        except OSError:
            pass  # which `failures` reports
        finally:
            self._lock.release()

    def _read_piece(self, index: int, start: int, length: int) -> bytes:
        if (kept := self._kept.get(index)) is not None:
            return kept[start : start + length]
        if index not in self._failures:
            try:
                data = self._read_file(index, start, length)
                if len(data) == length:
                    return data
                self._failures[index] = CHANGED
            except OSError as error:
                self._failures[index] = reason(error)
        return bytes(length)

    def _read_file(self, index: int, start: int, length: int) -> bytes:
        if (handle := self._handles.get(index)) is None:
            handle, size = self.open(index), self.pieces[index].data_size
            if size <= min(SMALL_BYTES, self._room) and len(data := handle.read(0, size)) == size:
                self._kept[index] = data
                self._room -= size
                return data[start : start + length]
            if length < size:  # or there is no rest to come back for
                with self._lock:
                    if len(self._handles) >= _OPEN_FILES:
                        del self._handles[next(iter(self._handles))]
                    self._handles[index] = handle
        return handle.read(start, length)

    def _check_finally(self, index: int) -> None:
        piece = self.pieces[index]
        if self._has_grown(index, self._tree.status(piece.path)):
            with self._tree.opened(piece.path) as (descriptor, _):
                if hash_start(descriptor, piece.size, self._tick) != piece.listed_hash:
                    raise OSError(errno.ESTALE, CHANGED)

    def _has_grown(self, index: int, status: os.stat_result) -> bool:
        """Raise if the file has changed in any other way, as far as its status shows."""
        piece, stamp = self.pieces[index], (status.st_ino, status.st_ctime_ns)
        first = self._stamps.setdefault(index, stamp)
        if (piece.matches(status) and stamp == first) or piece.in_use:
            return False
        if piece.listed_hash and status.st_size > piece.size and status.st_ino == first[0]:
            return True
        raise OSError(errno.ESTALE, CHANGED)

    def _check_holes(self, descriptor: int, piece: Piece) -> None:
        """A write into a hole through a memory map may leave the file's time as it was.

        Holes also come and go by themselves: preallocated space is one only while it is not cached.
        """
        now = find_holes(descriptor, piece.size)
        if now != piece.holes and not holes_are_empty(
            descriptor, piece.holes, piece.size, self._tick, known=now
        ):
            raise OSError(errno.ESTALE, CHANGED)

"""Builds the files of a batch as partial files."""

import errno
import os
from collections.abc import Container, Sequence
from typing import Self

from gcsync.errors import FileError
from gcsync.files.disk import partials
from gcsync.files.disk.durable import start_write_back
from gcsync.files.disk.extents import Extents
from gcsync.files.disk.names import quoted, reason
from gcsync.files.disk.tree import Tree
from gcsync.files.listing.reader import Piece

DISK_FULL = (errno.ENOSPC, errno.EDQUOT)
_DISK_FAULTS = (*DISK_FULL, errno.EIO, errno.EROFS)  # the next file would fare no better
_WRITE_BYTES = 256 << 10  # for more, Linux takes large blocks of memory, which can be slow to get
_WRITE_BACK_BYTES = 8 << 20
_CACHED_BYTES = 64 << 20  # what lies further back leaves the cache, and its memory is used again


class Writer:
    """The engine's `Target`. `keepable` holds the files whose base is the very file in place.

    A file that cannot be written stops no other, unless the disk is at fault or it is `alone` in
    its transfer.
    """

    def __init__(
        self,
        tree: Tree,
        pieces: Sequence[Piece],
        keepable: Container[int],
        token: bytes,
        alone: bool,
    ) -> None:
        self.failures: dict[int, OSError] = {}
        self.inodes: dict[int, int] = {}
        """Of the partial files made so far."""
        self.disk_full = False
        self._tree, self._pieces = tree.clone(), pieces
        self._keepable, self._token, self._alone = keepable, token, alone
        self._index = self._descriptor = -1
        self._extents = Extents((), ())
        self._written_back = 0

    def __enter__(self) -> Self:
        return self

    def __exit__(self, *_: object) -> None:
        try:
            self.finish()
        finally:
            self._tree.close()

    def partial_path(self, index: int) -> bytes:
        return partials.path_for(self._pieces[index].path, self._token)

    def keep(self, index: int) -> bool:
        return index in self._keepable

    def write(self, index: int, offset: int, data: bytes | memoryview) -> None:
        if index in self.failures:
            return
        rest = memoryview(data).cast("B")
        try:
            self._turn_to(index)
            for at, length in self._extents.spans(offset, len(rest)):
                end = at + length
                while at < end:
                    count = os.pwrite(self._descriptor, rest[: min(end - at, _WRITE_BYTES)], at)
                    at, rest = at + count, rest[count:]
                self._write_back(end)
        except OSError as error:
            if self._alone or error.errno in _DISK_FAULTS:
                raise self._fatal(index, error) from error
            self.failures[index] = error

    def read(self, index: int, offset: int, length: int) -> bytes:
        if index in self.failures:  # a repair pass cannot do without it
            raise self._fatal(index, self.failures[index])
        try:
            self._turn_to(index)
            return b"".join(
                os.pread(self._descriptor, count, at).ljust(count, b"\0")
                for at, count in self._extents.spans(offset, length)
            )
        except OSError as error:
            raise self._fatal(index, error) from error

    def create(self, index: int) -> None:
        """Make the partial file of a file that has no data."""
        self._turn_to(index)

    def finish(self) -> None:
        """Close the file in hand. Network file systems report a failed write only now."""
        index, self._index = self._index, -1
        if index >= 0:
            try:
                os.close(self._descriptor)
            except OSError as error:
                raise self._fatal(index, error) from error

    def _turn_to(self, index: int) -> None:
        if index == self._index:
            return
        self.finish()
        flags = os.O_RDWR if index in self.inodes else os.O_RDWR | os.O_CREAT | os.O_EXCL
        descriptor, status = self._tree.open(self.partial_path(index), flags)
        if self.inodes.setdefault(index, status.st_ino) != status.st_ino:
            os.close(descriptor)
            raise OSError(errno.ESTALE, "its partial file was replaced")
        piece = self._pieces[index]
        self._index, self._descriptor = index, descriptor
        self._extents, self._written_back = Extents.parse(piece.holes, piece.size), 0

    def _write_back(self, end: int) -> None:
        if end - self._written_back >= _WRITE_BACK_BYTES:
            start = max(0, self._written_back - _CACHED_BYTES)
            start_write_back(self._descriptor, start, end - start)
            self._written_back = end

    def _fatal(self, index: int, error: OSError) -> FileError:
        self.disk_full |= error.errno in DISK_FULL
        remedy = "; free some space and run the command again" if self.disk_full else ""
        path = quoted(self._pieces[index].path)
        return FileError(f"Cannot write {path}: {reason(error)}{remedy}.")

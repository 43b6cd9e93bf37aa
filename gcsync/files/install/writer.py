"""Builds the files of a batch as partial files, and hands each to the disk when it is whole."""

import contextlib
import errno
import os
import stat
from collections.abc import Callable, Sequence
from typing import Self

from gcsync.errors import FileError
from gcsync.files.disk import partials
from gcsync.files.disk.attributes import chmod
from gcsync.files.disk.copying import SourceError, copy_data
from gcsync.files.disk.durable import start_write_back
from gcsync.files.disk.extents import Extents
from gcsync.files.disk.names import quoted, reason
from gcsync.files.install.site import OVERTAKEN, Site
from gcsync.files.listing.reader import FileReader, Piece
from gcsync.files.reuse.bases import OldString

DISK_FULL = (errno.ENOSPC, errno.EDQUOT)
_DISK_FAULTS = (errno.EIO, errno.EROFS)  # the next file would fare no better
_WRITE_BYTES = 256 << 10  # for more, Linux takes large blocks of memory, which can be slow to get
_WRITE_BACK_BYTES = 8 << 20
_CACHED_BYTES = 64 << 20  # what lies further back leaves the cache, and its memory is used again
_SMALL_BYTES = 1 << 20  # the engine may find it cheaper to send such a file than to compare it


class FileWriter:
    """The engine's `Target`. Files are known by their number in the batch.

    A file that cannot be written stops no other, unless the disk has failed. A file that is
    neither in `begun` nor in `failures` at the end is equal to its base.
    """

    def __init__(
        self, site: Site, entries: Sequence[int], layout: OldString, old: FileReader
    ) -> None:
        self.pieces = [Piece.of(site.theirs, index) for index in entries]
        self.partials = [partials.path_for(piece.path, site.token) for piece in self.pieces]
        self.failures: dict[int, OSError] = {}
        self.begun: dict[int, os.stat_result] = {}
        """Each partial file as we last left it."""
        self.disk_full: FileError | None = None
        self._site, self._tree, self._entries = site, site.tree.clone(), entries
        self._layout, self._old = layout, old
        self._number = self._descriptor = -1
        self._extents = Extents((), ())
        self._written_back = 0
        self._whole: set[int] = set()
        self._repeated: dict[int, int] = {}  # files that have so far equalled their bases: how far

    def __enter__(self) -> Self:
        return self

    def __exit__(self, *_: object) -> None:
        with self._tree, contextlib.suppress(OSError):
            if self._number >= 0:
                os.close(self._descriptor)

    def keep(self, index: int) -> bool:
        return index in self._layout.keepable

    def write(self, index: int, offset: int, data: bytes | memoryview) -> None:
        rest = memoryview(data).cast("B")
        if index in self._layout.keepable and self._repeats_base(index, offset, rest):
            self._repeated[index] = max(self._repeated.get(index, 0), offset + len(rest))
            return
        if index in self._repeated:
            self._write_base(index, self._repeated.pop(index))
        self._write(index, offset, rest)

    def read(self, index: int, offset: int, length: int) -> bytes:
        if index in self._repeated:
            return self._base(index, offset, length)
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

    def copy(
        self, number: int, source: int | None, on_bytes: Callable[[int], None] = lambda count: None
    ) -> None:
        """Make a file from one on this machine that has the same holes, or from none if empty."""
        try:
            self._turn_to(number)
            if source is not None:
                copy_data(source, self._descriptor, self._extents, on_bytes)
            self._whole.add(number)
        except OSError as error:
            self._fail(number, error)

    def finish(self) -> None:
        """Close the file in hand. If it is whole, it gets its attributes and goes to the disk."""
        number, self._number = self._number, -1
        if number < 0:
            return
        try:
            try:
                if number in self._whole:
                    self._seal(number)
                status = self.begun[number] = os.fstat(self._descriptor)
            except OSError:
                os.close(self._descriptor)
                raise
            self._site.syncer.take_file(number, self._descriptor, status.st_dev, status.st_size)
        except OSError as error:
            self._fail(number, error)

    def note_failure(self, number: int, error: OSError) -> None:
        self.failures[number] = error
        if error.errno in DISK_FULL and self.disk_full is None:
            self.disk_full = self._fatal(number, error)

    def _repeats_base(self, number: int, offset: int, data: memoryview) -> bool:
        """The engine may rebuild an unchanged file: a small one, or one beside a changed one."""
        if number in self.begun or number in self.failures:
            return False
        comparison = self._site.comparison
        likely = (
            self.pieces[number].data_size <= _SMALL_BYTES
            or number in self._layout.elsewhere
            or comparison.same_time(self._entries[number])
            or not comparison.settings.times
        )
        return likely and self._base(number, offset, len(data)) == bytes(data)

    def _base(self, number: int, offset: int, length: int) -> bytes:
        start, size = self._layout.bases[number]
        return self._old.read(start + offset, min(length, size - offset))

    def _write_base(self, number: int, size: int) -> None:
        """No digest covers this second reading, so the base must not have changed."""
        for at in range(0, size, _WRITE_BYTES):
            self._write(
                number, at, memoryview(self._base(number, at, min(_WRITE_BYTES, size - at)))
            )
            self._site.check()
        if self._old.failures([self._layout.origins[number]]):
            self.note_failure(number, OSError(errno.ESTALE, OVERTAKEN))

    def _write(self, number: int, offset: int, rest: memoryview) -> None:
        if number in self.failures:
            return
        try:
            self._turn_to(number)
            is_last = offset + len(rest) == self._extents.size
            for at, length in self._extents.spans(offset, len(rest)):
                end = at + length
                while at < end:
                    count = os.pwrite(self._descriptor, rest[: min(end - at, _WRITE_BYTES)], at)
                    at, rest = at + count, rest[count:]
                if end - self._written_back >= _WRITE_BACK_BYTES:
                    self._write_back(end)
            if is_last:
                self._whole.add(number)
        except OSError as error:
            self._fail(number, error)

    def _turn_to(self, number: int) -> None:
        if number == self._number:
            return
        self.finish()
        path, before = self.partials[number], self.begun.get(number)
        if before is None:
            descriptor, status = self._tree.open(path, os.O_RDWR | os.O_CREAT | os.O_EXCL)
        else:
            partials.check_identity(self._tree.status(path), before)
            if ~before.st_mode & (stat.S_IRUSR | stat.S_IWUSR):
                chmod(self._tree, path, stat.S_IRUSR | stat.S_IWUSR)
            descriptor, status = self._tree.open(path, os.O_RDWR)
        self._number, self._descriptor, self.begun[number] = number, descriptor, status
        self._extents, self._written_back = self.pieces[number].extents, 0

    def _seal(self, number: int) -> None:
        piece, site = self.pieces[number], self._site
        if piece.holes:  # the last of them is not there yet
            os.ftruncate(self._descriptor, piece.size)
        wanted = site.attributes(self._entries[number])
        site.setter.set(self._descriptor, self.begun[number], wanted)

    def _write_back(self, end: int) -> None:
        start = max(0, self._written_back - _CACHED_BYTES)
        start_write_back(self._descriptor, start, end - start)
        self._written_back = end

    def _fail(self, number: int, error: OSError) -> None:
        self.note_failure(number, error)
        full = error.errno in DISK_FULL
        is_last = full and number == len(self.pieces) - 1 == 0  # so nothing else can be saved
        stops = is_last or len(self._site.theirs) == 1 or error.errno in _DISK_FAULTS
        if stops and not isinstance(error, SourceError):
            raise self._fatal(number, error) from error
        if number == self._number:
            self._number = -1
            with contextlib.suppress(OSError):
                os.close(self._descriptor)
        if full and number in self.begun:  # the next file may fit
            with (
                contextlib.suppress(OSError),
                self._tree.opened(self.partials[number], os.O_WRONLY | os.O_TRUNC),
            ):
                pass

    def _fatal(self, number: int, error: OSError) -> FileError:
        plan, remedy = self._site.plan, ""
        if error.errno in DISK_FULL:
            remedy = "; free some space and run the command again"
            if plan.doomed and not (plan.settings.delete_before or plan.settings.two_way):
                remedy += ", or make room by deleting first, with --delete-before"
        return FileError(
            f"Cannot write {quoted(self.pieces[number].path)}: {reason(error)}{remedy}."
        )

"""The engine's `Target` for a batch: stages the files that differ, and spares those that do not."""

import errno
from collections.abc import Callable, Sequence

from gcsync.errors import FileError
from gcsync.files.disk.names import OVERTAKEN, quoted, reason
from gcsync.files.execute.copying import SourceError
from gcsync.files.execute.staging import WRITE_BYTES, NewFile
from gcsync.files.listing.reader import FileReader, Piece
from gcsync.files.reuse.bases import OldString
from gcsync.files.update.run import Run

DISK_FULL = (errno.ENOSPC, errno.EDQUOT)
_DISK_FAULTS = (errno.EIO, errno.EROFS)  # the next file would fare no better
_SMALL_BYTES = 1 << 20  # the engine may find it cheaper to send such a file than to compare it


class BatchTarget:
    """Files are known by their number in the batch.

    A file that cannot be written stops no other, unless the disk has failed. A full disk ends a
    one-way transfer after this batch, but never a two-way sync, whose other direction may be fine.
    A file that is neither in `begun` nor in `failures` at the end is equal to its base.
    """

    def __init__(
        self, run: Run, entries: Sequence[int], layout: OldString, old: FileReader
    ) -> None:
        plan = self._plan = run.plan
        self.pieces = [Piece.of(plan.source, index) for index in entries]
        self.failures: dict[int, OSError] = {}
        self.disk_full: FileError | None = None
        place, attributes = plan.places.of, plan.comparison.attributes
        files = [
            NewFile(place(index), piece.size, piece.holes, attributes(index))
            for index, piece in zip(entries, self.pieces, strict=True)
        ]
        self.staging = run.executor.stage(files, self._on_write_failure)
        self.begun = self.staging.begun.keys()
        self._entries, self._layout, self._old = entries, layout, old
        self._check = run.executor.check
        self._repeated: dict[int, int] = {}  # how far each file has so far equalled its base

    def keep(self, index: int) -> bool:
        return index in self._layout.keepable

    def write(self, index: int, offset: int, data: bytes | memoryview) -> None:
        data = memoryview(data).cast("B")
        if index in self._layout.keepable and self._repeats_base(index, offset, data):
            self._repeated[index] = max(self._repeated.get(index, 0), offset + len(data))
            return
        if self.pieces[index].size > _SMALL_BYTES and index not in self.begun:
            self._try_to_clone(index)
        if index in self._repeated:
            self._write_base(index, self._repeated.pop(index))
        if index not in self.failures:
            self.staging.write(index, offset, data)

    def read(self, index: int, offset: int, length: int) -> bytes:
        if index in self._repeated:
            return self._base(index, offset, length)
        if index in self.failures:  # a repair pass cannot do without the file
            raise self._fatal(index, self.failures[index])
        try:
            return self.staging.read(index, offset, length)
        except OSError as error:
            raise self._fatal(index, error) from error

    def copy(
        self, number: int, source: int | None, on_bytes: Callable[[int], None] = lambda count: None
    ) -> None:
        self.staging.copy(number, source, on_bytes)

    def note_failure(self, number: int, error: OSError) -> None:
        self.failures[number] = error
        if error.errno in DISK_FULL and not (self.disk_full or self._plan.settings.two_way):
            self.disk_full = self._fatal(number, error)

    def _try_to_clone(self, number: int) -> None:
        """A file that is being resumed is no clone, since a partial file's size is its progress."""
        origin = self._layout.origins.get(number)
        if origin is None or number in self.failures:
            return
        is_resumed = self._layout.bases[number][0] != self._old.starts[origin]
        if not is_resumed and (handle := self._old.open_unless_failed(origin)) is not None:
            self.staging.start_as_clone(number, handle.descriptor, self._check)

    def _repeats_base(self, number: int, offset: int, data: memoryview) -> bool:
        """The engine may rebuild an unchanged file: a small one, or one beside a changed one."""
        if number in self.begun or number in self.failures:
            return False
        likely = (
            self.pieces[number].data_size <= _SMALL_BYTES
            or number in self._layout.elsewhere
            or self._plan.comparison.same_time(self._entries[number])
            or not self._plan.settings.times
        )
        return likely and self._base(number, offset, len(data)) == bytes(data)

    def _base(self, number: int, offset: int, length: int) -> bytes:
        start, size = self._layout.bases[number]
        return self._old.read(start + offset, min(length, size - offset))

    def _write_base(self, number: int, size: int) -> None:
        """No digest covers this second reading, so the base must not have changed."""
        for at in range(0, size, WRITE_BYTES):
            if number not in self.failures:
                data = self._base(number, at, min(WRITE_BYTES, size - at))
                self.staging.write(number, at, memoryview(data))
            self._check()
        if self._old.failures([self._layout.origins[number]]):
            self.note_failure(number, OSError(errno.ESTALE, OVERTAKEN))

    def _on_write_failure(self, number: int, error: OSError) -> None:
        self.note_failure(number, error)
        if is_full := error.errno in DISK_FULL:
            self.staging.remove(number)  # the next file may fit
        ends_the_run = is_full and self.disk_full is not None
        is_all_there_is = len(self._plan.source) == 1 or (ends_the_run and len(self.pieces) == 1)
        if (is_all_there_is or error.errno in _DISK_FAULTS) and not isinstance(error, SourceError):
            raise self._fatal(number, error) from error

    def _fatal(self, number: int, error: OSError) -> FileError:
        settings, remedy = self._plan.settings, ""
        if error.errno in DISK_FULL:
            remedy = "; free some space and run the command again"
            if self._plan.to_delete and not (settings.delete_before or settings.two_way):
                remedy += ", or make room by deleting first, with --delete-before"
        path = self.pieces[number].path
        return FileError(f"Cannot write {quoted(path)}: {reason(error)}{remedy}.")

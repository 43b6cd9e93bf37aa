"""Writes the new files of a batch as partial files, each beside the place that it will take.

Nothing that was at the destination before is touched here. A staged file gets its attributes when
it is whole, is forced to disk, and then waits for the executor's `Install`.

Where the disk can clone, a large file starts as a clone of its old version, and only the pages that
differ are written. They are compared with the clone itself, which no other program can change.

With a temporary folder, a file is written there, and moved beside its place once it is whole.
"""

import contextlib
import errno
import os
import stat
from collections.abc import Callable, Sequence
from concurrent.futures import Future
from typing import NamedTuple, Self

from gcsync.files.disk import durable, partials, system
from gcsync.files.disk.attributes import Attributes
from gcsync.files.disk.extents import Extents, find_holes, holes_are_empty
from gcsync.files.disk.names import join, split
from gcsync.files.disk.tree import Tree
from gcsync.files.execute.attributes import AttributeSetter
from gcsync.files.execute.copying import copy_data, copy_sparsely, write_differences
from gcsync.files.plan.operations import Place, Staged

WRITE_BYTES = 256 << 10  # for more, Linux takes large blocks of memory, which can be slow to get
_WRITE_BACK_BYTES = 8 << 20
_CACHED_BYTES = 64 << 20  # older data is dropped from the page cache, so its memory is reused
_MOST_BYTES_UNCOMPARED = 16 << 20
_READ_AND_WRITE = stat.S_IRUSR | stat.S_IWUSR


class NewFile(NamedTuple):
    place: Place
    size: int
    holes: bytes
    attributes: Attributes


class _Clone:
    """Writes to a clone of the old file, and skips the pages that are right already.

    While nothing matches, as after an insertion, it compares less and less often.
    """

    def __init__(self, descriptor: int) -> None:
        self._descriptor = descriptor
        self._unmatched = self._next_comparison = 0

    def patch(self, data: memoryview, offset: int) -> bool:
        """Make the file hold `data`, or return False if the caller should simply write it."""
        if offset < self._next_comparison:
            return False
        has_matched = write_differences(self._descriptor, data, offset)
        self._unmatched = 0 if has_matched else 2 * self._unmatched + len(data)
        self._unmatched = min(self._unmatched, _MOST_BYTES_UNCOMPARED)
        self._next_comparison = offset + self._unmatched
        return True


class Staging:
    """Writes the files of one batch, with one file open at a time.

    A file is known by its number in the batch, and offsets count only data, not holes. If a file
    cannot be written, `on_failure` is called. The other files go on, unless that function raises.
    """

    def __init__(
        self,
        tree: Tree,
        files: Sequence[NewFile],
        token: bytes,
        syncer: durable.Syncer,
        setter: AttributeSetter,
        on_failure: Callable[[int, OSError], None],
        sparse: bool = False,
        temp_folder: bytes | None = None,
    ) -> None:
        self.begun: dict[int, os.stat_result | None] = {}
        """The status of each partial file when it was last closed, or None if it never was."""
        self._main_tree, self._tree = tree, tree.clone()
        self._files, self._syncer, self._setter = files, syncer, setter
        self._names = [partials.name_for(file.place.name, token) for file in files]
        self._sparse = sparse
        self._temp_paths: dict[int, bytes] = {}  # of the files that are in `temp_folder`
        if temp_folder is not None:
            names = (partials.name_for(b"/" + file.place.path, token) for file in files)
            self._temp_paths = {
                number: join(temp_folder, name) for number, name in enumerate(names)
            }
        self._on_failure, self._many = on_failure, len(files) >= durable.MANY
        self._whole: set[int] = set()
        self._number = self._descriptor = -1  # of the open file
        self._extents = Extents((), ())
        self._written_back = 0
        self._writing_back: Future[None] | None = None  # it uses the open file's descriptor
        self._clone: _Clone | None = None  # the open file, if it is one

    def __enter__(self) -> Self:
        return self

    def __exit__(self, *_: object) -> None:
        with self._tree:
            self._abandon()

    def path(self, number: int) -> bytes:
        if number in self._temp_paths:
            return self._temp_paths[number]
        return join(self._files[number].place.parent.path, self._names[number])

    def write(self, number: int, offset: int, data: memoryview) -> None:
        try:
            if number != self._number:
                self._open(number)
            is_last = offset + len(data) == self._extents.size
            for at, length in self._extents.spans(offset, len(data)):
                if self._sparse:
                    write_differences(self._descriptor, data[:length], at, sparse=True)
                elif self._clone is None or not self._clone.patch(data[:length], at):
                    for start in range(0, length, WRITE_BYTES):
                        end = min(length, start + WRITE_BYTES)
                        system.write(self._descriptor, data[start:end], at + start)
                data = data[length:]
                if at + length - self._written_back >= _WRITE_BACK_BYTES:
                    self._write_back(at + length)
            if is_last:
                self._whole.add(number)
        except OSError as error:
            self._fail(number, error)

    def start_as_clone(self, number: int, old: int, tick: Callable[[], None]) -> None:
        """Before a file's first `write`, let it share the blocks of an open file, if it can."""
        file = self._files[number]
        try:
            self._open(number)
            if self._sparse or not system.clone(old, self._descriptor):
                return
            size = min(file.size, os.fstat(self._descriptor).st_size)
            system.truncate(self._descriptor, size)
            if file.holes:  # no write will reach these, so the clone must have zeros there
                system.truncate(self._descriptor, file.size)
                known = find_holes(self._descriptor, file.size)
                if not holes_are_empty(self._descriptor, file.holes, file.size, tick, known):
                    system.truncate(self._descriptor, 0)
                    return
            self._clone = _Clone(self._descriptor)
        except OSError as error:
            self._fail(number, error)

    def read(self, number: int, offset: int, length: int) -> bytes:
        """Read back what was written, or raise `OSError`."""
        if number != self._number:
            self._open(number)
        return b"".join(
            os.pread(self._descriptor, count, at).ljust(count, b"\0")
            for at, count in self._extents.spans(offset, length)
        )

    def copy(
        self, number: int, source: int | None, on_bytes: Callable[[int], None] = lambda count: None
    ) -> None:
        """Fill a file from an open one that has the same holes. An empty file needs no source."""
        try:
            if number != self._number:
                self._open(number)
            if source is not None:
                (copy_sparsely if self._sparse else copy_data)(
                    source, self._descriptor, self._extents, on_bytes
                )
            self._whole.add(number)
        except OSError as error:
            self._fail(number, error)

    def continue_in(self, number: int, earlier: bytes) -> None:
        """Take over the partial file of an interrupted transfer, or raise `OSError`."""
        folder, name = self._tree.locate(earlier)
        with contextlib.suppress(OSError):
            system.set_mode_at(folder, name, _READ_AND_WRITE)
        system.rename(folder, name, folder, self._names[number])
        self.begun[number] = os.lstat(self._names[number], dir_fd=folder)

    def finish(self) -> tuple[dict[int, Staged], dict[int, OSError]]:
        """Force the files to disk. Return those that got there whole, and the others' errors."""
        self._close()
        if self._temp_paths:
            self._syncer.wait()
            for number in sorted(self._whole):
                self._move_from_temp(number)
        for folder in {self._files[number].place.parent.path for number in self.begun}:
            self._syncer.changed(self._main_tree, folder)  # a staged file may soon be the only copy
        self._syncer.wait()
        staged, errors = {}, {}
        for number, status in self.begun.items():
            error = self._syncer.failure_of((self, number))
            if error is None and number in self._whole:
                staged[number] = Staged(self._names[number], status)
            else:
                errors[number] = error or OSError(errno.EIO, "it did not arrive whole")
        return staged, errors

    def remove(self, number: int, keep_folder_time: bool = False) -> None:
        """Delete a partial file of this batch, if there is one."""
        if number == self._number:
            self._abandon()
        self._whole.discard(number)
        with contextlib.suppress(OSError):
            folder, name = self._tree.locate(self.path(number))
            status = os.fstat(folder)
            system.unlink(folder, name)
            if keep_folder_time:
                system.set_times(folder, status.st_atime_ns, status.st_mtime_ns)

    def _move_from_temp(self, number: int) -> None:
        """Move a whole file from the temporary folder to its partial name beside its place."""
        temp = self._temp_paths[number]
        beside = join(self._files[number].place.parent.path, self._names[number])
        try:
            if (failure := self._syncer.failure_of((self, number))) is not None:
                raise failure
            before = self.begun[number]
            assert before is not None
            partials.check_identity(self._tree.status(temp), before)
            try:
                system.rename(*self._tree.locate(temp), *self._main_tree.locate(beside))
            except OSError as error:
                if error.errno != errno.EXDEV:
                    raise
                self._stage_again(number, temp)
            else:
                del self._temp_paths[number]
                self.begun[number] = self._main_tree.status(beside)
            self._syncer.changed(self._main_tree, split(temp)[0])
        except OSError as error:
            self._fail(number, error)

    def _stage_again(self, number: int, temp: bytes) -> None:
        """Copy only the content from another disk, which may not have stored the attributes."""
        with contextlib.suppress(OSError):
            system.set_mode_at(*self._tree.locate(temp), _READ_AND_WRITE)
        with self._tree.opened(temp) as (source, _):
            del self._temp_paths[number], self.begun[number]
            self._whole.remove(number)
            try:
                self.copy(number, source)
                self._close()
            finally:
                system.unlink(*self._tree.locate(temp))

    def _open(self, number: int) -> None:
        self._close()
        file = self._files[number]
        folder, name = self._tree.locate(self.path(number))
        if number not in self.begun:
            self._descriptor, self.begun[number] = system.create(folder, name), None
        else:
            before = self.begun[number]
            assert before is not None  # a file that failed is not written again
            partials.check_identity(os.lstat(name, dir_fd=folder), before)
            if ~before.st_mode & _READ_AND_WRITE:
                system.set_mode_at(folder, name, _READ_AND_WRITE)
            self._descriptor = system.open_for_writing(folder, name)
        self._number, self._written_back, self._clone = number, 0, None
        self._extents = Extents.parse(file.holes, file.size)

    def _close(self) -> None:
        """Hand the open file to the syncer. If it is whole, it gets its attributes first."""
        number, descriptor = self._number, self._descriptor
        if number < 0:
            return
        file = self._files[number]
        try:
            self._await_write_back()
            if number in self._whole:
                if file.holes or self._sparse:  # a hole at the end has not been made by any write
                    system.truncate(descriptor, file.size)
                wanted = self._setter.in_folder(self._tree, file.place.parent.path, file.attributes)
                self._setter.set_on_new_file(descriptor, wanted)
            status = self.begun[number] = os.fstat(descriptor)
            self._number = -1
            self._syncer.take_file(
                (self, number), descriptor, status.st_dev, self._many, status.st_size
            )
        except OSError as error:
            self._fail(number, error)

    def _abandon(self) -> None:
        if self._number >= 0:
            self._number = -1
            with contextlib.suppress(OSError):
                self._await_write_back()
            with contextlib.suppress(OSError):
                os.close(self._descriptor)

    def _fail(self, number: int, error: OSError) -> None:
        if number == self._number:
            self._abandon()
        self._whole.discard(number)
        self._on_failure(number, error)

    def _write_back(self, end: int) -> None:
        start = max(0, self._written_back - _CACHED_BYTES)
        self._await_write_back()
        self._writing_back = self._syncer.start_write_back(self._descriptor, start, end - start)
        self._written_back = end

    def _await_write_back(self) -> None:
        if (started := self._writing_back) is not None:
            self._writing_back = None
            started.result()

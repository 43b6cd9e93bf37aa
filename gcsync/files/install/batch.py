"""A batch of files on the receiver's disk, from their first byte to their final names."""

import contextlib
import errno
import os
from collections.abc import Iterator, Mapping, Sequence
from typing import Self

from gcsync.files.disk.durable import change_and_sync, set_attributes, start_write_back
from gcsync.files.disk.names import reason
from gcsync.files.install.destination import Destination
from gcsync.files.install.replace import OVERTAKEN
from gcsync.files.install.writer import Writer
from gcsync.files.listing.entries import FILE
from gcsync.files.listing.reader import CHANGED, Piece, Reader
from gcsync.files.reuse import leftovers
from gcsync.files.reuse.bases import OldString
from gcsync.files.reuse.leftovers import Leftovers

_TINY_BYTES = 4096  # the engine may find it cheaper to send such a file than to compare it


class Batch:
    """The engine reads `old` and writes `target`; `install` follows its verdict.

    Leaving the block before that keeps what has arrived, for the next attempt to resume from.
    Files are known by their number in the batch.
    """

    def __init__(
        self, destination: Destination, earlier: Leftovers, entries: Sequence[int], old: OldString
    ) -> None:
        self._destination, self._earlier, self._tree = destination, earlier, destination.tree
        self._entries, self._layout = entries, old
        self._theirs = destination.plan.theirs
        self._pieces = [Piece.of(self._theirs, index) for index in entries]
        self.sizes = [piece.data_size for piece in self._pieces]
        places = destination.displaced
        found = [p._replace(path=places[p.path]) if p.path in places else p for p in old.pieces]
        self.old = Reader(self._tree, found)
        alone = len(self._theirs) == 1
        self.target = Writer(self._tree, self._pieces, old.keepable, destination.token, alone)
        self._finished: set[int] = set()

    def __enter__(self) -> Self:
        return self

    def __exit__(self, *_: object) -> None:
        with self.old, self.target:
            for number in self.target.inodes.keys() - self._finished:
                with contextlib.suppress(OSError):
                    self._set_aside(number)

    def install(self, dropped: Mapping[int, str]) -> None:
        """Put the verified files in place, but for those that the sender has `dropped`."""
        failures = {number: reason(error) for number, error in self.target.failures.items()}
        failures |= dropped
        for number, size in enumerate(self.sizes):
            if not size and number not in self._layout.keepable:
                try:
                    self.target.create(number)
                except OSError as error:
                    failures[number] = reason(error)
        self.target.finish()
        self._tree.forget()  # a folder in hand may have been moved away since
        numbers = [number for number in range(len(self.sizes)) if number not in failures]
        same = {n for n in numbers if n not in self.target.inodes or self._needless(n)}
        written, kept = [number for number in numbers if number not in same], sorted(same)
        errors = change_and_sync(self._tree, written, self._seal, self._destination.check)
        failures |= {number: reason(error) for number, error in errors.items()}
        failures |= self._overtaken(kept)

        for number in written:
            if number not in failures:
                self._put(number)
        self._destination.retouch([self._entries[n] for n in kept if n not in failures])
        for number, why in sorted(failures.items()):
            self._destination.fail(self._entries[number], why)
            leftovers.remove(self._tree, self.target.partial_path(number))
            self._spare_origin(number)
        self._finished.update(failures)

    def _needless(self, number: int) -> bool:
        """Remove a partial file if it only repeats the tiny file that is in place."""
        size, layout = self.sizes[number], self._layout
        if size > _TINY_BYTES or number not in layout.keepable:
            return False
        old = self.old.read(*layout.bases[number])
        spans = self._theirs.extents(self._entries[number]).spans(0, size)
        try:
            with self._tree.opened(self.target.partial_path(number)) as (descriptor, _):
                equal = b"".join(os.pread(descriptor, count, at) for at, count in spans) == old
        except OSError:
            return False
        if not equal or self.old.failures([layout.origins[number]]):
            return False
        leftovers.remove(self._tree, self.target.partial_path(number))
        self._finished.add(number)
        return True

    @contextlib.contextmanager
    def _seal(self, number: int) -> Iterator[tuple[bytes, int]]:
        path = self.target.partial_path(number)
        with self._tree.opened(path, os.O_WRONLY) as (descriptor, status):
            if status.st_ino != self.target.inodes[number]:
                raise OSError(errno.ESTALE, OVERTAKEN)
            piece = self._pieces[number]
            if piece.holes:  # the last of them is not there yet
                os.ftruncate(descriptor, piece.size)
                status = os.fstat(descriptor)
            if status.st_size != piece.size:
                raise OSError(errno.ESTALE, OVERTAKEN)
            mode = self._theirs.modes[self._entries[number]]
            set_attributes(descriptor, status, mode, piece.time)
            start_write_back(descriptor)
            yield path, descriptor

    def _overtaken(self, kept: Sequence[int]) -> dict[int, str]:
        """The kept files that may no longer be what the engine verified."""
        origins = self._layout.origins
        assert self._layout.keepable.issuperset(kept)
        changed = self.old.failures(origins[number] for number in kept)
        whys = ((number, changed.get(origins[number])) for number in kept)
        return {number: OVERTAKEN if why == CHANGED else why for number, why in whys if why}

    def _put(self, number: int) -> None:
        self._destination.check()
        index = self._entries[number]
        if self._destination.put(index, self.target.partial_path(number)):
            self._earlier.release(self._tree, index)
        else:
            self._spare_origin(number)
        self._finished.add(number)

    def _spare_origin(self, number: int) -> None:
        """A file that failed to arrive under its new name keeps its old one."""
        if (origin := self._layout.origins.get(number)) is not None:
            self._destination.spared.add(self._layout.pieces[origin].path)

    def _set_aside(self, number: int) -> None:
        """Keep an unfinished file only if it is the best one to resume from."""
        index, path = self._entries[number], self.target.partial_path(number)
        earlier = self._earlier.resumed.get(index)
        further = self._tree.status(path).st_size > (earlier.size if earlier else 0)
        if self._arrived_otherwise(number):
            leftovers.remove_unnoticed(self._tree, path)
        elif further and not self.target.disk_full:
            self._earlier.release(self._tree, index)
        else:
            leftovers.remove(self._tree, path)

    def _arrived_otherwise(self, number: int) -> bool:
        """Whether a second attempt has finished while this one hung on a dead link."""
        piece, plan, index = self._pieces[number], self._destination.plan, self._entries[number]
        if plan.twin_kind(index) == FILE and plan.same_attributes(index):
            return False
        try:
            status = self._tree.status(piece.path)
        except FileNotFoundError:
            return False
        return (status.st_size, status.st_mtime_ns) == (piece.size, piece.time)

"""A batch of files on the receiver's disk, from their first byte to their final names."""

import contextlib
import errno
import os
from collections.abc import Mapping, Sequence
from typing import Self

from gcsync.errors import FileError
from gcsync.files.disk import copying, durable
from gcsync.files.disk.attributes import chmod
from gcsync.files.disk.names import split
from gcsync.files.disk.partials import Ready
from gcsync.files.install import room
from gcsync.files.install.destination import Destination
from gcsync.files.install.site import OVERTAKEN
from gcsync.files.install.writer import DISK_FULL, FileWriter
from gcsync.files.ledger import Outcome
from gcsync.files.listing.entries import FILE
from gcsync.files.listing.growth import hash_start
from gcsync.files.listing.reader import FileReader, Piece
from gcsync.files.reuse.bases import OldString


class Batch:
    """Whoever supplies the contents reads `old` and writes `target`; `install` comes after.

    Leaving the block before that keeps what has arrived, for the next attempt to resume from.
    Files are known by their number in the batch.
    """

    def __init__(self, destination: Destination, entries: Sequence[int], layout: OldString) -> None:
        self.entries, self.layout = entries, layout
        self._destination, self._site = destination, destination.site
        self._remover, self._tree = destination.remover, destination.site.tree
        self._old_pieces = list(layout.pieces)
        self.old = FileReader(self._tree, self._old_pieces)
        self.target = FileWriter(self._site, entries, layout, self.old)
        self.sizes = [piece.data_size for piece in self.target.pieces]
        self._finished: set[int] = set()
        self._copies: list[int] = []  # entries that cannot be hard links, and are right as they are
        self._site.syncer.many_files = len(entries) >= durable.MANY
        if len(entries) == 1:
            self._resume_in_place()

    def __enter__(self) -> Self:
        return self

    def __exit__(self, *_: object) -> None:
        with self.old, self.target:
            for number in self.target.begun.keys() - self._finished:
                with contextlib.suppress(OSError):
                    self._set_aside(number)

    def claim_on(self, folder: str) -> int:
        """The bytes that the files may yet take on the disk of a folder. Raises `OSError`."""
        return room.claim(self._destination, self.entries, os.statvfs(folder))

    def install(self, dropped: Mapping[int, str]) -> None:
        """Put the verified files in place, but for those that the sender has `dropped`."""
        site, target, layout = self._site, self.target, self.layout
        standing = [n for n in range(len(self.sizes)) if n not in dropped]
        for number in standing:
            if not self.sizes[number] and number not in layout.keepable:
                target.copy(number, None)
        self._tree.forget()  # a folder in hand may have been moved away since
        equal = [n for n in standing if n not in target.begun and n not in target.failures]
        failures: dict[int, OSError | str] = {**dropped, **self._overtaken(equal)}
        equal = [number for number in equal if number not in failures]
        linked = self._reuse([number for number in equal if number in layout.elsewhere])
        target.finish()
        self._flush()
        failures = {**target.failures, **failures}
        for number, why in sorted(failures.items()):
            site.fail(self.entries[number], why)
            self._remover.unlink_partial(target.partials[number])
        ready = {n: Ready(target.partials[n], s) for n, s in target.begun.items()} | linked
        self._finished.update(range(len(self.sizes)))
        in_place = [self.entries[number] for number in equal if number not in layout.elsewhere]
        in_place += self._copies
        self._remover.needs.settle(in_place)
        self._destination.retouch(in_place)
        self._remover.replace({self.entries[n]: ready[n] for n in sorted(ready.keys() - failures)})
        for index in self.entries:
            if index not in site.failed:
                self._destination.release(index)
        if target.disk_full is not None:
            raise target.disk_full

    def _flush(self) -> None:
        try:
            errors = self._site.syncer.flush()
        except FileError:  # the disk is failing, so what it took is not worth resuming from
            self._finished.update(self.target.begun)
            for number in self.target.begun:
                self._remover.unlink_partial(self.target.partials[number])
            raise
        for key, error in errors.items():
            if isinstance(key, int):
                self.target.note_failure(key, error)
            else:  # a file that was moved, and is in place
                assert isinstance(key, tuple)
                self._site.fail(key[1], error)

    def _overtaken(self, equal: Sequence[int]) -> dict[int, str]:
        """The files whose bases may no longer be what was verified."""
        origins = self.layout.origins
        assert self.layout.keepable.issuperset(equal)
        changed = self.old.failures(origins[number] for number in equal)
        whys = ((number, changed.get(origins[number])) for number in equal)
        return {n: OVERTAKEN if why == copying.CHANGED else why for n, why in whys if why}

    def _reuse(self, numbers: Sequence[int]) -> dict[int, Ready]:
        """Make files from equal ones under other names, and return those that are hard links."""
        linked = {}
        if numbers and self._remover.tight:
            self._site.syncer.wait()  # files may be moved into folders that are new
        for number in numbers:
            self._site.check()
            piece = self._old_pieces[self.layout.origins[number]]
            try:
                if not self.layout.elsewhere[number].may_link:
                    self._copy(number, piece)
                elif (entry := self._link(number, piece)) is not None:
                    linked[number] = entry
            except OSError as error:
                self.target.note_failure(number, error)
        return linked

    def _link(self, number: int, piece: Piece) -> Ready | None:
        site, partial, index = self._site, self.target.partials[number], self.entries[number]
        status = self._tree.status(piece.path)
        if not piece.matches(status):
            raise OSError(errno.ESTALE, OVERTAKEN)
        mine = site.comparison.counterparts[index]
        if site.plan.scan.linked.get(mine) == (status.st_dev, status.st_ino):
            self._remover.needs.settle([index])  # it is that very file already
            return None
        site.touched.add(status.st_ino)
        try:
            copying.link(self._tree, piece.path, self._tree, partial)
        except OSError:
            if self._is_copied_already(index, piece):
                self._copies.append(index)
            else:
                self._copy(number, piece)
            if self.layout.elsewhere[number].renamed is None:
                site.refused("hard links")
            return None
        return Ready(partial, status, self.layout.elsewhere[number].shown)

    def _is_copied_already(self, index: int, piece: Piece) -> bool:
        site, comparison = self._site, self._site.comparison
        if not comparison.same_size(index) or index in site.plan.rewritten:
            return False
        if comparison.same_content(index):
            return True
        with (
            contextlib.suppress(OSError),
            self._tree.opened(piece.path) as (one, _),
            self._tree.opened(site.theirs.path(index)) as (other, status),
        ):
            site.recheck(status, comparison.counterparts[index])
            return hash_start(one, piece.size, site.check) == hash_start(
                other, piece.size, site.check
            )
        return False

    def _copy(self, number: int, piece: Piece) -> None:
        site, index = self._site, self.entries[number]
        renamed = self.layout.elsewhere[number].renamed
        if renamed is not None and self._remover.tight and self._remover.move(renamed, index):
            self._destination.set_attributes(index, renamed)
            site.record(Outcome.CREATED, index)
            return
        with FileReader(self._tree, [piece]) as source:
            handle = source.open(0)
            self.target.copy(number, handle.descriptor, lambda count: site.check())
            if source.failures([0]):
                raise OSError(None, OVERTAKEN)

    def _resume_in_place(self) -> None:
        """Where a file does not fit twice, go on writing the partial file of the last attempt.

        The engine reads it as old content meanwhile. What it writes there is mostly the same, and
        its digest covers what it has written, whatever it read.
        """
        destination, path = self._destination, self.target.partials[0]
        piece = destination.partial_to_continue(self.entries[0])
        if piece is not None and piece in self._old_pieces:
            with contextlib.suppress(OSError):
                chmod(self._tree, piece.path, 0o600)
            with contextlib.suppress(OSError):
                folder, name = self._tree.locate(piece.path)
                os.rename(name, split(path)[1], src_dir_fd=folder, dst_dir_fd=folder)
                destination.leftovers.take(self.entries[0])
                now = piece._replace(path=path, in_use=True)
                self._old_pieces[self._old_pieces.index(piece)] = now
                self.target.begun[0] = self._tree.status(path)

    def _set_aside(self, number: int) -> None:
        """Keep an unfinished file only if it is the best one to resume from."""
        index, path = self.entries[number], self.target.partials[number]
        leftovers, failure = self._destination.leftovers, self.target.failures.get(number)
        earlier = leftovers.size_of(index)
        if self._arrived_otherwise(number):
            self._remove_unnoticed(path)
        elif self._tree.status(path).st_size <= earlier or (failure and failure.errno in DISK_FULL):
            self._remover.unlink_partial(path)
        elif not self._remover.needs.of_size(earlier) and (shorter := leftovers.take(index)):
            self._remover.unlink_partial(shorter.path)

    def _remove_unnoticed(self, path: bytes) -> None:
        """Remove a partial file from a folder that another transfer has given its time already."""
        status = os.fstat(self._tree.locate(path)[0])
        self._remover.unlink_partial(path)
        os.utime(self._tree.locate(path)[0], ns=(status.st_atime_ns, status.st_mtime_ns))

    def _arrived_otherwise(self, number: int) -> bool:
        """Whether a second attempt has finished while this one hung on a dead link."""
        piece, comparison = self.target.pieces[number], self._site.comparison
        index = self.entries[number]
        if comparison.counterpart_kind(index) == FILE and not comparison.differences(index):
            return False
        try:
            status = self._tree.status(piece.path)
        except FileNotFoundError:
            return False
        return (status.st_size, status.st_mtime_ns) == (piece.size, piece.time)

"""A batch of files at the destination, from their first byte to their final names."""

import contextlib
import errno
import os
from collections.abc import Mapping, Sequence
from typing import Self

from gcsync.errors import FileError
from gcsync.files.disk.names import CHANGED, OVERTAKEN, split
from gcsync.files.listing.entries import FILE
from gcsync.files.listing.growth import hash_start
from gcsync.files.listing.reader import FileReader, FileWithdrawn, Piece
from gcsync.files.plan.operations import Staged, Stamp
from gcsync.files.reuse.bases import OldString
from gcsync.files.update import room
from gcsync.files.update.run import Run
from gcsync.files.update.target import BatchTarget

_ORIGINAL_IS_GONE = (errno.ESTALE, errno.ENOENT)


class Batch:
    """Whoever supplies the contents reads `old` and writes `target`, and then calls `install`.

    Leaving the block before that keeps what has arrived, for the next attempt to resume from.
    Files are known by their number in the batch.
    """

    def __init__(self, run: Run, entries: Sequence[int], layout: OldString) -> None:
        self.entries, self.layout = entries, layout
        self._run, self._tree, self._comparison = run, run.tree, run.plan.comparison
        self._old_pieces = list(layout.pieces)
        self.old = FileReader(self._tree, self._old_pieces)
        self.target = BatchTarget(run, entries, layout, self.old)
        self.sizes = [piece.data_size for piece in self.target.pieces]
        self.begun = self.target.begun
        self._staging, self._is_installed = self.target.staging, False
        if len(entries) == 1:
            self._resume_in_place()

    def __enter__(self) -> Self:
        return self

    def __exit__(self, _: object, error: object, __: object) -> None:
        with self.old, self._staging:
            is_gone = isinstance(error, FileWithdrawn) and not self._is_installed
            gone = self.sizes.index(max(self.sizes)) if is_gone else None
            for number in () if self._is_installed else list(self.target.begun):
                with contextlib.suppress(OSError):
                    if number == gone:
                        self._staging.remove(number)
                    else:
                        self._keep_if_worth_resuming(number)

    def claim_on(self, folder: str) -> int:
        """Return the bytes that the files may yet take on a folder's disk. Raises `OSError`."""
        return room.claim(self._run, self.entries, os.statvfs(folder))

    def install(self, dropped: Mapping[int, str]) -> None:
        """Put the verified files in place, except those that the sender has `dropped`."""
        run, target, layout, entries = self._run, self.target, self.layout, self.entries
        standing = [number for number in range(len(entries)) if number not in dropped]
        for number in standing:
            if not self.sizes[number] and number not in layout.keepable:
                target.copy(number, None)
        equal = [n for n in standing if n not in target.begun and n not in target.failures]
        failures: dict[int, OSError | str] = {**dropped, **self._changed_since_verified(equal)}
        equal = [number for number in equal if number not in failures]
        staged, in_place = self._reuse([n for n in equal if n in layout.elsewhere])
        in_place += (number for number in equal if number not in layout.elsewhere)
        staged |= self._finish_staging()
        self._is_installed, failures = True, {**target.failures, **failures}
        for number, why in sorted(failures.items()):
            run.fail(entries[number], why)
            self._staging.remove(number)
        run.set_attributes(entries[number] for number in sorted(in_place))
        run.install({entries[n]: staged[n] for n in sorted(staged.keys() - failures.keys())})
        for index in run.leftovers.resumed.keys() & entries:
            if index not in run.failed and (partial := run.leftovers.take(index)):
                run.discard(partial, meant_for=index)
        if target.disk_full is not None:
            raise target.disk_full

    def _finish_staging(self) -> dict[int, Staged]:
        try:
            staged, errors = self._staging.finish()
        except FileError:  # the disk is failing, so what it took is not worth resuming from
            self._is_installed = True
            for number in self.target.begun:
                self._staging.remove(number)
            raise
        for number in errors.keys() - self.target.failures.keys():
            self.target.note_failure(number, errors[number])
        return staged

    def _changed_since_verified(self, equal: Sequence[int]) -> dict[int, str]:
        """Return the files whose bases may no longer be what was verified, and why."""
        origins = self.layout.origins
        assert self.layout.keepable.issuperset(equal)
        changed = self.old.failures(origins[number] for number in equal)
        whys = ((number, changed.get(origins[number])) for number in equal)
        overtaken = CHANGED, os.strerror(errno.ENOENT)
        return {n: OVERTAKEN if why in overtaken else why for n, why in whys if why}

    def _reuse(self, numbers: Sequence[int]) -> tuple[dict[int, Staged], list[int]]:
        """Make files from equal ones that have other names: by a hard link, a rename or a copy.

        Return the hard links, and the files that turn out to be right as they are.
        """
        run, reuses, linked, in_place = self._run, self.layout.elsewhere, dict[int, Staged](), []
        originals = {n: self._old_pieces[self.layout.origins[n]] for n in numbers}
        run.proved_equal.update(self.entries[n] for n in numbers if reuses[n].is_version)
        for number in (n for n in numbers if reuses[n].leaves_out):
            run.leave_out([self.entries[number]])
            del originals[number]
        for number in [
            n for n in originals if reuses[n].may_link and self._is_linked(n, originals[n])
        ]:
            run.needs.settle([self.entries[number]])
            del originals[number]
        effects = run.stage_hard_links(
            {self.entries[n]: piece for n, piece in originals.items() if reuses[n].may_link}
        )
        for number, piece in originals.items():
            reuse, effect = reuses[number], effects.get(self.entries[number])
            if effect is not None and effect.error is None:
                name = split(effect.partial)[1]
                linked[number] = Staged(name, effect.status, reuse.shown, is_link=True)
                if reuse.renamed is not None:
                    run.linked_renames[reuse.renamed] = self.entries[number]
            elif effect is not None and effect.error and effect.error.errno in _ORIGINAL_IS_GONE:
                self.target.note_failure(number, effect.error)
            else:
                if effect is not None and reuse.renamed is None:
                    run.executor.refused.add("hard links")
                if effect is not None and reuse.may_stay and self._is_copied(number, piece):
                    in_place.append(number)
                else:
                    self._move_or_copy(number, piece)
        return linked, in_place

    def _is_linked(self, number: int, original: Piece) -> bool:
        """Return whether the existing file is another name of `original` already.

        A mount that merges disks may repeat an inode number, so all else must agree too.
        """
        comparison, index = self._comparison, self.entries[number]
        with contextlib.suppress(OSError):
            if comparison.counterparts[index] in comparison.scan.linked:
                own, other = map(self._tree.status, (comparison.source.path(index), original.path))
                is_alike = original.matches(own) and Stamp.of(own) == Stamp.of(other)
                return is_alike and own.st_dev == other.st_dev
        return False

    def _is_copied(self, number: int, original: Piece) -> bool:
        """Return whether the existing file is a copy of `original`, where it cannot be a link."""
        comparison, index, check = self._comparison, self.entries[number], self._run.executor.check
        if not comparison.same_size(index) or index in self._run.plan.rewritten:
            return False
        if comparison.same_content(index):
            return True
        with (
            contextlib.suppress(OSError),
            self._tree.opened(original.path) as (one, _),
            self._tree.opened(comparison.source.path(index)) as (other, status),
        ):
            is_scanned = Piece.of(comparison.existing, comparison.counterparts[index]).matches(
                status
            )
            size = original.size
            return is_scanned and hash_start(one, size, check) == hash_start(other, size, check)
        return False

    def _move_or_copy(self, number: int, original: Piece) -> None:
        run, renamed = self._run, self.layout.elsewhere[number].renamed
        run.executor.check()
        try:
            if (
                renamed is not None
                and run.needs.disk_is_tight
                and run.move(renamed, self.entries[number])
            ):
                return
            with FileReader(self._tree, [original]) as source:
                handle = source.open(0)
                self.target.copy(number, handle.descriptor, lambda count: run.executor.check())
                if source.failures([0]):
                    raise OSError(errno.ESTALE, OVERTAKEN)
        except OSError as error:
            self.target.note_failure(number, error)

    def _resume_in_place(self) -> None:
        """Where a file does not fit twice, go on writing the partial file of the last attempt.

        The engine reads that file as old content meanwhile. What the engine writes there is mostly
        the same, and its digest covers what it has written, whatever it read.
        """
        piece = room.partial_to_continue(self._run, self.entries[0])
        if piece is not None and piece in self._old_pieces:
            with contextlib.suppress(OSError):
                self._staging.continue_in(0, piece.path)
                self._run.leftovers.take(self.entries[0])
                now = piece._replace(path=self._staging.path(0), in_use=True)
                self._old_pieces[self._old_pieces.index(piece)] = now

    def _keep_if_worth_resuming(self, number: int) -> None:
        """Of an unfinished file and the one that it was resumed from, keep only the longer."""
        run, index = self._run, self.entries[number]
        if self._arrived_otherwise(number):  # and its folder has been given its time already
            self._staging.remove(number, keep_folder_time=True)
        elif self._tree.status(self._staging.path(number)).st_size <= run.leftovers.size_of(index):
            self._staging.remove(number)
        elif (shorter := run.leftovers.take(index)) is not None:
            run.discard_now(shorter)

    def _arrived_otherwise(self, number: int) -> bool:
        """Return whether a second attempt has finished while this one hung on a dead link."""
        piece, index = self.target.pieces[number], self.entries[number]
        comparison = self._comparison
        if comparison.counterpart_kind(index) == FILE and not comparison.differences(index):
            return False
        try:
            return piece.matches(self._tree.status(piece.path))
        except FileNotFoundError:
            return False

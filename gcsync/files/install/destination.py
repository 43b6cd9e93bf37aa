"""Carries out a plan on the receiver's folders: all but the contents of files."""

import contextlib
import errno
import os
import stat
from collections.abc import Callable, Iterable, Iterator

from gcsync.files.disk import partials
from gcsync.files.disk import permissions as locks
from gcsync.files.disk.durable import change_and_sync, set_attributes
from gcsync.files.disk.names import reason, split
from gcsync.files.disk.permissions import Locks
from gcsync.files.disk.tree import Tree
from gcsync.files.install.replace import NameTaken, check_unchanged, replace
from gcsync.files.ledger import Ledger, Outcome
from gcsync.files.listing.entries import ABSENT, FOLDER, LINK, PERMISSION_BITS
from gcsync.files.plan.changes import Plan
from gcsync.files.reuse import leftovers


class Destination:
    """Call `make_folders`, `put` each file, then `finish`. An entry that fails stops no other."""

    def __init__(
        self,
        tree: Tree,
        plan: Plan,
        locks: Locks,
        ledger: Ledger,
        token: bytes,
        check: Callable[[], None],
    ) -> None:
        self.tree, self.plan, self.token = tree, plan, token
        self.check = check
        """Called before each change. It raises once the transfer has been stopped or cut."""
        self.spared: set[bytes] = set()
        """Paths at and below which nothing is deleted, since that might lose the last copy."""
        self.entered: set[bytes] = set()
        """Folders whose entries may have changed."""
        self.displaced: dict[bytes, bytes] = {}
        """Where the files that gave way to folders now are. They may have moved into those."""
        self._theirs, self._mine = plan.theirs, plan.mine
        self._locks, self._ledger = locks, ledger
        self._blocked: set[int] = set()  # folders that could not be made, and all below them
        self._doomed = set(plan.doomed)
        self._holding: set[bytes] = set()  # doomed folders in which something had to stay

    def record(self, outcome: Outcome, index: int) -> None:
        self._ledger.add(outcome, self._theirs.label(index))

    def fail(self, index: int, why: str) -> None:
        self._ledger.add(Outcome.FAILED, self._theirs.path(index), why)

    def sweep(self, paths: Iterable[bytes]) -> None:
        for path in paths:
            with contextlib.suppress(OSError):
                self._enter(split(path)[0])
                leftovers.remove(self.tree, path)

    def make_folders(self) -> None:
        for index in self.plan.new_folders:
            made = False
            if self.admit(index):
                with self._attempt(index):
                    self._make_folder(index)
                    made = True
            if not made:
                self._blocked.add(index)

    def admit(self, index: int) -> bool:
        """Get ready to put an entry in its folder, or say that it cannot be done."""
        self.check()
        parent = self._theirs.parents[index]
        if parent not in self._blocked:
            with self._attempt(index):
                self._enter(self._theirs.folders[parent].path)
                return True
        return False

    def put(self, index: int, partial: bytes) -> bool:
        """Give a finished partial file its name, or remove it and record why not."""
        plan, path = self.plan, self._theirs.path(index)
        with self._attempt(index):
            twin = None if plan.twin_kind(index) == ABSENT else plan.twins[index]
            if twin is not None and twin in self._mine.folders:
                self._delete(self._mine.descendants(twin))
            replace(self.tree, partial, path, self._mine, twin)
            self.record(Outcome.CREATED if twin is None else Outcome.UPDATED, index)
            return True
        leftovers.remove(self.tree, partial)
        return False

    def finish(self) -> None:
        """Links come after files, which may have been built from what they replace."""
        for index in filter(self.admit, self.plan.links):
            self._make_link(index)
        differing = self.plan.attributes
        self.retouch([index for index in differing if self._theirs.kind(index) != FOLDER])
        self._delete(sorted(self._doomed))
        self.sweep(aside for path, aside in self.displaced.items() if path not in self.spared)
        self._settle_folders({index for index in differing if index in self._theirs.folders})

    def retouch(self, indices: list[int]) -> None:
        """Set the mode and time of files and links whose content is right, and sync them."""
        self.tree.forget()  # a folder in hand may have been moved away since
        errors = change_and_sync(self.tree, indices, self._retouch, self.check)
        for index in indices:
            if index in errors:
                self.fail(index, reason(errors[index]))
            elif not self.plan.same_attributes(index):
                self.record(Outcome.ATTRIBUTES, index)

    @contextlib.contextmanager
    def _attempt(self, index: int) -> Iterator[None]:
        try:
            yield
        except OSError as error:
            if isinstance(error, NameTaken):  # an orphan there may be this entry's old version
                self.spared.add(split(self._theirs.path(index))[0])
            self.fail(index, reason(error))

    def _enter(self, folder: bytes) -> None:
        if folder not in self.entered:
            self._locks.unlock(folder, locks.WRITE)
            descriptor = self.tree.folder(folder)
            if not os.access(".", os.W_OK | os.X_OK, dir_fd=descriptor, effective_ids=True):
                read_only = os.fstatvfs(descriptor).f_flag & os.ST_RDONLY
                code = errno.EROFS if read_only else errno.EACCES
                raise OSError(code, os.strerror(code))
            self.entered.add(folder)

    def _make_folder(self, index: int) -> None:
        path, replaces = self._theirs.path(index), self.plan.twin_kind(index) != ABSENT
        folder, name = self.tree.locate(path)
        if replaces:
            check_unchanged(os.lstat(name, dir_fd=folder), self._mine, self.plan.twins[index])
            aside = self.displaced[path] = partials.path_for(path, self.token)
            os.rename(name, split(aside)[1], src_dir_fd=folder, dst_dir_fd=folder)
        try:
            os.mkdir(name, stat.S_IRWXU, dir_fd=folder)
        except FileExistsError:  # fine if another transfer has just made this very folder
            is_folder = stat.S_ISDIR(os.lstat(name, dir_fd=folder).st_mode)
            if not is_folder or name not in self.tree.names(split(path)[0]):
                raise NameTaken from None
        self.record(Outcome.UPDATED if replaces else Outcome.CREATED, index)

    def _make_link(self, index: int) -> None:
        partial = partials.path_for(self._theirs.path(index), self.token)
        with self._attempt(index):
            folder, name = self.tree.locate(partial)
            os.symlink(self._theirs.note(index), name, dir_fd=folder)
            _set_link_time(self.tree, partial, self._theirs.times[index])
            self.put(index, partial)

    @contextlib.contextmanager
    def _retouch(self, index: int) -> Iterator[tuple[bytes, int]]:
        tree, path, twin = self.tree, self._theirs.path(index), self.plan.twins[index]
        mode, time = self._theirs.modes[index], self._theirs.times[index]
        if self._theirs.kind(index) == LINK:
            check_unchanged(tree.status(path), self._mine, twin)
            _set_link_time(tree, path, time)
            yield split(path)[0], tree.locate(path)[0]  # a link is synced with its folder
            return
        if not self._mine.modes[twin] & stat.S_IRUSR:
            locks.chmod(tree, path, mode & PERMISSION_BITS | stat.S_IRUSR)
        with tree.opened(path) as (descriptor, status):
            check_unchanged(status, self._mine, twin)
            set_attributes(descriptor, status, mode, time)
            yield path, descriptor

    def _delete(self, indices: Iterable[int]) -> None:
        """Delete those of my entries that are doomed, given with parents first."""
        for index in reversed([index for index in indices if index in self._doomed]):
            self.check()
            self._doomed.remove(index)
            path = self._mine.path(index)
            try:
                if path in self._holding or self._is_spared(path):
                    self._holding.add(split(path)[0])
                else:
                    self._remove(index, path)
                    self._ledger.add(Outcome.DELETED, self._mine.label(index))
            except FileNotFoundError:
                pass
            except OSError as error:
                self._holding.add(split(path)[0])
                self._ledger.add(Outcome.FAILED, path, f"it cannot be deleted: {reason(error)}")

    def _is_spared(self, path: bytes) -> bool:
        while path and self.spared:
            if path in self.spared:
                return True
            path = split(path)[0]
        return False

    def _remove(self, index: int, path: bytes) -> None:
        self._enter(split(path)[0])
        folder, name = self.tree.locate(path)
        check_unchanged(os.lstat(name, dir_fd=folder), self._mine, index)
        (os.rmdir if index in self._mine.folders else os.unlink)(name, dir_fd=folder)
        self.entered.discard(path)
        self._locks.forget(path)

    def _settle_folders(self, differing: set[int]) -> None:
        """Last of all, since work in a folder moves its time and may need its permissions."""
        theirs, touched = self._theirs, self.entered | self._locks.opened.keys()
        chosen = differing | (set(self.plan.new_folders) - self._blocked)
        listed = {
            folder.path: index
            for index, folder in theirs.folders.items()
            if folder.path and (index in chosen or folder.path in touched)
        }

        @contextlib.contextmanager
        def settle(path: bytes) -> Iterator[tuple[bytes, int]]:
            descriptor = self.tree.folder(path)
            if (index := listed.get(path)) is not None:
                status = os.fstat(descriptor)
                try:
                    set_attributes(descriptor, status, theirs.modes[index], theirs.times[index])
                    self._locks.forget(path)
                except PermissionError:
                    if index in chosen:  # else it is someone else's folder that we may write in
                        raise
            yield path, descriptor

        closing = [p for p, index in listed.items() if ~theirs.modes[index] & locks.READ]
        self.tree.forget()
        others = sorted({*touched, *listed} - set(closing))
        errors = change_and_sync(self.tree, others, settle, self.check)
        for path in reversed(closing):  # nothing below them can be reached afterwards
            errors |= change_and_sync(self.tree, [path], settle, self.check)
        for path, error in errors.items():
            if path in listed or not isinstance(error, FileNotFoundError | NotADirectoryError):
                self._ledger.add(Outcome.FAILED, path or b".", reason(error))
        for index in sorted(differing):
            if theirs.path(index) not in errors:
                self.record(Outcome.ATTRIBUTES, index)


def _set_link_time(tree: Tree, path: bytes, time: int) -> None:
    folder, name = tree.locate(path)
    os.utime(name, ns=(time, time), dir_fd=folder, follow_symlinks=False)

"""Applies batches of operations to a destination. Every change to it goes through here.

The executor decides nothing. For each operation it enters the folder, takes a lock, compares what
it finds with the operation's stamp, acts, and reports the effect at once. An operation that fails
stops no other, except those that depend on it: the ones inside a folder that could not be made, the
removal of a folder in which something stayed, and a change whose safeguard failed.

It also keeps the order that a power cut requires. It notes each folder that it changes, and forces
all of them to disk before the first operation of a batch that `needs_sync`. So an old entry never
goes before its backup, or its copy under a new name, is durable.

New content is written beside its place as a partial file (see `staging`), and `Install` renames it.
A free name is taken with a rename that cannot replace anything.
"""

import contextlib
import errno
import os
import stat
from collections.abc import Callable, Iterator, Sequence
from typing import Any, NamedTuple, Self

from gcsync.files.disk import durable, partials, system
from gcsync.files.disk.file_systems import FileSystem, file_system
from gcsync.files.disk.names import OVERTAKEN, join, split
from gcsync.files.disk.tree import Tree
from gcsync.files.execute import concurrency, copying, folders, marking, patching, recent_work
from gcsync.files.execute.attributes import AttributeSetter
from gcsync.files.execute.backups import BackupFolder, Backups
from gcsync.files.execute.freeing import Freer
from gcsync.files.execute.staging import NewFile, Staging
from gcsync.files.listing.choice.chooser import xattrs_of
from gcsync.files.listing.entries import FILE, FOLDER, KIND_BITS, LINK, PERMISSION_BITS
from gcsync.files.listing.scan import Scan, listed_time
from gcsync.files.plan.operations import (
    SAFEGUARDS,
    BackUp,
    Discard,
    EndPatch,
    Flag,
    Install,
    KeepCopy,
    MakeFolder,
    Move,
    Operation,
    Parent,
    Patch,
    Place,
    PutBack,
    Remove,
    RenameCase,
    Separate,
    SetAside,
    SetAttributes,
    SetMark,
    StageHardLink,
    StageSpecial,
    Stamp,
)
from gcsync.settings import AllSettings

_BETWEEN_SPELLINGS = b".gcsync-renaming"  # not a partial file's name, which a later run would sweep


class NameTaken(FileExistsError):
    """Something that was not listed under a name answers to that name."""

    def __init__(self) -> None:
        super().__init__(
            errno.EEXIST,
            "its name is taken at the destination, by one that the file system cannot tell from "
            "it or by an entry that is new or excluded",
        )


class Effect(NamedTuple):
    """What came of an operation."""

    error: OSError | None = None
    partial: bytes = b""
    """The path of the partial file that it made, if any."""
    status: os.stat_result | None = None
    """Of that partial file, or of the entry whose attributes were set."""
    changed: bool = True
    """False if there was nothing left to do, or if the disk ignored new attributes."""
    backup: bytes = b""
    """The path of the backup that it made, from the folder of backups."""


OnEffect = Callable[[Operation, Effect], None]
_DONE, _NO_CHANGE = Effect(), Effect(changed=False)


class Executor:
    """Changes one tree for one transfer. Use it in a `with` block.

    `check` is called before each change, and raises once the transfer has been stopped or cut.
    With `last_wins`, a file that another transfer of this process has just installed may be
    replaced. Without it, other processes are locked out too.
    """

    def __init__(
        self,
        tree: Tree,
        permissions: folders.Permissions,
        settings: AllSettings,
        check: Callable[[], None],
        last_wins: bool = False,
        backup_folder: BackupFolder | None = None,
        temp_folder: bytes | None = None,
    ) -> None:
        self.refused: set[str] = set()
        """What the disk or our rights did not allow, such as "setting owners"."""
        self._tree, self._permissions, self.check = tree, permissions, check
        self._last_wins = last_wins and not settings.minds_old_versions
        self._locks = concurrency.FolderLocks(among_processes=not last_wins)
        self._held = contextlib.ExitStack()
        self._token = self._held.enter_context(partials.ownership())
        self._keeping_token = self._held.enter_context(partials.ownership(for_kept_files=True))
        self._syncer = self._held.enter_context(durable.Syncer(self.refused.add, check))
        choice = xattrs_of(settings)
        self._setter = AttributeSetter(choice, settings.setuid, self.refused.add)
        self._freer = Freer()
        self._entered: set[bytes] = set()
        self._own_ctimes: set[int] = set()  # inodes whose ctime we have moved ourselves
        self._missing: set[bytes] = set()  # folders that could not be made
        self._staying: set[bytes] = set()  # folders in which a removal has failed
        self._many = False
        self._sparse, self.temp_folder = settings.sparse, temp_folder
        self._idle_flags: set[bytes] = set()  # the flags of files that have not been touched
        self._backups = backup_folder and Backups(
            tree, backup_folder, self._token, self._syncer, self._setter, self._own_ctimes.add
        )

    def __enter__(self) -> Self:
        return self

    def __exit__(self, *_: object) -> None:
        self._held.close()

    @property
    def entered(self) -> frozenset[bytes]:
        """The folders whose entries, time or mode may have changed."""
        return frozenset(self._entered | self._permissions.opened.keys())

    def enter(self, parent: Parent) -> None:
        """Get ready to change a folder's entries, or raise `OSError`."""
        if parent.path in self._entered:
            return
        self._permissions.unlock(parent.path, folders.WRITE)
        folder = self._tree.folder(parent.path)
        if type(parent.identity) is tuple:
            status = os.fstat(folder)
            is_another = (status.st_dev, status.st_ino) != parent.identity
            if is_another and file_system(folder) is FileSystem.JOURNALED:  # others renumber
                raise OSError(errno.ESTALE, OVERTAKEN)
        if not os.access(".", os.W_OK | os.X_OK, dir_fd=folder, effective_ids=True):
            code = errno.EROFS if os.fstatvfs(folder).f_flag & os.ST_RDONLY else errno.EACCES
            raise OSError(code, os.strerror(code))
        self._entered.add(parent.path)

    def stage(
        self, files: Sequence[NewFile], on_failure: Callable[[int, OSError], None]
    ) -> Staging:
        """Begin to write new files, each in a folder that has been entered."""
        return Staging(
            self._tree,
            files,
            self._token,
            self._syncer,
            self._setter,
            on_failure,
            self._sparse,
            self.temp_folder,
        )

    def apply(
        self, operations: Sequence[Operation], report: OnEffect, cleanup: bool = False
    ) -> None:
        """Apply the operations in order. One that depends on a failed folder is not reported.

        A `cleanup` batch runs even after the transfer was stopped, and waits for no sync.
        """
        self._tree.forget()  # a folder in hand may have been moved away since the last batch
        self._many, is_synced = len(operations) >= durable.MANY, cleanup
        unsafe: dict[Place, OSError] = {}
        unsynced: list[tuple[Operation, Effect]] = []
        with self._freer, self._dropping_idle_flags():
            for operation in operations:
                if not cleanup:
                    self.check()
                if operation.needs_sync and not is_synced:
                    self._syncer.wait()
                    is_synced = True
                if (self._missing or self._staying) and self._is_pointless(operation):
                    continue
                try:
                    if unsafe and operation.place in unsafe:
                        raise unsafe[operation.place]
                    effect = _ACTIONS[type(operation)](self, operation)
                except OSError as error:
                    effect = self._failed(operation, error)
                    if isinstance(operation, SAFEGUARDS):
                        unsafe[operation.place] = error
                if isinstance(operation, SetAttributes) and effect.error is None:
                    unsynced.append((operation, effect))
                else:
                    report(operation, effect)
        if unsynced:
            self._syncer.wait()
        for operation, effect in unsynced:  # a sync is the only proof that attributes were stored
            failure = self._syncer.failure_of(operation.place.path)
            report(operation, effect if failure is None else Effect(failure))

    def sync(self) -> None:
        """Wait until all that has been changed is on disk."""
        self._syncer.wait()

    def sync_recent_work(self, scan: Scan) -> None:
        """Have the next sync cover what an earlier run, since killed, may have left unsynced."""
        recent_work.sync_recent_work(self._syncer, self._tree, scan)

    @contextlib.contextmanager
    def _dropping_idle_flags(self) -> Iterator[None]:
        """A flag on a file that was never patched would let a later run overwrite an edit."""
        try:
            yield
        finally:
            while self._idle_flags:
                self._drop(self._idle_flags.pop())

    def _is_pointless(self, operation: Operation) -> bool:
        place = operation.place
        if isinstance(operation, MakeFolder) and place.parent.path in self._missing:
            self._missing.add(place.path)
            return True
        if isinstance(operation, Remove) and place.path in self._staying:
            self._staying.add(place.parent.path)
            return True
        return False

    def _failed(self, operation: Operation, error: OSError) -> Effect:
        if isinstance(operation, MakeFolder):
            self._missing.add(operation.place.path)
        elif isinstance(operation, Remove):
            if isinstance(error, FileNotFoundError):
                return _NO_CHANGE
            self._staying.add(operation.place.parent.path)
        elif (
            isinstance(operation, Patch)
            and self._flag_path(operation.place) not in self._idle_flags
        ):
            pass  # the file may be half patched, so its whole new version stays beside it
        elif isinstance(operation, Install) and not operation.may_be_only_copy:
            self._drop(join(operation.place.parent.path, operation.staged.name))
        elif isinstance(operation, StageSpecial):
            self._drop(partials.path_for(operation.place.path, self._token))
        return Effect(error)

    # Making entries

    def _make_folder(self, operation: MakeFolder) -> Effect:
        place = operation.place
        folder, name = self._reach(place, as_folder=True)
        try:
            if name != b".":
                system.make_folder(folder, name, operation.mode)
        except FileExistsError:  # which is fine if another transfer has just made this very folder
            is_folder = stat.S_ISDIR(os.lstat(name, dir_fd=folder).st_mode)
            if not is_folder or name not in self._tree.names(place.parent.path):
                raise NameTaken from None
        self._changed(place)
        return _DONE

    def _stage_special(self, operation: StageSpecial) -> Effect:
        place, kind = operation.place, operation.kind
        wanted = self._setter.in_folder(self._tree, place.parent.path, operation.attributes)
        folder, name = self._reach(place)[0], partials.name_for(place.name, self._token)
        if kind == LINK:
            system.make_symlink(folder, name, operation.target)
        else:
            system.make_special(folder, name, kind | 0o600, os.makedev(*operation.device))
        self._setter.set_by_name(folder, name, wanted)
        self._changed(place)
        return Effect(None, join(place.parent.path, name), os.lstat(name, dir_fd=folder))

    def _stage_hard_link(self, operation: StageHardLink) -> Effect:
        status = self._expect(self._tree.status(operation.source), operation.expected)
        self._reach(operation.place)
        self._own_ctimes.add(status.st_ino)
        partial = partials.path_for(operation.place.path, self._token)
        copying.link(self._tree, operation.source, self._tree, partial)
        self._changed(operation.place)
        return Effect(None, partial, status)

    def _install(self, operation: Install) -> Effect:
        place, staged = operation.place, operation.staged
        assert staged.status is not None
        folder, name = self._reach(place)
        with self._locks.hold(folder):
            new = partials.check_identity(os.lstat(staged.name, dir_fd=folder), staged.status)
            old = _status(folder, name) if operation.expected else None
            if old is None:
                try:
                    system.rename(folder, staged.name, folder, name)
                except FileExistsError:
                    if (old := _status(folder, name)) is None:
                        raise NameTaken from None
            if old is not None:
                self._replace(operation, folder, old)
            concurrency.note_installed(self._token, name, new)
        if old is not None and new.st_nlink > 1 and os.path.samestat(old, new):
            self._drop(join(place.parent.path, staged.name))  # a rename onto itself does nothing
        self._changed(place)
        return _DONE

    def _replace(self, operation: Install, folder: int, old: os.stat_result) -> None:
        place, staged, expected = operation.place, operation.staged.name, operation.expected
        is_scanned = expected and (expected.inode, expected.time) == (old.st_ino, listed_time(old))
        may_be_pushed = self._last_wins and not is_scanned
        if not (may_be_pushed and concurrency.installed_by_another(self._token, place.name, old)):
            if expected is None:
                raise NameTaken
            self._expect(old, expected)
        if stat.S_ISDIR(old.st_mode):
            self._remove_folder(place.path)
            folder = self._tree.locate(place.path)[0]
            system.rename(folder, staged, folder, place.name)
            return
        if old.st_nlink > 1:
            self._own_ctimes.add(old.st_ino)
        self._freer.replace(folder, staged, place.name, old)

    def _patch(self, operation: Patch) -> Effect:
        place, staged, expected = operation.place, operation.staged, operation.expected
        assert staged.status is not None and expected is not None
        folder, name = self._reach(place)
        partials.check_identity(os.lstat(staged.name, dir_fd=folder), staged.status)
        if (old := _status(folder, name)) is None:
            return self._install(operation)
        self._own_ctimes.add(self._expect(old, expected).st_ino)
        if not staged.status.st_mode & stat.S_IRUSR:
            system.set_mode_at(folder, staged.name, stat.S_IRUSR)
        target = patching.open_to_patch(folder, name, old)
        try:
            self._expect(os.fstat(target), expected)
            with self._tree.opened(join(place.parent.path, staged.name)) as (source, _):
                self._idle_flags.discard(self._flag_path(place))
                if operation.is_torn:
                    system.truncate(target, 0)
                patching.patch(source, target, self.check)
            wanted = operation.attributes._replace(time=staged.status.st_mtime_ns)
            self._setter.set(target, os.fstat(target), wanted)
            self._syncer.take_file(place, os.dup(target), old.st_dev, self._many)
        finally:
            os.close(target)
        return _DONE

    def _end_patch(self, operation: EndPatch) -> Effect:
        if (failure := self._syncer.failure_of(operation.place)) is not None:
            raise failure
        place = operation.place
        folder = self._reach(place)[0]
        for name in operation.staged.name, split(self._flag_path(place))[1]:
            with contextlib.suppress(FileNotFoundError):  # if it became an `Install`
                system.unlink(folder, name)
        self._changed(place)
        return _DONE

    def _set_attributes(self, operation: SetAttributes) -> Effect:
        place, expected, path = operation.place, operation.expected, operation.place.path
        self._tree.guard.check_write(path, as_folder=expected.kind == FOLDER)
        wanted = self._setter.in_folder(self._tree, place.parent.path, operation.attributes)
        if expected.kind not in (FILE, FOLDER):
            before = self._expect(self._tree.status(path), expected)
            new_xattrs = self._setter.set_by_name(*self._tree.locate(path), wanted)
            self._changed(place)  # such an entry is synced with its folder
            return _attributes_effect(operation, before, self._tree.status(path), new_xattrs)
        descriptor = self._open_for_attributes(operation)
        try:
            # With the source's time, later runs would trust whatever content this file has.
            before = self._expect(os.fstat(descriptor), expected)
            if operation.optional and os.geteuid() not in (0, before.st_uid):
                return _NO_CHANGE
            if before.st_mtime_ns == wanted.time:
                wanted = wanted._replace(time=None)
            new_xattrs = self._setter.set(descriptor, before, wanted)
            self._permissions.forget(path)
            self._syncer.take_file(path, os.dup(descriptor), before.st_dev, self._many)
            return _attributes_effect(operation, before, os.fstat(descriptor), new_xattrs)
        finally:
            os.close(descriptor)

    def _open_for_attributes(self, operation: SetAttributes) -> int:
        path = operation.place.path
        if operation.expected.kind == FOLDER:
            if not operation.optional:
                self._permissions.unlock(path, folders.READ)
            return os.dup(self._tree.folder(path))
        status = self._expect(self._tree.status(path), operation.expected)
        if not status.st_mode & stat.S_IRUSR:
            self._own_ctimes.add(status.st_ino)
            with contextlib.suppress(OSError):
                mode = status.st_mode & PERMISSION_BITS | stat.S_IRUSR
                system.set_mode_at(*self._tree.locate(path), mode)
        return self._tree.open(path)[0]

    def _separate(self, operation: Separate) -> Effect:
        place = operation.place
        self._reach(place)
        before = Stamp.of(self._expect(self._tree.status(place.path), operation.expected))
        copy = partials.path_for(place.path, self._keeping_token)
        try:
            copying.copy_entry(self._tree, place.path, self._tree, copy)
            folder, name = self._reach(place)
            with self._locks.hold(folder):
                if not before.matches(os.lstat(name, dir_fd=folder), ignore_ctime=False):
                    raise OSError(errno.ESTALE, OVERTAKEN)
                system.replace(folder, split(copy)[1], name)
        except OSError:
            self._drop(copy)
            raise
        self._changed(place)
        return _DONE

    def _set_mark(self, operation: SetMark) -> Effect:
        self._tree.guard.check_write(operation.place.path)
        folder = self._tree.folder(operation.place.parent.path)
        with self._locks.hold(folder):
            marking.set_mark(folder, operation.pair, operation.count, self._token)
        self._changed(operation.place)
        return _DONE

    # Renaming entries

    def _rename_case(self, operation: RenameCase) -> Effect:
        place, old_name = operation.place, operation.old_name
        self._own_ctimes.add(self._tree.status(place.path).st_ino)
        folder, name = self._reach(place)
        if name in self._tree.names(place.parent.path):  # the two names are two entries by now
            raise NameTaken
        with contextlib.suppress(FileExistsError):
            system.replace(folder, old_name, name)
        if name not in self._tree.names(place.parent.path):  # the disk saw nothing to do
            system.rename(folder, old_name, folder, name + _BETWEEN_SPELLINGS)
            system.replace(folder, name + _BETWEEN_SPELLINGS, name)
        self._changed(place)
        if name not in self._tree.names(place.parent.path):  # the disk chooses, as HFS+ does
            raise NameTaken
        return _DONE

    def _move(self, operation: Move) -> Effect:
        self._rename(operation.source, operation.place, operation.expected)
        return _DONE

    def _set_aside(self, operation: SetAside) -> Effect:
        place = operation.place
        aside = Place(place.parent, partials.name_for(place.name, self._keeping_token))
        self._rename(place, aside, operation.expected)
        return Effect(None, aside.path)

    def _put_back(self, operation: PutBack) -> Effect:
        made, place = set(operation.folders), operation.place
        if any(join(path, name) not in made for path in made for name in self._tree.names(path)):
            return _NO_CHANGE
        for path in reversed(operation.folders):
            self._remove_folder(path)
        folder, name = self._reach(place)
        system.rename(folder, operation.aside, folder, name)
        self._changed(place)
        return _DONE

    def _rename(self, source: Place, place: Place, expected: Stamp | None) -> None:
        """Rename an entry to a free name. Undo that if it took the wrong entry."""

        def verify(status: os.stat_result) -> None:
            if expected is None and stat.S_ISDIR(status.st_mode):
                raise IsADirectoryError(errno.EISDIR, "it has become a folder")
            self._own_ctimes.add(self._expect(status, expected or Stamp.of(status)).st_ino)

        old_folder = os.dup(self._reach(source)[0])  # finding the other folder may close this one
        try:
            folder, name = self._reach(place)
            with self._locks.hold(old_folder):
                verify(status := os.lstat(source.name, dir_fd=old_folder))
                try:
                    system.rename(old_folder, source.name, folder, name)
                except FileExistsError:
                    raise NameTaken from None
                self._changed(source)
                self._changed(place)
                try:  # another process may have put its own entry there, perhaps a whole folder
                    self._own_ctimes.add((status := os.lstat(name, dir_fd=folder)).st_ino)
                    verify(status)
                except OSError:
                    system.rename(folder, name, old_folder, source.name)
                    raise
        finally:
            os.close(old_folder)

    # Safeguards

    def _back_up(self, operation: BackUp) -> Effect:
        assert self._backups is not None
        place = operation.place
        if (status := _status(*self._reach(place))) is None:
            return _NO_CHANGE
        self._own_ctimes.add(self._expect(status, operation.expected).st_ino)
        return Effect(backup=self._backups.keep(place.path, operation.by_copy))

    def _keep_copy(self, operation: KeepCopy) -> Effect:
        place = operation.place
        if (status := _status(*self._reach(place))) is None:
            return _NO_CHANGE
        self._own_ctimes.add(self._expect(status, operation.expected).st_ino)
        copy = partials.path_for(place.path, self._keeping_token)
        make = copying.copy if operation.by_copy else copying.duplicate
        make(self._tree, place.path, self._tree, copy)
        self._changed(place)
        return Effect(None, copy, status)

    def _flag(self, operation: Flag) -> Effect:
        path = self._flag_path(operation.place)
        descriptor = system.create(self._reach(operation.place)[0], split(path)[1])
        self._idle_flags.add(path)
        os.close(descriptor)
        self._changed(operation.place)
        return _DONE

    def _flag_path(self, place: Place) -> bytes:
        return partials.path_for(partials.flag_of(place.path), self._token)

    # Removing entries

    def _remove(self, operation: Remove) -> Effect:
        place = operation.place
        folder, name = self._reach(place)
        with self._locks.hold(folder):
            status = self._expect(os.lstat(name, dir_fd=folder), operation.expected)
            if stat.S_ISDIR(status.st_mode):
                self._remove_folder(place.path)
            else:
                self._unlink(folder, name, status)
        self._changed(place)
        return _DONE

    def _discard(self, operation: Discard) -> Effect:
        self.enter(operation.place.parent)
        self._drop(operation.place.path)
        if operation.with_folder:
            with contextlib.suppress(OSError):  # it may hold more
                self.enter(above := Place.at(operation.place.parent.path).parent)
                system.remove_folder(*self._tree.locate(operation.place.parent.path))
                self._entered.discard(operation.place.parent.path)
                self._syncer.changed(self._tree, above.path)
        return _DONE

    def _drop(self, partial: bytes) -> None:
        """Delete a partial file. One that stays does no harm."""
        with contextlib.suppress(OSError):
            folder, name = self._tree.locate(partial)
            self._unlink(folder, name, os.lstat(name, dir_fd=folder))
            self._syncer.changed(self._tree, split(partial)[0])

    def _unlink(self, folder: int, name: bytes, status: os.stat_result) -> None:
        system.unlink(folder, name)
        if status.st_nlink > 1:
            self._own_ctimes.add(status.st_ino)

    def _remove_folder(self, path: bytes) -> None:
        if self._backups is not None and self._backups.next_to_originals and self._tree.names(path):
            self._backups.move_out_of_the_way(path)  # it holds the backups of its files
        else:
            system.remove_folder(*self._tree.locate(path))
        self._entered.discard(path)
        self._syncer.removed(self._tree, path)
        self._permissions.forget(path)

    # What all operations share

    def _reach(self, place: Place, as_folder: bool = False) -> tuple[int, bytes]:
        """Return the descriptor of the folder that is about to change, and the name in it."""
        path = place.path
        self._tree.guard.check_write(path, as_folder=as_folder)
        self.enter(place.parent)
        return self._tree.locate(path)

    def _expect(self, status: os.stat_result, expected: Stamp) -> os.stat_result:
        if not expected.matches(status, ignore_ctime=status.st_ino in self._own_ctimes):
            raise OSError(errno.ESTALE, OVERTAKEN)
        return status

    def _changed(self, place: Place) -> None:
        self._syncer.changed(self._tree, place.parent.path)


_ACTIONS: dict[type[Operation], Callable[[Executor, Any], Effect]] = {
    MakeFolder: Executor._make_folder,
    StageSpecial: Executor._stage_special,
    StageHardLink: Executor._stage_hard_link,
    Install: Executor._install,
    Patch: Executor._patch,
    EndPatch: Executor._end_patch,
    Flag: Executor._flag,
    SetAttributes: Executor._set_attributes,
    Separate: Executor._separate,
    SetMark: Executor._set_mark,
    RenameCase: Executor._rename_case,
    Move: Executor._move,
    SetAside: Executor._set_aside,
    PutBack: Executor._put_back,
    BackUp: Executor._back_up,
    KeepCopy: Executor._keep_copy,
    Remove: Executor._remove,
    Discard: Executor._discard,
}


class DryRunExecutor(Executor):
    """Reports every operation as done, and touches nothing."""

    def enter(self, parent: Parent) -> None:
        pass

    def sync_recent_work(self, scan: Scan) -> None:
        pass

    def apply(
        self, operations: Sequence[Operation], report: OnEffect, cleanup: bool = False
    ) -> None:
        for operation in operations:
            self.check()
            report(operation, _DONE)


def _attributes_effect(
    operation: SetAttributes, before: os.stat_result, after: os.stat_result, new_xattrs: bool
) -> Effect:
    """A disk may ignore what it is told, and then there is no change to report."""
    scanned = operation.expected
    changed = (
        new_xattrs
        or (operation.attributes.time is not None and listed_time(after) != scanned.time)
        or after.st_mode & (KIND_BITS | PERMISSION_BITS) != scanned.mode
        or (before.st_mode, before.st_uid, before.st_gid)
        != (after.st_mode, after.st_uid, after.st_gid)
    )
    return Effect(status=after, changed=changed)


def _status(folder: int, name: bytes) -> os.stat_result | None:
    try:
        return os.lstat(name, dir_fd=folder)
    except FileNotFoundError:
        return None

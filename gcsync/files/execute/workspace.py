"""The state that all operations of one transfer share, and the steps that all of them take.

An action first calls `reach` to get at a folder, then `expect` to compare the entry with the
operation's stamp. Once it has changed the entry, it calls `sync_folder_of`.
"""

import contextlib
import errno
import os
from collections.abc import Callable, Hashable, Iterator

from gcsync.files.disk import durable, partials, system
from gcsync.files.disk.file_systems import FileSystem, file_system
from gcsync.files.disk.names import OVERTAKEN, split
from gcsync.files.disk.tree import Tree
from gcsync.files.execute import (
    concurrency,
    folders,
)
from gcsync.files.execute.attributes import AttributeSetter
from gcsync.files.execute.backups import BackupFolder, Backups
from gcsync.files.execute.freeing import Freer
from gcsync.files.listing.choice.chooser import xattrs_of
from gcsync.files.plan.operations import (
    Parent,
    Place,
    Stamp,
)
from gcsync.settings import AllSettings


class Workspace:
    """One transfer's access to the destination. Call `close` at the end of the transfer."""

    def __init__(
        self,
        tree: Tree,
        permissions: folders.Permissions,
        settings: AllSettings,
        check: Callable[[], None],
        last_wins: bool,
        backup_folder: BackupFolder | None,
        on_refused: Callable[[str], None],
    ) -> None:
        self.tree, self.permissions = tree, permissions
        self.last_wins = last_wins and not settings.minds_old_versions
        self.locks = concurrency.FolderLocks(among_processes=not last_wins)
        self._held = contextlib.ExitStack()
        self.token = self._held.enter_context(partials.ownership())
        """The part of a partial file's name which shows that this transfer owns the file."""
        self.kept_token = self._held.enter_context(partials.ownership(for_kept_files=True))
        """Like `token`, for the partial files that hold old content."""
        self.syncer = self._held.enter_context(durable.Syncer(on_refused, check))
        self.setter = AttributeSetter(xattrs_of(settings), settings.setuid, on_refused)
        self.freer = Freer()
        self.hard_linked: set[int] = set()
        """The inodes that this transfer has made other files from, by hard links."""
        self._entered: set[bytes] = set()
        self._own_ctimes: set[int] = set()  # inodes whose ctime this transfer has changed
        self._is_large_batch = False
        self.backups = backup_folder and Backups(
            tree, backup_folder, self.token, self.syncer, self.setter, self._own_ctimes.add
        )

    def close(self) -> None:
        self._held.close()

    @contextlib.contextmanager
    def batch(self, size: int) -> Iterator[None]:
        """Enclose a batch of `size` operations."""
        self.tree.forget()  # an open folder may have been moved away since the last batch
        self._is_large_batch = size >= durable.MANY
        with self.freer:
            yield

    @property
    def entered(self) -> frozenset[bytes]:
        """The folders whose entries, time or mode may have changed."""
        return frozenset(self._entered | self.permissions.opened.keys())

    def enter(self, parent: Parent) -> None:
        """Get ready to change a folder's entries, or raise `OSError`."""
        if parent.path in self._entered:
            return
        self.permissions.unlock(parent.path, folders.WRITE)
        folder = self.tree.folder(parent.path)
        if type(parent.identity) is tuple:
            status = os.fstat(folder)
            is_another = (status.st_dev, status.st_ino) != parent.identity[:2]
            # Other file systems may give the same folder a new inode number.
            if is_another and file_system(folder) is FileSystem.JOURNALED:
                raise OSError(errno.ESTALE, OVERTAKEN)
        if not os.access(".", os.W_OK | os.X_OK, dir_fd=folder, effective_ids=True):
            code = errno.EROFS if os.fstatvfs(folder).f_flag & os.ST_RDONLY else errno.EACCES
            raise OSError(code, os.strerror(code))
        self._entered.add(parent.path)

    def reach(self, place: Place, as_folder: bool = False) -> tuple[int, bytes]:
        """Return the descriptor of the folder that is about to change, and the name in it."""
        path = place.path
        self.tree.guard.check_write(path, as_folder=as_folder)
        self.enter(place.parent)
        return self.tree.locate(path)

    def expect(self, status: os.stat_result, expected: Stamp) -> os.stat_result:
        """Return `status`, or raise `OSError` if the entry is not the expected one."""
        if not expected.matches(status, ignore_ctime=status.st_ino in self._own_ctimes):
            raise OSError(errno.ESTALE, OVERTAKEN)
        return status

    def ignore_ctime_of(self, inode: int) -> None:
        """Note that this transfer changes an inode's ctime, so a new ctime shows no edit."""
        self._own_ctimes.add(inode)

    def sync_folder_of(self, place: Place) -> None:
        """Have the next sync cover the folder that holds this place."""
        self.syncer.changed(self.tree, place.parent.path)

    def sync_file(self, key: Hashable, descriptor: int, device: int) -> None:
        """Have the next sync cover an open file. A failure is recorded under `key`."""
        self.syncer.take_file(key, os.dup(descriptor), device, self._is_large_batch)

    def drop(self, partial: bytes) -> None:
        """Delete a partial file. A failure is ignored, since the file does no harm."""
        with contextlib.suppress(OSError):
            folder, name = self.tree.locate(partial)
            self.remove_file(folder, name, os.lstat(name, dir_fd=folder))
            self.syncer.changed(self.tree, split(partial)[0])

    def remove_file(self, folder: int, name: bytes, status: os.stat_result) -> None:
        system.unlink(folder, name)
        if status.st_nlink > 1:
            self.ignore_ctime_of(status.st_ino)

    def remove_folder(self, path: bytes) -> None:
        if self.backups is not None and self.backups.next_to_originals and self.tree.names(path):
            self.backups.move_out_of_the_way(path)  # it holds the backups of its files
        else:
            system.remove_folder(*self.tree.locate(path))
        self._entered.discard(path)
        self.syncer.removed(self.tree, path)
        self.permissions.forget(path)

    def remove_partials_folder(self, path: bytes) -> None:
        """Delete a folder that was there only for partial files, unless it still holds anything."""
        with contextlib.suppress(OSError):
            self.enter(above := Place.at(path).parent)
            system.remove_folder(*self.tree.locate(path))
            self._entered.discard(path)
            self.syncer.changed(self.tree, above.path)


def status_or_none(folder: int, name: bytes) -> os.stat_result | None:
    try:
        return os.lstat(name, dir_fd=folder)
    except FileNotFoundError:
        return None

"""Keeps what a transfer replaces or deletes: beside it under a suffix, or in another folder."""

import contextlib
import errno
import os
import stat
import time
from collections.abc import Callable
from typing import NamedTuple

from gcsync.files.disk import partials, system
from gcsync.files.disk.durable import RECENT, Syncer
from gcsync.files.disk.names import ancestors, folded, join, quoted, reason, split
from gcsync.files.disk.tree import Tree
from gcsync.files.execute.attributes import AttributeSetter
from gcsync.files.execute.copying import copy, link_or_copy
from gcsync.files.execute.folders import make_folders
from gcsync.files.plan.backups import BackupNames


class BackupFolder(NamedTuple):
    """Where backups go: into `path` below `root`, or beside their originals without a root."""

    names: BackupNames
    root: Tree | None = None
    path: bytes = b""


class Backups:
    """Carries out `BackUp`. A backup replaces an older one, as in rsync.

    `on_relinked` is called with each inode whose ctime changes because it gains or loses a name.
    """

    def __init__(
        self,
        tree: Tree,
        folder: BackupFolder,
        token: bytes,
        syncer: Syncer,
        setter: AttributeSetter,
        on_relinked: Callable[[int], None],
    ) -> None:
        self.next_to_originals = folder.root is None
        self._tree, self._root = tree, folder.root or tree
        self._names, self._folder = folder.names, folder.path
        self._token, self._syncer, self._setter = token, syncer, setter
        self._on_relinked = on_relinked
        self._made: set[bytes] = set()  # this run's backups, and their folders
        self._spellings: dict[str, bytes] = {}  # this run's backups, by their case-folded paths
        self._unfinished: dict[bytes, list[partials.Partial]] = {}
        if folder.root is not None:  # an earlier run may have made it, and then been killed
            with contextlib.suppress(OSError):
                syncer.take_recent_folders_from(folder.root.folder(b""), time.time_ns() - RECENT)

    def keep(self, path: bytes, by_copy: bool, verify: Callable[[], None]) -> bytes:
        """Back up an entry, and return the backup's path. It is durable after the next sync.

        `verify` raises if the entry has changed while it was copied. The older backup then stays,
        since it may be the one that a concurrent transfer has made before it changed the entry.
        """
        names = (join(self._folder, name) for name in self._names.candidates(path))
        backup = next(name for name in names if name not in self._made)
        try:
            self._make(path, backup, by_copy, verify)
        except OSError as error:
            why = f"its backup {quoted(backup)} cannot be made: {reason(error)}"
            raise OSError(errno.EIO, why) from error
        return backup[len(self._folder) :].lstrip(b"/")

    def move_out_of_the_way(self, path: bytes) -> None:
        """Rename an older backup, by adding the suffix as often as it takes to find a free name."""
        self._root.guard.check_write(path)
        folder, name = self._root.locate(path)
        self._on_relinked(os.lstat(name, dir_fd=folder).st_ino)
        free = name
        while True:
            free += self._names.suffix or b"~"
            with contextlib.suppress(FileExistsError):
                system.rename(folder, name, folder, free)
                break
        self._syncer.changed(self._root, split(path)[0])

    def _make(self, path: bytes, backup: bytes, by_copy: bool, verify: Callable[[], None]) -> None:
        root = self._root
        root.guard.check_write(backup)
        if not self.next_to_originals:
            self._make_folder(split(backup)[0])
        owner = backup + b"\0"  # no entry has this name, so no other partial file can collide
        self._remove_unfinished(partials.key_of(owner))
        partial = partials.path_for(owner, self._token)
        (copy if by_copy else link_or_copy)(self._tree, path, root, partial)
        try:
            verify()
            with contextlib.suppress(FileNotFoundError):
                if not self.next_to_originals:
                    self._remove_if_empty(backup)
                older = root.status(backup)
                if stat.S_ISDIR(older.st_mode) or self._differs_only_in_case(backup):
                    self.move_out_of_the_way(backup)
                self._on_relinked(older.st_ino)
            folder, name = root.locate(backup)
            system.replace(folder, split(partial)[1], name)
        finally:
            with contextlib.suppress(FileNotFoundError):  # it is left if both names were one file
                system.unlink(*root.locate(partial))
        self._made.add(backup)
        self._spellings[folded(backup)] = backup
        self._syncer.changed(root, split(backup)[0])

    def _remove_if_empty(self, path: bytes) -> None:
        if path not in self._made:
            with contextlib.suppress(OSError):
                system.remove_folder(*self._root.locate(path))

    def _differs_only_in_case(self, backup: bytes) -> bool:
        """Return whether the name leads to another of this run's backups, on a case-blind disk."""
        if self._spellings.get(folded(backup), backup) == backup:
            return False
        steps = map(split, (backup, *ancestors(backup)))  # with FUSE, inode numbers do not tell
        return any(name not in self._root.names(folder) for folder, name in steps)

    def _make_folder(self, folder: bytes) -> None:
        """Make a backup's folder, even if an older backup has the name of a folder on the way."""
        for step in reversed([folder, *ancestors(folder)]) if folder not in self._made else ():
            inside = len(step) > len(self._folder)
            with contextlib.suppress(FileNotFoundError):
                if inside and not stat.S_ISDIR(self._root.status(step).st_mode):
                    if self._names.is_synced(step[len(self._folder) :].lstrip(b"/")):
                        raise OSError(errno.ENOTDIR, "a synced file is in the way")
                    self.move_out_of_the_way(step)
            for made in make_folders(self._root, step):
                if len(made) > len(self._folder):
                    self._restrict(made)
            self._syncer.changed(self._root, split(step)[0])  # a killed run may have made it
        self._made.add(folder)

    def _remove_unfinished(self, key: tuple[bytes, bytes]) -> None:
        """Delete a killed run's partial files for this backup, since no scan would find them."""
        folder, root = key[0], self._root
        if folder not in self._unfinished:
            self._unfinished[folder] = partials.partials_in(root, folder, root.names(folder))
        for found in self._unfinished[folder]:
            if found.key == key and not found.live:
                self._on_relinked(found.status.st_ino)
                with contextlib.suppress(FileNotFoundError):
                    system.unlink(*root.locate(found.path))

    def _restrict(self, folder: bytes) -> None:
        """Let a new folder of backups admit only us, and those whom the original folder admits."""
        path, original = folder[len(self._folder) :].lstrip(b"/"), None
        with contextlib.suppress(FileNotFoundError):
            original = self._tree.status(path)
        wanted = self._names.folder_attributes(path, original)
        descriptor = self._root.folder(folder)
        mode = (wanted.mode or 0) | stat.S_IRWXU
        self._setter.set(descriptor, os.fstat(descriptor), wanted._replace(mode=mode))

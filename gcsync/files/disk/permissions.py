"""Lets an ordinary user work in their own read-only folders, and locks them again."""

import contextlib
import errno
import os
import stat
import threading
from dataclasses import dataclass, field

from gcsync.files.disk.attributes import chmod
from gcsync.files.disk.guard import PRIVATE
from gcsync.files.disk.tree import Tree

READ = stat.S_IRUSR | stat.S_IXUSR
WRITE = stat.S_IRWXU

Identity = tuple[int, int]


@dataclass
class _Unlocked:
    mode: int
    """What it was before."""
    users: set["Permissions"] = field(default_factory=set)


_mutex = threading.Lock()
_unlocked: dict[Identity, _Unlocked] = {}


class Permissions:
    """One transfer's. Of those in this process that share a folder, the last one locks it.

    A first attempt may hang on a dead link, and end while the second is at work.
    """

    def __init__(self, tree: Tree) -> None:
        self.opened: dict[bytes, Identity] = {}
        self._tree = tree

    def unlock(self, path: bytes, needed: int = READ) -> None:
        """Give ourselves the `needed` permissions on a folder, if it is ours and lacks them."""
        user = os.geteuid()
        if user == 0 or not path:
            return
        with _mutex:
            status = self._tree.status(path)
            mode, identity = stat.S_IMODE(status.st_mode), (status.st_dev, status.st_ino)
            if not stat.S_ISDIR(status.st_mode) or status.st_uid != user:
                return
            if mode & needed != needed:
                if self._tree.guard.covers(status):
                    raise PermissionError(errno.EACCES, PRIVATE)
                chmod(self._tree, path, mode | needed)
                _unlocked.setdefault(identity, _Unlocked(mode))
            if identity in _unlocked:
                _unlocked[identity].users.add(self)
                self.opened[path] = identity

    def forget(self, path: bytes) -> None:
        """The folder is gone or has its final mode, so nobody is to restore its old one."""
        if path in self.opened:
            with _mutex:
                _unlocked.pop(self.opened.pop(path), None)

    def relock(self) -> None:
        for path in sorted(self.opened, reverse=True):
            identity = self.opened.pop(path)
            # On an error it was deleted since, or else the next transfer sets its mode.
            with _mutex, contextlib.suppress(OSError):
                if (folder := _unlocked.get(identity)) is None:
                    continue
                folder.users.discard(self)
                if not folder.users:
                    del _unlocked[identity]
                    if stat.S_ISDIR(self._tree.status(path).st_mode):  # or a file took its place
                        chmod(self._tree, path, folder.mode)

"""Makes missing folders, and makes read-only folders writable while a transfer needs them."""

import contextlib
import errno
import os
import stat
import threading
from dataclasses import dataclass, field

from gcsync.files.disk import system
from gcsync.files.disk.guard import PRIVATE
from gcsync.files.disk.names import split
from gcsync.files.disk.tree import Tree

READ = stat.S_IRUSR | stat.S_IXUSR
WRITE = stat.S_IRWXU

Identity = tuple[int, int]


def make_folders(tree: Tree, path: bytes) -> list[bytes]:
    """Make a folder and those above it. Return the ones that were missing, outermost first."""
    try:
        tree.reach(path)
    except FileNotFoundError:
        tree.guard.check_write(path, as_folder=True)
        made = make_folders(tree, split(path)[0])
        with contextlib.suppress(FileExistsError):
            system.make_folder(*tree.locate(path))
        return [*made, path]
    return []


@dataclass
class _Unlocked:
    former_mode: int
    users: set["Permissions"] = field(default_factory=set)


_mutex = threading.Lock()
_unlocked: dict[Identity, _Unlocked] = {}


class Permissions:
    """Lets one transfer of an ordinary user work in that user's own read-only folders.

    Several transfers of this process may need the same folder, since a first attempt can hang on
    a dead link while the second is at work. The last one to finish restores the folder's mode.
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
                self._set_mode(path, mode | needed)
                _unlocked.setdefault(identity, _Unlocked(mode))
            if identity in _unlocked:
                _unlocked[identity].users.add(self)
                self.opened[path] = identity

    def forget(self, path: bytes) -> None:
        """Note that a folder is gone or has its final mode, so its former mode is not restored."""
        if path in self.opened:
            with _mutex:
                _unlocked.pop(self.opened.pop(path), None)

    def relock(self) -> None:
        """Restore the mode of each unlocked folder that no other transfer is using."""
        for path in sorted(self.opened, reverse=True):
            identity = self.opened.pop(path)
            # After an error the folder is gone, or else the next transfer sets its mode.
            with _mutex, contextlib.suppress(OSError):
                if (folder := _unlocked.get(identity)) is None:
                    continue
                folder.users.discard(self)
                if not folder.users:
                    del _unlocked[identity]
                    if stat.S_ISDIR(self._tree.status(path).st_mode):  # a file may have its name
                        self._set_mode(path, folder.former_mode)

    def _set_mode(self, path: bytes, mode: int) -> None:
        system.set_mode_at(*self._tree.locate(path), mode, follow=path in self._tree.followed)

"""Lets an ordinary user work in their own read-only folders, and locks them again."""

import contextlib
import errno
import os
import stat

from gcsync.files.guard import PRIVATE
from gcsync.files.tree import Tree

READ = stat.S_IRUSR | stat.S_IXUSR
WRITE = stat.S_IRWXU


class Locks:
    def __init__(self, tree: Tree) -> None:
        self.opened: dict[bytes, int] = {}
        """The mode that each unlocked folder had."""
        self._tree = tree

    def unlock(self, path: bytes, needed: int = READ) -> None:
        """Give ourselves the `needed` permissions on a folder, if it is ours and lacks them."""
        user = os.geteuid()
        if user == 0 or not path:
            return
        status = self._tree.status(path)
        mode = stat.S_IMODE(status.st_mode)
        if stat.S_ISDIR(status.st_mode) and status.st_uid == user and mode & needed != needed:
            if self._tree.guard.covers(status):
                raise PermissionError(errno.EACCES, PRIVATE)
            chmod(self._tree, path, mode | needed)
            self.opened.setdefault(path, mode)

    def relock(self) -> None:
        for path in sorted(self.opened, reverse=True):
            with contextlib.suppress(OSError):  # deleted since; or the next transfer sets the mode
                mode = self.opened.pop(path)
                if stat.S_ISDIR(self._tree.status(path).st_mode):  # or a file has taken its place
                    chmod(self._tree, path, mode)


def chmod(tree: Tree, path: bytes, mode: int) -> None:
    """Change the mode of something that we may not be able to open, never through a link."""
    folder, name = tree.locate(path)
    try:
        os.chmod(name, mode, dir_fd=folder, follow_symlinks=False)
    except (NotImplementedError, ValueError):  # it is a link, or the C library cannot rule that out
        descriptor = os.open(name, os.O_RDONLY | os.O_NOFOLLOW | os.O_NONBLOCK, dir_fd=folder)
        try:
            os.fchmod(descriptor, mode)
        finally:
            os.close(descriptor)

"""Follows the symlinks of a served folder, but only those that stay inside it.

The system never follows one here. Each is read and resolved step by step to a path without links,
which is then opened as any other is. So a link that is swapped meanwhile leads nowhere new.
"""

import errno
import os
import stat

from gcsync.files.disk.names import ITSELF, ancestors, join, split
from gcsync.files.disk.tree import Tree

_MOST_LINKS = 40  # on one path, as Linux allows


class InnerLinksTree(Tree):
    """Its `aliases` are paths below `root`, which it closes, and every root has one."""

    def __init__(self, root: Tree, aliases: dict[bytes, bytes]) -> None:
        super().__init__(os.open(os.devnull, os.O_RDONLY), root.guard)
        self._root, self.aliases = root, aliases

    def close(self) -> None:
        super().close()
        self._root.close()

    def forget(self) -> None:
        self._root.forget()

    def clone(self) -> Tree:
        return InnerLinksTree(self._root.clone(), self.aliases)

    def folder(self, path: bytes) -> int:
        return self._root.folder(self._below_root(path))

    def locate(self, path: bytes) -> tuple[int, bytes]:
        return self._root.locate(self._below_root(path) or ITSELF)

    def follow(self, path: bytes) -> os.stat_result:
        self.aliases[path] = without_links(self._root, self._below_root(path))
        return self.status(path)

    def _below_root(self, path: bytes) -> bytes:
        known = next(step for step in (path, *ancestors(path)) if step in self.aliases)
        return join(self.aliases[known], path[len(known) + 1 :])


def without_links(root: Tree, path: bytes, real_root: bytes | None = None) -> bytes:
    """Resolve a path below `root`, or raise `OSError`.

    An absolute symlink is followed only if it starts with `real_root`, the real path of `root`.
    """
    reached, steps, links = b"", path.split(b"/")[::-1], 0
    while steps:
        if (step := steps.pop()) in (b"", ITSELF):
            continue
        if step == b"..":
            _require_inside(bool(reached))
            reached = split(reached)[0]
        elif not stat.S_ISLNK(root.status(join(reached, step)).st_mode):
            reached = join(reached, step)
        elif (links := links + 1) > _MOST_LINKS:
            raise OSError(errno.ELOOP, os.strerror(errno.ELOOP))
        else:
            folder, name = root.locate(join(reached, step))
            target = os.readlink(name, dir_fd=folder)
            if real_root and (target + b"/").startswith(os.path.join(real_root, b"")):
                reached, target = b"", target[len(real_root) :].lstrip(b"/")
            _require_inside(not target.startswith(b"/"))
            steps += reversed(target.split(b"/"))
    return reached


def _require_inside(inside: bool) -> None:
    if not inside:
        why = "it is a symlink that is absolute or leads out of the served folder"
        raise PermissionError(errno.EACCES, why)

"""Gives the version that loses its name in a conflict a new one."""

import errno
import os
import re
import socket
import stat
import time

from gcsync.files.disk.names import join, split
from gcsync.files.disk.tree import Tree

_MOST_NAME_BYTES = 255
_MOST_SUFFIX_BYTES = 16
_MOST_HOST_CHARACTERS = 40


def this_host() -> str:
    return socket.gethostname().partition(".")[0]


def conflict_path(path: bytes, host: str, when: float, number: int = 1) -> bytes:
    """As in `notes.conflict-laptop-20260314-153000.txt`, which still opens as what it is."""
    folder, name = split(path)
    stem, suffix = os.path.splitext(name)
    if len(suffix) > _MOST_SUFFIX_BYTES:
        stem, suffix = name, b""
    where = re.sub(r"[^A-Za-z0-9.]+", "-", host).strip("-")[:_MOST_HOST_CHARACTERS] or "unknown"
    mark = f".conflict-{where}-{time.strftime('%Y%m%d-%H%M%S', time.localtime(when))}"
    ending = (mark + (f"-{number}" if number > 1 else "")).encode() + suffix
    if len(stem) > (room := _MOST_NAME_BYTES - len(ending)):
        stem = stem[:room].decode(errors="ignore").encode()  # not through a character
    return join(folder, stem + ending)


def step_aside(tree: Tree, path: bytes, new_path: bytes) -> None:
    """Rename a file or link within its folder, to a name that is free.

    Whatever version it holds by now is kept, so there is no need to check that it is unchanged.
    """
    tree.guard.check_write(path)
    tree.guard.check_write(new_path)
    (folder, name), new_name = tree.locate(path), split(new_path)[1]
    if stat.S_ISDIR(os.lstat(name, dir_fd=folder).st_mode):
        raise IsADirectoryError(errno.EISDIR, "it has become a folder")
    try:
        os.lstat(new_name, dir_fd=folder)
    except FileNotFoundError:
        os.rename(name, new_name, src_dir_fd=folder, dst_dir_fd=folder)
    else:
        raise FileExistsError(errno.EEXIST, "the name for its copy is taken")

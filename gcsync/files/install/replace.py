"""The one routine that puts a finished file or link in the place of another."""

import collections
import errno
import os
import threading

from gcsync.files.disk.names import split
from gcsync.files.disk.tree import Tree
from gcsync.files.listing.entries import FILE, FOLDER, KIND_BITS, Listing
from gcsync.files.listing.scan import listed_time

OVERTAKEN = "it changed at the destination during the transfer"
_REMEMBERED = 1 << 16
_lock = threading.Lock()
_installed = collections.OrderedDict[int, None]()  # the latest work of this process's transfers


class NameTaken(FileExistsError):
    """Something that was not listed under a name answers to it."""

    def __init__(self) -> None:
        super().__init__(
            errno.EEXIST,
            "its name is taken at the destination, by one that the file system cannot tell from "
            "it or by an entry that is new or excluded",
        )


def replace(tree: Tree, partial: bytes, path: bytes, mine: Listing, twin: int | None) -> None:
    """Rename `partial` to `path`, where the receiver's scan saw entry `twin`, or nothing.

    What someone has written there since is not overwritten. The exception is another transfer of
    this process: of two clients that push to one name, the last wins.
    """
    folder, name = tree.locate(path)
    source = split(partial)[1]
    with _lock:
        identity = _identity(name, os.lstat(source, dir_fd=folder))
        try:
            status = os.lstat(name, dir_fd=folder)
        except FileNotFoundError:
            pass
        else:
            if _identity(name, status) not in _installed:
                if twin is None:
                    raise NameTaken
                check_unchanged(status, mine, twin)
            if status.st_mode & KIND_BITS == FOLDER:
                os.rmdir(name, dir_fd=folder)
        os.rename(source, name, src_dir_fd=folder, dst_dir_fd=folder)
        _installed[identity] = None
        if len(_installed) > _REMEMBERED:
            _installed.popitem(last=False)


def check_unchanged(status: os.stat_result, mine: Listing, index: int) -> None:
    """Raise unless `status` is that of my entry as it was listed."""
    kind = status.st_mode & KIND_BITS
    same_size = kind != FILE or status.st_size == mine.sizes[index]
    same_time = kind == FOLDER or listed_time(status) == mine.times[index]
    if not (kind == mine.kind(index) and same_size and same_time):
        raise OSError(errno.ESTALE, OVERTAKEN)


def _identity(name: bytes, status: os.stat_result) -> int:
    return hash((name, status.st_dev, status.st_ino, status.st_size, status.st_mtime_ns))

"""Sets modes and times and forces them, with the contents, to disk."""

import contextlib
import fcntl
import os
import stat
from collections.abc import Callable, Sequence
from concurrent.futures import ThreadPoolExecutor
from typing import TypeVar

from gcsync.files.disk.tree import Tree
from gcsync.files.listing.entries import PERMISSION_BITS

T = TypeVar("T")
Opened = contextlib.AbstractContextManager[tuple[bytes, int]]
"""The path and descriptor of a file or folder that has just been changed."""

_THREADS = 6  # concurrent fsyncs share a flush of the drive
_ITEMS_A_THREAD = 8  # fewer are not worth a thread


def set_attributes(descriptor: int, status: os.stat_result, mode: int, time: int) -> None:
    """Change what differs. A folder keeps the setgid bit by which its files get their group."""
    if status.st_mtime_ns != time:
        os.utime(descriptor, ns=(status.st_atime_ns, time))
    if (status.st_mode ^ mode) & PERMISSION_BITS:
        inherited = status.st_mode & stat.S_ISGID if stat.S_ISDIR(status.st_mode) else 0
        os.fchmod(descriptor, mode & PERMISSION_BITS | inherited)


def start_write_back(descriptor: int, offset: int = 0, length: int = 0) -> None:
    """Set the disk to work now, so that an fsync waits less. What it has written is uncached."""
    if hasattr(os, "posix_fadvise"):
        os.posix_fadvise(descriptor, offset, length, os.POSIX_FADV_DONTNEED)


def change_and_sync(
    tree: Tree, items: Sequence[T], change: Callable[[T], Opened], check: Callable[[], None]
) -> dict[T, OSError]:
    """Change a file or folder for each item, force them all to disk, and return the errors.

    All are changed before the first is synced, so that one journal commit serves them all.
    `check` raises to stop the work.
    """
    errors: dict[T, OSError] = {}
    waiting: list[tuple[T, bytes, bool]] = []
    for item in items:
        check()
        try:
            with change(item) as (path, descriptor):
                mode = os.fstat(descriptor).st_mode
                needed = stat.S_IRUSR | stat.S_IXUSR if stat.S_ISDIR(mode) else stat.S_IRUSR
                if ~mode & needed:  # it could not be opened again
                    os.fsync(descriptor)
                else:
                    waiting.append((item, path, stat.S_ISDIR(mode)))
        except OSError as error:
            errors[item] = error

    def sync(share: Sequence[tuple[T, bytes, bool]]) -> None:
        with tree.clone() as own:
            for item, path, is_folder in share:
                check()
                try:
                    _sync(own, path, is_folder)
                except OSError as error:
                    errors[item] = error

    step = max(_ITEMS_A_THREAD, -(-len(waiting) // _THREADS))
    if len(waiting) <= step:
        sync(waiting)
    else:
        with ThreadPoolExecutor(_THREADS) as pool:
            list(pool.map(sync, (waiting[at : at + step] for at in range(0, len(waiting), step))))
    if items:
        _flush_drive(tree)
    return errors


def _sync(tree: Tree, path: bytes, is_folder: bool) -> None:
    if is_folder:
        os.fsync(tree.folder(path))
    else:
        with tree.opened(path) as (descriptor, _):
            os.fsync(descriptor)


def _flush_drive(tree: Tree) -> None:
    """On macOS fsync stops at the drive's cache; one full flush covers all that came before."""
    if hasattr(fcntl, "F_FULLFSYNC"):
        with contextlib.suppress(OSError):  # file systems that lack it have done what they can
            fcntl.fcntl(tree.folder(b""), fcntl.F_FULLFSYNC)

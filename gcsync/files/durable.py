"""Sets modes and times and forces them, with the contents, to disk."""

import contextlib
import fcntl
import os
import stat
from collections.abc import Callable, Sequence
from concurrent.futures import ThreadPoolExecutor
from typing import TypeVar

from gcsync.files.listing import PERMISSION_BITS
from gcsync.files.tree import Tree

T = TypeVar("T")

_THREADS = 6  # concurrent fsyncs share a journal commit
_ITEMS_A_THREAD = 8  # fewer are not worth a thread


def set_attributes(descriptor: int, status: os.stat_result, mode: int, time: int) -> None:
    """Change what differs. A folder keeps the setgid bit by which its files get their group."""
    if status.st_mtime_ns != time:
        os.utime(descriptor, ns=(status.st_atime_ns, time))
    if (status.st_mode ^ mode) & PERMISSION_BITS:
        inherited = status.st_mode & stat.S_ISGID if stat.S_ISDIR(status.st_mode) else 0
        os.fchmod(descriptor, mode & PERMISSION_BITS | inherited)


def flush_drive(tree: Tree) -> None:
    """On macOS fsync stops at the drive's cache; one full flush covers all that came before."""
    if hasattr(fcntl, "F_FULLFSYNC"):
        with contextlib.suppress(OSError):  # file systems that lack it have done what they can
            fcntl.fcntl(tree.folder(b""), fcntl.F_FULLFSYNC)


def in_parallel(
    tree: Tree, items: Sequence[T], action: Callable[[Tree, T], None]
) -> dict[T, OSError]:
    """Do an action that waits for the disk on each item, and return the errors."""
    errors: dict[T, OSError] = {}

    def work(share: Sequence[T]) -> None:
        with tree.clone() as own:
            for item in share:
                try:
                    action(own, item)
                except OSError as error:
                    errors[item] = error

    step = max(_ITEMS_A_THREAD, -(-len(items) // _THREADS))
    if len(items) <= step:
        work(items)
    else:
        with ThreadPoolExecutor(_THREADS) as pool:
            list(pool.map(work, (items[at : at + step] for at in range(0, len(items), step))))
    if items:
        flush_drive(tree)
    return errors

"""Tells what another transfer of this process has just written from what a user has.

Where two clients push one file at once, the later may overwrite the earlier. Call `remember` and
`is_a_rivals` only during a turn: see `turns`.
"""

import collections
import contextlib
import os
import threading
from collections.abc import Iterator

from gcsync.files.listing.scan import Scan, listed_time

_REMEMBERED = 1 << 16
_installed = collections.OrderedDict[int, None]()
_receivers = 0
_counting = threading.Lock()


@contextlib.contextmanager
def receiving() -> Iterator[None]:
    """From before a transfer's scan to its end. Later scans will see all that has been written."""
    global _receivers
    with _counting:
        _receivers += 1
    try:
        yield
    finally:
        with _counting:
            _receivers -= 1
            if not _receivers:
                _installed.clear()


def remember(name: bytes, status: os.stat_result) -> None:
    """A transfer has given a file this name."""
    _installed[_identity(name, status)] = None
    if len(_installed) > _REMEMBERED:
        _installed.popitem(last=False)


def is_a_rivals(name: bytes, found: os.stat_result, scan: Scan, mine: int | None) -> bool:
    """Whether a transfer has put it there, and only since `scan` saw the entry `mine`."""
    if mine is not None:
        scanned = scan.inodes[mine], scan.listing.times[mine]
        if scanned == (found.st_ino, listed_time(found)):
            return False
    return _identity(name, found) in _installed


def _identity(name: bytes, status: os.stat_result) -> int:
    return hash((name, status.st_dev, status.st_ino, status.st_size, status.st_mtime_ns))

"""Keeps transfers that work in the same folder from undoing each other's changes.

A lock covers the moment between the last look at an entry and its replacement. And when two clients
push one file to one server at once, the later push may overwrite the earlier, although it never
overwrites a user's edit. To tell the two apart, this process remembers what it has installed.
"""

import collections
import contextlib
import fcntl
import os
import threading
import time
from collections.abc import Iterator

_PATIENCE_SECONDS = 3.0
_NAP_SECONDS = 0.001
_MOST_REMEMBERED = 1 << 16

_among_threads = threading.Lock()  # it also guards `_installed`
_installed = collections.OrderedDict[int, bytes]()  # the installer's token, by a hash of the file
_receivers = 0
_counting = threading.Lock()


class FolderLocks:
    """One transfer's locks. They always exclude other threads, and on request other processes.

    Another program may hold a folder's lock for long, as in `flock FOLDER gcsync ...`. So a
    transfer that has once waited in vain does not wait again.
    """

    def __init__(self, among_processes: bool) -> None:
        self._among_processes, self._patience = among_processes, _PATIENCE_SECONDS

    def hold(self, folder: int) -> contextlib.AbstractContextManager[object]:
        return self._with_folder_locked(folder) if self._among_processes else _among_threads

    @contextlib.contextmanager
    def _with_folder_locked(self, folder: int) -> Iterator[None]:
        with contextlib.ExitStack() as stack:
            with contextlib.suppress(OSError):
                own = os.open(".", os.O_RDONLY | os.O_DIRECTORY, dir_fd=folder)
                stack.callback(os.close, own)
                self._lock(own)
            with _among_threads:
                yield

    def _lock(self, folder: int) -> None:
        deadline = time.monotonic() + self._patience
        while True:
            with contextlib.suppress(BlockingIOError):
                return fcntl.flock(folder, fcntl.LOCK_EX | fcntl.LOCK_NB)
            if time.monotonic() >= deadline:
                self._patience = 0
                return None
            time.sleep(_NAP_SECONDS)


@contextlib.contextmanager
def receiving() -> Iterator[None]:
    """Enclose a transfer, scan included. When the last one ends, forget what was installed."""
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


def note_installed(token: bytes, name: bytes, status: os.stat_result) -> None:
    """Remember that the transfer with this token has installed a file. The caller holds a lock."""
    _installed[_key(name, status)] = token
    if len(_installed) > _MOST_REMEMBERED:
        _installed.popitem(last=False)


def installed_by_another(token: bytes, name: bytes, status: os.stat_result) -> bool:
    """Return whether a transfer with another token installed this file. The caller holds a lock."""
    return _installed.get(_key(name, status), token) != token


def _key(name: bytes, status: os.stat_result) -> int:
    return hash((name, status.st_dev, status.st_ino, status.st_size, status.st_mtime_ns))

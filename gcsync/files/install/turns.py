"""Keeps other transfers from changing an entry between its last check and its removal."""

import contextlib
import fcntl
import os
import threading
import time
from collections.abc import Iterator

_PATIENCE_SECONDS = 3.0
_NAP_SECONDS = 0.001
_among_threads = threading.Lock()


class Turns:
    """Of one transfer. With `among_processes` it also locks the folder, if that can be done.

    Another program may hold that lock for long, as in `flock FOLDER gcsync ...`, so it is waited
    for in vain only once.
    """

    def __init__(self, among_processes: bool) -> None:
        self._among_processes, self._patience = among_processes, _PATIENCE_SECONDS

    def at(self, folder: int) -> contextlib.AbstractContextManager[object]:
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

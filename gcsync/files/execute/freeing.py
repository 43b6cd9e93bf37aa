"""Keeps a slow disk from holding up the replacement of many files.

The system frees a file's blocks when its last name and its last descriptor are gone, and on some
disks that waits for the drive. So where replacing proves slow, the old file is held open while it
loses its name, and closed by another thread.
"""

import contextlib
import os
import queue
import threading
import time
from typing import Self

from gcsync.files.disk import system
from gcsync.files.disk.file_systems import FileSystem, file_system

SAMPLE = 64  # this many replacements are timed, to learn whether the disk is slow
SLOW_SECONDS = 100e-6  # per file; passing a file to a thread costs a third of this
_THREADS = 4
_MOST_HELD = 8


class Freer:
    """Renames new files over old ones. Use it in a `with` block, whose end frees all old files."""

    def __init__(self) -> None:
        self._count, self._seconds = 0, 0.0
        self._device: int | None = None  # the one that has proved slow
        self._held = queue.SimpleQueue[int | None]()
        self._slots = queue.SimpleQueue[None]()  # serves as a semaphore, and is faster than one
        self._threads: list[threading.Thread] = []

    def __enter__(self) -> Self:
        return self

    def __exit__(self, *_: object) -> None:
        for _thread in self._threads:
            self._held.put(None)
        while self._threads:
            self._threads.pop().join()
        self._count, self._seconds, self._device = 0, 0.0, None

    def replace(self, folder: int, source: bytes, name: bytes, old: os.stat_result) -> None:
        """Rename `source` over the file that has `name`. `old` is the status of that file."""
        descriptor, started = None, time.perf_counter()
        if old.st_dev == self._device:
            with contextlib.suppress(OSError):
                descriptor = os.open(name, os.O_PATH | os.O_NOFOLLOW, dir_fd=folder)
        try:
            system.replace(folder, source, name)
        finally:
            if descriptor is not None:
                self._held.put(descriptor)
                self._slots.get()
        self._count += 1
        self._seconds += time.perf_counter() - started
        if self._count == SAMPLE and self._seconds >= SAMPLE * SLOW_SECONDS:
            self._start(folder, old.st_dev)

    def _start(self, folder: int, device: int) -> None:
        """Start the threads, but only on a local disk: NFS and FUSE rename a file that is held."""
        if file_system(folder) is FileSystem.JOURNALED:
            self._device, self._slots = device, queue.SimpleQueue()
            for _ in range(_MOST_HELD - 1):
                self._slots.put(None)
            for _ in range(_THREADS):
                thread = threading.Thread(target=self._close_all, daemon=True)
                thread.start()
                self._threads.append(thread)

    def _close_all(self) -> None:
        while (descriptor := self._held.get()) is not None:
            with contextlib.suppress(OSError):
                os.close(descriptor)
            self._slots.put(None)

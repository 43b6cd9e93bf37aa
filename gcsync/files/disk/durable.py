"""Forces files and folders to disk, so that they outlast a power cut."""

import collections
import contextlib
import functools
import os
import re
from collections.abc import Callable, Hashable, Mapping
from concurrent.futures import Future, ThreadPoolExecutor
from typing import Self

from gcsync.errors import FileError
from gcsync.files.disk import own_locks, system
from gcsync.files.disk.file_systems import FileSystem, file_system
from gcsync.files.disk.names import quoted, reason
from gcsync.files.disk.tree import Tree

MANY = 64
"""From so many files or folders on, syncing their whole file system is quicker than each alone."""
RECENT = 600 * 10**9
"""Nanoseconds after which the system has surely written a change by itself."""
_HEAD_START = 16 << 20  # bytes, after which the disk is set to work while more are written
_FILE_BYTES = 6 << 10  # what a file takes besides its content
_THREADS = 6  # concurrent fsyncs share a flush of the drive
_NO_SYNC = "forcing changes to disk"


class Syncer:
    """Collects what has changed, and forces it all to disk together.

    `refused` is told of a kind of sync that the file system does not offer, which is no failure.
    """

    def __init__(self, refused: Callable[[str], None], check: Callable[[], None]) -> None:
        self._refused, self._check = refused, check
        self._folders: dict[Tree, set[bytes]] = collections.defaultdict(set)
        self._pool = ThreadPoolExecutor(_THREADS)
        self._running = collections.deque[tuple[Hashable, Future[None]]]()
        self._errors: dict[Hashable, OSError] = {}
        self._unsynced = 0
        self._kinds: dict[int, FileSystem] = {}
        # For each device that is to be synced whole, the first descriptor, since syncfs reports
        # the write errors since that was opened, and the keys of all that depends on it.
        self._whole: dict[int, tuple[int, list[Hashable]]] = {}

    def __enter__(self) -> Self:
        return self

    def __exit__(self, *_: object) -> None:
        self._pool.shutdown()
        while self._whole:
            own_locks.close(self._whole.popitem()[1][0])

    def take_file(
        self, key: Hashable, descriptor: int, device: int, many: bool, written: int = 0
    ) -> None:
        """Sync and close the descriptor that wrote a file: another might not see a write error.

        `many` says that the file is one of `MANY` or more.
        """
        self._unsynced += written + _FILE_BYTES
        self._take(key, descriptor, device, many)

    def start_write_back(self, descriptor: int, offset: int, length: int) -> Future[None]:
        """Set the disk to work from another thread. Keep the descriptor open until that is done."""
        return self._pool.submit(system.start_write_back, descriptor, offset, length)

    def take_found_file(self, tree: Tree, path: bytes) -> None:
        """Begin to sync a file that an earlier run may have changed."""
        with contextlib.suppress(OSError):  # what we may not open, we have not changed
            descriptor, status = tree.open(path)
            self._take(_Vital(path), descriptor, status.st_dev, many=False)

    def changed(self, tree: Tree, folder: bytes) -> None:
        """Note that a folder's entries or attributes have changed."""
        self._folders[tree].add(folder)

    def take_recent_folders_from(self, folder: int, since: int) -> None:
        """Sync a folder and those above it, as far up as they have changed lately."""
        below, way = None, b"."
        with contextlib.suppress(OSError):  # what we may not open, we have not changed
            while (status := os.stat(way, dir_fd=folder)).st_ctime_ns > since:
                if below and (status.st_dev != below.st_dev or status.st_ino == below.st_ino):
                    break
                descriptor = os.open(way, os.O_RDONLY | os.O_DIRECTORY, dir_fd=folder)
                self._take(_Vital(way), descriptor, status.st_dev, many=False)
                below, way = status, os.path.normpath(way + b"/..")

    def removed(self, tree: Tree, folder: bytes) -> None:
        self._folders[tree].discard(folder)

    def flush(self) -> dict[Hashable, OSError]:
        """Like `wait`, but also return the errors of files since the last flush, by key."""
        self.wait()
        errors, self._errors = self._errors, {}
        return errors

    def failure_of(self, key: Hashable) -> OSError | None:
        """After `wait`, return the error of one file, if it had one, and forget that error."""
        return self._errors.pop(key, None) if self._errors else None

    def wait(self) -> None:
        """Wait until all is on disk. Raise if a folder fails: then nothing is safe to remove."""
        folders, self._folders = self._folders, collections.defaultdict(set)
        many = sum(map(len, folders.values())) >= MANY or bool(self._whole)
        for tree, paths in folders.items():
            tree.forget()
            for path in sorted(paths):
                self._check()
                self._take_folder(tree, path, many)
        self._collect(0)
        self._unsynced = 0
        while self._whole:
            descriptor, keys = self._whole.popitem()[1]
            try:
                if system.sync_stops_at_the_drive():
                    system.flush_drive(descriptor)
                else:
                    system.sync_file_system(descriptor)
            except OSError as error:
                self._errors.update(dict.fromkeys(keys, error))
            finally:
                own_locks.close(descriptor)
        for key, failure in self._errors.items():
            if isinstance(key, _Vital):
                raise _not_synced(key, failure) from failure

    def take_many_folders(self, tree: Tree, devices: Mapping[bytes, int]) -> None:
        """Begin to sync these folders. On a device that is synced whole, only one is opened."""
        for path, device in devices.items():
            self._check()
            if (whole := self._whole.get(device)) and self._can_sync_whole(whole[0], device):
                whole[1].append(_Vital(path))
            else:
                self._take_folder(tree, path, many=True)

    def _take_folder(self, tree: Tree, path: bytes, many: bool) -> None:
        """Begin to sync a folder now; with `many`, its whole file system if that can be done."""
        try:
            descriptor = tree.folder(path)
            self._take(_Vital(path), os.dup(descriptor), os.fstat(descriptor).st_dev, many)
        except (FileNotFoundError, NotADirectoryError):
            pass  # another program has removed it, and what it held was checked before
        except PermissionError:  # it may be written but not read
            self._refused(_NO_SYNC)
        except OSError as error:
            self._errors[_Vital(path)] = error

    def _take(self, key: Hashable, descriptor: int, device: int, many: bool) -> None:
        whole = many and self._can_sync_whole(descriptor, device)
        if whole or system.sync_stops_at_the_drive():
            if device not in self._whole:
                self._whole[device] = os.dup(descriptor), []
            self._whole[device][1].append(key)
        if whole:
            own_locks.close(descriptor)
            if self._unsynced >= _HEAD_START and not self._running:
                first, self._unsynced = self._whole[device][0], 0
                head_start = self._pool.submit(system.sync_file_system, first)
                self._running.append((_Device(device), head_start))
            elif self._running and self._running[0][1].done():
                self._collect(len(self._running) - 1)
        else:
            self._running.append((key, self._pool.submit(self._sync_and_close, descriptor)))
            self._collect(_THREADS + 2)

    def _can_sync_whole(self, descriptor: int, device: int) -> bool:
        if device not in self._kinds:
            self._kinds[device] = file_system(descriptor)
        return self._kinds[device] is FileSystem.JOURNALED and _syncfs_reports_errors()

    def _sync_and_close(self, descriptor: int) -> None:
        try:
            if not system.sync(descriptor):
                self._refused(_NO_SYNC)
        finally:
            own_locks.close(descriptor)  # network file systems may report a failed write only now

    def _collect(self, left: int) -> None:
        while len(self._running) > left:
            key, future = self._running.popleft()
            try:
                future.result()
            except OSError as error:
                keys = self._whole[key][1] if isinstance(key, _Device) else [key]
                self._errors.update(dict.fromkeys(keys, error))


class _Device(int):
    """As a key, all that is to be synced on one device."""


class _Vital(bytes):
    """As a key, the path of something without which the transfer cannot go on."""


def sync_now(descriptor: int) -> None:
    """Force one file to disk at once, where that is too rare to be worth a `Syncer`."""
    system.sync(descriptor)
    if system.sync_stops_at_the_drive():
        system.flush_drive(descriptor)


@functools.cache
def _syncfs_reports_errors() -> bool:
    """It does since Linux 5.8, says syncfs(2)."""
    return [int(part) for part in re.findall(r"\d+", os.uname().release)[:2]] >= [5, 8]


def _not_synced(folder: bytes, error: OSError) -> FileError:
    return FileError(f"Cannot force {quoted(folder or b'.')} to disk: {reason(error)}.")

"""Keeps the locks of a program that calls gcsync while it has a SQLite database open.

Closing any descriptor of a file ends all of the process's POSIX locks on that file. SQLite would
not notice, another process would take the database for closed and remove its log, and all later
commits would be lost. So such a descriptor is *parked*: it stays open, serves the next read of its
file, and is closed once the program has let go of the file.

Only a system with `F_OFD_GETLK`, such as Linux, shows a process its own locks.
"""

import contextlib
import fcntl
import os
import struct
import sys

_parked: dict[int, tuple[int, int]] = {}  # the device and inode of each descriptor


def is_locked(descriptor: int, wanted: int, start: int = 0, length: int = 0) -> bool:
    """Ask whether any lock forbids the wanted one. Each system has its own `struct flock`."""
    if sys.platform == "linux":
        layout, type_at = struct.Struct("hhqqi4x"), 0
        question = layout.pack(wanted, 0, start, length, 0)
    else:
        layout, type_at = struct.Struct("qqihh4x"), 3
        question = layout.pack(start, length, 0, wanted, 0)
    command = getattr(fcntl, "F_OFD_GETLK", fcntl.F_GETLK)
    lock_type: int = layout.unpack(fcntl.fcntl(descriptor, command, question))[type_at]
    return lock_type != fcntl.F_UNLCK


def close(descriptor: int) -> None:
    """Close a descriptor, or park it."""
    has_sqlite = "_sqlite3" in sys.modules or "apsw" in sys.modules
    if has_sqlite and (identity := _identity_if_held(descriptor)):
        _parked[descriptor] = identity
    else:
        os.close(descriptor)


def take_parked(folder: int, name: bytes, follow: bool) -> int | None:
    """Return a parked descriptor of this file, if there is one. It is then the caller's."""
    if _parked:
        status = os.stat(name, dir_fd=folder, follow_symlinks=follow)
        for descriptor, identity in _parked.copy().items():
            if identity == (status.st_dev, status.st_ino) and _claim(descriptor):
                return descriptor
    return None


def close_parked() -> None:
    """Close those whose files the program no longer holds."""
    for descriptor in _parked.copy():
        with contextlib.suppress(OSError):
            if not _identity_if_held(descriptor) and _claim(descriptor):
                os.close(descriptor)


def _claim(descriptor: int) -> bool:
    """Only one thread gets a parked descriptor."""
    return _parked.pop(descriptor, None) is not None


def _identity_if_held(descriptor: int) -> tuple[int, int] | None:
    """A lock may be this process's if the process has the file open by another descriptor."""
    with contextlib.suppress(OSError):
        if is_locked(descriptor, fcntl.F_WRLCK):
            status = os.fstat(descriptor)
            for other in set(map(int, os.listdir("/dev/fd"))) - {descriptor, *_parked.copy()}:
                with contextlib.suppress(OSError):
                    if os.path.samestat(status, os.fstat(other)):
                        return status.st_dev, status.st_ino
    return None

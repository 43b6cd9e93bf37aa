"""Settles a conflict: one version keeps the name, and the other becomes a backup.

The backup lies in gcsync's state folder, where no sync spreads it. It is on disk before anything
is removed, and nothing is removed that has changed since the person chose.
"""

import contextlib
import errno
import os
import shutil
import stat
import tempfile
import time
from collections.abc import Iterator

from gcsync.conflicts import notes
from gcsync.conflicts.finding import OpenConflict
from gcsync.errors import FileError
from gcsync.files.disk import system
from gcsync.files.disk.names import quoted, reason
from gcsync.files.disk.tree import Tree
from gcsync.files.sqlite.format import logs_with_changes
from gcsync.files.sqlite.guard import must_keep_its_name
from gcsync.files.state_folder import state_folder

Stamp = tuple[int, ...] | None
"""Tells a version from a later one. None stands for a missing entry."""


def stamps_of(conflict: OpenConflict) -> tuple[Stamp, Stamp]:
    """Take these before the versions are shown, and give them to `resolve_conflict`."""
    return _stamp(conflict.path), _stamp(conflict.copy)


def resolve_conflict(
    conflict: OpenConflict, stamps: tuple[Stamp, Stamp], *, keep_copy: bool
) -> str | None:
    """Return the path of the backup, or None if the version that loses was a deletion."""
    loser = conflict.path if keep_copy else conflict.copy
    try:
        _check_unchanged(conflict, stamps)
        for path in {conflict.copy, loser}:
            _check_no_log(path)
        backup = _back_up(loser) if os.path.lexists(loser) else None
        if os.path.lexists(loser):
            _check_unchanged(conflict, stamps)
        # Between two hard links of one file, a rename would succeed and do nothing.
        if not keep_copy or stamps[0] == stamps[1]:
            os.unlink(conflict.copy)
        elif os.path.lexists(conflict.path) and backup is not None:
            os.replace(conflict.copy, conflict.path)
        else:
            with _opened(os.path.dirname(conflict.path)) as folder:
                old, new = (os.fsencode(os.path.basename(p)) for p in (conflict.copy, loser))
                system.rename(folder, old, folder, new)  # which replaces nothing
        _force_to_disk(os.path.dirname(loser))
    except OSError as error:
        raise FileError(f"Cannot resolve {quoted(conflict.path)}: {reason(error)}.") from error
    notes.forget_conflict(conflict.copy)
    return backup


def _stamp(path: str) -> Stamp:
    try:
        status = os.lstat(path)
    except FileNotFoundError:
        return None
    return status.st_ino, status.st_mode, status.st_size, status.st_mtime_ns, status.st_ctime_ns


def _check_unchanged(conflict: OpenConflict, stamps: tuple[Stamp, Stamp]) -> None:
    if stamps_of(conflict) != stamps or stamps[1] is None:
        raise FileError(
            f"A version of {quoted(conflict.path)} has changed meanwhile, so both stay: try again."
        )


def _check_no_log(path: str) -> None:
    folder, name = os.path.split(os.fsencode(path))
    with Tree.at(folder) as tree:
        if must_keep_its_name(tree, name):
            raise FileError(
                f"{quoted(path)} is a SQLite database that is open, or has changes in a log, so "
                "both versions stay: close it, or open and close it, and resolve again."
            )
        if logs := logs_with_changes(tree, name):  # of a database that is gone
            raise FileError(
                f"{quoted(os.path.join(folder, logs[0]))} is the log of another version, and would "
                "destroy this database: move it away, and resolve again."
            )


def _back_up(path: str) -> str:
    """Copy a file or a symlink to a new folder of backups. A folder is moved there."""
    backups = state_folder() / "resolved"
    for folder in state_folder(), backups:
        folder.mkdir(0o700, parents=True, exist_ok=True)
    own = tempfile.mkdtemp(prefix=time.strftime("%Y%m%d-%H%M%S-"), dir=backups)
    backup, mode = os.path.join(own, os.path.basename(path)), os.lstat(path).st_mode
    try:
        if stat.S_ISDIR(mode):
            os.rename(path, backup)
        else:
            shutil.copy2(path, backup, follow_symlinks=False)
    except OSError as error:
        shutil.rmtree(own, ignore_errors=True)
        if error.errno == errno.EXDEV:
            raise FileError(
                f"{quoted(path)} is a folder, and on another disk than the backups: move it away "
                "yourself, and then resolve again."
            ) from error
        raise
    for written in [backup] * stat.S_ISREG(mode) + [own, str(backups), str(state_folder())]:
        _force_to_disk(written)
    return backup


def _force_to_disk(path: str) -> None:
    with _opened(path) as descriptor:
        if system.sync(descriptor) and system.sync_stops_at_the_drive():
            system.flush_drive(descriptor)


@contextlib.contextmanager
def _opened(path: str) -> Iterator[int]:
    descriptor = os.open(path, os.O_RDONLY)
    try:
        yield descriptor
    finally:
        os.close(descriptor)

"""Changes an existing file in place, so that it keeps its inode: the executor's way of `--inplace`.

The new version is first staged and verified like any other. Then a *flag*, an empty partial file,
is forced to disk beside the old file, and only the pages that differ are copied over. Once those
are on disk, the staged file and the flag go. So a file can be a mix of two versions only while it
has a flag, and any later transfer that finds a flag rewrites the file, whatever its size and time.
"""

import os
import stat
from collections.abc import Callable

from gcsync.files.disk import system
from gcsync.files.disk.attributes import SET_IDS
from gcsync.files.disk.extents import Extents, find_holes
from gcsync.files.execute.copying import read_some, write_differences

_STEP_BYTES = 1 << 20


def open_to_patch(folder: int, name: bytes, status: os.stat_result) -> int:
    """Open a file to write it, even if it is our own and read-only."""
    try:
        return system.open_for_writing(folder, name)
    except PermissionError:
        if status.st_uid != os.geteuid():
            raise
    mode = stat.S_IMODE(status.st_mode)
    system.set_mode_at(folder, name, mode | stat.S_IRUSR | stat.S_IWUSR)
    try:
        return system.open_for_writing(folder, name)
    finally:
        system.set_mode_at(folder, name, mode)


def patch(source: int, target: int, check: Callable[[], None]) -> None:
    """Make `target` equal to `source`, holes included. A file that only grows is only added to."""
    size, old = os.fstat(source).st_size, os.fstat(target)
    if old.st_mode & SET_IDS and os.geteuid() == 0:  # for other users the first write does this
        system.set_mode(target, stat.S_IMODE(old.st_mode) & ~SET_IDS)
    extents, done = Extents.parse(find_holes(source, size), size), 0
    for start, length in (*extents.spans(0, extents.size), (size, 0)):
        hole_end = min(start, old.st_size)
        if done < hole_end and not system.punch_hole(target, done, hole_end - done):
            _copy_differences(source, target, done, hole_end, check)
        _copy_differences(source, target, start, done := start + length, check)
    if size != old.st_size:
        system.truncate(target, size)


def _copy_differences(
    source: int, target: int, at: int, end: int, check: Callable[[], None]
) -> None:
    while at < end:
        check()
        data = read_some(source, at, min(_STEP_BYTES, end - at))
        write_differences(target, memoryview(data), at)
        at += len(data)

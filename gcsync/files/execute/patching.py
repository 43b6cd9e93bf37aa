"""Changes an existing file in place, so that it keeps its inode: this is how `--inplace` works.

The new version is first staged and verified like any other. Then a *flag*, an empty partial file,
is forced to disk beside the old file, and only the pages that differ are copied over. Once those
are on disk, the staged file and the flag are deleted. So a file can be a mix of two versions only
while it has a flag. A later transfer that finds the flag rewrites the file, whatever its size and
time.
"""

import contextlib
import errno
import fcntl
import os
import stat
from collections.abc import Callable, Iterator

from gcsync.files.disk import partials, system
from gcsync.files.disk.attributes import SET_IDS
from gcsync.files.disk.extents import Extents, find_holes
from gcsync.files.disk.names import join, split
from gcsync.files.execute.actions import DONE, Effect, install
from gcsync.files.execute.copying import read_some, write_differences
from gcsync.files.execute.workspace import Workspace, status_or_none
from gcsync.files.plan.operations import EndPatch, Flag, Patch, Place

_STEP_BYTES = 1 << 20


class Patcher:
    """Carries out the three operations on a file, in the order `Flag`, `Patch` and `EndPatch`."""

    def __init__(self, workspace: Workspace, check: Callable[[], None]) -> None:
        self._workspace, self._check = workspace, check
        self._unused_flags: set[bytes] = set()  # their files have not been written to yet

    @contextlib.contextmanager
    def batch(self) -> Iterator[None]:
        """Enclose a batch. At its end, delete the flag of each file that was never written to.

        Such a flag would let a later run overwrite a user's edit.
        """
        try:
            yield
        finally:
            while self._unused_flags:
                self._workspace.drop(self._unused_flags.pop())

    def may_be_half_patched(self, place: Place) -> bool:
        """After a `Patch` has failed, return whether it may have written to the file."""
        return self._flag_path(place) not in self._unused_flags

    def add_flag(self, operation: Flag) -> Effect:
        workspace = self._workspace
        path = self._flag_path(operation.place)
        descriptor = system.create(workspace.reach(operation.place)[0], split(path)[1])
        self._unused_flags.add(path)
        os.close(descriptor)
        workspace.sync_folder_of(operation.place)
        return DONE

    def apply(self, operation: Patch) -> Effect:
        workspace = self._workspace
        place, staged, expected = operation.place, operation.staged, operation.expected
        assert staged.status is not None and expected is not None
        folder, name = workspace.reach(place)
        partials.check_identity(os.lstat(staged.name, dir_fd=folder), staged.status)
        old = status_or_none(folder, name)
        if old is None or old.st_ino in workspace.hard_linked:  # a patch would change that link too
            return install(workspace, operation)
        workspace.ignore_ctime_of(workspace.expect(old, expected).st_ino)
        if not staged.status.st_mode & stat.S_IRUSR:
            system.set_mode_at(folder, staged.name, stat.S_IRUSR)
        target = open_to_patch(folder, name, old)
        try:
            self._lock(target, place)
            workspace.expect(os.fstat(target), expected)
            with workspace.tree.opened(join(place.parent.path, staged.name)) as (source, _):
                self._unused_flags.discard(self._flag_path(place))
                if operation.is_half_patched:
                    system.truncate(target, 0)
                patch(source, target, self._check)
            wanted = operation.attributes._replace(time=staged.status.st_mtime_ns)
            workspace.setter.set(target, os.fstat(target), wanted)
            workspace.sync_file(place, target, old.st_dev)
        finally:
            os.close(target)
        return DONE

    def finish(self, operation: EndPatch) -> Effect:
        workspace = self._workspace
        if (failure := workspace.syncer.failure_of(operation.place)) is not None:
            raise failure
        place = operation.place
        folder = workspace.reach(place)[0]
        for name in operation.staged.name, split(self._flag_path(place))[1]:
            with contextlib.suppress(FileNotFoundError):  # `apply` may have renamed the staged file
                system.unlink(folder, name)
        workspace.sync_folder_of(place)
        return DONE

    def _lock(self, target: int, place: Place) -> None:
        """Keep other transfers from patching a file until it is closed, or raise if one does.

        A lock without another flag beside the file is some other program's, and is ignored.
        """
        try:
            fcntl.flock(target, fcntl.LOCK_EX | fcntl.LOCK_NB)
        except BlockingIOError:
            start = partials.name_for(partials.flag_of(place.name), b"")
            names = self._workspace.tree.names(place.parent.path)
            if sum(name.startswith(start) for name in names) > 1:
                raise OSError(errno.EBUSY, "another transfer is writing it in place") from None
        except OSError:
            pass  # the disk has no locks

    def _flag_path(self, place: Place) -> bytes:
        return partials.path_for(partials.flag_of(place.path), self._workspace.token)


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
    """Make `target` equal to `source`, holes included. Only the pages that differ are written."""
    size, old = os.fstat(source).st_size, os.fstat(target)
    if old.st_mode & SET_IDS and os.geteuid() == 0:  # only root's writes keep these bits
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

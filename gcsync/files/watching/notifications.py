"""The system's notifications, through watchfiles.

On Linux each folder is named to it by itself. Its recursive mode would follow symlinks out of the
tree, spend the user's limited watches on excluded folders, and hide that the limit was reached.
"""

import asyncio
import contextlib
import errno
import os
import re
import sys
import threading
from collections.abc import Callable, Collection, Iterable

from gcsync.files.disk.file_systems import darwin_mount
from gcsync.files.disk.tree import Tree
from gcsync.text import escape

BY_FOLDER = sys.platform == "linux"
_STEP_MILLISECONDS = 15  # watchfiles looks this often, and reports once a look finds nothing new
_LONGEST_MILLISECONDS = 60
_NOT_FORCED = "", "false", "disable", "disabled"  # as watchfiles reads its variable
_REMOTE_SYSTEMS = re.compile(
    rb"nfs4?|cifs|smb3|9p|drvfs|ceph|afs|lustre|gpfs|gfs2|ocfs2|vboxsf|virtiofs|(mac|osx)?fuse.*"
)

Heard = list[tuple[bytes, bool]]
"""Paths, each with whether it came or went, as opposed to being changed in place."""


class Unavailable(Exception):
    """Notifications cannot serve. The text says why."""


class Notifications:
    """A thread that listens to a fixed set of folders, and calls back on the event loop."""

    def __init__(
        self, on_heard: Callable[[Heard], None], on_error: Callable[[Exception], None]
    ) -> None:
        self._on_heard, self._on_error = on_heard, on_error
        self._loop = asyncio.get_running_loop()
        self._ready = self._loop.create_future()
        self.ended = self._loop.create_future()
        """A thread that is still in watchfiles when Python exits could abort the process."""
        self._listening = self._stopped = False

    async def start(self, folders: Collection[bytes]) -> None:
        """Return once every later change will be heard. A folder that is gone raises `OSError`."""
        threading.Thread(target=self._listen, args=(folders,), daemon=True).start()
        await self._ready

    def stop(self) -> None:
        self._stopped = True

    def is_set(self) -> bool:
        """watchfiles asks this at each step, and so first when its watches stand."""
        if not self._listening:
            self._listening = True
            self._call(self._started, None)
        return self._stopped

    def _listen(self, folders: Collection[bytes]) -> None:
        try:
            import watchfiles

            for changes in watchfiles.watch(
                *(folder.decode() for folder in folders),  # watchfiles knows no other encoding
                watch_filter=None,
                debounce=_LONGEST_MILLISECONDS,
                step=_STEP_MILLISECONDS,
                stop_event=self,
                rust_timeout=0,  # a timeout would drop what arrives in that very moment
                force_polling=False,
                recursive=not BY_FOLDER,
                ignore_permission_denied=False,  # which would ignore every other error too
            ):
                in_place = watchfiles.Change.modified
                self._call(self._heard, [(p.encode(), how != in_place) for how, p in changes])
        except BaseException as error:  # a panic in watchfiles is no `Exception`
            self._call(self._failed, error)
        self._call(self.ended.set_result, None)

    def _call(self, callback: Callable[..., None], argument: object) -> None:
        with contextlib.suppress(RuntimeError):  # the loop is closed
            self._loop.call_soon_threadsafe(callback, argument)

    def _started(self, _: None) -> None:
        if not self._ready.done():
            self._ready.set_result(None)

    def _heard(self, heard: Heard) -> None:
        if not self._stopped:
            self._on_heard(heard)

    def _failed(self, error: BaseException) -> None:
        if not isinstance(error, FileNotFoundError | PermissionError):
            error = Unavailable(_cause(error))
        if not self._ready.done():
            self._ready.set_exception(error)
        elif not self._stopped:
            self._on_error(error)


def check_available(paths: Iterable[bytes]) -> None:
    """Raise `Unavailable` where notifications would start, and then stay silent."""
    if os.environ.get("WATCHFILES_FORCE_POLLING", "").lower() not in _NOT_FORCED:
        raise Unavailable("WATCHFILES_FORCE_POLLING is set")
    systems = mount_table()
    for path in paths:
        is_known = os.path.isdir if sys.platform == "darwin" else systems.__contains__
        while not is_known(path) and path != b"/":
            path = os.path.dirname(path)
        system, is_local = systems.get(path, b""), True
        if sys.platform == "darwin":
            with contextlib.suppress(OSError), Tree.at(path) as tree:
                system, is_local = darwin_mount(tree.folder(b""))
        if not is_local or _REMOTE_SYSTEMS.fullmatch(system):
            raise Unavailable(f"a {escape(system)} mount may not tell of every change")


def mount_table() -> dict[bytes, bytes]:
    """Return the kind of file system at each mount point, as far as the system lists them."""
    try:
        with open("/proc/self/mounts", "rb") as file:
            return systems_in(file.read())
    except OSError:
        return {}


def systems_in(table: bytes) -> dict[bytes, bytes]:
    """The kind of file system at each mount point. A source may be empty, and a name hold a CR."""
    rows = (line.split(b" ") for line in table.split(b"\n"))
    return {_unescaped(row[1]): row[2] for row in rows if len(row) > 2}


def _unescaped(field: bytes) -> bytes:
    return re.sub(rb"\\([0-3][0-7]{2})", lambda match: bytes([int(match[1], 8)]), field)


def _cause(error: BaseException) -> str:
    """watchfiles passes on the system's errors as text alone."""
    text = str(error)
    if "MaxFilesWatch" in text:
        return "the system's limit on watched folders, fs.inotify.max_user_watches, is reached"
    if f"os error {errno.EMFILE})" in text:
        return "the system's limit on watchers, fs.inotify.max_user_instances, is reached"
    if isinstance(error, UnicodeError) or "Unable to decode path" in text:
        return "notifications cannot name a file whose name is not UTF-8"
    return f"notifications have failed ({text})"

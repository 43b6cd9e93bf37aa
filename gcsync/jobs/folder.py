"""A job's own folder in gcsync's state, and the lock by which its process is known.

The process holds a POSIX lock on a file here for as long as it lives. The system drops that lock
when the process dies and names its holder on request, so no process number is ever stored, and a
number that another process has inherited can never be mistaken for the job's.
"""

import contextlib
import errno
import fcntl
import json
import os
import shutil
import signal
import struct
import sys
import time
from collections.abc import Iterator
from pathlib import Path
from typing import Any

from gcsync.errors import FileError, JobError
from gcsync.files.disk.names import quoted, reason
from gcsync.files.state_folder import state_folder

FORMAT_VERSION = 1
_ORDERLY_STOP_SECONDS = 20.0
_KILL_SECONDS = 10.0
_LOOK_SECONDS = 0.02


def jobs_folder() -> Path:
    return state_folder() / "jobs"


def job_folders() -> "list[JobFolder]":
    """Return the folder of each job that has ever been started."""
    try:
        return [JobFolder(path.name) for path in sorted(jobs_folder().iterdir()) if path.is_dir()]
    except OSError:
        return []


class JobFolder:
    """It holds three records in JSON.

    `launch` is what the job was started with, and exists from `start` until `stop`.
    `variables` is what it needs of the environment that it was last started in.
    `report` is what the process last said of itself.
    """

    def __init__(self, name: str) -> None:
        self.name, self.path = name, jobs_folder() / name
        self.socket, self.log = self.path / "control", self.path / "log"

    def read(self, record: str) -> dict[str, Any]:
        """Return a record, which is empty if it is missing or damaged."""
        try:
            fields = json.loads((self.path / record).read_bytes())
        except (OSError, ValueError):
            return {}
        if not isinstance(fields, dict):
            return {}
        if fields.pop("format", None) != FORMAT_VERSION:
            raise FileError(f"The job {self.name} was started by a later gcsync: use that one.")
        return fields

    def write(self, record: str, fields: dict[str, Any]) -> None:
        self.make()
        replace_file(self.path / record, json.dumps({"format": FORMAT_VERSION, **fields}).encode())

    def discard(self, record: str) -> None:
        (self.path / record).unlink(missing_ok=True)

    def make(self) -> None:
        """Only its user can enter the folder, which is what guards the socket and the log."""
        with _writing(self.path):
            for folder in state_folder(), jobs_folder(), self.path:
                folder.mkdir(0o700, parents=True, exist_ok=True)
            self.path.chmod(0o700)

    def remove(self) -> None:
        shutil.rmtree(self.path, ignore_errors=True)

    @contextlib.contextmanager
    def held(self) -> Iterator[None]:
        """Be the job's one process. It must not call `process`, since that would drop the lock."""
        self.make()
        with _writing(self.path):
            lock = os.open(self.path / "lock", os.O_RDWR | os.O_CREAT, 0o600)
        try:
            try:
                fcntl.lockf(lock, fcntl.LOCK_EX | fcntl.LOCK_NB)
            except (BlockingIOError, PermissionError):
                raise JobError(
                    f"The job {self.name} is running already, as process {_holder(lock)}."
                ) from None
            yield
        finally:
            os.close(lock)

    def process(self) -> int | None:
        """Return the job's process: None if it has none, and 0 if it is in another container."""
        try:
            lock = os.open(self.path / "lock", os.O_RDONLY)
        except (FileNotFoundError, NotADirectoryError):
            return None
        try:
            return _holder(lock)
        finally:
            os.close(lock)

    def end_process(self) -> None:
        """Ask the process to stop in good order, and kill it if it does not."""
        for signals, seconds in (
            ((signal.SIGTERM, signal.SIGCONT), _ORDERLY_STOP_SECONDS),
            ((signal.SIGKILL,), _KILL_SECONDS),
        ):
            for number in signals:
                self._signal(number)
            deadline = time.monotonic() + seconds
            while time.monotonic() < deadline:
                if self.process() is None:
                    return
                time.sleep(_LOOK_SECONDS)
        raise JobError(f"Process {self.process()} of the job {self.name} does not end.")

    def _signal(self, number: signal.Signals) -> None:
        if (process := self.process()) is None:
            return
        if process == 0:
            raise JobError(f"The job {self.name} runs on another host or container: stop it there.")
        with contextlib.suppress(ProcessLookupError):
            if (handle := _process_handle(process)) is None:
                os.kill(process, number)
                return
            try:
                if self.process() == process:  # so the handle is of the job, and of no successor
                    signal.pidfd_send_signal(handle, number)
            finally:
                os.close(handle)


@contextlib.contextmanager
def changing_jobs() -> Iterator[None]:
    """Let one command at a time start, stop or define jobs."""
    with _writing(jobs_folder()):
        for folder in state_folder(), jobs_folder():
            folder.mkdir(0o700, parents=True, exist_ok=True)
        lock = os.open(jobs_folder(), os.O_RDONLY)
    try:
        fcntl.flock(lock, fcntl.LOCK_EX)
        yield
    finally:
        os.close(lock)


def replace_file(path: Path, data: bytes) -> None:
    """Replace a private file in one step, durably."""
    draft = path.with_name(f".{path.name}.new")
    with _writing(path):
        path.parent.mkdir(0o700, parents=True, exist_ok=True)
        draft.unlink(missing_ok=True)
        with open(os.open(draft, os.O_WRONLY | os.O_CREAT | os.O_EXCL, 0o600), "wb") as file:
            file.write(data)
            file.flush()
            os.fsync(file.fileno())
        draft.replace(path)


@contextlib.contextmanager
def _writing(path: Path) -> Iterator[None]:
    try:
        yield
    except OSError as error:
        raise FileError(f"Cannot write {quoted(str(path))}: {reason(error)}.") from error


def _holder(lock: int) -> int | None:
    """Ask the system which process holds a lock. The layouts are those of `struct flock`."""
    if sys.platform == "linux":
        asked = struct.pack("hhqqi0q", fcntl.F_WRLCK, 0, 0, 0, 0)
        kind, _, _, _, process = struct.unpack("hhqqi0q", fcntl.fcntl(lock, fcntl.F_GETLK, asked))
    else:
        asked = struct.pack("qqihh8x", 0, 0, 0, fcntl.F_WRLCK, 0)
        _, _, process, kind, _ = struct.unpack("qqihh8x", fcntl.fcntl(lock, fcntl.F_GETLK, asked))
    return None if kind == fcntl.F_UNLCK else max(int(process), 0)


def _process_handle(process: int) -> int | None:
    """Return a descriptor that stays bound to this very process, where the system has such."""
    try:
        return os.pidfd_open(process) if hasattr(os, "pidfd_open") else None
    except OSError as error:
        if error.errno in (errno.ENOSYS, errno.EPERM):
            return None
        raise

"""Files in the temporary folder that are sent in place of a source: a stream, or a snapshot.

They have no name, so the system takes them back however the process ends.
"""

import contextlib
import os
import select
import tempfile
from collections.abc import Callable, Iterator
from typing import IO

from gcsync.errors import FileError
from gcsync.files.disk.names import quoted, reason

_READ_BYTES = 1 << 20
_WAKE_SECONDS = 0.1


def spool(stream: int, mode: int, tick: Callable[[], None]) -> IO[bytes]:
    """Read a descriptor to its end, into a file that has the given mode. Raises `FileError`."""
    with contextlib.ExitStack() as on_failure:
        try:
            file = on_failure.enter_context(tempfile.TemporaryFile(buffering=0, prefix="gcsync-"))
            while data := memoryview(_read(stream, tick)):
                while data:
                    data = data[os.write(file.fileno(), data) :]
            os.fchmod(file.fileno(), mode)
        except OSError as error:
            raise no_room("the input", error) from error
        on_failure.pop_all()
    return file


def no_room(what: str, error: OSError) -> FileError:
    folder = quoted(tempfile.tempdir or "the temporary folder")
    return FileError(f"Cannot hold {what} in {folder}: {reason(error)}; set TMPDIR to another.")


@contextlib.contextmanager
def briefly_named() -> Iterator[tuple[IO[bytes], str]]:
    """Yield a new file, which the caller closes, and a name that it has only within the block."""
    descriptor, name = tempfile.mkstemp(prefix="gcsync-")
    try:
        yield os.fdopen(descriptor, "rb", buffering=0), name
    finally:
        os.unlink(name)


def set_time(file: IO[bytes], nanoseconds: int) -> None:
    os.utime(file.fileno(), ns=(nanoseconds, nanoseconds))


def _read(stream: int, tick: Callable[[], None]) -> bytes:
    try:
        while True:
            tick()
            if select.select([stream], [], [], _WAKE_SECONDS)[0]:
                with contextlib.suppress(BlockingIOError):
                    return os.read(stream, _READ_BYTES)
    except OSError as error:
        raise FileError(f"Cannot read the input: {reason(error)}.") from error

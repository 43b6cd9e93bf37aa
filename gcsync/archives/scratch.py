"""Room for unpacked contents: in memory while they are small, then in a file that has no name.

The system takes such a file back when its descriptor closes, however the process ends.
"""

import os
import shutil
import tempfile
from collections.abc import Callable
from typing import IO, Self

MAX_SCRATCH_BYTES = 32 << 30  # of one side of one transfer
_MEMORY_BYTES = 2 << 20


class NoRoomError(Exception):
    """A limit on expansion is reached, or the temporary folder takes no more."""


class Scratch:
    """A string that can be written."""

    def __init__(self) -> None:
        self.size = 0
        self._memory = bytearray()
        self._file: IO[bytes] | None = None

    def __enter__(self) -> Self:
        return self

    def __exit__(self, *_: object) -> None:
        self._memory = bytearray()
        if self._file is not None:
            self._file.close()

    def append(self, data: bytes | bytearray | memoryview) -> None:
        self.write(self.size, data)

    def write(self, offset: int, data: bytes | bytearray | memoryview) -> None:
        end = offset + len(data)
        if self._file is None and end <= _MEMORY_BYTES:
            self._memory += bytes(max(0, offset - self.size))
            self._memory[offset:end] = data
        else:
            try:
                _write_all(self._file or self._move_to_disk(), offset, data)
            except OSError as error:
                raise NoRoomError from error
        self.size = max(self.size, end)

    def read(self, offset: int, length: int) -> bytes:
        """What was never written reads as zeros."""
        if self._file is None:
            return bytes(self._memory[offset : offset + length]).ljust(length, b"\0")
        return os.pread(self._file.fileno(), length, offset).ljust(length, b"\0")

    def cut(self, size: int) -> None:
        """Give up all that lies past `size`."""
        del self._memory[size:]
        if self._file is not None:
            self._file.truncate(size)
        self.size = size

    def _move_to_disk(self) -> IO[bytes]:
        file = tempfile.TemporaryFile(buffering=0, prefix="gcsync-")  # noqa: SIM115
        try:
            _write_all(file, 0, self._memory)
        except OSError:
            file.close()
            raise
        self._file, self._memory = file, bytearray()
        return file


def available_room(claim_on: Callable[[str], int] = lambda folder: 0) -> int:
    """How much a transfer may put in scratch: half of what is free, so that others have room.

    `claim_on` tells how many bytes its own files are about to take on the disk of a folder.
    """
    try:
        folder = tempfile.gettempdir()
        free = shutil.disk_usage(folder).free - claim_on(folder)
    except OSError:
        free = 0
    return max(_MEMORY_BYTES, min(free // 2, MAX_SCRATCH_BYTES))


def _write_all(file: IO[bytes], offset: int, data: bytes | bytearray | memoryview) -> None:
    done = 0
    with memoryview(data) as view:
        while done < len(view):
            done += os.pwrite(file.fileno(), view[done:], offset + done)

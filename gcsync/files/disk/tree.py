"""Access to everything below one folder, through descriptors that follow no links."""

import contextlib
import errno
import os
import stat
from collections.abc import Iterator, Mapping
from typing import Self

from gcsync.files.disk.guard import PRIVATE, Guard
from gcsync.files.disk.names import split

_FOLDER = os.O_RDONLY | os.O_DIRECTORY
_LINK_ON_THE_WAY = "a symlink is on the way, and none is followed"
_HELD_LEVELS = 12  # descriptors kept along the current path; deeper folders are found again


class Tree:
    """A cursor below a base folder. Not for two threads: each takes its own `clone`.

    `aliases` gives top-level names another spelling, which unlike the rest is trusted: a path on
    this machine, of which only the last step is not followed.
    """

    def __init__(
        self, base: int, guard: Guard | None = None, aliases: Mapping[bytes, bytes] | None = None
    ) -> None:
        self.guard = guard or Guard()
        self._aliases = aliases or {}
        self._base = base
        self._chain: list[tuple[bytes, int]] = []  # (path with a trailing slash, descriptor)

    @classmethod
    def at(cls, folder: str | bytes, guard: Guard | None = None) -> Self:
        """Open a folder that the local user named, by whatever links they used."""
        return cls(os.open(folder, _FOLDER), guard)

    def __enter__(self) -> Self:
        return self

    def __exit__(self, *_: object) -> None:
        self.close()

    def close(self) -> None:
        self.forget()
        os.close(self._base)

    def forget(self) -> None:
        """Let go of the folders on the current path, which may since have been removed."""
        while self._chain:
            os.close(self._chain.pop()[1])

    def clone(self) -> "Tree":
        return Tree(os.dup(self._base), self.guard, self._aliases)

    def below(self, folder: bytes, aliases: Mapping[bytes, bytes] | None = None) -> "Tree":
        """A tree of its own, whose base is `folder`."""
        return Tree(os.dup(self.folder(folder)), self.guard.below(folder), aliases)

    def folder(self, path: bytes) -> int:
        """A descriptor of a folder, valid until the next call on this tree."""
        if not path:
            return self._base
        wanted, chain = path + b"/", self._chain
        while chain and not wanted.startswith(chain[-1][0]):
            os.close(chain.pop()[1])
        reached, descriptor = chain[-1] if chain else (b"", self._base)
        for name in wanted[len(reached) :].split(b"/")[:-1]:
            spelling = name if reached else self._aliases.get(name, name)
            descriptor, _ = self._open(descriptor, spelling, _FOLDER)
            reached += name + b"/"
            if len(chain) == _HELD_LEVELS:
                os.close(chain.pop()[1])
            chain.append((reached, descriptor))
        return descriptor

    def locate(self, path: bytes) -> tuple[int, bytes]:
        """The descriptor of the folder that holds `path`, and its name there."""
        folder, name = split(path)
        return self.folder(folder), name if folder else self._aliases.get(name, name)

    def status(self, path: bytes) -> os.stat_result:
        folder, name = self.locate(path)
        return os.lstat(name, dir_fd=folder)

    def names(self, path: bytes) -> list[bytes]:
        """What a folder holds, sorted."""
        names = os.listdir(self.folder(path))
        return sorted(os.fsencode("/".join(names)).split(b"/")) if names else []

    def open(self, path: bytes, flags: int = os.O_RDONLY) -> tuple[int, os.stat_result]:
        """Open a regular file; the caller closes it. A FIFO swapped in does not block."""
        descriptor, status = self._open(*self.locate(path), flags | os.O_NONBLOCK | os.O_NOCTTY)
        if not stat.S_ISREG(status.st_mode):
            os.close(descriptor)
            raise OSError(errno.EINVAL, "it is not a regular file")
        return descriptor, status

    @contextlib.contextmanager
    def opened(self, path: bytes, flags: int = os.O_RDONLY) -> Iterator[tuple[int, os.stat_result]]:
        """`open`, until the block ends."""
        descriptor, status = self.open(path, flags)
        try:
            yield descriptor, status
        finally:
            os.close(descriptor)

    def make_folders(self, path: bytes) -> None:
        """Make a folder and those above it, durably, unless they are there."""
        try:
            self.folder(path)
        except FileNotFoundError:
            self.guard.check_write(path, as_folder=True)
            self.make_folders(split(path)[0])
            parent, name = self.locate(path)
            with contextlib.suppress(FileExistsError):
                os.mkdir(name, dir_fd=parent)
            os.fsync(parent)

    def _open(self, folder: int, name: bytes, flags: int) -> tuple[int, os.stat_result]:
        try:
            descriptor = os.open(name, flags | os.O_NOFOLLOW, 0o600, dir_fd=folder)
        except OSError as error:
            may_be_link = error.errno in (errno.ELOOP, errno.ENOTDIR)
            if may_be_link and stat.S_ISLNK(os.lstat(name, dir_fd=folder).st_mode):
                raise OSError(error.errno, _LINK_ON_THE_WAY) from error
            raise
        try:
            status = os.fstat(descriptor)
            if self.guard.covers(status):
                raise PermissionError(errno.EACCES, PRIVATE)
        except OSError:
            os.close(descriptor)
            raise
        return descriptor, status

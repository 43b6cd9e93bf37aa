"""Reads everything below one folder, through descriptors that follow no links."""

import contextlib
import errno
import os
import stat
from collections.abc import Iterator, Mapping
from typing import IO, NamedTuple, Self

from gcsync.files.disk import own_locks
from gcsync.files.disk.guard import PRIVATE, Guard
from gcsync.files.disk.names import ancestors, join, split

_FOLDER = os.O_RDONLY | os.O_DIRECTORY
_SEARCH_ONLY = getattr(os, "O_PATH", getattr(os, "O_SEARCH", os.O_RDONLY)) | os.O_DIRECTORY
_READ = os.O_RDONLY | os.O_NONBLOCK | os.O_NOCTTY
_LINK_ON_THE_WAY = "a symlink is on the way, and none is followed"
_HELD_LEVELS = 8  # descriptors kept along the current path; deeper folders are found again


class _Step(NamedTuple):
    """An open folder on the current path."""

    prefix: bytes
    """Its path, with a trailing slash."""
    descriptor: int
    readable: bool


class Tree:
    """A cursor below a base folder. Not for two threads: each takes its own `clone`.

    `aliases` gives some paths another spelling, which unlike the rest is trusted: a path on this
    machine, of which only the last step is not followed.
    """

    def __init__(
        self, base: int, guard: Guard | None = None, aliases: Mapping[bytes, bytes] | None = None
    ) -> None:
        self.guard = guard or Guard()
        self.followed: set[bytes] = set()
        """Symlinks that count as what they point to. Only for users who have a shell's rights."""
        self.aliases = dict(aliases or {})
        self.stand_ins: dict[bytes, IO[bytes]] = {}
        """Open files that are read in place of some paths. They close with the first tree."""
        self._is_clone = False
        self._attached: dict[bytes, int] = {}
        self._labels: dict[bytes, bytes] = {}
        self._base = base
        self._chain: list[_Step] = []

    @classmethod
    def at(cls, folder: str | bytes, guard: Guard | None = None) -> Self:
        """Open a folder that the local user named, by whatever links they used."""
        try:
            return cls(os.open(folder, _FOLDER), guard)
        except PermissionError:
            os.stat(os.path.join(os.fsencode(folder), b"."))  # raises unless it can be searched
            return cls(os.open(folder, _SEARCH_ONLY), guard)

    def __enter__(self) -> Self:
        return self

    def __exit__(self, *_: object) -> None:
        self.close()

    def close(self) -> None:
        self.forget()
        os.close(self._base)
        for file in () if self._is_clone else self.stand_ins.values():
            file.close()
        own_locks.close_parked()

    def forget(self) -> None:
        """Let go of the folders on the current path, which may since have been removed."""
        while self._chain:
            os.close(self._chain.pop().descriptor)

    def clone(self) -> "Tree":
        clone = Tree(os.dup(self._base), self.guard)
        clone.aliases, clone.followed, clone._attached = self.aliases, self.followed, self._attached
        clone.stand_ins, clone._is_clone = self.stand_ins, True
        return clone

    def below(self, folder: bytes, aliases: Mapping[bytes, bytes] | None = None) -> "Tree":
        """A tree of its own, whose base is `folder`."""
        return Tree(os.dup(self.reach(folder)), self.guard.below(folder), aliases)

    def attach(self, other: "Tree", label: bytes) -> bytes:
        """Return a name, which no real folder can have, for the base of `other` while it is open.

        The user knows that folder as `label`.
        """
        name = b"\0%d" % len(self._attached)
        self._attached[name], self._labels[name] = other._base, label
        return name

    def shown(self, path: bytes) -> bytes:
        """Return a path as the user would write it."""
        first, _, rest = path.partition(b"/")
        return join(self._labels[first], rest) if first in self._labels else path

    def folder(self, path: bytes) -> int:
        """A descriptor by which a folder can be read, valid until the next call on this tree."""
        descriptor = self.reach(path)
        if path and not self._chain[-1].readable:  # it may have been unlocked since
            os.close(self._chain.pop().descriptor)
            descriptor = self.reach(path)
            if not self._chain[-1].readable:
                raise PermissionError(errno.EACCES, os.strerror(errno.EACCES))
        return descriptor

    def locate(self, path: bytes) -> tuple[int, bytes]:
        """The descriptor of the folder that holds `path`, and its name there."""
        cut, chain = path.rfind(b"/") + 1, self._chain
        if chain and chain[-1].prefix == path[:cut]:  # as for all but a folder's first file
            return chain[-1].descriptor, self.aliases.get(path, path[cut:])
        folder, name = split(path)
        return self.reach(folder), self.aliases.get(path, name)

    def real_path(self, path: bytes) -> bytes:
        """Return where an entry is on this machine. Its root must have an alias."""
        root, _, rest = path.partition(b"/")
        return os.path.join(self.aliases[root], rest) if rest else self.aliases[root]

    def aliased_path(self, path: bytes) -> bytes:
        """Like `real_path`, but use the longest start of `path` that has an alias."""
        known = next(step for step in (path, *ancestors(path)) if step in self.aliases)
        return self.aliases[known] + path[len(known) :]

    def status(self, path: bytes) -> os.stat_result:
        if path in self.stand_ins:
            return os.fstat(self.stand_ins[path].fileno())
        folder, name = self.locate(path)
        return os.stat(name, dir_fd=folder, follow_symlinks=path in self.followed)

    def follow(self, path: bytes) -> os.stat_result:
        """Let a symlink count as what it points to from now on, and return the status of that."""
        folder, name = self.locate(path)
        status = os.stat(name, dir_fd=folder)
        self.followed.add(path)
        return status

    def names(self, path: bytes) -> list[bytes]:
        """What a folder holds, sorted."""
        try:
            names = os.listdir(self.folder(path))
        except OSError as error:
            if error.errno == errno.EBADF:  # a base that can only be searched
                raise PermissionError(errno.EACCES, os.strerror(errno.EACCES)) from error
            raise
        return sorted(os.fsencode("/".join(names)).split(b"/")) if names else []

    def open(self, path: bytes) -> tuple[int, os.stat_result]:
        """Open a regular file to read, until `own_locks.close`. A FIFO does not block."""
        if path in self.stand_ins:
            return os.dup(self.stand_ins[path].fileno()), self.status(path)
        folder, name = self.locate(path)
        descriptor, status = self._open(folder, name, _READ, path in self.followed)
        if not stat.S_ISREG(status.st_mode):
            os.close(descriptor)
            raise OSError(errno.EINVAL, "it is not a regular file")
        return descriptor, status

    @contextlib.contextmanager
    def opened(self, path: bytes) -> Iterator[tuple[int, os.stat_result]]:
        """Like `open`, but close the file when the block ends."""
        descriptor, status = self.open(path)
        try:
            yield descriptor, status
        finally:
            own_locks.close(descriptor)

    def reach(self, path: bytes) -> int:
        """Return a descriptor that finds names in a folder, even if the folder is unreadable."""
        if not path:
            return self._base
        wanted, chain = path + b"/", self._chain
        while chain and not wanted.startswith(chain[-1].prefix):
            os.close(chain.pop().descriptor)
        prefix, descriptor, _ = chain[-1] if chain else (b"", self._base, True)
        if prefix == wanted:
            return descriptor
        for name in wanted[len(prefix) :].split(b"/")[:-1]:
            step = self._step_down(descriptor, prefix + name, name)
            if len(chain) == _HELD_LEVELS:
                os.close(chain.pop().descriptor)
            chain.append(step)
            prefix, descriptor, _ = step
        return descriptor

    def _step_down(self, parent: int, path: bytes, name: bytes) -> _Step:
        if path in self._attached:
            return _Step(path + b"/", os.dup(self._attached[path]), True)
        name, follow = self.aliases.get(path, name), path in self.followed
        try:
            return _Step(path + b"/", self._open(parent, name, _FOLDER, follow)[0], True)
        except PermissionError:  # as /home is on shared hosts
            return _Step(path + b"/", self._open(parent, name, _SEARCH_ONLY, follow)[0], False)

    def _open(
        self, folder: int, name: bytes, flags: int, follow: bool
    ) -> tuple[int, os.stat_result]:
        try:
            descriptor = own_locks.take_parked(folder, name, follow) if flags == _READ else None
            if descriptor is None:
                descriptor = os.open(name, flags | (0 if follow else os.O_NOFOLLOW), dir_fd=folder)
        except OSError as error:
            may_be_link = not follow and error.errno in (errno.ELOOP, errno.ENOTDIR)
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

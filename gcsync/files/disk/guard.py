"""Keeps the server's keys out of reach when the served root contains them."""

import contextlib
import errno
import functools
import os
from collections.abc import Callable, Iterable

from gcsync.values import value

PRIVATE = "it holds gcsync's keys"


@value
class Guard:
    """Private files and folders: by identity where they exist, and by path where they might."""

    identities: frozenset[tuple[int, int]] = frozenset()
    paths: frozenset[str] = frozenset()
    """Relative to a tree's base, case-folded, each with a trailing slash."""

    @classmethod
    def of(cls, root: str, private: Iterable[str]) -> "Guard":
        found: list[str] = []
        for path in private:
            found.append(os.path.abspath(path))
            with contextlib.suppress(OSError):  # keys may be links to somewhere else in the root
                found += (os.path.join(os.path.abspath(path), name) for name in os.listdir(path))
        identities = set()
        for path in found:
            with contextlib.suppress(OSError):
                status = os.stat(path)
                identities.add((status.st_dev, status.st_ino))
        resolve = functools.cache(os.path.realpath)  # the paths share most of their folders
        spellings = {spelling for path in found for spelling in _spellings(path, resolve)}
        paths = {_folded(os.path.relpath(spelling, resolve(root))) for spelling in spellings}
        return cls(frozenset(identities), frozenset(p for p in paths if not p.startswith("../")))

    def below(self, folder: bytes) -> "Guard":
        """The same guard for a tree whose base is `folder`."""
        prefix = _folded(folder) if folder else ""
        inside = (path[len(prefix) :] for path in self.paths if path.startswith(prefix))
        return Guard(self.identities, frozenset(inside))

    def covers(self, status: os.stat_result) -> bool:
        return (status.st_dev, status.st_ino) in self.identities

    def check_write(self, path: bytes, *, as_folder: bool = False) -> None:
        """Refuse a change at `path`. The way to a private path may only be made of folders."""
        folded = _folded(path.removeprefix(b"./")) if self.paths else ""
        for private in self.paths:
            if folded.startswith(private) or (not as_folder and private.startswith(folded)):
                raise PermissionError(errno.EACCES, PRIVATE)


def _folded(path: bytes | str) -> str:
    return os.fsdecode(path).casefold() + "/"


def _spellings(path: str, resolve: Callable[[str], str]) -> Iterable[str]:
    """The path with ever more of its links resolved: replacing any of them would redirect it."""
    head, tail = path, ""
    while True:
        yield os.path.join(resolve(head), tail)
        head, name = os.path.split(head)
        if not name:
            return
        tail = os.path.join(name, tail)

"""The part of a tree that a scan looks at, when that is not all of it."""

import os
from collections.abc import Iterable, Sequence

from gcsync.errors import UsageError
from gcsync.files.disk.names import ITSELF, ancestors, join, quoted, split
from gcsync.protocol.transfer import MAX_DEPTH
from gcsync.settings import AllSettings


class Scope:
    """Each of `paths` alone, each of `deep` with all below it, and the folders on their way.

    Paths start with a source's name. One that does not exist is simply not listed.
    """

    def __init__(self, paths: Iterable[bytes] = (), deep: Iterable[bytes] = ()) -> None:
        self.paths, self.deep = frozenset(paths), frozenset(deep)
        self._children: dict[bytes, set[bytes]] = {}
        for path in self.paths | self.deep:
            for step in path, *ancestors(path):
                folder, name = split(step)
                self._children.setdefault(folder, set()).add(name)

    @classmethod
    def of(cls, settings: AllSettings, tops: Sequence[bytes]) -> "Scope | None":
        """What the settings hold a transfer to, if anything."""
        if settings.named is not None:
            start = ITSELF if ITSELF in tops else b""
            named = [(join(start, plain_path(path)), path.endswith("/")) for path in settings.named]
            return cls((path for path, _ in named), (path for path, deep in named if deep))
        if settings.files_from is None or settings.as_rsync:
            return None
        return cls(
            deep=(join(top, plain_path(line)) for top in tops for line in settings.files_from)
        )

    def leads_to(self, path: bytes) -> bool:
        """Whether it is one of the paths, or on the way to one."""
        folder, name = split(path)
        return name in self._children.get(folder, ())

    def names_in(self, folder: bytes) -> list[bytes] | None:
        """The names to look for in a folder, sorted, or None for all that it holds."""
        if folder in self.deep or not self.deep.isdisjoint(ancestors(folder)):
            return None
        return sorted(self._children.get(folder, ()))


def plain_path(typed: str) -> bytes:
    """A path that starts at a source and stays in it. Raises `UsageError`."""
    steps = [step for step in os.fsencode(typed).split(b"/") if step not in (b"", b".")]
    if b".." in steps or len(steps) > MAX_DEPTH or "\0" in typed:
        raise UsageError(f"The listed path {quoted(typed)} does not lie inside the source.")
    return b"/".join(steps)

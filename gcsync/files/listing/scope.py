"""The part of a tree that a scan looks at, when that is not all of it."""

from collections.abc import Iterable

from gcsync.files.disk.names import ancestors, split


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

    def names_in(self, folder: bytes) -> list[bytes] | None:
        """The names to look for in a folder, sorted, or None for all that it holds."""
        if folder in self.deep or not self.deep.isdisjoint(ancestors(folder)):
            return None
        return sorted(self._children.get(folder, ()))

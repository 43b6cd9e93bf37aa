"""A part of a tree: what a scan looks at, what a watcher has heard of, or what a run compares."""

import functools
import os
from collections.abc import Container, Iterable, Sequence

from gcsync.errors import UsageError
from gcsync.files.disk.names import ITSELF, ancestors, join, quoted, split
from gcsync.protocol.transfer import MAX_DEPTH
from gcsync.settings import AllSettings

MOST_PATHS = 10_000  # beyond this, scanning the whole tree is cheaper than naming its parts


class Scope:
    """Each of `paths` alone, each of `deep` with all below it, and the folders on their way.

    Paths start with a source's name. One that does not exist is simply not listed. A scope never
    changes; `|` makes the union of two.
    """

    def __init__(self, paths: Iterable[bytes] = (), deep: Iterable[bytes] = ()) -> None:
        self.paths, self.deep = frozenset(paths), frozenset(deep)

    def __eq__(self, other: object) -> bool:
        return isinstance(other, Scope) and (self.paths, self.deep) == (other.paths, other.deep)

    def __hash__(self) -> int:
        return hash((self.paths, self.deep))

    def __repr__(self) -> str:
        return f"Scope(paths={sorted(self.paths)}, deep={sorted(self.deep)})"

    def __or__(self, other: "Scope") -> "Scope":
        return Scope(self.paths | other.paths, self.deep | other.deep)

    @classmethod
    def whole(cls, roots: Iterable[bytes]) -> "Scope":
        return cls(deep=roots)

    @classmethod
    def of(cls, settings: AllSettings, roots: Sequence[bytes]) -> "Scope | None":
        """What the settings hold a transfer to, if anything."""
        if settings.named is not None:
            start = ITSELF if ITSELF in roots else b""
            named = [(join(start, plain_path(path)), path.endswith("/")) for path in settings.named]
            return cls((path for path, _ in named), (path for path, deep in named if deep))
        if settings.files_from is None or not settings.behaviour.files_from_limits_the_scan:
            return None
        return cls(
            deep=(join(root, plain_path(line)) for root in roots for line in settings.files_from)
        )

    @property
    def is_empty(self) -> bool:
        return not (self.paths or self.deep)

    def covers(self, path: bytes) -> bool:
        """Whether a path is named, or lies below a deep one. Folders on the way do not count."""
        return path in self.paths or is_within(path, self.deep)

    def at_most(self, whole: "Scope") -> "Scope":
        """Return this scope, or `whole` if this one names more than `MOST_PATHS` paths."""
        return whole if len(self.paths) + len(self.deep) > MOST_PATHS else self

    def roots(self) -> set[bytes]:
        """The deep paths that lie below no other deep path."""
        return {path for path in self.deep if self.deep.isdisjoint(ancestors(path))}

    def singles(self) -> set[bytes]:
        """The entries that `roots` do not cover, with the folders on the way."""
        above = {folder for path in self.paths | self.deep for folder in ancestors(path)}
        return {path for path in self.paths | above if not is_within(path, self.deep)}

    def leads_to(self, path: bytes) -> bool:
        """Whether it is one of the paths, or on the way to one."""
        folder, name = split(path)
        return name in self._children.get(folder, ())

    def names_in(self, folder: bytes) -> list[bytes] | None:
        """The names to look for in a folder, sorted, or None for all that it holds."""
        if is_within(folder, self.deep):
            return None
        return sorted(self._children.get(folder, ()))

    @functools.cached_property
    def _children(self) -> dict[bytes, set[bytes]]:
        children: dict[bytes, set[bytes]] = {}
        for path in self.paths | self.deep:
            for step in path, *ancestors(path):
                folder, name = split(step)
                children.setdefault(folder, set()).add(name)
        return children


def is_within(path: bytes, roots: Container[bytes]) -> bool:
    """Whether a path is one of `roots`, or lies below one."""
    return path in roots or any(folder in roots for folder in ancestors(path))


def plain_path(typed: str) -> bytes:
    """A path that starts at a source and stays in it. Raises `UsageError`."""
    steps = [step for step in os.fsencode(typed).split(b"/") if step not in (b"", b".")]
    if b".." in steps or len(steps) > MAX_DEPTH or "\0" in typed:
        raise UsageError(f"The listed path {quoted(typed)} does not lie inside the source.")
    return b"/".join(steps)

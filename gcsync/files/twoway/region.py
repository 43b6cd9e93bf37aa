"""The paths that have to be compared, when it is not the whole tree."""

from collections.abc import Iterable
from dataclasses import dataclass, field

from gcsync.files.disk.names import ancestors
from gcsync.files.listing.scope import Scope
from gcsync.files.twoway.versions import is_within

MOST_PATHS = 10_000


@dataclass
class Region:
    """Each path starts with the name of a top. The folders above it belong to the region too."""

    paths: set[bytes] = field(default_factory=set)
    """Entries without what they hold."""
    deep: set[bytes] = field(default_factory=set)
    """Entries with all below them."""

    def __len__(self) -> int:
        return len(self.paths) + len(self.deep)

    def update(self, other: "Region") -> None:
        self.paths |= other.paths
        self.deep |= other.deep

    @property
    def scope(self) -> Scope:
        return Scope(self.paths, self.deep)

    def covers(self, path: bytes) -> bool:
        return path in self.paths or is_within(path, self.deep)

    def at_most(self, whole: "Region") -> "Region":
        """Itself, or the whole tree if it has grown so large that naming it is not worth it."""
        return Region.whole(whole.deep) if len(self) > MOST_PATHS else self

    def roots(self) -> set[bytes]:
        """Those of `deep` that lie below no other."""
        return {path for path in self.deep if self.deep.isdisjoint(ancestors(path))}

    def singles(self) -> set[bytes]:
        """All of the region that `roots` do not cover."""
        above = {folder for path in self.paths | self.deep for folder in ancestors(path)}
        return {path for path in self.paths | above if not is_within(path, self.deep)}

    @classmethod
    def whole(cls, tops: Iterable[bytes]) -> "Region":
        return cls(deep=set(tops))

"""What one transfer is to do, as both of its roles see it."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass, field
from typing import NamedTuple

from gcsync.files.disk.tree import Tree
from gcsync.files.listing.scan import Scanner
from gcsync.files.listing.scope import Scope
from gcsync.settings import AllSettings


class LargeDeletion(NamedTuple):
    """A deletion of most of a destination, for the user to confirm."""

    doomed: int
    total: int
    """The entries that the destination has."""
    paths: Sequence[str]
    """Some of the outermost entries that would go. A folder's path ends with a slash."""


ConfirmDelete = Callable[[LargeDeletion], bool]


@dataclass(frozen=True)
class Request:
    tops: Sequence[bytes]
    """The names under which the sources land."""
    settings: AllSettings = field(default_factory=AllSettings)
    exclude: bytes = b""
    """The lines of `settings.exclude`, which a server knows in this form only."""
    only: Scope | None = None
    confirm_delete: ConfirmDelete | None = None
    """The client's. It is called in the transfer's thread, and may take its time."""
    protected: Sequence[bytes] = ()
    """Absolute paths on the receiver's machine that are never deleted."""
    deletable: Callable[[bytes, bool], bool] = lambda path, is_folder: True

    def scanner(self, tree: Tree, on_entries: Callable[[int], None]) -> Scanner:
        return Scanner(tree, self.tops, self.exclude, self.settings, on_entries, self.only)

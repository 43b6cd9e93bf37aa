"""What one transfer is to do, as both of its roles see it."""

from collections.abc import Callable, Collection, Iterable, Sequence
from dataclasses import field
from typing import TYPE_CHECKING, NamedTuple

from gcsync.files.disk.names import ancestors, reason
from gcsync.files.disk.tree import Tree
from gcsync.files.listing.choice.chooser import DestinationChooser, SourceChooser
from gcsync.files.listing.entries import Listing
from gcsync.files.listing.filters import Rules
from gcsync.files.listing.scan import Scan, Scanner
from gcsync.files.listing.scope import Scope
from gcsync.settings import AllSettings
from gcsync.values import value

if TYPE_CHECKING:
    from gcsync.files.listing.choice.asked import Asked
    from gcsync.files.listing.choice.selection import Selection
    from gcsync.files.plan.removal import Likeness
    from gcsync.files.update.local_sources import LocalSources


class LargeDeletion(NamedTuple):
    """A deletion of most of a destination, for the user to confirm."""

    to_delete: int
    total: int
    """The entries that the destination has."""
    paths: Sequence[str]
    """Some of the outermost entries that would go. A folder's path ends with a slash."""


ConfirmDelete = Callable[[LargeDeletion], bool]


class Chosen(NamedTuple):
    """The receiver's part in one pass of a two-way sync, which has judged the folder already.

    The folder is not scanned again, and nothing that has changed since `scan` is overwritten, not
    even by another client.
    """

    scan: Scan
    paths: Collection[bytes]
    """The existing entries that may be deleted, or serve as bases under other names."""
    guess: Listing
    """A listing that is likely to resemble the sender's, so that the sender's costs few bytes."""
    exclude: bytes = b""
    """The sync's patterns. No file is built on what they hide."""
    names_equal_parts: bool = False
    """Whether `paths` has each part of a changing SQLite database that both sides have alike."""


@value
class Request:
    roots: Sequence[bytes]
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
    selection: "Selection | None" = None
    """The sources of `gcsync rsync`, on the side that has them."""
    asked: "Asked | None" = None
    """The same on the side that pulls them."""
    local: "LocalSources | None" = None
    """The sources of a local copy."""
    chosen: Chosen | None = None
    awaited: "Collection[Likeness]" = ()
    """The entries that other parts of the same run have yet to bring, or failed to bring."""

    def would_list(self, path: bytes) -> bool:
        """Whether a path that the sender does not list counts as different from the receiver's.

        What lies outside the scope of a watch does: the watch then asks again, with a wider one.
        Beside the sources, only what is excluded does, since the rest may have come by itself.
        """
        if (chosen := self.chosen) is not None:
            return chosen.names_equal_parts and path not in chosen.paths
        return b"/" in path or bool(Rules(self.exclude).verdict(path, False, by_name=True))

    def scanner(self, tree: Tree, on_entries: Callable[[int], None]) -> Scanner:
        """For the destination."""
        scope = Scope.of(self.settings, self.roots) or self.only
        scanner = Scanner(tree, self.roots, self.exclude, self.settings, on_entries, scope)
        scanner.chooser = DestinationChooser(self.settings, scope)
        return scanner

    def scan_sources(self, tree: Tree, on_entries: Callable[[int], None]) -> Scan:
        if self.selection is not None:
            return self.selection.scan(on_entries)
        scanner = self.scanner(tree, on_entries)
        if self.settings.sqlite:
            from gcsync.files.sqlite.snapshots import scan_with_snapshots

            scan = scan_with_snapshots(scanner)
        else:
            scanner.chooser = SourceChooser(self.settings)
            scan = scanner.run()
        if self.settings.files_from is not None and scanner.only is not None:
            _note_missing(tree, scan, scanner.only.deep)
        return scan


def _note_missing(tree: Tree, scan: Scan, paths: Iterable[bytes]) -> None:
    """A path that the user listed must exist. Nothing near it is deleted in its stead."""
    listing = scan.listing
    for path in sorted(paths):
        try:
            tree.status(path)
        except OSError as error:
            scan.failures[path] = reason(error)
            for index in map(listing.find, ancestors(path)):
                if index is not None and index in listing.folders:
                    listing.incomplete.add(index)
                    break

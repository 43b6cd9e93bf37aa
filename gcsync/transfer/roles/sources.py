"""The sender's side of the disk: its listed sources, and the contents of their files."""

import contextlib
import os
import stat
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field

from gcsync.files.disk.names import quoted
from gcsync.files.disk.tree import Tree
from gcsync.files.ledger import Outcome
from gcsync.files.listing.entries import LINK
from gcsync.files.listing.git_index import tracked_but_ignored
from gcsync.files.listing.growth import hash_recent_files
from gcsync.files.listing.reader import FileReader, Piece
from gcsync.files.listing.scan import Scan
from gcsync.transfer.roles.request import Request
from gcsync.transfer.session import Session


@dataclass(frozen=True)
class Sources:
    tree: Tree
    scan: Scan
    hashes: Mapping[int, bytes] = field(default_factory=dict)
    """Of the files that may grow meanwhile."""

    @classmethod
    def listed(cls, session: Session, tree: Tree, request: Request) -> "Sources":
        """Scan `tree`, and record what could not be listed."""
        scan = request.scan_sources(tree, session.on_entries)
        scan.skipped.update(scan.spared)
        session.ledger.add_all(Outcome.FAILED, scan.failures)
        session.ledger.add_all(Outcome.SKIPPED, scan.skipped)
        if request.settings.gitignore:
            tracked = tracked_but_ignored(tree, scan, request.exclude)
            session.ledger.add_all(Outcome.SKIPPED, tracked)
        if request.settings.behaviour.guards_folder_links:
            _point_out_links(session, tree, scan)
        wanted = not request.settings.dry_run
        return cls(tree, scan, hash_recent_files(tree, scan, session.tick) if wanted else {})

    def read(self, session: Session, entries: Sequence[int]) -> FileReader:
        listing, hashes = self.scan.listing, self.hashes
        pieces = [Piece.of(listing, index, hashes.get(index, b"")) for index in entries]
        return FileReader(self.tree, pieces, session.tick)


def _point_out_links(session: Session, tree: Tree, scan: Scan) -> None:
    listing = scan.listing
    for name in (listing.names[top] for top in listing.tops if listing.kind(top) == LINK):
        with contextlib.suppress(OSError):
            folder, spelling = tree.locate(name)
            if stat.S_ISDIR(os.stat(spelling, dir_fd=folder).st_mode):
                session.link.notify(
                    f"The source {quoted(name)} is a symlink to a folder, and travels as a link: "
                    "for the folder's contents, add /. to its path."
                )

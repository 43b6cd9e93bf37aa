"""The sender's side of the disk: its listed sources, and the contents of their files."""

import contextlib
import os
import stat
from collections.abc import Iterable, Mapping, Sequence
from dataclasses import field

from gcsync.files.disk.names import CHANGED, quoted, split
from gcsync.files.disk.tree import Tree
from gcsync.files.ledger import Outcome
from gcsync.files.listing.entries import FILE, LINK
from gcsync.files.listing.git_index import tracked_but_ignored
from gcsync.files.listing.growth import hash_recent_files
from gcsync.files.listing.reader import FileReader, Piece
from gcsync.files.listing.scan import Scan
from gcsync.files.sqlite.format import WAL, head_of, holds_changes, is_database, may_be_database
from gcsync.transfer.roles.request import Request
from gcsync.transfer.session import LARGE_RUN_BYTES, Session
from gcsync.values import value


@value
class Sources:
    tree: Tree
    scan: Scan
    hashes: Mapping[int, bytes] = field(default_factory=dict)
    """Of the files that may grow meanwhile."""
    advises_on_databases: bool = False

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
        advises = request.selection is None and not request.settings.sqlite
        if advises:
            _point_out_logs(session, tree, scan)
        wanted = not request.settings.dry_run
        hashes = hash_recent_files(tree, scan, session.tick) if wanted else {}
        return cls(tree, scan, hashes, advises)

    def read(self, session: Session, entries: Sequence[int]) -> FileReader:
        listing, hashes = self.scan.listing, self.hashes
        pieces = [Piece.of(listing, index, hashes.get(index, b"")) for index in entries]
        kind = _AdvisingReader if self.advises_on_databases else FileReader
        reader, sizes = kind(self.tree, pieces, session.tick), [one.data_size for one in pieces]
        largest = max(sizes, default=0)
        if session.link.may_withdraw and largest > max(reader.size // 2, LARGE_RUN_BYTES):
            session.check_now_and_then(lambda: reader.check_not_gone(sizes.index(largest)))
        return reader


class _AdvisingReader(FileReader):
    def failures(self, indices: Iterable[int]) -> dict[int, str]:
        found = super().failures(indices)
        with self._lock:
            for index, why in found.items():
                if why == CHANGED and is_database(self._tree, self.pieces[index].path):
                    found[index] += "; --sqlite sends a snapshot of a database that is in use"
        return found


def _point_out_logs(session: Session, tree: Tree, scan: Scan) -> None:
    """Tell of the SQLite databases whose latest rows are in a write-ahead log."""
    listing = scan.listing
    for index, root in zip(listing.roots, listing.names, strict=False):
        is_file = listing.kind(index) == FILE and root not in tree.stand_ins
        if is_file and may_be_database(listing.sizes[index]) and _has_log(tree, root):
            log = quoted(split(tree.aliases.get(root, root))[1] + WAL)
            session.link.warn(
                f"{quoted(root)} is a SQLite database whose latest rows may be in {log}, and so "
                "missing from the copy: --sqlite sends a whole snapshot."
            )
    paths = [path for path, _ in scan.excluded if path.endswith(WAL)]
    if WAL + b"/" in b"/".join(listing.names) + b"/":  # which is quick, even for a million names
        paths += (listing.path(i) for i, name in enumerate(listing.names) if name.endswith(WAL))
    logs = (path for path in paths if b"/" in path and listing.find(path[: -len(WAL)]) is not None)
    if live := [log for log in logs if holds_changes(head_of(tree, log))]:
        others = f" and {len(live) - 1:,} more such files" if len(live) > 1 else ""
        session.link.notify(
            f"A SQLite database keeps its latest rows in {quoted(live[0])}{others}. A copy that "
            "is made while it is in use may not be whole: --sqlite sends a snapshot."
        )


def _has_log(tree: Tree, root: bytes) -> bool:
    """The log lies beside the source, under the source's real name."""
    with tree.clone() as beside:
        beside.aliases = {root: tree.aliases.get(root, root) + WAL}
        return holds_changes(head_of(beside, root))


def _point_out_links(session: Session, tree: Tree, scan: Scan) -> None:
    listing = scan.listing
    for name in (listing.names[root] for root in listing.roots if listing.kind(root) == LINK):
        with contextlib.suppress(OSError):
            folder, spelling = tree.locate(name)
            if stat.S_ISDIR(os.stat(spelling, dir_fd=folder).st_mode):
                session.link.notify(
                    f"The source {quoted(name)} is a symlink to a folder, and travels as a link: "
                    "for the folder's contents, add --copy-links, or /. to a local path."
                )

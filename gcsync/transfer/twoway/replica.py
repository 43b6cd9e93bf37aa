"""One side's folder in a two-way sync. Client and server do the same things to theirs.

A sync changes a disk only through the receiver of a push, which is given the sync's own scan. So it
touches nothing that has changed since the sync looked at it.
"""

import contextlib
import dataclasses
import os
import re
import threading
from collections.abc import Callable, Collection, Container, Iterable, Mapping, Sequence

from gcsync.errors import FileError, UsageError
from gcsync.files.disk.names import ancestors, join, quoted, reason, split
from gcsync.files.disk.partials import MARK_FILE, Partial
from gcsync.files.execute.actions import Effect
from gcsync.files.ledger import Ledger, Outcome
from gcsync.files.listing.entries import FOLDER, LINK
from gcsync.files.listing.git_index import tracked_but_ignored
from gcsync.files.listing.scan import Scan
from gcsync.files.listing.scope import Scope
from gcsync.files.plan.operations import (
    NONE,
    Discard,
    Move,
    Operation,
    Place,
    RenameCase,
    SetMark,
    Stamp,
)
from gcsync.files.sqlite.format import logs_with_changes, may_be_database
from gcsync.files.sqlite.guard import must_keep_its_name
from gcsync.files.state_folder import state_folder
from gcsync.files.twoway.exclusion import SyncChooser, ignore_file_names, ignore_files_in_use
from gcsync.files.twoway.observation import Observation
from gcsync.files.twoway.picking import hash_growing_files, pick
from gcsync.files.twoway.versions import UNKNOWN, version_at
from gcsync.files.twoway.view import Viewer
from gcsync.files.update import sent_links
from gcsync.files.update.apart import apply_apart
from gcsync.files.update.destination import Destination
from gcsync.net.local import LocalChannel
from gcsync.net.store import config_folder
from gcsync.settings import AllSettings
from gcsync.transfer.roles.receiving import receive
from gcsync.transfer.roles.request import Chosen, Request
from gcsync.transfer.roles.sending import send
from gcsync.transfer.roles.sources import Sources
from gcsync.transfer.session import Session

SHARED_SETTINGS = frozenset({"backup", "backup_dir", "suffix", "gitignore", "modes"})
"""Those beyond the fields of `Sync` that apply to a sync, and so to both sides."""

_UNSETTLED = (
    "both sides changed this SQLite database, and one has it open or holds changes in a log: close "
    "it there, or open and close it, and the next run keeps both versions"
)

# Between two local folders both sides are threads, and two scans at once fight over the GIL.
_scanning = threading.Lock()


class Confirmations(Ledger):
    """Keeps the changed paths apart from the records, which a server would send."""

    def __init__(self) -> None:
        super().__init__(itemize=True)
        self._changed: set[bytes] = set()

    def add(self, outcome: Outcome, path: bytes, why: str = "") -> None:
        if outcome >= Outcome.FAILED:
            super().add(outcome, path, why)
        else:
            self.counts[outcome] += 1
            self._changed.add(path.removesuffix(b"/"))

    def done(self) -> set[bytes]:
        """A folder may have been made, and then have failed to get its mode."""
        return self._changed - {path for _, path, _ in self.records}


def check_not_sent(folder: bytes) -> None:
    """A symlink that a peer has put in the folder's place could lead anywhere."""
    if sent_links.is_remembered(folder):
        raise FileError(
            f"{quoted(folder)} is a symlink that came from a transfer, so it is not followed: "
            "remove it, or name the folder that it points to."
        )


@dataclasses.dataclass
class Replica:
    """`place` is the folder's real path, and `open_destination` opens the folder that holds it.

    Each method gives the session a new ledger, which then has the problems that it met.
    """

    session: Session
    place: bytes
    open_destination: Callable[[], Destination]
    settings: AllSettings
    exclude: bytes
    pair: bytes
    """The id of the pair in the marks."""
    peer_is_current: bool
    """Whether the peer has the capability MARKS, and so reads a folder as this release does."""
    scan: Scan = dataclasses.field(init=False)
    view: Observation = dataclasses.field(init=False)
    _abandoned: dict[bytes, Partial] = dataclasses.field(default_factory=dict)
    _has_failed: bool = False

    @property
    def root(self) -> bytes:
        return split(self.place)[1]

    @property
    def ignore_files(self) -> frozenset[bytes]:
        return ignore_file_names(self.settings.gitignore)

    def look(self, scope: Scope) -> Observation:
        session, settings, ledger = self.session, self.settings, self._new_ledger()
        with self.open_destination() as destination:
            self._check_backups(destination)
            tree, own = destination.tree, self._own_folders(destination)
            patterns = [self.exclude, *(_pattern(path[len(self.root) :]) for path in own)]
            whole = self.root in scope.deep
            request = Request([self.root], settings, b"\n".join(patterns), None if whole else scope)
            scanner = request.scanner(tree, session.on_entries)
            if self.peer_is_current or not session.is_server:
                scanner.chooser = SyncChooser()
            is_local = isinstance(session.link.channel, LocalChannel)
            with _scanning if is_local else contextlib.nullcontext():
                scan = self.scan = destination.scan(scanner)
            viewer = Viewer(tree, self.place, session.tick, self._try_mark)
            viewer.trusts_stamps, viewer.dry_run = not settings.checksum, settings.dry_run
            viewer.reads_git_indexes = self.peer_is_current
            self.view = viewer.run(scan, whole, own)
            if settings.gitignore:
                ledger.add_all(Outcome.SKIPPED, tracked_but_ignored(tree, scan, request.exclude))
        for partial in scan.partials:
            if partial.abandoned and not partial.live and split(partial.path)[0]:
                self._abandoned[partial.path] = partial
        ledger.add_all(Outcome.FAILED, scan.failures)
        ledger.add_all(Outcome.SKIPPED, scan.skipped)
        return self.view

    def step_aside(self, names: Mapping[bytes, bytes]) -> set[bytes]:
        """Rename the versions that lose their names in conflicts, whatever they hold by now."""
        ledger = self._new_ledger()
        with self.open_destination() as destination:
            held = {old: _UNSETTLED for old in names if must_keep_its_name(destination.tree, old)}
        ledger.add_all(Outcome.FAILED, held)
        names = {old: new for old, new in names.items() if old not in held}
        moves = [Move(NONE, Place.at(new), Place.at(old), None) for old, new in names.items()]
        for old, effect in zip(names, self._apply(moves), strict=True):
            if effect.error is None:
                ledger.add(Outcome.UPDATED, old)
            else:
                why = f"it is in conflict, and cannot be renamed: {reason(effect.error)}"
                ledger.add(Outcome.FAILED, old, why)
        return ledger.done()

    def respell(self, names: Mapping[bytes, bytes]) -> set[bytes]:
        """This fails on a disk that tells the names apart, and the usual steps do the work."""
        renames = [RenameCase(NONE, Place.at(new), split(old)[1]) for old, new in names.items()]
        return {old for old, it in zip(names, self._apply(renames), strict=True) if not it.error}

    def move(self, names: Mapping[bytes, bytes]) -> set[bytes]:
        """Move folders. One with an excluded entry stays, since a pattern may name its place."""
        scan, listing = self.scan, self.scan.listing
        unlisted = (scan.holding | listing.incomplete) & listing.folders.keys()
        inner = [*(listing.folders[index].path for index in unlisted), *scan.mounts]
        staying = {step for path in inner for step in (path, *ancestors(path))}
        names = {old: new for old, new in names.items() if old not in staying}
        if self.settings.backup or not names:
            return set()
        links = [
            (listing.path(i), to) for i, to in listing.notes.items() if listing.kind(i) == LINK
        ]
        with self.open_destination() as destination, contextlib.suppress(OSError):
            sent_links.remember(
                (destination.served or destination.real_path_of(names[old] + path[len(old) :]), to)
                for path, to in links
                for old in filter(names.__contains__, ancestors(path))
            )
        any_folder = Stamp(FOLDER, 0, 0)
        moves = [Move(NONE, Place.at(new), Place.at(old), any_folder) for old, new in names.items()]
        return {old for old, it in zip(names, self._apply(moves), strict=True) if not it.error}

    def mark(self, folders: Collection[bytes], count: int) -> set[bytes]:
        """Return the folders that were marked. Any other is known by its identity alone."""
        places = (Place.at(join(folder, MARK_FILE)) for folder in folders)
        effects = self._apply([SetMark(NONE, place, self.pair, count) for place in places])
        return {folder for folder, it in zip(folders, effects, strict=True) if not it.error}

    def send(self, modes: Mapping[bytes, int]) -> None:
        """Offer these entries of the last look, each with the given mode unless that is 0."""
        self._new_ledger()
        with self.open_destination() as destination:
            tree, picked = destination.tree, pick(self.scan, modes)
            hashes = hash_growing_files(tree, picked, self.view.listing, self.session.tick)
            request = Request([self.root], self.settings)
            send(self.session, tree, request, Sources(tree, picked, hashes))

    def receive(self, paths: Collection[bytes], to_delete: Collection[bytes]) -> set[bytes]:
        """`paths` are my entries that may be replaced or serve as bases. Return what changed."""
        ledger, scan = self._new_ledger(), self.scan
        settings = dataclasses.replace(
            self.settings,
            checksum=True,  # what is offered is known to differ, whatever its size and time
            delete=bool(to_delete),
            max_delete=None,
            folder_times=False,
            link_times=False,
            two_way=True,
        )
        in_use = ignore_files_in_use(scan.listing, scan.excluded, to_delete, self.ignore_files)
        names_parts = self.peer_is_current or not self.session.is_server
        held = self._bound_to_logs(to_delete, paths) if names_parts else {}
        ledger.add_all(Outcome.FAILED, held)
        kept, guess = in_use | held.keys(), pick(scan, dict.fromkeys(paths, 0)).listing
        request = Request(
            [self.root],
            settings,
            deletable=lambda path, is_folder: path in to_delete and path not in kept,
            chosen=Chosen(scan, paths, guess, self.exclude, names_parts),
        )
        with self.open_destination() as destination:
            receive(self.session, destination, request)
        self._has_failed |= bool(ledger.records)
        return ledger.done()

    def finish(self) -> None:
        """Remove the partial files that transfers have abandoned, unless a failure needs them."""
        found = self._abandoned
        discards = [
            Discard(NONE, Place.at(path), Stamp.of(it.status)) for path, it in found.items()
        ]
        if discards and not (self.settings.dry_run or self._has_failed):
            with self.open_destination() as destination:  # the peer may have hung up by now
                apply_apart(destination, discards, check=lambda: None)

    def _bound_to_logs(self, paths: Iterable[bytes], judged: Container[bytes]) -> dict[bytes, str]:
        """Return the SQLite databases that must keep their names, and why.

        A log that is not among the `judged` paths may hold edits that the sync has not seen.
        """
        sizes = ((path, (version_at(self.view.listing, path) or UNKNOWN).size) for path in paths)
        if not (candidates := [path for path, size in sizes if may_be_database(size)]):
            return {}
        with self.open_destination() as destination:
            return {
                path: f"{quoted(split(log)[1])} holds changes to this SQLite database: open and "
                "close the database on that side, and the next run keeps them"
                for path in candidates
                for log in logs_with_changes(destination.tree, path)
                if log not in judged
            }

    def _try_mark(self, folder: bytes) -> None:
        self.mark([folder], 0)

    def _apply(self, operations: Sequence[Operation]) -> list[Effect]:
        if not operations:
            return []
        with self.open_destination() as destination:
            effects = apply_apart(destination, operations, self.session.link.check_strictly)
        return [effects[operation] for operation in operations]

    def _new_ledger(self) -> Confirmations:
        self.session.ledger = ledger = Confirmations()
        return ledger

    def _check_backups(self, destination: Destination) -> None:
        folder = os.fsencode(self.settings.backup_dir or "")
        if folder and destination.spellings(folder)[0] == self.root:
            raise UsageError(
                f"--backup-dir {quoted(folder)} is the synced folder itself, where backups would "
                "mix with its files: choose a folder inside it, or beside it."
            )

    def _own_folders(self, destination: Destination) -> list[bytes]:
        """The keys, the state and the backups, where they lie inside the folder."""
        folders = (
            [*map(os.fsencode, (config_folder(), state_folder()))] if destination.trusted else []
        )
        folders += [os.fsencode(self.settings.backup_dir)] if self.settings.backup_dir else []
        paths = (destination.spellings(folder)[0] for folder in folders)
        return [path for path in paths if path.startswith(self.root + b"/")]


def _pattern(path: bytes) -> bytes:
    return re.sub(rb"[*?\[\\ ]", rb"\\\g<0>", path).replace(b"\n", b"?")

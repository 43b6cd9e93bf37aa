"""One side's folder in a two-way sync. Client and server do the same things to theirs.

A sync changes a disk only through the receiver of a push, which is given the sync's own scan. So it
touches nothing that has changed since the sync looked at it.
"""

import dataclasses
import os
import re
from collections.abc import Callable, Collection, Mapping

from gcsync.errors import UsageError
from gcsync.files.disk.names import ancestors, join, quoted, reason, split
from gcsync.files.ledger import Ledger, Outcome
from gcsync.files.listing.filters import IGNORE_FILE
from gcsync.files.listing.scan import GIT_IGNORE_FILE
from gcsync.files.listing.scope import Scope
from gcsync.files.plan.operations import NONE, Move, Place
from gcsync.files.state_folder import state_folder
from gcsync.files.twoway.picking import pick
from gcsync.files.twoway.versions import UNKNOWN, is_folder
from gcsync.files.twoway.view import FolderView, Viewer
from gcsync.files.update.apart import apply_apart
from gcsync.files.update.destination import Destination
from gcsync.net.store import config_folder
from gcsync.settings import AllSettings
from gcsync.transfer.roles.receiving import receive
from gcsync.transfer.roles.request import Chosen, Request
from gcsync.transfer.roles.sending import send
from gcsync.transfer.session import Session

SHARED_SETTINGS = frozenset({"backup", "backup_dir", "suffix", "gitignore", "modes"})
"""Those beyond the fields of `Sync` that apply to a sync, and so to both sides."""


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
    view: FolderView = dataclasses.field(init=False)

    @property
    def top(self) -> bytes:
        return split(self.place)[1]

    def look(self, scope: Scope) -> FolderView:
        session, settings, ledger = self.session, self.settings, self._new_ledger()
        with self.open_destination() as destination:
            self._check_backups(destination)
            own = self._own_folders(destination)
            patterns = [self.exclude, *(_pattern(path[len(self.top) :]) for path in own)]
            request = Request([self.top], settings, b"\n".join(patterns), scope)
            scan = destination.scan(request.scanner(destination.tree, session.on_entries))
            trusts_stamps = not settings.checksum
            viewer = Viewer(
                destination.tree, self.place, session.tick, trusts_stamps, settings.dry_run
            )
            self.view = viewer.run(scan, scope)
        tree = self.view.tree
        tree.update((path, UNKNOWN) for path in own if is_folder(tree.get(split(path)[0])))
        self.view.keeps_modes &= settings.modes
        ledger.add_all(Outcome.FAILED, scan.failures)
        ledger.add_all(Outcome.SKIPPED, scan.skipped)
        return self.view

    def step_aside(self, names: Mapping[bytes, bytes]) -> set[bytes]:
        """Rename the versions that lose their names in conflicts, whatever they hold by now."""
        ledger = self._new_ledger()
        moves = [Move(NONE, Place.at(new), Place.at(old), None) for old, new in names.items()]
        with self.open_destination() as destination:
            effects = apply_apart(destination, moves, self.session.link.check_strictly)
        for move in moves:
            if (error := effects[move].error) is None:
                ledger.add(Outcome.UPDATED, move.source.path)
            else:
                why = f"it is in conflict, and cannot be renamed: {reason(error)}"
                ledger.add(Outcome.FAILED, move.source.path, why)
        return ledger.done()

    def send(self, modes: Mapping[bytes, int]) -> None:
        """Offer these entries of the last look, each with the given mode unless that is 0."""
        self._new_ledger()
        with self.open_destination() as destination:
            request = Request([self.top], self.settings)
            send(self.session, destination.tree, request, pick(self.view.scan, modes))

    def receive(self, paths: Collection[bytes], doomed: Collection[bytes]) -> set[bytes]:
        """`paths` are my entries that may be replaced or serve as bases. Return what changed."""
        ledger = self._new_ledger()
        settings = dataclasses.replace(
            self.settings,
            checksum=True,  # what is offered is known to differ, whatever its size and time
            delete=bool(doomed),
            max_delete=None,
            folder_times=False,
            link_times=False,
            two_way=True,
        )
        going = set(doomed) - self._rules_still_needed(doomed)
        guess = pick(self.view.scan, dict.fromkeys(paths, 0)).listing
        request = Request(
            [self.top],
            settings,
            deletable=lambda path, is_folder: path in going,
            chosen=Chosen(self.view.scan, paths, guess, self.exclude),
        )
        with self.open_destination() as destination:
            receive(self.session, destination, request)
        return ledger.done()

    def _rules_still_needed(self, doomed: Collection[bytes]) -> set[bytes]:
        """A folder that stays for its excluded entries keeps its ignore files, lest those flow."""
        names = [IGNORE_FILE, *[GIT_IGNORE_FILE] * self.settings.gitignore]
        holding = {folder for path, _ in self.view.scan.excluded for folder in ancestors(path)}
        return {join(folder, name) for folder in holding.intersection(doomed) for name in names}

    def _new_ledger(self) -> Confirmations:
        self.session.ledger = ledger = Confirmations()
        return ledger

    def _check_backups(self, destination: Destination) -> None:
        folder = os.fsencode(self.settings.backup_dir or "")
        if folder and destination.spellings(folder)[0] == self.top:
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
        return [path for path in paths if path.startswith(self.top + b"/")]


def _pattern(path: bytes) -> bytes:
    return re.sub(rb"[*?\[\\ ]", rb"\\\g<0>", path).replace(b"\n", b"?")

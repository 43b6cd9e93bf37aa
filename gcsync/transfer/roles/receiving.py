"""The role of the side that is brought up to date: the server in a push, the client in a pull.

It scans its own tree, gets the sender's listing, and makes a plan. Then it makes the folders, gets
the files a batch at a time, makes those that it has under other names, and deletes last of all.
"""

import contextlib
import functools
import os
import time

from gcsync.engine import MAX_BIT_UNIT_BYTES, MAX_FILES
from gcsync.errors import FileError
from gcsync.files.install import rivals, room
from gcsync.files.install.backups import Backups
from gcsync.files.install.batch import Batch
from gcsync.files.install.destination import Destination
from gcsync.files.install.folders import make_folders
from gcsync.files.install.landing import Landing
from gcsync.files.install.removal import Remover
from gcsync.files.install.shared_files import link_from_snapshots, make_followers, open_snapshots
from gcsync.files.install.site import Site
from gcsync.files.listing.entries import ABSENT, numbers
from gcsync.files.listing.scan import Scan
from gcsync.files.plan.changes import ChangePlan
from gcsync.files.reuse.bases import Bases
from gcsync.files.reuse.holes import comparable
from gcsync.files.reuse.neighbours import Neighbours
from gcsync.transfer.roles.planning import Planner
from gcsync.transfer.roles.preview import preview
from gcsync.transfer.roles.request import Request
from gcsync.transfer.roles.suppliers import PeerSupplier, Supplier
from gcsync.transfer.session import Session

BATCH_BYTES = 1 << 30
_NAP_SECONDS = 0.05


@rivals.receiving()
def receive(
    session: Session,
    landing: Landing,
    request: Request,
    supplier: Supplier | None = None,
    own_scan: Scan | None = None,
) -> None:
    """Make the landing's entries equal to the sender's, and tell it when they are on disk.

    With `own_scan` the caller has judged the destination as that shows it. So it is not scanned
    again, and nothing that has changed since is overwritten, not even by another client.
    """
    settings, supplier = request.settings, supplier or PeerSupplier(session, request)
    for folder in settings.link_dest:
        landing.check_beside(os.fsencode(folder))
    if settings.backup_dir is not None:
        landing.check_backup_folder(os.fsencode(settings.backup_dir), settings.backup_suffix)
    planner = Planner(session, landing, request, supplier)
    scan = own_scan or planner.scan()
    with supplier.listing(scan.listing) as theirs:
        session.on_listing(theirs)
        plan = planner.plan(planner.compare(theirs, scan, may_scan_again=own_scan is None))
        if settings.dry_run:
            if settings.details:
                scanner = request.scanner(landing.tree, lambda count: session.tick())
                open_snapshots(landing, plan, scanner, session.link.notify)
            preview(session, landing.tree, plan, supplier)
        else:
            _Work(session, landing, request, supplier).carry_out(plan, last_wins=own_scan is None)
    supplier.finish()


class _Work:
    def __init__(
        self, session: Session, landing: Landing, request: Request, supplier: Supplier
    ) -> None:
        self._session, self._landing, self._supplier = session, landing, supplier
        self._request, self._settings = request, request.settings
        self._bits = request.settings.unit == "bit" and supplier.by_delta

    def carry_out(self, plan: ChangePlan, last_wins: bool) -> None:
        session, landing, link = self._session, self._landing, self._session.link
        tree = landing.make()
        scanner = self._request.scanner(tree, lambda count: session.tick())
        snapshots = open_snapshots(landing, plan, scanner, link.notify)
        check = link.check_strictly
        with Site(tree, plan, landing.permissions, session.ledger, check, link.notify) as site:
            remover = Remover(site, self._backups(site), last_wins)
            destination = Destination(site, remover)
            try:
                destination.start()
                # A server may learn about any file that it helps to rebuild, so a client offers
                # none that lies outside what it pulls.
                names = landing.names if session.is_server and not self._bits else ()
                resumed, nearby = destination.leftovers.resumed, Neighbours(tree, names, plan)
                alike = functools.partial(comparable, tree, plan.comparison, session.tick)
                bases = Bases(plan, resumed, nearby, snapshots, remover.doomed, alike)
                remover.origins_of = bases.likely_origins
                for folders, files in room.stages(destination, bases.renames):
                    make_folders(site, remover, folders)
                    files = link_from_snapshots(
                        destination, snapshots, list(filter(site.admit, files))
                    )
                    self._get_files(destination, bases, files)
                make_followers(destination, snapshots)
                destination.finish()
            except FileError:
                with contextlib.suppress(FileError):
                    remover.put_back()
                raise

    def _backups(self, site: Site) -> Backups | None:
        if self._settings.backup_dir is not None:
            return Backups(site, *self._landing.beside(os.fsencode(self._settings.backup_dir)))
        return Backups(site) if self._settings.backup else None

    def _get_files(self, destination: Destination, bases: Bases, files: list[int]) -> None:
        comparison, theirs = destination.site.comparison, destination.site.theirs
        self._wait_until(comparison.clocks.settled_at(numbers(theirs.times)[files]))
        # An empty file that takes the place of something is asked for too: the sender then checks
        # that it was not listed just as a program had emptied it to write it again.
        asked = [
            i for i in files if theirs.data_size(i) or comparison.counterpart_kind(i) != ABSENT
        ]
        later_bytes = sum(map(theirs.data_size, asked))
        most_bytes = MAX_BIT_UNIT_BYTES if self._bits else BATCH_BYTES
        lay_out = bases.widely if self._supplier.by_delta else bases.narrowly
        for whole in room.batches(comparison, asked, MAX_FILES, most_bytes):
            beyond = later_bytes - sum(map(theirs.data_size, whole))
            for entries in room.fitting(destination, whole, beyond, bases.tighten):
                layout = bases.in_place(entries) if self._bits else lay_out(entries)
                layout.relocate(destination.site.moved)
                with Batch(destination, entries, layout) as batch:
                    later_bytes -= sum(batch.sizes)
                    self._session.on_batch(batch.target.pieces, later_bytes)
                    dropped = self._supplier.fetch(batch, later_bytes)
                    if not later_bytes:
                        self._session.enter("finishing")
                    batch.install(dropped)
        self._session.enter("finishing")
        empty = sorted(set(files).difference(asked))
        for entries in room.batches(comparison, empty, MAX_FILES, most_bytes):
            with Batch(destination, entries, bases.in_place(entries)) as batch:
                batch.install({})

    def _wait_until(self, moment: int) -> None:
        while (left := (moment - time.time_ns()) / 1e9) > 0:
            time.sleep(min(left, _NAP_SECONDS))
            self._session.tick()

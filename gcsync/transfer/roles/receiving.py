"""The role of the side that is brought up to date: the server in a push, the client in a pull.

It scans its own tree, gets the sender's listing, and has a plan made. Then it runs the plan, and
fetches the contents of files a batch at a time. Local copies, each pass of a two-way sync and each
exchange of a watch come through here too.
"""

import contextlib
import functools
import itertools
import os
import time
from collections.abc import Iterable, Mapping, Sequence

from gcsync.engine import MAX_BIT_UNIT_BYTES, MAX_FILES
from gcsync.errors import FileError
from gcsync.files.disk.names import quoted, reason
from gcsync.files.execute import concurrency
from gcsync.files.execute.backups import BackupFolder
from gcsync.files.execute.executor import DryRunExecutor, Executor
from gcsync.files.listing.entries import ABSENT, LINK, numbers
from gcsync.files.listing.reader import FileReader
from gcsync.files.plan.backups import BackupNames
from gcsync.files.plan.changes import Plan
from gcsync.files.plan.hard_links import are_linked_already
from gcsync.files.plan.operations import NONE, Staged
from gcsync.files.plan.removal import Likeness, Needs
from gcsync.files.reuse.bases import Bases
from gcsync.files.reuse.holes import comparable
from gcsync.files.reuse.neighbours import Neighbours
from gcsync.files.reuse.snapshots import Snapshots
from gcsync.files.update import room, sent_links, shared_files
from gcsync.files.update.batch import Batch
from gcsync.files.update.destination import Destination
from gcsync.files.update.destination_rules import DestinationRules
from gcsync.files.update.report import Report, refusal_notice
from gcsync.files.update.run import Run
from gcsync.files.update.source_removal import Arrivals
from gcsync.transfer.roles.choosing import BaseChooser
from gcsync.transfer.roles.planning import Preparation
from gcsync.transfer.roles.request import Request
from gcsync.transfer.roles.suppliers import PeerSupplier, Supplier
from gcsync.transfer.session import Session

BATCH_BYTES = 1 << 30
_BASES_NAMED_UNASKED = 10
_NAP_SECONDS = 0.05


@concurrency.receiving()
def receive(
    session: Session, destination: Destination, request: Request, supplier: Supplier | None = None
) -> frozenset[Likeness]:
    """Make the destination's entries equal to the sender's, and tell it when they are on disk.

    Return the entries that did not arrive, for `Request.awaited` in a later part of the same run.
    """
    settings, supplier = request.settings, supplier or PeerSupplier(session, request)
    for folder in filter(None, (*settings.link_dest, settings.basis, settings.temp_dir)):
        destination.check_beside(os.fsencode(folder))
    if settings.backup_dir is not None:
        destination.check_backup_folder(os.fsencode(settings.backup_dir), settings.backup_suffix)
    preparation = Preparation(session, destination, request, supplier)
    scan = preparation.scan()
    with contextlib.ExitStack() as held:
        with session.sharing_the_listing():
            guess = request.chosen.guess if request.chosen else scan.listing
            source = held.enter_context(supplier.listing(guess))
        session.on_listing(source)
        plan = preparation.plan(source, scan)
        needs = Needs(plan, request.awaited)
        run = _Reception(session, destination, request, supplier).carry_out(plan, needs)
    supplier.finish()
    if settings.remove_sources:
        arrivals = Arrivals() if settings.dry_run else Arrivals.of(run, destination.real_path_of)
        supplier.release(arrivals)
    return needs.likenesses()


class _Reception:
    def __init__(
        self, session: Session, destination: Destination, request: Request, supplier: Supplier
    ) -> None:
        self._session, self._destination, self._supplier = session, destination, supplier
        self._request, self._settings = request, request.settings
        self._bits = request.settings.unit == "bit" and supplier.by_delta
        self._chooser: BaseChooser | None = None

    def carry_out(self, plan: Plan, needs: Needs) -> Run:
        session, destination, notify = self._session, self._destination, self._session.link.notify
        if not self._settings.dry_run:
            self._remember_symlinks(plan)
            destination.make()
        scanner = self._request.scanner(destination.tree, lambda count: session.tick())
        snapshots = shared_files.open_snapshots(destination, plan, scanner, session.link.warn)
        report = Report(session.ledger, plan.comparison, snapshots.comparisons)
        report.skipped(plan.left_alone)
        with self._executor(plan) as executor:
            would_list = self._request.would_list if destination.exists else None
            run = Run(destination.tree, plan, needs, executor, report, would_list)
            try:
                run.start()
                shared_files.leave_out_specials(run, snapshots)
                bases = self._bases(run, snapshots)
                if self._settings.dry_run:
                    self._compare_files(run, snapshots)
                else:
                    self._get_files(run, bases, snapshots)
                if withheld := run.finish(bases.likely_origins, lambda: self._newly_protected(run)):
                    notify(
                        f"Kept {withheld:,} of the entries to delete, since they may be the only "
                        "copies here of some that failed."
                    )
                for old, why in itertools.islice(run.databases.kept.items(), 1):
                    notify(f"Kept {quoted(plan.existing.path(old))}: {why}.")
            except FileError:
                run.abort()
                raise
            finally:
                if executor.refused:
                    notify(refusal_notice(executor.refused))
        return run

    def _newly_protected(self, run: Run) -> Iterable[int]:
        if not self._settings.delete_after:
            return ()
        rules = DestinationRules(self._destination, self._settings, self._session.ledger)
        return rules.protected_among(run.plan.existing, run.to_delete)

    def _executor(self, plan: Plan) -> Executor:
        destination, settings, backups = self._destination, self._settings, None
        tools = (
            destination.tree,
            destination.permissions,
            settings,
            self._session.link.check_strictly,
        )
        if settings.dry_run:
            return DryRunExecutor(*tools)
        if settings.backup_dir is not None:
            typed = os.fsencode(settings.backup_dir)
            names = BackupNames(plan.comparison, plan.to_delete, destination.paths_from(typed))
            backups = BackupFolder(names, *destination.beside(typed))
        elif settings.backup:
            backups = BackupFolder(BackupNames(plan.comparison, plan.to_delete, None))
        temp = None if settings.temp_dir is None else destination.temp_folder(settings.temp_dir)
        return Executor(*tools, self._request.chosen is None, backups, temp)

    def _remember_symlinks(self, plan: Plan) -> None:
        source, destination = plan.source, self._destination
        links = [index for index in plan.specials if source.kind(index) == LINK]
        places = (destination.served or destination.real_path_of(source.path(i)) for i in links)
        try:
            sent_links.remember(set(zip(places, map(source.note, links), strict=True)))
        except OSError as error:
            if any(index in source.roots for index in links):
                self._session.link.notify(
                    f"A symlink cannot be noted as sent ({reason(error)}), so a folder sent in "
                    "its place would follow it."
                )

    def _bases(self, run: Run, snapshots: Snapshots) -> Bases:
        # A server may learn about any file that it helps to rebuild, so a client offers none
        # merely for lying next to what it pulls.
        is_wanted = self._session.is_server and not (self._bits or self._settings.dry_run)
        nearby = Neighbours(run.tree, self._destination.names if is_wanted else (), run.plan)
        alike = functools.partial(comparable, run.tree, run.plan.comparison, self._session.tick)
        return Bases(run.plan, run.leftovers.resumed, nearby, snapshots, run.to_delete, alike)

    def _get_files(self, run: Run, bases: Bases, snapshots: Snapshots) -> None:
        if run.plan.files and self._supplier.by_delta and not self._bits:
            parts = self._session, self._destination, self._request, run.plan, snapshots
            self._chooser = BaseChooser(*parts, self._supplier.samples)
        for folders, files in room.stages(run, bases.renames):
            run.make_folders(folders)
            self._fetch(
                run, bases, shared_files.link_from_snapshots(run, snapshots, run.admit(files))
            )
        shared_files.make_further_names(run, snapshots)

    def _fetch(self, run: Run, bases: Bases, files: list[int]) -> None:
        session, comparison, source = self._session, run.plan.comparison, run.plan.source
        self._wait_until(comparison.clocks.settled_at(numbers(source.times)[files]))
        # An empty file that takes the place of something is asked for too: the sender then checks
        # that it was not listed just as a program had emptied it to write it again.
        asked = [
            i for i in files if source.data_size(i) or comparison.counterpart_kind(i) != ABSENT
        ]
        later_bytes = sum(map(source.data_size, asked))
        most_bytes = MAX_BIT_UNIT_BYTES if self._bits else BATCH_BYTES
        lay_out = bases.widely if self._supplier.by_delta else bases.narrowly
        batches = room.batches(comparison, asked, MAX_FILES, most_bytes)
        if self._settings.live:
            batches = room.paced(comparison, batches, session.link.channel.round_trip)
        for whole in batches:
            beyond = later_bytes - sum(map(source.data_size, whole))
            for entries in room.fitting(run, bases, whole, beyond):
                if self._chooser is not None:
                    self._chooser.choose(entries, bases)
                layout = bases.in_place(entries) if self._bits else lay_out(entries)
                origins = dict(bases.other_origins(entries, layout))
                layout.relocate(run.moved)
                with Batch(run, entries, layout) as batch:
                    later_bytes -= sum(batch.sizes)
                    session.on_batch(batch.target.pieces, later_bytes)
                    dropped = self._supplier.fetch(batch, later_bytes)
                    if not later_bytes:
                        session.enter("finishing")
                    batch.install(dropped)
                self._name_bases(run, origins)
        session.enter("finishing")
        empty = sorted(set(files).difference(asked))
        for entries in room.batches(comparison, empty, MAX_FILES, most_bytes):
            with Batch(run, entries, bases.in_place(entries)) as batch:
                batch.install({})

    def _name_bases(self, run: Run, origins: Mapping[int, bytes]) -> None:
        """Names cost bytes, so only the first few are told unless the user has asked for all."""
        session, source = self._session, run.plan.source
        files = [index for index in origins if index not in run.failed]
        if not session.ledger.itemize or self._settings.two_way:  # whose ledger always itemizes
            files.sort(key=lambda index: -source.sizes[index])
            del files[max(0, _BASES_NAMED_UNASKED - len(session.bases)) :]
        shown = {index: run.tree.shown(origins[index]) for index in files}
        session.note_bases(source, shown)
        self._supplier.tell_bases(shown)

    def _compare_files(self, run: Run, snapshots: Snapshots) -> None:
        """A dry run fetches nothing. It compares the files that look the same, by their digests."""
        plan, equal = run.plan, set[int]()
        run.make_folders(plan.new_folders)
        alike = [i for i in plan.files if self._settings.checksum or plan.comparison.same_time(i)]
        for start in range(0, len(alike), MAX_FILES):
            equal.update(self._equal(run, snapshots, alike[start : start + MAX_FILES]))
        run.proved_equal |= equal if self._settings.checksum else set()
        equal = {i for i in equal - plan.rewritten if plan.comparison.old_version(i) != NONE}
        staged = {index: Staged(b"", None) for index in plan.files if index not in equal}
        for index, original in plan.hard_links.items():
            if original in equal and are_linked_already(plan, index, original):
                run.needs.settle([index])
            else:
                linked_to = plan.source.path(original) if plan.settings.hard_links else b""
                staged[index] = Staged(b"", None, linked_to, is_link=True)
                if original in run.proved_equal and snapshots.version_of(index):
                    run.proved_equal.add(index)
        run.set_attributes(sorted(equal))
        run.install({index: staged[index] for index in run.admit(staged)})

    def _equal(self, run: Run, snapshots: Snapshots, files: Sequence[int]) -> list[int]:
        session, comparison = self._session, run.plan.comparison
        olds = {i: old for i in files if (old := comparable(run.tree, comparison, session.tick, i))}
        for index in (i for i in files if comparison.old_version(i) == NONE):
            if (version := snapshots.version_of(index)) and version.may_be_equal:
                olds[index] = version.piece
        olds = dict(sorted(olds.items()))
        if not olds:
            return []
        entries, pieces = list(olds), list(olds.values())
        wanted, dropped = self._supplier.digests(entries)
        with FileReader(run.tree, pieces) as old_files:
            found = session.digests(old_files, (piece.data_size for piece in pieces))
        for number, why in dropped.items():
            run.fail(entries[number], why)
        return [index for number, index in enumerate(entries) if wanted[number] == found[number]]

    def _wait_until(self, moment: int) -> None:
        while (left := (moment - time.time_ns()) / 1e9) > 0:
            time.sleep(min(left, _NAP_SECONDS))
            self._session.tick()

"""The server's part in a two-way sync: it looks, renames, sends and receives as it is told."""

import collections
import contextlib
from collections.abc import Callable
from typing import Any

import gcsync.numpy64 as np
from gcsync.errors import RefusedError, UsageError
from gcsync.files.disk import places
from gcsync.files.disk.names import folded, split
from gcsync.files.ledger import Ledger, Outcome
from gcsync.files.listing.entries import FILE, FOLDER, KIND_BITS, PERMISSION_BITS, numbers
from gcsync.files.listing.scope import Scope
from gcsync.files.twoway import columns
from gcsync.files.twoway.observation import Disk
from gcsync.files.twoway.versions import UNKNOWN, version_at
from gcsync.files.update.destination import Destination
from gcsync.protocol.sync import DELETE, NEW_MODE
from gcsync.settings import AllSettings
from gcsync.transfer.messages import Notes, require
from gcsync.transfer.server.share import Share
from gcsync.transfer.session import Session
from gcsync.transfer.sync_messages import (
    Carry,
    Finish,
    Look,
    Receipt,
    Seen,
    SetMarks,
    StepAside,
    Sync,
    digest_of_paths,
    pack_facts,
    pack_mounts,
    unpack_paths,
)
from gcsync.transfer.twoway.replica import SHARED_SETTINGS, Replica, check_not_sent
from gcsync.transfer.twoway.snapshots import send_snapshot

_MEMORY_AN_ENTRY = 300  # bytes, for a scan, its digests and its columns


def answer_sync(
    session: Session,
    share: Share,
    sync: Sync,
    further: dict[str, Any],
    open_destination: Callable[[Share, bytes], Destination],
) -> None:
    if share.read_only:
        raise RefusedError(share.read_only_reason)
    if further.keys() - SHARED_SETTINGS:
        raise UsageError("The server's gcsync cannot sync with these options: upgrade it.")
    settings = AllSettings(
        dry_run=sync.dry_run,
        checksum=sync.checksum,
        optimize=sync.optimize,  # type: ignore[arg-type]
        delta=sync.delta,
        unit="bit" if sync.bits else "byte",
        **further,
    )
    if share.trusted:
        check_not_sent(share.place_of(sync.path))
    place = share.place_of(sync.path + b"/.")
    folder, root = split(place if share.trusted else places.confined(sync.path))
    places.check_name(root)
    folder = folder or b"/" * share.trusted
    replica = Replica(
        session,
        place,
        lambda: open_destination(share, folder),
        settings,
        sync.exclude,
        sync.pair,
        bool(sync.pair),
    )
    _Errands(replica, share).run()


class _Errands:
    def __init__(self, replica: Replica, share: Share) -> None:
        self._replica, self._session, self._share = replica, replica.session, share
        self._has_looked = False
        self._counts = collections.Counter[Outcome]()

    def run(self) -> None:
        session, replica, figures = self._session, self._replica, None
        orders = Look, StepAside, SetMarks, Carry, Finish
        with contextlib.ExitStack() as memory:
            while not isinstance(order := session.expect(*orders), Finish):
                if isinstance(order, Look):
                    memory.close()
                    self._look(order, memory)
                    listing = replica.view.listing
                    sizes = numbers(listing.sizes)[numbers(listing.modes) & KIND_BITS == FILE]
                    figures = figures or (len(sizes), sum(sizes.tolist()))
                    continue
                require(self._has_looked and not replica.settings.dry_run, "a step too many")
                if isinstance(order, StepAside):
                    self._step_aside(order)
                elif isinstance(order, SetMarks):
                    self._mark(order)
                elif isinstance(order, Carry):
                    self._carry(order)
        replica.finish()
        session.files, session.size = figures or (0, 0)
        session.ledger = Ledger()
        session.ledger.counts = self._counts

    def _look(self, look: Look, memory: contextlib.ExitStack) -> None:
        session, replica, root = self._session, self._replica, self._replica.root
        scope = Scope(*(set(unpack_paths(one, root)) for one in (look.paths, look.deep)))
        listing, disks, unread = replica.look(scope)
        needed = _MEMORY_AN_ENTRY * len(listing)
        memory.enter_context(session.budget.listing_turn(session.link, needed))
        self._has_looked, own = True, disks.get(root, Disk(b""))
        for path, disk in disks.items():
            if path != root or root not in scope.deep:  # the other pairs only serve to find a twin
                mark = {pair: n for pair, n in (disk.mark or {}).items() if pair == replica.pair}
                disks = disks | {path: disk._replace(mark=mark)}
        traits = own.keeps_modes and replica.settings.modes, own.keeps_times
        mounts = pack_mounts(
            {path: it.identity for path, it in disks.items() if path != root}, root
        )
        facts = pack_facts(disks, unread, root) if replica.pair else b""

        def seen(lengths: bytes, body: bytes) -> Seen:
            may_delete = self._share.allow_delete
            return Seen(own.identity, lengths, body, may_delete, *traits, mounts, facts)

        session.send_notes()
        send_snapshot(session, listing, replica.settings, seen)

    def _step_aside(self, order: StepAside) -> None:
        replica, paths = self._replica, unpack_paths(order.paths, self._replica.root)
        require(len(paths) % 2 == 0, "a file without a new name")
        names = dict(zip(paths[::2], paths[1::2], strict=True))
        for path, name in names.items():
            kind = (version_at(replica.view.listing, path) or UNKNOWN).kind
            if order.folders:
                fits = kind == FOLDER and self._share.allow_delete
            else:
                fits = folded(path) == folded(name) if order.only_case else kind != FOLDER
                fits &= kind != UNKNOWN.kind and split(path)[0] == split(name)[0]
            require(fits and b"/" in path and b"/" in name, "an impossible rename")
        if order.folders or order.only_case:
            done = replica.move(names) if order.folders else replica.respell(names)
        else:
            done = replica.step_aside(names)
            self._session.send_notes()
        self._confirm(done, digest_of_paths(names, replica.root))

    def _mark(self, order: SetMarks) -> None:
        replica = self._replica
        folders = set(unpack_paths(order.paths, replica.root))
        require(
            replica.pair and folders <= {replica.root, *replica.view.disks}, "an impossible mark"
        )
        self._confirm(replica.mark(folders, order.count), digest_of_paths(folders, replica.root))

    def _carry(self, order: Carry) -> None:
        replica, listing, picks, modes = self._replica, self._replica.view.listing, {}, {}
        chosen = order.chosen(len(listing))
        indices = columns.depth_first(listing)[0][np.array(list(chosen), np.intp)]
        for index, wish in zip(indices.tolist(), chosen.values(), strict=True):
            path, kind, permissions = listing.path(index), listing.kind(index), wish - NEW_MODE
            allowed = kind in (FILE, FOLDER) and not permissions & ~PERMISSION_BITS
            require(kind != UNKNOWN.kind and (wish < NEW_MODE or allowed), "an impossible pick")
            picks[path], modes[path] = wish, kind | permissions if wish >= NEW_MODE else 0
        del chosen
        require(version_at(listing, replica.root) != UNKNOWN, "a step in what is no folder")
        if not order.expected:
            replica.send(modes)
        else:
            to_delete = {path for path, wish in picks.items() if wish == DELETE}
            if to_delete and not self._share.allow_delete:
                raise RefusedError("The server does not allow deletions.")
            self._confirm(replica.receive(picks, to_delete), order.expected)
        self._counts += self._session.ledger.counts

    def _confirm(self, done: set[bytes], expected: bytes) -> None:
        as_expected = digest_of_paths(done, self._replica.root) == expected
        for notes in Notes.of(
            (Outcome.UPDATED, path, "") for path in sorted(done) if not as_expected
        ):
            self._session.link.send(notes)
        self._session.link.send(Receipt(as_expected))

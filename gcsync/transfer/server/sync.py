"""The server's part in a two-way sync: it looks, renames, sends and receives as it is told."""

import collections
import contextlib
from collections.abc import Callable
from typing import Any

from gcsync.errors import RefusedError, UsageError
from gcsync.files.disk import places
from gcsync.files.disk.names import split
from gcsync.files.ledger import Ledger, Outcome
from gcsync.files.listing.entries import FILE, FOLDER, PERMISSION_BITS
from gcsync.files.listing.scope import Scope
from gcsync.files.twoway.versions import UNKNOWN, in_order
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
    StepAside,
    Sync,
    digest_of_paths,
    unpack_paths,
)
from gcsync.transfer.twoway.replica import SHARED_SETTINGS, Replica
from gcsync.transfer.twoway.snapshots import send_snapshot

_MEMORY_AN_ENTRY = 700  # bytes, for a scan, a snapshot and its columns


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
    place = share.place_of(sync.path + b"/.")
    folder, top = split(place if share.trusted else places.confined(sync.path))
    places.check_name(top)
    folder = folder or b"/" * share.trusted
    replica = Replica(
        session, place, lambda: open_destination(share, folder), settings, sync.exclude
    )
    _Errands(replica, share).run()


class _Errands:
    def __init__(self, replica: Replica, share: Share) -> None:
        self._replica, self._session, self._share = replica, replica.session, share
        self._paths: list[bytes] | None = None  # of the latest snapshot
        self._counts = collections.Counter[Outcome]()

    def run(self) -> None:
        session, replica = self._session, self._replica
        figures = None
        with contextlib.ExitStack() as memory:
            while not isinstance(order := session.expect(Look, StepAside, Carry, Finish), Finish):
                if isinstance(order, Look):
                    memory.close()
                    self._look(order, memory)
                    figures = figures or replica.view.figures()
                    continue
                require(self._paths is not None and not replica.settings.dry_run, "a step too many")
                if isinstance(order, StepAside):
                    self._step_aside(order)
                elif isinstance(order, Carry):
                    self._carry(order)
        session.files, session.size = figures or (0, 0)
        session.ledger = Ledger()
        session.ledger.counts = self._counts

    def _look(self, look: Look, memory: contextlib.ExitStack) -> None:
        session, replica = self._session, self._replica
        scope = Scope(*(set(unpack_paths(one, replica.top)) for one in (look.paths, look.deep)))
        view = replica.look(scope)
        needed = _MEMORY_AN_ENTRY * len(view.tree)
        memory.enter_context(session.budget.listing_turn(session.link, needed))
        self._paths = in_order(view.tree)
        session.send_notes()
        send_snapshot(session, view, replica.settings, self._share.allow_delete)

    def _step_aside(self, order: StepAside) -> None:
        paths, tree = unpack_paths(order.paths, self._replica.top), self._replica.view.tree
        require(len(paths) % 2 == 0, "a file without a new name")
        names = dict(zip(paths[::2], paths[1::2], strict=True))
        for path, name in names.items():
            movable = tree.get(path, UNKNOWN).kind not in (UNKNOWN.kind, FOLDER)
            require(movable and split(path)[0] == split(name)[0], "an impossible rename")
        done = self._replica.step_aside(names)
        self._session.send_notes()
        self._confirm(done, digest_of_paths(names, self._replica.top))

    def _carry(self, order: Carry) -> None:
        replica, paths, modes = self._replica, self._paths or [], {}
        picks = {paths[place]: wish for place, wish in order.chosen(len(paths)).items()}
        for path, wish in picks.items():
            kind, permissions = replica.view.tree[path].kind, wish - NEW_MODE
            allowed = kind in (FILE, FOLDER) and not permissions & ~PERMISSION_BITS
            require(kind != UNKNOWN.kind and (wish < NEW_MODE or allowed), "an impossible pick")
            modes[path] = kind | permissions if wish >= NEW_MODE else 0
        require(replica.view.tree.get(replica.top) != UNKNOWN, "a step in what is no folder")
        if not order.expected:
            replica.send(modes)
        else:
            doomed = {path for path, wish in picks.items() if wish == DELETE}
            if doomed and not self._share.allow_delete:
                raise RefusedError("The server does not allow deletions.")
            self._confirm(replica.receive(picks, doomed), order.expected)
        self._counts += self._session.ledger.counts

    def _confirm(self, done: set[bytes], expected: bytes) -> None:
        as_expected = digest_of_paths(done, self._replica.top) == expected
        for notes in Notes.of(
            (Outcome.UPDATED, path, "") for path in sorted(done) if not as_expected
        ):
            self._session.link.send(notes)
        self._session.link.send(Receipt(as_expected))

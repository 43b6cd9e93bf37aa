"""A two-way sync, as the client makes it."""

import asyncio
import collections
import contextlib
import copy
import dataclasses
import itertools
import os
import threading
import time
from collections.abc import AsyncIterator, Iterator
from typing import Any, Self

from gcsync.conflicts.notes import ConflictNote, note_conflict
from gcsync.errors import UsageError
from gcsync.files.disk import places
from gcsync.files.disk.names import quoted, split
from gcsync.files.disk.traits import current_umask
from gcsync.files.ledger import Ledger, Outcome
from gcsync.files.listing.entries import FILE, KIND_BITS, numbers
from gcsync.files.listing.scope import Scope
from gcsync.files.twoway import conflicts
from gcsync.files.twoway.contract import SyncReport, SyncTerms
from gcsync.files.twoway.reasons import RULES_IN_USE
from gcsync.files.twoway.reconcile import Reconciler
from gcsync.files.twoway.repositories import BOTH_CHANGED
from gcsync.files.twoway.state import locked_state
from gcsync.files.twoway.three_way import SyncSide
from gcsync.files.twoway.versions import EntryVersion, is_folder, same_content, version_at
from gcsync.files.update.destination import Destination
from gcsync.net import local
from gcsync.net.channel import Channel
from gcsync.net.terms import DEFAULT_TIMEOUT
from gcsync.protocol.versions import Capability
from gcsync.settings import Settings
from gcsync.transfer.client.connect import Path
from gcsync.transfer.client.transfer import (
    OnNotice,
    OnProgress,
    OnWatch,
    Route,
    Transfer,
    name_bytes,
    path_bytes,
    with_patterns_inside,
)
from gcsync.transfer.link import Link
from gcsync.transfer.results import Action, Problem, Result
from gcsync.transfer.session import Session
from gcsync.transfer.sync_messages import Finish, Sync
from gcsync.transfer.twoway.replica import SHARED_SETTINGS, Replica, check_not_sent
from gcsync.transfer.twoway.results import Conflict, SideName, SyncChange, SyncResult
from gcsync.transfer.twoway.sides import PeerSides
from gcsync.transfer.watching.events import Watched

_OLD_SERVER = (
    "The server's gcsync cannot tell whether an ignore file hides anything, nor `git status` from "
    "a change. Upgrading it may settle what is pending."
)
_SIDE_NAMES: tuple[SideName, SideName] = "local", "remote"


async def sync(
    folder: Path,
    remote: Path,
    settings: Settings | None = None,
    *,
    name: str | None = None,
    merge: bool = False,
    force: bool = False,
    prefer: SideName = "remote",
    key_file: Path | None = None,
    timeout: float = DEFAULT_TIMEOUT,
    bwlimit: int | None = None,
    rsh: str | None = None,
    remote_command: str | None = None,
    on_progress: OnProgress = None,
    on_notice: OnNotice = None,
    watch: OnWatch = None,
) -> SyncResult:
    """Make `folder` equal to the one of its name, or of `name`, in `remote`, with both's changes.

    `merge` forgets the last sync. `force` goes on although a side is now empty, or on another
    disk. `prefer` is the side whose version keeps its name in a conflict. With `watch` it runs
    until it is cancelled. The rest is as in `push`.
    """
    route = Route(key_file, timeout, bwlimit, rsh, remote_command)
    transfer = SyncTransfer(folder, remote, settings, name, route, merge, force, prefer)
    result = await transfer.run(on_progress, on_notice, watch)
    assert isinstance(result, SyncResult)
    return result


class SyncTransfer(Transfer):
    direction = "sync"

    def __init__(
        self,
        folder: Path,
        remote: Path,
        settings: Settings | None,
        name: str | None,
        route: Route,
        merge: bool,
        force: bool,
        prefer: SideName = "remote",
    ) -> None:
        typed = path_bytes(folder, "The folder")
        source, chosen = places.trusted_source(typed), name_bytes(name)
        far = path_bytes(remote, "The destination") if route.is_local(remote) else None
        far = route.locate(remote).path if far is None else far
        far = os.path.join(far, chosen or split(source)[1])
        settings, notices = with_patterns_inside(settings, typed, far)
        super().__init__(settings, route, None)
        self.notices += notices
        self._check_settings(merge and force)
        if prefer not in _SIDE_NAMES:
            raise UsageError(f"--prefer is 'local' or 'remote', not {quoted(str(prefer))}.")
        self._merge, self._force, self._keeper = merge, force, SyncSide(_SIDE_NAMES.index(prefer))
        check_not_sent(source)
        self.place = os.path.realpath(source)
        self.root = places.check_name(split(self.place)[1])
        if os.path.exists(self.place) and not os.path.isdir(self.place):
            raise UsageError(f"{quoted(source)} is not a folder: sync the one that holds it.")
        chosen = places.check_name(split(source)[1] if chosen is None else chosen)
        self.address = address = self.address_of(remote)
        if address is None:
            check_not_sent(places.trusted_source(far))
            self.path = os.path.realpath(far)
            self.destination = self._pair = os.fsdecode(self.path)
            if os.path.commonpath([self.place, self.path]) in (self.place, self.path):
                raise UsageError(f"{quoted(self.place)} and {quoted(self.path)} overlap.")
            self._check_backups()
        else:
            self.path = far
            self.destination = dataclasses.replace(address, path=self.path).typed
            self._pair = dataclasses.replace(address, path=os.path.normpath(self.path)).typed
        self._servers: set[asyncio.Task[object]] = set()
        self._turn = threading.Lock()  # for the state, which an overtaking run shares
        self._overtaking_size: int | None = None

    @contextlib.asynccontextmanager
    async def holding_the_state(self) -> AsyncIterator[None]:
        with locked_state(
            self.place, os.fsencode(self._pair), self.settings.dry_run
        ) as self._state:
            try:
                yield
            finally:
                await asyncio.gather(*self._servers)

    async def connect(self) -> Channel | local.LocalChannel:
        """Between two local folders, this process is the server too."""
        if self.address is not None:
            return await super().connect()
        from gcsync.transfer.server.answer import answer
        from gcsync.transfer.server.share import Share

        near, far = local.channel_pair(self.route.limits.bwlimit)
        self._servers.add(server := asyncio.create_task(answer(far, Share.of_shell())))
        server.add_done_callback(self._servers.discard)
        return near

    def local_places(self) -> dict[str, str]:
        return {os.fsdecode(self.root): os.fsdecode(self.place)}

    def watched(self) -> Watched:
        return Watched({self.root: self.place}, (self.root, self.path + b"/."))

    def overtaking(self, link: Link, most_bytes: int) -> Self:
        other = copy.copy(self)
        other._overtaking_size, other._merge, other._force = most_bytes, False, False
        return other

    def exchange(self, session: Session, only: Scope | None = None) -> None:
        with self._turn:
            self._reconcile(session, only)

    @contextlib.contextmanager
    def _while_carrying(self) -> Iterator[None]:
        """The steps are written down as begun by now, so another run can keep clear of them."""
        if self._overtaking_size is not None:
            yield
            return
        self._turn.release()
        try:
            yield
        finally:
            self._turn.acquire()

    def _reconcile(self, session: Session, only: Scope | None) -> None:
        link, settings = session.link, self.settings
        link.require(Capability.SESSIONS, "gcsync sync")
        if self._merge:
            self._state.forget(for_good=not settings.dry_run)
        pair, is_current = self._state.pair(), Capability.MARKS in link.channel.capabilities
        self.send_further_settings(link, "receiver")
        coding = settings.optimize, settings.delta, settings.unit == "bit"
        ways = settings.dry_run, settings.checksum, *coding
        link.send(Sync(self.path, self.exclude, *ways, pair * is_current))
        above = os.path.dirname(self.place)
        replica = Replica(
            session,
            self.place,
            lambda: Destination.at(above),
            settings,
            self.exclude,
            pair,
            is_current,
        )
        far_place = self.path if self.address is None else None
        self._sides = PeerSides(replica, split(self.path)[1], self._while_carrying, far_place)
        self._merge, self._began, self._named = False, time.time(), set[bytes]()
        terms = SyncTerms(
            self.root,
            (os.fsdecode(self.place), self.destination),
            self._conflict_name,
            pair,
            max_delete=settings.max_delete,
            dry_run=settings.dry_run,
            force=self._force,
            keeper=self._keeper,
            ignore_files=replica.ignore_files,
            carries_modes=settings.modes,
            umask=current_umask(),
            overtaking_up_to=self._overtaking_size,
        )
        self._force = False  # a watch that connects again may find yet another disk
        self._report = Reconciler(self._sides, self._state, terms).run(only)
        self._note_conflicts()
        if not is_current and {RULES_IN_USE, BOTH_CHANGED} & {*self._report.pending.values()}:
            link.notify(_OLD_SERVER)
        for notice in self._report.notices:
            link.notify(notice)
        link.send(Finish())
        link.flush()
        replica.finish()

    def check_result(self, result: Result, entries: int) -> None:
        """A sync is of a folder, so a failed entry never is all there was."""

    def result(self, session: Session) -> SyncResult:
        report, problems = self._report, self._sides.problems
        session.ledger = Ledger()
        session.ledger.add_all(Outcome.FAILED, report.failures | problems[Outcome.FAILED])
        session.ledger.add_all(Outcome.SKIPPED, problems[Outcome.SKIPPED])
        is_itemized = self.settings.itemize or self.settings.dry_run
        changes = tuple(
            SyncChange(
                os.fsdecode(path + b"/" * is_folder(step.target or old)),
                _action(old, step.target),
                side=_SIDE_NAMES[step.side],
            )
            for path, step, old in (report.steps if is_itemized else ())
        )
        counts = collections.Counter(_action(old, step.target) for _, step, old in report.steps)
        fields: dict[str, Any] = vars(super().result(session)) | _figures(report)
        fields |= {
            action: counts[action] for action in ("created", "updated", "attributes", "deleted")
        }
        fields["changes"] = changes
        return SyncResult(
            **fields,
            conflicts=tuple(
                Conflict(os.fsdecode(path), os.fsdecode(aside), _SIDE_NAMES[side])
                for path, (side, aside) in report.conflicts.items()
            ),
            pending=tuple(
                Problem(os.fsdecode(p), why) for p, why in sorted(report.pending.items())
            ),
        )

    def _note_conflicts(self) -> None:
        """Note each version's origin for `gcsync resolve`, in each folder of this machine."""
        here = os.fsdecode(self.place)
        folders = [(SyncSide.LOCAL, here, self.destination)]
        folders += [(SyncSide.REMOTE, self.destination, here)] * (self.address is None)
        for path, (side, aside) in () if self.settings.dry_run else self._report.conflicts.items():
            for own_side, folder, other in folders:
                paths = (
                    folder + os.fsdecode(each.removeprefix(self.root)) for each in (aside, path)
                )
                origin = "local" if side == own_side else "remote"
                note_conflict(ConflictNote(next(paths), next(paths), origin, other))

    def _conflict_name(self, path: bytes, side: SyncSide) -> bytes:
        remote = side == SyncSide.REMOTE and self.address
        host = remote.host if remote else conflicts.this_host()
        names = (conflicts.conflict_path(path, host, self._began, n) for n in itertools.count(1))
        above = os.path.dirname(self.place)
        unseen = (n for n in names if n not in self._named and not self._sides.holds(n))
        name = next(n for n in unseen if not os.path.lexists(above + b"/" + n))
        self._named.add(name)
        return name

    def _check_backups(self) -> None:
        """Of two local folders."""
        folder = self.settings.backup_dir
        for own, other in itertools.permutations([self.place, self.path]) if folder else ():
            above, name = os.path.split(own)
            if os.path.realpath(os.path.join(above, os.fsencode(folder or ""), name)) == other:
                raise UsageError(
                    f"The backups would overwrite {quoted(other)}: put them elsewhere."
                )

    def _check_settings(self, both_ways_on: bool) -> None:
        settings = self.settings
        if both_ways_on:
            raise UsageError("--merge and --force are two ways to go on: choose one.")
        for field in settings.further("sender") + settings.further("receiver"):
            if field.name not in SHARED_SETTINGS:
                raise UsageError(f"{field.metadata['flag']} does not apply to a sync.")
        if settings.backup and settings.backup_dir is None:
            raise UsageError("A sync would spread backups beside their files: give a backup_dir.")


def _action(old: EntryVersion | None, new: EntryVersion | None) -> Action:
    if old is None or new is None:
        return "created" if old is None else "deleted"
    return "attributes" if same_content(old, new) else "updated"


def _figures(report: SyncReport) -> dict[str, int]:
    """Of the local side after the run."""
    listing = report.local
    sizes = numbers(listing.sizes)[numbers(listing.modes) & KIND_BITS == FILE]
    files, size = len(sizes), sum(sizes.tolist())
    last = {path: step.target for path, step, _ in report.steps}
    for path, new in last.items():
        for sign, version in (-1, version_at(listing, path)), (1, new):
            if version is not None and version.kind == FILE:
                files, size = files + sign, size + sign * version.size
    return {"files": files, "size": size}

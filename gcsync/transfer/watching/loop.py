"""Repeats a transfer for whatever has changed, over a connection that it keeps or makes again."""

import asyncio
import contextlib
import dataclasses
from collections.abc import Callable, Coroutine
from typing import Any, NoReturn, Protocol

from gcsync.errors import FileError, GcsyncError, LinkError, ProtocolError, UsageError
from gcsync.files.disk import places
from gcsync.files.disk.mounts import remounted
from gcsync.files.disk.names import quoted
from gcsync.files.disk.tree import Tree
from gcsync.files.listing.scan import Scan
from gcsync.files.listing.scope import Scope
from gcsync.files.twoway.doubts import FolderReplaced
from gcsync.files.watching.watcher import Condition, Watcher
from gcsync.net.address import Address
from gcsync.net.channel import Channel
from gcsync.net.local import LocalChannel
from gcsync.net.terms import RUN_AGAIN
from gcsync.protocol.versions import Capability
from gcsync.settings import AllSettings
from gcsync.transfer.further_settings import FurtherSettings
from gcsync.transfer.link import Link
from gcsync.transfer.messages import require
from gcsync.transfer.results import Direction, Problem, Progress, Result
from gcsync.transfer.roles.request import Request
from gcsync.transfer.session import Session
from gcsync.transfer.sync_messages import unpack_mounts
from gcsync.transfer.watch_messages import Changed, Only, Watch, packed
from gcsync.transfer.watching.backlog import Backlog
from gcsync.transfer.watching.events import State, Watched, WatchStatus
from gcsync.transfer.watching.tidying import tidy_up
from gcsync.transfer.watching.waiting import first_of

_FIRST_PAUSE_SECONDS = 0.25
_LONGEST_PAUSE_SECONDS = 15.0  # between two attempts to connect
_REMEMBERED_NOTICES = 100
_NO_SETTINGS = FurtherSettings(b"\x80")  # an empty map


class Repeatable(Protocol):
    """What a watch needs of a push, a pull or a sync."""

    direction: Direction
    address: Address | None
    settings: AllSettings
    exclude: bytes
    notices: list[str]

    def watched(self) -> Watched: ...

    async def connect(self) -> Channel | LocalChannel: ...

    def session(self, link: Link, on_progress: Callable[[Progress], None] | None) -> Session: ...

    def exchange(self, session: Session, only: Scope | None = None) -> None: ...

    def result(self, session: Session) -> Result: ...


class JobHooks(Protocol):
    """What a job adds to a watch. A job's watch waits out every fault of a link, peer or disk."""

    def check_disks(self) -> None:
        """Raise `FileError` if the next exchange must wait for a disk."""

    def on_failure(self, error: GcsyncError) -> None:
        """Hear why an attempt has failed. Another attempt follows."""


class Watching:
    def __init__(
        self,
        transfer: Repeatable,
        on_status: Callable[[WatchStatus], None],
        on_progress: Callable[[Progress], None] | None,
        on_notice: Callable[[str], None] | None,
        job: JobHooks | None = None,
    ) -> None:
        if transfer.settings.dry_run:
            raise UsageError("--watch would have nothing to do in a dry run: leave out one.")
        transfer.settings = dataclasses.replace(transfer.settings, itemize=True)
        self._transfer, self._watched = transfer, transfer.watched()
        self._on_status, self._on_progress, self._on_notice = on_status, on_progress, on_notice
        remote = self._watched.remote
        self._whole = Scope.whole([*self._watched.local, *([remote[0]] if remote else [])])
        self._watcher: Watcher | None = None
        self._backlog, self._stirred = Backlog(self._whole), asyncio.Event()
        self._conditions: dict[bytes, Condition] = {}  # of each source, when it was last synced
        self._remote_condition = Condition(b"", False, {})
        self._state: State = "syncing"
        self._notices: dict[str, None] = {}
        self._content_bytes = self._wire_bytes = self._exchanges = 0
        self._pause = _FIRST_PAUSE_SECONDS
        self._job = job
        self._waiters: list[asyncio.Future[tuple[Problem, ...]]] = []
        self._catch_up_asked = asyncio.Event()

    async def catch_up(self) -> tuple[Problem, ...]:
        """Wait until all that was saved before this call has been carried over, or has failed.

        The whole tree is compared, so no notification needs to have arrived. Return the failures.
        """
        waiter = asyncio.Future[tuple[Problem, ...]]()
        self._waiters.append(waiter)
        self._catch_up_asked.set()
        try:
            return await waiter
        finally:
            self._waiters.remove(waiter)

    async def run(self) -> NoReturn:
        connected = False
        async with contextlib.AsyncExitStack() as stack:
            while True:
                try:
                    async with await self._connect(again=connected) as channel:
                        connected = True
                        if self._watched.local and self._watcher is None:
                            self._watcher = await stack.enter_async_context(self._new_watcher())
                        await self._stay(Link(channel, self._notice))
                except GcsyncError as error:
                    # What has never worked is likely a mistake in the command.
                    has_worked = connected if isinstance(error, LinkError) else self._exchanges
                    if self._job is not None and not isinstance(error, UsageError):
                        self._job.on_failure(error)
                    elif (
                        not isinstance(error, LinkError | FileError)
                        or not has_worked
                        or isinstance(error, FolderReplaced)
                    ):
                        raise
                    self._tell("offline", message=str(error).replace(RUN_AGAIN, ""))
                await first_of(self._catch_up_asked.wait(), timeout=self._pause)
                self._catch_up_asked.clear()
                self._pause = min(2 * self._pause, _LONGEST_PAUSE_SECONDS)

    async def _connect(self, *, again: bool) -> Channel | LocalChannel:
        try:
            return await self._transfer.connect()
        except ProtocolError as error:
            if again:  # a laptop may wake on a network where something else has the address
                raise LinkError(str(error)) from error
            raise

    async def _stay(self, link: Link) -> NoReturn:
        """On one connection."""
        await self._greet(link)
        self._backlog.add(self._whole)
        while True:
            self._stirred.clear()
            self._catch_up_asked.clear()
            if waiters := [waiter for waiter in self._waiters if not waiter.done()]:
                self._backlog.add(self._whole)
            if self._watcher is not None:
                if self._watcher.is_moving:  # half a move would be a deletion, and then a full copy
                    await self._idle(link, self._watcher.wait())
                self._backlog.add(self._watcher.take())
            if not (scope := self._backlog.take()).is_empty:
                await self._exchange(link, scope)
                for waiter in waiters:
                    # A file that was only in use for a moment leaves the state at "syncing".
                    if self._state != "syncing" and not waiter.done():
                        waiter.set_result(self._backlog.problems())
                tidy_up()
            else:
                waits: list[Coroutine[Any, Any, object]]
                waits = [self._stirred.wait(), self._catch_up_asked.wait()]
                waits += [self._watcher.wait()] if self._watcher else []
                await self._idle(link, *waits, timeout=self._backlog.seconds_left())

    async def _idle(
        self, link: Link, *waits: Coroutine[Any, Any, object], timeout: float | None = None
    ) -> None:
        require(await first_of(link.arrival(), *waits, timeout=timeout) != 0, "an unasked message")

    async def _greet(self, link: Link) -> None:
        transfer, remote = self._transfer, self._watched.remote
        for notice in transfer.notices:
            link.notify(notice)
        if self._has_server:
            link.require(Capability.SESSIONS, "--watch")
            await link.post(Watch(*remote, transfer.exclude) if remote else Watch())
        if remote:
            self._stirred.clear()
            link.on_changed = self._on_changed
            await link.post(FurtherSettings.of(transfer.settings, "sender") or _NO_SETTINGS)
            await self._idle(link, self._stirred.wait())  # until the server watches

    @property
    def _has_server(self) -> bool:
        return self._transfer.address is not None or self._watched.remote is not None

    def _on_changed(self, changed: Changed) -> None:
        scope, mounts = changed.scope(), unpack_mounts(changed.mounts)
        paths = scope.paths | scope.deep | mounts.keys()
        require(all(map(self._whole.covers, paths)), "a change elsewhere")
        self._backlog.add(scope)
        self._remote_condition = Condition(changed.disk, changed.filled, mounts)
        self._stirred.set()

    async def _exchange(self, link: Link, scope: Scope) -> None:
        if self._job is not None:
            self._job.check_disks()
        if self._transfer.settings.delete and self._transfer.direction != "sync":
            await self._check_sources(link)
        self._tell("syncing")
        session, result = await self._carry_out(link, scope)
        self._exchanges, self._pause = self._exchanges + 1, _FIRST_PAUSE_SECONDS
        self._content_bytes += session.content_bytes
        self._backlog.settle(scope, result)
        unfinished: State = "syncing" if self._backlog.has_failures else "in step"
        self._tell("behind" if self._backlog.problems() else unfinished, result)

    async def _carry_out(self, link: Link, scope: Scope) -> tuple[Session, Result]:
        transfer, whole = self._transfer, self._whole.deep <= scope.deep
        session = transfer.session(link, self._on_progress)

        def work() -> None:
            if not whole and self._has_server and transfer.direction != "sync":
                link.send(Only(*packed(scope)))
            transfer.exchange(session, None if whole else scope)

        await link.run(work)
        result = transfer.result(session)
        link.start_over()
        self._wire_bytes += result.bytes_sent + result.bytes_received
        return session, result

    async def _check_sources(self, link: Link) -> None:
        """Nobody is there to see that a disk has gone, and that all its files are being deleted."""
        for top in self._whole.deep:
            now = self._watcher.condition(top) if self._watcher else self._remote_condition
            before = self._conditions.get(top, now)
            if before.filled and not (now.filled and now.disk == before.disk):
                fault = (
                    "missing" if not now.disk else "empty" if not now.filled else "another folder"
                )
                raise _lost(top, f"now {fault}")
            if now.disk and not now.filled and (await self._rehearse(link, top)).deleted:
                raise _lost(top, "empty, and its destination is not")
            mounts = dict(now.mounts)
            for path in sorted(remounted(before.mounts, now.mounts)):
                if (result := await self._rehearse(link, path)).deleted:
                    raise _lost(path, "no longer on the same disk")
                if result.failures and path in before.mounts:  # it may be unmounted next
                    mounts[path] = before.mounts[path]
            self._conditions[top] = now._replace(mounts=mounts)

    async def _rehearse(self, link: Link, folder: bytes) -> Result:
        """A dry run."""
        settings = self._transfer.settings
        self._transfer.settings = dataclasses.replace(settings, dry_run=True, max_delete=None)
        try:
            _, result = await self._carry_out(link, Scope(deep={folder}))
        finally:
            self._transfer.settings = settings
        return result

    def _new_watcher(self) -> Watcher:
        transfer, local = self._transfer, self._watched.local
        settings = dataclasses.replace(transfer.settings, checksum=False)

        def scan(tree: Tree, scope: Scope) -> Scan:
            request = Request(list(local), settings, transfer.exclude, scope)
            return request.scan_sources(tree, lambda count: None)

        return Watcher(local, lambda: places.trusted_tree(local), scan, self._notice)

    def _notice(self, sentence: str) -> None:
        """Each is told once, not with every exchange."""
        if sentence not in self._notices:
            self._notices = dict.fromkeys([*list(self._notices)[-_REMEMBERED_NOTICES:], sentence])
            if self._on_notice is not None:
                self._on_notice(sentence)
            self._tell("syncing" if self._state == "offline" else self._state, message=sentence)

    def _tell(self, state: State, result: Result | None = None, message: str | None = None) -> None:
        self._state, problems = state, self._backlog.problems()
        figures = self._content_bytes, self._wire_bytes
        self._on_status(WatchStatus(state, result, message, problems, *figures))


def _lost(source: bytes, fault: str) -> FolderReplaced:
    return FolderReplaced(
        f"The source {quoted(source)} is {fault}, so watching stops and deletes nothing more. If a "
        "disk is not mounted, mount it. If this is right, run the command once without --watch."
    )

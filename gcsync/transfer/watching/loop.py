"""Repeats a transfer for whatever has changed, over a connection that it keeps or makes again.

One exchange follows another. While one is held up by a large file, small files *overtake* it on a
second connection, in exchanges that delete nothing and leave large files alone. Whatever those have
covered is compared again afterwards, so they only ever make a change arrive sooner.
"""

import asyncio
import contextlib
import dataclasses
import functools
import os
import time
from collections.abc import Callable, Coroutine
from typing import Any, NoReturn, Protocol

from gcsync.errors import FileError, GcsyncError, LinkError, ProtocolError, UsageError
from gcsync.files.disk import places
from gcsync.files.disk.tree import Tree
from gcsync.files.listing.git_index import TRACKED
from gcsync.files.listing.reader import FileWithdrawn
from gcsync.files.listing.scan import Scan
from gcsync.files.listing.scope import Scope
from gcsync.files.twoway.doubts import FolderEmptied, FolderReplaced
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
from gcsync.transfer.watching.sources import check_source
from gcsync.transfer.watching.tidying import tidy_up
from gcsync.transfer.watching.waiting import first_of

_FIRST_PAUSE_SECONDS = 0.25
_LONGEST_PAUSE_SECONDS = 15.0  # between two attempts to connect
EMPTY_SECONDS = 15.0  # for which a folder that has been emptied is waited for
SMALL_BYTES = 1 << 20  # a file up to this size may overtake a larger one
HELD_UP_SECONDS = 0.5  # after which an exchange may be overtaken
_LONGEST_OVERTAKING_SECONDS = 20.0  # a busy server may have no turn for a second connection
_MOST_LOOKED_UP = 1000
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

    def overtaking(self, link: Link, most_bytes: int) -> "Repeatable | None": ...


class JobHooks(Protocol):
    """What a job adds to a watch. A job's watch waits out every fault of a link, peer or disk."""

    conditions: dict[bytes, Condition]
    """Of each source when it was last synced. The job keeps them over a crash or a reboot."""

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
        deletes = transfer.settings.delete or transfer.direction == "sync"
        self._news = Scope()  # what has changed since an exchange last began
        self._emptied_at: float | None = None
        self._backlog, self._stirred = Backlog(self._whole, deletes), asyncio.Event()
        self._conditions = job.conditions if job else {}  # of each source, when it was last synced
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
                except FileWithdrawn:
                    continue
                except GcsyncError as error:
                    if self._waits_for_content(error):
                        await asyncio.sleep(2 * _FIRST_PAUSE_SECONDS)
                        continue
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

    def _waits_for_content(self, error: GcsyncError) -> bool:
        """A build may empty its folder for a moment."""
        if not (isinstance(error, FolderEmptied) and self._exchanges):
            return False
        self._emptied_at = self._emptied_at or time.monotonic()
        self._notice(f"A folder is empty, so watching waits {EMPTY_SECONDS:.0f} s for it to fill.")
        return time.monotonic() < self._emptied_at + EMPTY_SECONDS

    async def _connect(self, *, again: bool) -> Channel | LocalChannel:
        if self._job is not None:
            self._job.check_disks()
        try:
            return await self._transfer.connect()
        except ProtocolError as error:
            if again:  # a laptop may wake on a network where something else has the address
                raise LinkError(str(error)) from error
            raise

    async def _stay(self, link: Link) -> NoReturn:
        """On one connection."""
        await self._greet(link, self._watched.remote)
        link.may_withdraw = True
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
                if waiters and self._transfer.direction != "sync":  # a sync goes by ctimes too
                    await self._compare_recent_writes(link)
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

    async def _compare_recent_writes(self, link: Link) -> None:
        """Comparing a whole tree misses a write that has kept a file's size and mtime."""
        if self._watcher is not None:
            await self._watcher.look_now()
            self._backlog.add(self._watcher.take())
        if not (scope := self._backlog.take(resting_too=True)).is_empty:
            await self._exchange(link, scope)

    async def _idle(
        self, link: Link, *waits: Coroutine[Any, Any, object], timeout: float | None = None
    ) -> None:
        require(await first_of(link.arrival(), *waits, timeout=timeout) != 0, "an unasked message")

    async def _greet(self, link: Link, remote: tuple[bytes, bytes] | None) -> None:
        """Ask the server to watch `remote`, if that is given."""
        transfer = self._transfer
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
        self._take_in(scope)
        self._remote_condition = Condition(changed.disk, changed.filled, mounts)
        self._stirred.set()

    def _take_in(self, scope: Scope) -> None:
        self._backlog.add(scope)
        self._news = (self._news | scope).at_most(self._whole)

    async def _exchange(self, link: Link, scope: Scope) -> None:
        transfer, self._news = self._transfer, Scope()
        if self._job is not None:
            self._job.check_disks()
        deletes = transfer.settings.delete and transfer.direction != "sync"
        for root in self._whole.deep if deletes else ():
            now = self._watcher.condition(root) if self._watcher else self._remote_condition
            before, rehearse = (
                self._conditions.get(root, now),
                functools.partial(self._rehearse, link),
            )
            self._conditions[root] = await check_source(root, before, now, rehearse)
        self._tell("syncing")
        if self._has_slow_part(scope):
            await self._overtake(link, scope)
        session = transfer.session(link, self._on_progress)
        ended = asyncio.Event()
        overtaking = asyncio.create_task(self._overtake_meanwhile(session, ended))
        try:
            result = await self._carry_out(transfer, session, scope)
            ended.set()
            await overtaking
        finally:
            overtaking.cancel()
            await asyncio.wait([overtaking])
        self._exchanges, self._pause = self._exchanges + 1, _FIRST_PAUSE_SECONDS
        self._content_bytes, self._emptied_at = self._content_bytes + session.content_bytes, None
        self._backlog.settle(scope, result)
        for problem in result.skipped:
            if problem.reason == TRACKED:
                self._notice(f"{problem.path} is not synced: {TRACKED}.")
        unfinished: State = "syncing" if self._backlog.has_failures else "in step"
        self._tell("behind" if self._backlog.problems() else unfinished, result)

    def _has_slow_part(self, scope: Scope) -> bool:
        """Return whether a scope likely holds a large file and something else, which goes first."""
        paths = scope.paths | scope.deep
        if not 1 < len(paths) <= _MOST_LOOKED_UP or self._whole.deep & scope.deep:
            return False
        sizes = []
        for root, slash, rest in (path.partition(b"/") for path in paths - self._whole.deep):
            with contextlib.suppress(OSError, KeyError):
                sizes.append(os.lstat(self._watched.local[root] + slash + rest).st_size)
        has_large = bool(sizes) and min(sizes) <= SMALL_BYTES < max(sizes)
        return has_large or bool(self._backlog.slow & paths and paths - self._backlog.slow)

    async def _overtake_meanwhile(self, held_up: Session, ended: asyncio.Event) -> None:
        """If anything goes wrong here, the small files only have to wait."""
        await first_of(ended.wait(), timeout=HELD_UP_SECONDS)
        with contextlib.suppress(GcsyncError, TimeoutError):
            async with contextlib.AsyncExitStack() as stack:
                link = None
                while not ended.is_set():
                    self._take_in(self._watcher.take() if self._watcher else Scope())
                    if self._news.is_empty or held_up.largest_file <= SMALL_BYTES:
                        await first_of(ended.wait(), timeout=HELD_UP_SECONDS / 5)
                        continue
                    scope, self._news = self._news, Scope()
                    async with asyncio.timeout(_LONGEST_OVERTAKING_SECONDS):
                        if link is None:
                            link = Link(
                                await stack.enter_async_context(await self._transfer.connect())
                            )
                            await self._greet(link, None)
                        await self._overtake(link, scope)

    async def _overtake(self, link: Link, scope: Scope) -> None:
        if (transfer := self._transfer.overtaking(link, SMALL_BYTES)) is not None:
            session = transfer.session(link, None)
            result = await self._carry_out(transfer, session, scope)
            self._content_bytes += session.content_bytes
            if result.changes:
                self._tell("syncing", dataclasses.replace(result, failures=()))

    async def _carry_out(self, transfer: Repeatable, session: Session, scope: Scope) -> Result:
        link, only = session.link, None if scope == self._whole else scope

        def work() -> None:
            if only and self._has_server and transfer.direction != "sync":
                link.send(Only(*packed(only)))
            transfer.exchange(session, only)

        try:
            await link.run(work)
        finally:
            self._wire_bytes += session.wire_bytes
        result = transfer.result(session)
        link.start_over()
        return result

    async def _rehearse(self, link: Link, folder: bytes) -> Result:
        """A dry run."""
        settings = self._transfer.settings
        self._transfer.settings = dataclasses.replace(settings, dry_run=True, max_delete=None)
        try:
            session = self._transfer.session(link, self._on_progress)
            return await self._carry_out(self._transfer, session, Scope(deep={folder}))
        finally:
            self._transfer.settings = settings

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

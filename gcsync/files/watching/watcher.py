"""Turns notifications into scopes to compare, and makes up for all that they miss.

Notifications are hints: watchfiles does not pass on that the system's queue has overflowed, and no
system tells of a write through a hard link elsewhere. So the watcher keeps a record of the tree,
and now and then checks it against a scan. If it finds a change that it never heard of, it asks for
a full comparison. Where notifications cannot serve at all, those scans alone do the work.
"""

import asyncio
import contextlib
import os
import stat
import time
from collections.abc import Callable, Iterable, Mapping
from typing import NamedTuple, Self

from gcsync.errors import GcsyncError
from gcsync.files.disk import partials
from gcsync.files.disk.file_systems import identity_of
from gcsync.files.disk.mounts import Mounts, mounts_among
from gcsync.files.disk.names import ancestors, folded, join, reason, split
from gcsync.files.disk.tree import Tree
from gcsync.files.listing.entries import ABSENT, FOLDER, KIND_BITS
from gcsync.files.listing.scan import Scan
from gcsync.files.listing.scope import Scope, is_within
from gcsync.files.twoway.exclusion import may_be_exempt
from gcsync.files.watching import notifications
from gcsync.files.watching.notifications import BY_FOLDER, Heard, Notifications, Unavailable
from gcsync.files.watching.record import KnownTree

_IGNORE_FILES = b".gcsyncignore", b".gitignore"

# A burst is over when nothing new has been heard for a while, and the larger it is, the longer.
_PATHS_OF_ONE_SAVE = 4  # an editor's file, its temporary file, a backup and a swap file
_QUIET_SECONDS_A_PATH = 0.03
_MOVE_SECONDS = 0.1
_LONGEST_QUIET_SECONDS = 0.4
_LONGEST_BURST_SECONDS = 5.0

# The pause between two scans is a multiple of what one takes, which bounds their share of a core.
_TICK_SECONDS = 1.0
_PAUSES_WHEN_POLLING = 10
_PAUSES_AFTER_CHANGES = 50
_PAUSES_WHEN_IDLE = 5000
_LEAST_IDLE_SECONDS = 120.0
_HEARING_SECONDS = 0.3  # in which the notification of a change has surely arrived

_MOST_RECENT_FOLDERS = 2000
_MOST_REFUSALS = 3


class Condition(NamedTuple):
    """Of a root that is a folder."""

    disk: bytes
    """Its identity, or nothing if it is gone."""
    filled: bool
    mounts: Mounts


class Watcher:
    """Watches from the start of the `async with` block.

    `places` gives the real path of each root, which serves only to ask for notifications. All else
    goes through the trees of `open_tree`. `scan` lists a scope of one; it is called in threads.
    """

    def __init__(
        self,
        places: Mapping[bytes, bytes],
        open_tree: Callable[[], Tree],
        scan: Callable[[Tree, Scope], Scan],
        notify: Callable[[str], None],
    ) -> None:
        self._places, self._scan, self._notify = places, scan, notify
        self._open_tree = open_tree
        self._roots_by_spelling: dict[Callable[[bytes], object], dict[object, bytes]] = {
            spelling: {spelling(place): root for root, place in places.items()}
            for spelling in (bytes, folded)
        }
        self._whole = Scope.whole(places)
        self._record = KnownTree()
        self._mounted: set[bytes] = set()  # inner folders at which a scan has found a disk
        self._links: set[bytes] = set()  # followed symlinks through which a scan has reached one
        self._behind_links: Mounts = {}
        self._heard, self._changed = Scope(), Scope()  # not yet looked at; ready to be taken
        self._burst = Scope()  # in the record, and ready once all is quiet
        self._heard_meanwhile: Scope | None = None
        self._stirred, self._ready = asyncio.Event(), asyncio.Event()
        # watchfiles cannot add to a set of folders, so new ones go in a second, small set.
        self._listeners: dict[str, Notifications] = {}
        self._running: set[Notifications] = set()
        self._recent: set[bytes] = set()
        self._looks: dict[bytes, object] = {}  # of the folders that a sync may mark
        self._refused: list[
            list[bytes]
        ] = []  # the latest sets of folders that failed to be watched
        self._polling = self._active = False
        self.is_moving = False
        """Whether a burst with a move is under way, which will be reported within seconds."""
        self._scan_seconds = 0.0
        self._busy = asyncio.Lock()
        self._tasks: list[asyncio.Task[None]] = []

    async def __aenter__(self) -> Self:
        try:
            self._identities = self._identify()
            self._without_marks(Scope())
            await self._take_in(self._whole)
            self._identities = self._identify() | self._identities  # with the inner disks
        except BaseException:
            await self.__aexit__()
            raise
        self._tasks = [asyncio.create_task(work) for work in (self._gather(), self._patrol())]
        for task in self._tasks:
            task.add_done_callback(lambda _: self._ready.set())
        return self

    async def __aexit__(self, *_: object) -> None:
        for task in self._tasks:
            task.cancel()
        await asyncio.gather(*self._tasks, return_exceptions=True)
        self._stop_listening()
        if self._running:
            await asyncio.wait([listener.ended for listener in self._running])

    async def wait(self) -> None:
        """Until there is something to take."""
        await self._ready.wait()

    def take(self) -> Scope:
        """All that has changed since the last call."""
        for task in self._tasks:
            if task.done():
                task.result()  # which raises, since neither ever ends
        changed, self._changed = self._changed, Scope()
        self._ready.clear()
        return changed

    async def look_now(self) -> None:
        """Make every change up to now ready to be taken, whether or not it has been heard of."""
        seen, _ = await self._look(self._whole)
        async with self._busy:
            entries, _ = await asyncio.to_thread(self._record.differences, seen)
            self._report(Scope(entries) | self._burst)

    def condition(self, root: bytes) -> Condition:
        with contextlib.suppress(GcsyncError, OSError), self._open_tree() as tree:
            tree.followed |= self._links
            names = filter(None, self._record.tables.get(root, ()))
            filled = any(_kind(tree, join(root, name)) for name in names)
            mounts = mounts_among(tree, (path for path in self._mounted if is_within(path, {root})))
            self._behind_links |= {path: mounts[path] for path in mounts.keys() & self._links}
            for path, disk in self._behind_links.items():  # to delete a link is to lose no disk
                if is_within(path, {root}) and not os.path.islink(self._place_of(path)):
                    mounts.setdefault(path, disk)
            return Condition(identity_of(tree.folder(root)), filled, mounts)
        return Condition(b"", False, {})

    def _report(self, scope: Scope) -> None:
        if not scope.is_empty:
            self._changed = self._bounded(self._changed, scope)
            self._ready.set()

    def _bounded(self, scope: Scope, more: Scope) -> Scope:
        return (scope | more).at_most(self._whole)

    def _hear(self, heard: Heard) -> None:
        paths, deep = set[bytes](), set[bytes]()
        for place, came_or_went in heard:
            if path := self._path_of(place):
                folder, name = split(path)
                if name in _IGNORE_FILES and folder:
                    deep.add(folder)
                elif not partials.is_partial(name):
                    (deep if came_or_went else paths).add(path)
        if not (scope := Scope(paths, deep)).is_empty:
            self._heard = self._bounded(self._heard, scope)
            if self._heard_meanwhile is not None:
                self._heard_meanwhile = self._bounded(self._heard_meanwhile, scope)
            self._active = True
            self._stirred.set()

    def _path_of(self, place: bytes) -> bytes | None:
        """macOS names a path as the disk spells it, which may not be as the user typed it."""
        for spelling in (bytes,) if BY_FOLDER else (bytes, folded):
            head, roots = place, self._roots_by_spelling[spelling]
            while head and spelling(head) not in roots:
                head = split(head)[0]
            if head:
                return roots[spelling(head)] + place[len(head) :]
        return None

    async def _gather(self) -> None:
        while True:
            await self._stirred.wait()
            burst, deadline = Scope(), time.monotonic() + _LONGEST_BURST_SECONDS
            while self._stirred.is_set() and time.monotonic() < deadline:
                self._stirred.clear()
                async with self._busy:
                    heard, self._heard = self._without_marks(self._heard), Scope()
                    moved = self._any_gone_or_folder(heard.deep)
                    burst = self._burst = self._bounded(burst, await self._take_in(heard))
                self.is_moving |= moved and not burst.is_empty
                quiet = _QUIET_SECONDS_A_PATH * (len(burst.paths | burst.deep) - _PATHS_OF_ONE_SAVE)
                if any(root in burst.deep and root in self._record.tables for root in self._places):
                    quiet = _LONGEST_QUIET_SECONDS
                if not burst.is_empty and (quiet := max(quiet, _MOVE_SECONDS * moved)) > 0:
                    await asyncio.sleep(min(quiet, _LONGEST_QUIET_SECONDS))
                elif not self._heard.deep:  # a file that is written without pause is not waited for
                    break
            self.is_moving, self._burst = False, Scope()
            self._report(burst)

    def _without_marks(self, heard: Scope) -> Scope:
        """A two-way sync sets an attribute of its folders after each change, and that is none."""
        before, self._looks = self._looks, {}
        with contextlib.suppress(GcsyncError, OSError), self._open_tree() as tree:
            for path in self._places.keys() | self._mounted:
                if stat.S_ISDIR((status := tree.status(path)).st_mode):
                    self._looks[path] = (
                        status.st_mode,
                        status.st_uid,
                        status.st_gid,
                        status.st_mtime_ns,
                    )
        same = {path for path, _ in before.items() & self._looks.items()}
        return Scope(heard.paths - same, heard.deep)

    def _any_gone_or_folder(self, paths: Iterable[bytes]) -> bool:
        """Then more is likely to follow: the other half of a move, or the folder's content."""
        with contextlib.suppress(GcsyncError, OSError), self._open_tree() as tree:
            for path in paths:
                kind, (folder, name) = _kind(tree, path), split(path)
                if kind == FOLDER or (not kind and name in self._record.tables.get(folder, ())):
                    return True
        return False

    def _place_of(self, path: bytes) -> bytes:
        root, _, rest = path.partition(b"/")
        return join(self._places[root], rest)

    async def _take_in(self, scope: Scope) -> Scope:
        """Bring the record and the watches up to date. Return the part of `scope` that matters."""
        seen, left_out = await self._look(scope)
        matters = Scope(
            *(
                {p for p in paths if split(p)[0] in seen.tables and not is_within(p, left_out)}
                for paths in (scope.paths, scope.deep)
            )
        )
        matters |= Scope(deep=scope.deep & self._whole.deep)
        # A folder that has just been made readable is as good as new.
        matters |= Scope(deep=(matters.paths & seen.tables.keys()) - self._record.tables.keys())
        if not matters.deep <= scope.deep:
            seen, _ = await self._look(matters)
        self._record.update(matters, seen)
        watched: set[bytes] = set()
        while not self._polling:  # what a new folder got before it was watched is found by a scan
            fresh = {path for start in matters.roots() for path in self._record.folders(start)}
            afresh = not watched and self._whole.deep <= matters.deep
            if not (afresh or (BY_FOLDER and fresh - watched)):
                break
            if await self._listen(fresh - watched, afresh):
                watched |= fresh | {b""}
            self._record.update(matters, (await self._look(matters))[0])
        return matters

    async def _look(self, scope: Scope) -> tuple[KnownTree, set[bytes]]:
        """A scope as it is now, and the paths in it that are never synced."""

        def look() -> tuple[KnownTree, set[bytes]]:
            started = time.thread_time(), time.monotonic()
            try:
                with self._open_tree() as tree:
                    scan = self._scan(tree, scope)
                    self._links = self._links | self._links_to_disks(scan, tree.followed)
            except (GcsyncError, OSError):  # which the transfer will meet too, and report
                return KnownTree(), set()
            record = KnownTree(scan)
            still = {path for path in self._mounted if not is_within(path, scope.deep)}
            self._mounted = still | (scan.mounts - scan.failures.keys())
            if scope == self._whole:  # a network's delay counts when polling; other threads never
                clock = time.monotonic() if self._polling else time.thread_time()
                self._scan_seconds = clock - started[self._polling]
            # A two-way sync minds a few entries although a pattern matches them.
            excluded = {path for path, _ in scan.excluded if not may_be_exempt(path)}
            return record, excluded | scan.skipped.keys()

        return await asyncio.to_thread(look)

    def _links_to_disks(self, scan: Scan, followed: set[bytes]) -> set[bytes]:
        """Return the followed symlinks that lead to a mount point, or to a folder above one."""
        ends = followed & (scan.mounts | self._places.keys())
        direct = {path for path in ends if os.path.ismount(os.path.realpath(self._place_of(path)))}
        return direct | followed & {folder for path in scan.mounts for folder in ancestors(path)}

    async def _listen(self, folders: set[bytes], afresh: bool) -> bool:
        """Watch more folders. Return False if one of them has gone in the meantime."""
        afresh = afresh or len(self._recent | folders) > _MOST_RECENT_FOLDERS
        known = self._record.tables.keys() - {b""}
        chosen = known if afresh else (self._recent | folders) & known
        places = list[bytes]()
        try:
            if afresh:
                notifications.check_available(
                    [*self._places.values(), *map(self._place_of, self._mounted)]
                )
            places = await asyncio.to_thread(self._to_watch, chosen, afresh)
            self._running.add(listener := Notifications(self._hear, self._fall_back))
            listener.ended.add_done_callback(lambda _: self._running.discard(listener))
            await listener.start(places)
        except Unavailable as error:
            self._fall_back(error)
        except OSError as error:
            self._refused = [*self._refused[1 - _MOST_REFUSALS :], sorted(places)]
            if self._refused.count(self._refused[0]) == _MOST_REFUSALS:  # so none of them has gone
                self._fall_back(
                    Unavailable(f"the system refuses to watch a folder ({reason(error)})")
                )
            await asyncio.sleep(_QUIET_SECONDS_A_PATH)
            return False
        else:
            self._refused = []
            self._recent = set() if afresh else chosen
            for role in ("all", "recent") if afresh else ("recent",):
                if old := self._listeners.pop(role, None):  # it may still hold something
                    asyncio.get_running_loop().call_later(_HEARING_SECONDS, old.stop)
            self._listeners["all" if afresh else "recent"] = listener
        return True

    def _to_watch(self, folders: Iterable[bytes], with_parents: bool) -> list[bytes]:
        """A root that is no folder is watched through the folder that holds it."""
        places = set(map(self._place_of, folders if BY_FOLDER else self._whole.deep & set(folders)))
        with contextlib.suppress(GcsyncError, OSError), self._open_tree():  # if it can be reached
            loose = self._whole.deep - self._record.tables.keys() if with_parents else ()
            places.update(os.path.dirname(self._places[root]) for root in loose)
        return [place for place in places if os.access(place, os.R_OK)]

    def _fall_back(self, error: Exception) -> None:
        if not self._polling:
            self._polling = True
            self._stop_listening()
            self._notify(f"Looking for changes by polling, since {error}.")
            if self._tasks:
                self._report(self._whole)

    def _stop_listening(self) -> None:
        self._listeners.clear()
        for listener in self._running:
            listener.stop()

    async def _patrol(self) -> None:
        last = time.monotonic()
        while True:
            await asyncio.sleep(_TICK_SECONDS)
            pause = max(_LEAST_IDLE_SECONDS, _PAUSES_WHEN_IDLE * self._scan_seconds)
            if self._polling or self._active:
                pauses = _PAUSES_WHEN_POLLING if self._polling else _PAUSES_AFTER_CHANGES
                pause = pauses * self._scan_seconds
            if (identities := self._identify()) != self._identities:
                self._identities = identities
                await self._start_over()
            elif time.monotonic() - last >= pause:
                await (self._poll() if self._polling else self._audit())
                last = time.monotonic()

    def _identify(self) -> dict[bytes, tuple[int, int]]:
        """Nothing tells that a disk was mounted, or that a folder above the root was renamed."""
        places = set(self._places.values())
        inner = (path for path in notifications.mount_table() if is_within(path, places))
        identities = dict.fromkeys(inner, (0, 0))
        with contextlib.suppress(GcsyncError, OSError), self._open_tree() as tree:
            identities[b""] = 0, 0  # the tree can be reached
            tree.followed |= self._links
            for path in (*self._places, *self._mounted):
                if _kind(tree, path) == FOLDER:
                    identities[path] = (status := tree.status(path)).st_dev, status.st_ino
        return identities

    async def _poll(self) -> None:
        seen, _ = await self._look(self._whole)
        async with self._busy:
            entries, stirred = await asyncio.to_thread(self._record.differences, seen)
            self._record = seen
        stirred.update(split(path)[0] for path in entries if split(path)[1] in _IGNORE_FILES)
        self._report(Scope(deep=(entries | stirred) - {b""}))

    async def _audit(self) -> None:
        self._active = False
        self._heard_meanwhile = self._heard
        async with self._busy:  # what was heard before is in the record from here on
            pass
        seen, _ = await self._look(self._whole)
        async with self._busy:
            entries, _ = await asyncio.to_thread(self._record.differences, seen)
        if entries:
            await asyncio.sleep(_HEARING_SECONDS)
        heard, self._heard_meanwhile = self._heard_meanwhile, None
        if not all(map(heard.covers, entries)):
            await self._start_over(entries)

    async def _start_over(self, changed: Iterable[bytes] = ()) -> None:
        async with self._busy:
            await self._take_in(self._whole)
        self._report(Scope(changed, self._whole.deep))


def _kind(tree: Tree, path: bytes) -> int:
    try:
        return tree.status(path).st_mode & KIND_BITS
    except OSError:
        return ABSENT

"""A model of laptops that sync with one server, driven by a seed.

Disks are dictionaries; the planner, the passes and the stored state are the product's. Users
change any disk at any time, also during a run, and a run may be cut between any two of its effects.
"""

import itertools
import random

from gcsync.files.listing.entries import FILE, FOLDER, LINK
from gcsync.files.listing.scope import Scope, is_within
from gcsync.files.twoway.doubts import FolderReplaced, Observation
from gcsync.files.twoway.reconcile import Reconciler, SyncTerms
from gcsync.files.twoway.state import PairState
from gcsync.files.twoway.three_way import SyncSide
from gcsync.files.twoway.versions import UNKNOWN, EntryVersion, in_order, is_folder

TOP = b"top"
NAMES = b"a", b"b", b"a.b"
FILE_MODES, FOLDER_MODES = (0o644, 0o755, 0o600), (0o755, 0o750, 0o555)


class Cut(Exception):
    """The process has died, or the link."""


def parent(path):
    return path.rpartition(b"/")[0]


def below(disk, path):
    return [other for other in disk if other.startswith(path + b"/")]


class World:
    def __init__(self, seed):
        self.random = random.Random(seed)
        self.server = {TOP: EntryVersion(FOLDER | 0o755)}
        self.laptops = [Laptop(self) for _ in range(self.random.choice([1, 1, 2]))]
        self.disks = [self.server, *(laptop.disk for laptop in self.laptops)]
        self.counter = itertools.count(1)
        self.alive = set()
        """The contents that a user wrote, and that none has replaced or deleted."""
        self.allows_delete = True
        self.runs = self.cuts = self.conflicts = 0

    def change(self, disk):
        """What a user does."""
        pick = self.random.choice
        entries = [path for path in disk if path != TOP]
        new = pick([path for path in disk if is_folder(disk[path])]) + b"/" + pick(NAMES)
        path = pick(entries) if entries and self.random.random() < 0.6 else new
        old, number = disk.get(path), next(self.counter)
        action = pick(["write"] * 4 + ["folder", "delete", "move"] * 2 + ["link", "mode", "time"])
        if action == "write":
            mode = old.mode if old and old.kind == FILE else FILE | pick(FILE_MODES)
            version = EntryVersion(
                mode, 1, self.random.randrange(3), b"%d" % number
            )  # times mislead
            self._put(disk, path, version)
            twin = pick(self.disks)
            if self.equal_changes and is_folder(twin.get(parent(path))) and twin is not disk:
                self._put(twin, path, version._replace(time=self.random.randrange(3)))
        elif action == "link":
            self._put(disk, path, EntryVersion(LINK | 0o777, content=b"%d" % number))
        elif action == "folder" and not is_folder(old):
            self._put(disk, path, EntryVersion(FOLDER | pick(FOLDER_MODES)))
        elif action == "delete":
            self._put(disk, path, None)
        elif action == "move" and old and not is_within(new, {path}) and not is_within(path, {new}):
            self._put(disk, new, None)
            for moved in [path, *below(disk, path)]:
                disk[new + moved[len(path) :]] = disk.pop(moved)
        elif action == "mode" and old and old.kind != LINK:
            modes = FOLDER_MODES if is_folder(old) else FILE_MODES
            disk[path] = old._replace(mode=old.kind | pick(modes))
        elif action == "time" and old and old.kind == FILE:
            disk[path] = old._replace(time=self.random.randrange(3))

    def _put(self, disk, path, version):
        for gone in [path, *below(disk, path)]:
            self.alive.discard(disk.pop(gone, UNKNOWN).content)
        if version is not None:
            disk[path] = version
            self.alive.update([version.content] if version.content else [])

    @property
    def equal_changes(self):
        return self.stormy and self.random.random() < 0.15

    def check_nothing_is_lost(self):
        present = {version.content for disk in self.disks for version in disk.values()}
        assert self.alive <= present, f"lost: {self.alive - present}"

    def storm(self):
        """Anything may happen, in any order."""
        self.stormy = True
        for _ in range(self.random.randrange(1, 7)):
            for _ in range(self.random.randrange(7)):
                self.change(self.random.choice(self.disks))
            laptop, luck = self.random.choice(self.laptops), self.random.random()
            self.allows_delete = luck > 0.1
            if self.random.random() < 0.05:
                laptop.state.forget()
            laptop.sync(self._fuse(), laptop.some_region() if luck > 0.7 else None)
        self.stormy, self.allows_delete = False, True
        self.converge()

    def calm(self):
        """One disk changes. However often runs are cut, all end as it is, with no conflict."""
        disk, conflicts = self.random.choice(self.disks), self.conflicts
        for _ in range(self.random.randrange(1, 4)):
            for _ in range(self.random.randrange(1, 5)):
                self.change(disk)
            wanted = dict(disk)
            # While a cut run has left the server half changed, another laptop may copy that.
            next((one for one in self.laptops if one.disk is disk), self.laptops[0]).sync(
                self._fuse()
            )
        self.converge(first=disk)
        assert self.server == wanted, "the only side that changed did not have its way"
        assert self.conflicts == conflicts, "a needless conflict"

    def converge(self, first=None):
        laptops = sorted(self.laptops, key=lambda laptop: laptop.disk is not first)
        for laptop in laptops + laptops[:-1]:
            laptop.sync()
        assert all(disk == self.server for disk in self.disks), "the sides differ"
        for laptop in laptops:
            report = laptop.sync()
            assert not (report.steps or report.conflicts or report.pending), "more was done"
            assert laptop.state.load(Scope.whole([TOP]), whole=True) == (self.server, {})

    def _fuse(self):
        return self.random.randrange(12) if self.random.random() < 0.5 else None


class Laptop:
    """The `Sides` of one pair. Like a real receiver, it changes nothing that is not as it saw."""

    def __init__(self, world):
        self.world, self.state = world, PairState()
        self.disk = {TOP: EntryVersion(FOLDER | 0o755)}
        self.disks = self.disk, world.server

    def sync(self, fuse=None, scope=None):
        world, self.fuse = self.world, fuse
        world.runs += 1
        force = world.random.random() < 0.8
        try:
            try:
                return self._run(scope, force)
            except FolderReplaced:
                readable = [sum(v != UNKNOWN for v in tree.values()) for tree in self.seen]
                assert not force and 1 in readable, "a stop without an empty side"
                return self._run(scope, True)
        except Cut:
            world.cuts += 1
            return None
        finally:
            world.check_nothing_is_lost()

    def _run(self, scope, force):
        def name(path, side):
            return b"%s.conflict-%d" % (path, next(self.world.counter))

        terms = SyncTerms(TOP, ("here", "there"), name, force=force)
        return Reconciler(self, self.state, terms).run(scope)

    def some_region(self):
        """As a watcher names it, which may not yet have heard of every change."""
        paths = sorted({*self.disk, *self.world.server})
        one, other = (self.world.random.sample(paths, min(len(paths), n)) for n in (2, 1))
        return Scope(set(one), set(other))

    def look(self, scope, agreed):
        self.seen, singles = [], scope.singles()
        for disk in self.disks:
            self._moment()
            tree = {p: v for p, v in disk.items() if p in singles or is_within(p, scope.deep)}
            if self.world.stormy and len(tree) > 2 and self.world.random.random() < 0.05:
                unreadable = self.world.random.choice(sorted(tree)[1:])
                tree = {p: v for p, v in tree.items() if not is_within(p, {unreadable})}
                tree[unreadable] = UNKNOWN
            self.seen.append(tree)
        return Observation(dict(self.seen[0]), b"here", {}), Observation(
            dict(self.seen[1]), b"there", {}
        )

    def is_excluded(self, path):
        return False

    def may_delete(self, side):
        return side == SyncSide.LOCAL or self.world.allows_delete

    def step_aside(self, side, names):
        disk, moved = self.disks[side], []
        for path, name in names.items():
            self._moment()
            if path in disk and not is_folder(disk[path]):
                disk[name] = disk.pop(path)
                moved.append(path)
                self.world.conflicts += 1
        self._moment()
        return moved

    def carry(self, side, steps):
        """In a receiver's order: folders, files, deletions, and last the modes of folders."""
        disk, seen, done = self.disks[side], self.seen[side], set()
        folders = [path for path in in_order(steps) if is_folder(steps[path].target)]
        doomed = [path for path in reversed(in_order(steps)) if steps[path].target is None]
        files = [path for path in steps if path not in folders and path not in doomed]
        self.world.random.shuffle(files)

        def put(path, version):
            self._moment()
            untouched = disk.get(path) == seen.get(path) and is_folder(disk.get(parent(path)))
            if untouched and not below(disk, path):
                disk.pop(path, None)
                disk.update({} if version is None else {path: version})
                done.add(path)

        for path in folders:
            if not is_folder(seen.get(path)):
                put(path, EntryVersion(FOLDER | 0o700))
        for path in files:
            if self.disks[side.other].get(path) == steps[path].source:
                for inner in [inner for inner in doomed if is_within(inner, {path})]:
                    doomed.remove(inner)
                    put(inner, None)
                put(path, steps[path].target)
        for path in doomed:
            put(path, None)
        for path in folders:
            self._moment()
            if is_folder(disk.get(path)) and (path in done or is_folder(seen.get(path))):
                disk[path] = steps[path].target
                done.add(path)
            else:
                done.discard(path)
        self._moment()
        return done

    def _moment(self):
        """A point at which the run may be cut, or a user may get in between."""
        world = self.world
        if self.fuse is not None:
            self.fuse -= 1
            if self.fuse < 0:
                raise Cut
        if world.stormy and world.random.random() < 0.05:
            world.change(world.random.choice(world.disks))


def run_history(seed):
    """Raise `AssertionError` if the history breaks a promise. Return its world."""
    world = World(seed)
    for phase in world.storm, world.calm, world.storm:
        phase()
    for laptop in world.laptops:
        laptop.state.close()
    return world

"""A model of laptops that sync with one server, driven by a seed.

Disks are dictionaries, and a look at one says all that a real scan can: excluded, unreadable and
changing entries, made-up modes, and a mark. The rest is the product's: the narrowing, the rules,
the planner, the passes and the stored state. Users change any disk at any time, also during a run.
A run may be cut between any two of its effects, any operation may fail, and a disk may be swapped
for another or restored from a backup.

Besides converging, the sides must keep three promises. No version is lost that no user has
replaced or deleted. Nothing leaves a side whose own rules exclude it. No mode widens unless a user
widened it.
"""

import collections
import itertools
import random
from unittest import mock

from gcsync.files.listing.entries import FILE, FOLDER, LINK
from gcsync.files.listing.filters import IGNORE_FILE, Filter, Rules
from gcsync.files.listing.scope import Scope, is_within
from gcsync.files.twoway import moves
from gcsync.files.twoway.contract import Carried, SyncTerms
from gcsync.files.twoway.doubts import FolderEmptied, FolderReplaced
from gcsync.files.twoway.exclusion import Exclusions, SyncChooser, ignore_files_in_use
from gcsync.files.twoway.observation import Disk, Observation
from gcsync.files.twoway.reconcile import Reconciler
from gcsync.files.twoway.state import PairState
from gcsync.files.twoway.three_way import RULES_DIFFER, SyncSide
from gcsync.files.twoway.versions import UNKNOWN, EntryVersion, in_order, is_folder, listing_of

TOP = b"top"
NAMES = b"a", b"b", b"a.b"
PATTERNS = b"a", b"b", b"a.*", b"*.b", b"b/"
FILE_MODES, FOLDER_MODES = (0o644, 0o755, 0o600), (0o755, 0o750, 0o555)
NO_RULES = Rules(b"")


class Cut(Exception):
    """The process has died, or the link."""


def parent(path):
    return path.rpartition(b"/")[0]


def is_rules(path):
    return path.endswith(b"/" + IGNORE_FILE)


class ModelDisk(dict):
    """Versions by path. A disk without modes shows 777, and one that folds case is a stick too."""

    def __init__(self, world, is_stick=False):
        super().__init__({TOP: EntryVersion(FOLDER | 0o755)})
        self.world, self.is_stick, self.mark = world, is_stick, {}
        self.backups = []

    def below(self, path):
        return [other for other in self if other.startswith(path + b"/")]

    def twin(self, path):
        """Return the entry that answers to a path under another spelling."""
        others = (p for p in self if p != path and p.lower() == path.lower())
        return next(others, None) if self.is_stick else None

    def move(self, old, new):
        for moved in [old, *self.below(old)]:
            self[new + moved[len(old) :]] = self.pop(moved)

    def scan(self):
        """Return what a scan lists, and what it excludes."""
        listed, excluded, filters = {}, [], {b"": Filter.at_root(TOP, NO_RULES)}
        for path in in_order(self):
            version, in_force = self[path], filters.get(parent(path))
            if in_force is None:
                continue
            matches = path != TOP and in_force.excludes(path, is_folder(version))
            if matches and not SyncChooser().exempts(path, is_folder(version), in_force):
                excluded.append((path, is_folder(version)))
                continue
            if is_folder(version):
                file = self.get(path + b"/" + IGNORE_FILE)
                lines, rules = self.world.rules.get(file and file.content, (b"", NO_RULES))
                filters[path] = in_force.with_file(path, rules) if lines else in_force
                version = version._replace(content=lines)
            if self.is_stick and version.kind != LINK:
                version = version._replace(mode=version.kind | 0o777)
            listed[path] = version
        return listed, excluded

    def shown(self, with_modes):
        """What must be equal on all disks in the end."""
        return {p: v if with_modes else (v.kind, *v[1:]) for p, v in self.items()}


class World:
    def __init__(self, seed):
        self.random = rng = random.Random(seed)
        self.has_rules, self.has_stick = rng.random() < 0.4, rng.random() < 0.25
        self.server = ModelDisk(self, self.has_stick)
        self.counter, self.rules = itertools.count(1), {}
        self.laptops = [Laptop(self) for _ in range(rng.choice([1, 1, 2]))]
        self.disks = [self.server, *(laptop.disk for laptop in self.laptops)]
        self.alive = set()
        """The contents that a user wrote, and that none has replaced or deleted."""
        self.widened = collections.defaultdict(int)
        """By path, the permissions that users have given."""
        self.allows_delete, self.stormy = True, False
        self.tally = collections.Counter()

    def change(self, disk):
        """What a user does."""
        pick = self.random.choice
        entries = [path for path in disk if path != TOP]
        new = pick([path for path in disk if is_folder(disk[path])]) + b"/" + pick(NAMES)
        path = pick(entries) if entries and self.random.random() < 0.6 else new
        old, number = disk.get(path), b"%016d" % next(self.counter)
        actions = ["write"] * 4 + ["folder", "delete", "move"] * 2 + ["link", "mode", "time"]
        stormy = ["rules"] * 2 * self.has_rules + ["respell"] * self.has_stick
        action = pick(actions + stormy * self.stormy)
        if action == "rules" or (is_rules(path) and action == "write"):
            path, lines = (
                parent(new) + b"/" + IGNORE_FILE,
                b"\n".join(self.random.sample(PATTERNS, 2)),
            )
            self.rules[number] = lines, Rules(lines)
            self._put(disk, path, EntryVersion(FILE | 0o644, 2, 0, number))
        elif action == "delete":
            self._put(disk, path, None)
        elif is_rules(path) or disk.twin(path) or disk.twin(new):
            pass
        elif action == "write":
            mode = old.mode if old and old.kind == FILE else FILE | pick(FILE_MODES)
            size, time = self.random.randrange(1, 9), self.random.randrange(3)  # which mislead
            self._put(disk, path, version := EntryVersion(mode, size, time, number))
            twin = pick(self.disks)
            may_equal = is_folder(twin.get(parent(path))) and not twin.twin(path)
            if self.stormy and self.random.random() < 0.15 and may_equal and twin is not disk:
                self._put(twin, path, version._replace(time=self.random.randrange(3)))
        elif action == "link":
            self._put(disk, path, EntryVersion(LINK | 0o777, content=number))
        elif action == "folder" and not is_folder(old):
            self._put(disk, path, EntryVersion(FOLDER | pick(FOLDER_MODES)))
        elif action in ("move", "respell") and old:
            new = new if action == "move" else parent(path) + path[len(parent(path)) :].swapcase()
            if not is_within(new, {path}) and not is_within(path, {new}):
                self._put(disk, new, None)
                disk.move(path, new)
                self.note_modes(disk, [new, *disk.below(new)])
        elif action == "mode" and old and old.kind != LINK and not disk.is_stick:
            modes = FOLDER_MODES if is_folder(old) else FILE_MODES
            disk[path] = old._replace(mode=old.kind | pick(modes))
            self.note_modes(disk, [path])
        elif action == "time" and old and old.kind == FILE:
            disk[path] = old._replace(time=self.random.randrange(3))

    def _put(self, disk, path, version):
        for gone in [path, *disk.below(path)]:
            self.alive.discard(disk.pop(gone, UNKNOWN).content)
        if version is not None:
            disk[path] = version
            self.alive.update([version.content] if version.content else [])
            self.note_modes(disk, [path])

    def note_modes(self, disk, paths):
        for path in () if disk.is_stick else paths:
            self.widened[path.lower()] |= disk[path].mode

    def replace_a_disk(self):
        """It gives way to an older state of itself, or to another disk that was a copy of that."""
        disk = self.random.choice(self.disks)
        if not disk.backups or self.random.random() < 0.5:
            disk.backups.append((dict(disk), dict(disk.mark)))
            return
        tree, mark = self.random.choice(disk.backups)
        if self.random.random() < 0.5:
            mark = {}
        elif any(
            mark.get(it.pair, 0) >= it.known_count(disk) for it in self.laptops if it.has(disk)
        ):
            return  # nothing was agreed since, so this is the same as a user's edits
        disk.clear(), disk.update(tree)
        disk.mark = dict(mark)
        self.note_modes(disk, tree)
        self.alive &= {version.content for each in self.disks for version in each.values()}
        for laptop in self.laptops:
            laptop.may_stop |= laptop.has(disk)
        self.tally["replaced disks"] += 1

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
            if self.random.random() < 0.25:
                self.replace_a_disk()
            laptop.sync(self._fuse(), laptop.some_scope() if luck > 0.7 else None)
        self.stormy, self.allows_delete = False, True
        self._clear_the_way()
        self.converge()

    def _clear_the_way(self):
        """Users remove their rules and their capitals, so that the sides can be equal."""
        for disk in self.disks:
            for path in list(disk):
                if is_rules(path) or path != path.lower():
                    self._put(disk, path, None)

    def calm(self):
        """One disk changes. However often runs are cut, all end as it is, with no conflict."""
        disk, conflicts = self.random.choice(self.disks), self.tally["conflicts"]
        for _ in range(self.random.randrange(1, 4)):
            for _ in range(self.random.randrange(1, 5)):
                self.change(disk)
            wanted = disk.shown(not self.has_stick)
            # While a cut run has left the server half changed, another laptop may copy that.
            laptop = next((one for one in self.laptops if one.disk is disk), self.laptops[0])
            laptop.sync(self._fuse())
        self.converge(first=disk)
        assert self.server.shown(not self.has_stick) == wanted, (
            "the only change did not have its way"
        )
        assert self.tally["conflicts"] == conflicts, "a needless conflict"

    def converge(self, first=None):
        laptops = sorted(self.laptops, key=lambda laptop: laptop.disk is not first)
        for laptop in laptops + laptops[:-1]:
            laptop.sync()
        first, *others = (disk.shown(not self.has_stick) for disk in self.disks)
        assert all(other == first for other in others), "the sides differ"
        for laptop in laptops:
            report = laptop.sync()
            assert not (report.steps or report.conflicts or report.pending), "more was done"
            whole = Scope.whole([TOP])
            assert laptop.state.agreed(whole, listing_of({}), whole=True).versions == laptop.disk
            assert not laptop.state.begun(whole)

    def _fuse(self):
        return self.random.randrange(14) if self.random.random() < 0.5 else None


class Laptop:
    """The `Sides` of one pair. Like a real receiver, it changes nothing that is not as it saw."""

    def __init__(self, world):
        self.world, self.state = world, PairState(name=b"%d" % next(world.counter))
        self.disk, self.pair, self.may_stop = ModelDisk(world), self.state.pair(), False
        self.disks = self.disk, world.server
        self.keeper = world.random.choice([SyncSide.REMOTE] * 3 + [SyncSide.LOCAL])

    def has(self, disk):
        return disk is self.disk or disk is self.world.server

    def known_count(self, disk):
        known = self.state.disks(Scope([TOP]))[disk is not self.disk]
        return known[TOP].count if known else 0

    def sync(self, fuse=None, scope=None):
        world, self.fuse = self.world, fuse
        world.tally["runs"] += 1
        try:
            try:
                return self._run(scope, force=not self.may_stop and world.random.random() < 0.8)
            except FolderEmptied:
                assert 1 in [sum(v != UNKNOWN for v in tree.values()) for tree in self.seen]
                return self._run(scope, force=True)
            except FolderReplaced as stop:
                if not self.may_stop:
                    assert "earlier versions" in str(stop), "a stop without a cause"
                    return self._run(scope, force=True)
                world.tally["stops"] += 1
                self.state.forget()
                self.may_stop = False
                return self._run(None, force=False)
        except Cut:
            world.tally["cuts"] += 1
            return None
        finally:
            world.check_nothing_is_lost()

    def _run(self, scope, force):
        def name(path, side):
            return b"%s.conflict-x-20260101-000000-%d" % (path, next(self.world.counter))

        terms = SyncTerms(TOP, ("here", "there"), name, self.pair, force=force, keeper=self.keeper)
        report = Reconciler(self, self.state, terms).run(scope)
        self.world.tally["rules in conflict"] += RULES_DIFFER in report.pending.values()
        return report

    def some_scope(self):
        """As a watcher names it, which may not yet have heard of every change."""
        paths = sorted({*self.disk, *self.world.server})
        return Scope(*(self.world.random.sample(paths, min(len(paths), n)) for n in (2, 1)))

    def look(self, scope, recall):
        self.seen, self.stamps, self.excluded, self.hidden, views = [], [], [], [], []
        singles, rng = scope.singles(), self.world.random
        for disk in self.disks:
            self._moment()
            listed, excluded = disk.scan()
            self.hidden.append({path for path, _ in excluded})
            tree = {p: v for p, v in listed.items() if p in singles or is_within(p, scope.deep)}
            unread = {}
            if self.world.stormy and len(tree) > 2 and rng.random() < 0.05:
                path = rng.choice(sorted(tree)[1:])  # it cannot be read, or changes meanwhile
                unread[path] = tree[path].size if tree[path].kind == FILE else None
                tree = {p: v for p, v in tree.items() if not is_within(p, {path})} | {path: UNKNOWN}
            self.seen.append(tree), self.stamps.append(dict(disk))
            self.excluded.append([(p, kind) for p, kind in excluded if scope.covers(p)])
            facts = Disk(b"1:2:0", not disk.is_stick, mark=dict(disk.mark))
            views.append(Observation(listing_of(tree), {TOP: facts}, unread))
        self.listings = [view.listing for view in views]
        self.exclusions = Exclusions(NO_RULES, self.listings)
        return *views, recall(views[0].listing)

    def hides(self, side, path, is_folder):
        return self.exclusions.hides(side, path, is_folder)

    def may_delete(self, side):
        return side == SyncSide.LOCAL or self.world.allows_delete

    def mark(self, side, folders, count):
        self._moment()
        self.disks[side].mark[self.pair] = count
        self._moment()
        return folders

    def step_aside(self, side, names):
        disk, moved = self.disks[side], []
        for path, name in names.items():
            if self._succeeds() and path in disk and not is_folder(disk[path]):
                assert not is_rules(path), "a conflict lifted a side's rules"
                disk[name] = disk.pop(path)
                self.world.widened[name.lower()] |= self.world.widened[path.lower()]
                moved.append(path)
                self.world.tally["conflicts"] += 1
        self._moment()
        return Carried(moved, {})

    def respell(self, side, names):
        disk, done = self.disks[side], []
        for old, new in names.items():
            if self._succeeds() and disk.twin(new) == old:
                disk.move(old, new)
                done.append(old)
                self.world.tally["new spellings"] += 1
        self._moment()
        return done

    def move(self, side, names):
        disk, done = self.disks[side], []
        for old, new in names.items():
            works = self._succeeds()
            hides = any(is_within(path, {old}) for path, _ in self.excluded[side])
            is_free = is_folder(disk.get(parent(new))) and new not in disk and not disk.twin(new)
            if works and not hides and is_free and is_folder(disk.get(old)):
                disk.move(old, new)
                self.world.note_modes(disk, [new, *disk.below(new)])
                done.append(old)
                self.world.tally["moved folders"] += 1
        self._moment()
        return done

    def carry(self, side, steps):
        """In a receiver's order: folders, files, deletions, and last the modes of folders."""
        disk, seen, done = self.disks[side], self.stamps[side], set()
        folders = [path for path in in_order(steps) if is_folder(steps[path].target)]
        to_delete = [path for path in reversed(in_order(steps)) if steps[path].target is None]
        files = [path for path in steps if path not in folders and path not in to_delete]
        self.world.random.shuffle(files)
        in_use = ignore_files_in_use(
            self.listings[side], self.excluded[side], to_delete, [IGNORE_FILE]
        )

        def put(path, version):
            is_free = self._succeeds() and not disk.twin(path) and path not in in_use
            was = seen.get(path) if path in self.seen[side] else None
            is_as_seen = disk.get(path) == was and is_folder(disk.get(parent(path)))
            if is_free and is_as_seen and not disk.below(path):
                self._check(side, path, version)
                disk.pop(path, None)
                disk.update({} if version is None else {path: version})
                done.add(path)

        for path in folders:
            if not is_folder(self.seen[side].get(path)):
                put(path, EntryVersion(FOLDER | 0o700))
        for path in files:
            if self.disks[side.other].get(path) == self.stamps[side.other][path]:
                for inner in [inner for inner in to_delete if is_within(inner, {path})]:
                    to_delete.remove(inner)
                    put(inner, None)
                put(path, steps[path].target)
        for path in to_delete:
            put(path, None)
        for path in folders:
            is_there = path in done or is_folder(self.seen[side].get(path))
            if self._succeeds() and is_folder(disk.get(path)) and is_there:
                if path not in done:
                    self._check(side, path, steps[path].target)
                disk[path] = EntryVersion(steps[path].target.mode)
                done.add(path)
            else:
                done.discard(path)
        self._moment()
        return Carried(done, {})

    def _check(self, side, path, version):
        """Hold one change to the promises about rules and modes."""
        disk, old = self.disks[side], self.disks[side].get(path)
        if version is not None:
            assert not is_within(path, self.hidden[side.other]), "an excluded entry left its side"
        elif is_rules(path):
            without = ModelDisk(self.world)
            without.update({p: v for p, v in self.stamps[side].items() if p != path})
            lifted = self.hidden[side] & without.scan()[0].keys()
            assert not lifted, "a deletion lifted a side's rules"
        if old and version and old.kind == version.kind and not disk.is_stick:
            gained = version.mode & ~old.mode & ~self.world.widened[path.lower()]
            assert not gained & 0o077, "a mode was widened"

    def _succeeds(self):
        self._moment()
        return not self.world.stormy or self.world.random.random() > 0.03

    def _moment(self):
        """A point at which the run may be cut, or a user may get in between."""
        world = self.world
        if self.fuse is not None:
            self.fuse -= 1
            if self.fuse < 0:
                raise Cut
        if world.stormy and world.random.random() < 0.04:
            world.change(world.random.choice(world.disks))


def run_history(seed):
    """Raise `AssertionError` if the history breaks a promise. Return what happened in it."""
    world = World(seed)
    try:
        with mock.patch.object(moves, "FEWEST_ENTRIES", 1 if seed % 2 else 1000):
            for phase in world.storm, world.calm, world.storm:
                phase()
    finally:
        for laptop in world.laptops:
            laptop.state.close()
    return world.tally

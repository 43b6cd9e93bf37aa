"""One run of two-way sync: look at both sides, plan, carry out, remember.

It reaches disks and peers only through `Sides`, so the model test runs this very code.

The order of things is what makes a cut harmless. A step is written down as begun before it is
taken, and becomes an agreement only when its receiver has confirmed that it is on the disk. An
agreement that is missing can bring back a deleted file or cause a needless conflict; only one that
is false could lose anything.
"""

import stat
from collections.abc import Callable, Collection, Mapping
from dataclasses import dataclass, field
from typing import Protocol

from gcsync.files.disk.names import CHANGED, ancestors, folded
from gcsync.files.listing.scope import Scope, is_within
from gcsync.files.twoway import doubts
from gcsync.files.twoway.doubts import FolderReplaced, Observation
from gcsync.files.twoway.state import DamagedState, PairState
from gcsync.files.twoway.three_way import (
    Agreements,
    SyncSide,
    SyncStep,
    TwoWayPlan,
    plan_both_ways,
    recover,
)
from gcsync.files.twoway.versions import UNKNOWN, EntryVersion, Snapshot, in_order, is_folder

MAX_PASSES = 4  # stepping aside, contents, modes, and one to spare
NOT_ALLOWED = "the server does not allow deletions: start it with --allow-delete"
NOT_EMPTY = "it holds entries that are not synced"
DAMAGED = "The remembered state was damaged, so the two sides are merged and nothing is deleted."


class Sides(Protocol):
    def look(self, scope: Scope, agreed: Snapshot) -> tuple[Observation, Observation]:
        """`agreed` is a guess at the remote side, to save bytes."""

    def is_excluded(self, path: bytes) -> bool:
        """Whether the ignore files that either side had at the last look name a path."""

    def may_delete(self, side: SyncSide) -> bool: ...

    def step_aside(self, side: SyncSide, names: Mapping[bytes, bytes]) -> Collection[bytes]:
        """Rename files or links, never over anything. Return the old paths of those that moved."""

    def carry(self, side: SyncSide, steps: Mapping[bytes, SyncStep]) -> Collection[bytes]:
        """Take steps on a side. Return the paths of those that are done and on the disk."""


@dataclass(frozen=True)
class SyncTerms:
    top: bytes
    shown: tuple[str, str]
    """Each side's folder, for the user."""
    conflict_name: Callable[[bytes, SyncSide], bytes]
    max_delete: int | None = None
    dry_run: bool = False
    force: bool = False
    """Take a folder that is empty or on another disk as it is."""


@dataclass
class SyncReport:
    steps: list[tuple[bytes, SyncStep, EntryVersion | None]] = field(default_factory=list)
    """Those that were done, each with what its path held before."""
    conflicts: dict[bytes, tuple[SyncSide, bytes]] = field(default_factory=dict)
    """For each path, the side whose version stepped aside, and where that is now."""
    pending: dict[bytes, str] = field(default_factory=dict)
    failures: dict[bytes, str] = field(default_factory=dict)
    notices: list[str] = field(default_factory=list)
    trees: tuple[Snapshot, Snapshot] = field(default_factory=lambda: ({}, {}))
    """What the last look at the whole of the run's scope found."""


class Reconciler:
    """For one run."""

    def __init__(self, sides: Sides, state: PairState, terms: SyncTerms) -> None:
        self._sides, self._state, self._terms = sides, state, terms
        self._whole = Scope.whole([terms.top])
        self._deleted = 0
        self._too_many = False
        self._stuck: set[bytes] = set()  # conflicts that could not step aside
        self.report = SyncReport()

    def run(self, scope: Scope | None = None) -> SyncReport:
        try:
            self._passes(scope or self._whole)
        except DamagedState:
            self.report.notices.append(DAMAGED)
            self._state.forget(for_good=not self._terms.dry_run)
            self._passes(self._whole)
        return self.report

    def _passes(self, scope: Scope) -> None:
        for number in range(MAX_PASSES):
            if (scope := self._pass(scope, first=not number)).is_empty:
                return
        self.report.failures |= dict.fromkeys(scope.paths | scope.deep, CHANGED)

    def _pass(self, scope: Scope, *, first: bool) -> Scope:
        """Return what needs another pass."""
        whole = self._terms.top in scope.deep
        agreed, begun = self._state.load(scope, whole=whole)
        views = self._sides.look(scope, agreed)
        trees = views[0].tree, views[1].tree
        if hidden := _hidden(scope, agreed, trees):
            return self._pass(Scope(scope.paths, scope.deep | hidden), first=first)
        if first or whole:
            self.report.trees = trees
        recovered = recover(begun, agreed, *trees)
        _apply(recovered, agreed)
        terms, is_excluded, summary = self._terms, self._sides.is_excluded, self._state.summary()
        disks, known = (views[0].disk, views[1].disk), self._state.mounts(scope)
        remounts = [doubts.remounts(known[side], views[side], is_excluded) for side in SyncSide]
        doubt = None
        if first or whole or disks != summary[0]:
            doubt = doubts.doubt_about_tops(
                terms.top, terms.shown, summary, agreed, views, terms.force
            )
        if not whole and (doubt or any(remounts)):
            return self._pass(self._whole, first=True)
        plan = plan_both_ways(agreed, *trees, is_excluded)
        if not (doubt or terms.force):
            doubt = doubts.doubt_about_mounts(terms.shown, remounts, agreed, plan)
        if doubt:
            raise FolderReplaced(doubt)
        self._withhold(plan)
        if self._terms.dry_run:
            self._preview(plan, trees)
            return Scope()
        mounts = {(p, side): views[side].mounts.get(p) for side in SyncSide for p in remounts[side]}
        steps = self._steps_to_take(plan)
        intents = dict.fromkeys(begun) | _unlocked(steps, trees) | steps
        self._state.record(recovered | plan.settled, intents, disks, mounts)
        if plan.conflicts:
            return self._step_aside(plan)
        again = set() if all(view.disk for view in views) else {self._terms.top}
        for side in SyncSide.REMOTE, SyncSide.LOCAL:
            again.update(self._carry(side, steps, trees))
        self._state.record({}, dict.fromkeys(intents.keys() - steps.keys()))
        return Scope(again)

    def _steps_to_take(self, plan: TwoWayPlan) -> dict[bytes, SyncStep]:
        """Steps wait until conflicts have stepped aside. A path where one could not is left."""
        for path in self._stuck:
            plan.conflicts.pop(path, None)
        steps = {} if plan.conflicts else plan.steps
        if self._stuck:
            steps = {path: step for path, step in steps.items() if not is_within(path, self._stuck)}
        return steps

    def _withhold(self, plan: TwoWayPlan) -> None:
        for side in SyncSide:
            if not self._sides.may_delete(side):
                self.report.pending |= dict.fromkeys(plan.withhold_deletions(side), NOT_ALLOWED)
        count, most = (
            self._deleted + sum(len(plan.deletions(s)) for s in SyncSide),
            self._terms.max_delete,
        )
        if most is not None and count > most:
            self._too_many = True
            self.report.failures[self._terms.top] = (
                f"nothing was deleted, since {count:,} entries would have been and --max-delete "
                f"allows {most:,}"
            )
        if self._too_many:
            for side in SyncSide:
                plan.withhold_deletions(side)

    def _preview(self, plan: TwoWayPlan, trees: tuple[Snapshot, Snapshot]) -> None:
        """SyncReport what the passes would do, by making them on the trees alone."""
        steps = dict(plan.steps)
        for path, side in plan.conflicts.items():
            name = self._terms.conflict_name(path, side)
            self.report.conflicts[path] = side, name
            mine, theirs = trees[side][path], trees[side.other][path]
            steps[name], steps[path] = (
                SyncStep(side.other, mine, mine),
                SyncStep(side, theirs, theirs),
            )
        for path in in_order(steps):
            held = None if path in plan.conflicts else trees[steps[path].side].get(path)
            self.report.steps.append((path, steps[path], held))

    def _step_aside(self, plan: TwoWayPlan) -> Scope:
        moved: set[bytes] = set()
        for side in SyncSide:
            paths = (path for path, holder in plan.conflicts.items() if holder == side)
            if names := {path: self._terms.conflict_name(path, side) for path in in_order(paths)}:
                for path in self._sides.step_aside(side, names):
                    self.report.conflicts[path] = side, names[path]
                    moved |= {path, names[path]}
        self._stuck |= plan.conflicts.keys() - self.report.conflicts.keys()
        return Scope(plan.steps, moved)

    def _carry(
        self, side: SyncSide, steps: Mapping[bytes, SyncStep], trees: tuple[Snapshot, Snapshot]
    ) -> list[bytes]:
        """Return the paths that need another pass."""
        steps = {path: step for path, step in steps.items() if step.side == side}
        # A deletion waits until the other side has the folder again that an edit has kept.
        waiting = {
            path
            for path, step in steps.items()
            if step.target is None
            and not all(f in steps or is_folder(trees[side.other].get(f)) for f in ancestors(path))
        }
        if not (steps := {path: step for path, step in steps.items() if path not in waiting}):
            return list(waiting)
        carried = set(self._sides.carry(side, steps))
        if blocked := _blocked_by_old_spelling({p: steps[p] for p in steps.keys() - carried}):
            deletions = {p: s for p, s in steps.items() if s.target is None and p not in carried}
            carried.update(self._sides.carry(side, deletions))
        done = {path: steps[path] for path in in_order(carried)}
        self._state.record({path: step.source for path, step in done.items()}, dict.fromkeys(done))
        self.report.steps += ((path, step, trees[side].get(path)) for path, step in done.items())
        self._deleted += sum(step.target is None for step in done.values())
        for path in steps.keys() - done.keys():
            if steps[path].target is None and is_folder(trees[side][path]):
                self.report.pending[path] = NOT_EMPTY
        halfway = (path for path, step in done.items() if step.target != step.source)
        return [*waiting, *blocked, *halfway]


def _blocked_by_old_spelling(failed: Mapping[bytes, SyncStep]) -> list[bytes]:
    """On a disk that folds case, `a` cannot be made until `A` is deleted, which comes last."""
    doomed = {folded(path) for path, step in failed.items() if step.target is None}
    return [path for path, step in failed.items() if step.target and folded(path) in doomed]


def _apply(agreements: Agreements, agreed: Snapshot) -> None:
    for path, version in agreements.items():
        if version is None:
            agreed.pop(path, None)
        else:
            agreed[path] = version


def _hidden(scope: Scope, agreed: Snapshot, trees: tuple[Snapshot, Snapshot]) -> set[bytes]:
    """Folders that have come or gone, and that cannot be judged without all that they hold."""
    return {
        path
        for path in scope.singles()
        if len({is_folder(tree.get(path)) for tree in (agreed, *trees)}) > 1
        and all(tree.get(path) != UNKNOWN for tree in trees)
    }


def _unlocked(
    steps: Mapping[bytes, SyncStep], trees: tuple[Snapshot, Snapshot]
) -> dict[bytes, SyncStep]:
    """Read-only folders that a receiver opens for its work. A cut must not make that a change."""
    found = {}
    for path, step in steps.items():
        folder = next(ancestors(path), b"")
        version = trees[step.side].get(folder)
        if version is not None and ~version.mode & stat.S_IRWXU and folder not in steps:
            found[folder] = SyncStep(step.side, version, version)
    return found

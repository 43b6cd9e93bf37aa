"""One run of two-way sync: look at both sides, plan, carry out, remember.

This module decides which steps each pass takes, and `carrying` takes them. Both reach disks and
peers only through `Sides`, so the model test runs this very code.

The order of things is what makes a cut harmless. A step is written down as begun before it is
taken. It becomes an agreement only when its receiver has confirmed that it is on the disk, and both
folders bear a new mark. An agreement that is missing can bring back a deleted file or cause a
needless conflict; only one that is false could lose anything.
"""

import stat
import time
from collections.abc import Collection, Mapping, Sequence

from gcsync.files.disk.names import CHANGED, split
from gcsync.files.listing.scope import Scope, is_within
from gcsync.files.twoway import databases, doubts, reasons, repositories
from gcsync.files.twoway.attributes import fill_in
from gcsync.files.twoway.carrying import Carrier
from gcsync.files.twoway.contract import Sides, SyncReport, SyncTerms
from gcsync.files.twoway.differences import Trees, differences
from gcsync.files.twoway.doubts import KnownDisk
from gcsync.files.twoway.moves import new_spellings
from gcsync.files.twoway.observation import Observation
from gcsync.files.twoway.state import DamagedState, PairState
from gcsync.files.twoway.three_way import (
    Agreements,
    PlanTerms,
    SyncSide,
    SyncStep,
    TwoWayPlan,
    plan_both_ways,
    recover,
)
from gcsync.files.twoway.versions import UNKNOWN, in_order, is_folder, same_content

MAX_PASSES = 11  # spellings at a few depths, conflicts, moves, git's three stages, contents, modes


class Reconciler:
    """For one run."""

    def __init__(self, sides: Sides, state: PairState, terms: SyncTerms) -> None:
        self._sides, self._state, self._terms = sides, state, terms
        self._whole = Scope.whole([terms.root])
        self._too_many, self._force = False, terms.force
        self._views: tuple[Observation, ...] = ()
        self._known: tuple[dict[bytes, KnownDisk], ...] = ()
        self.report = SyncReport()
        self._carrier = Carrier(sides, terms, self.report, self._record)

    def run(self, scope: Scope | None = None) -> SyncReport:
        try:
            self._passes(scope or self._whole)
        except DamagedState:
            if self._terms.overtaking_up_to is None:
                self.report.notices.append(reasons.DAMAGED)
                self._state.forget(for_good=not self._terms.dry_run)
                self._passes(self._whole)
        return self.report

    def _passes(self, scope: Scope) -> None:
        for number in range(MAX_PASSES):
            if (scope := self._pass(scope.at_most(self._whole), first=not number)).is_empty:
                return
        self.report.failures |= dict.fromkeys(scope.paths | scope.deep, CHANGED)

    def _pass(self, scope: Scope, *, first: bool) -> Scope:
        """Return what needs another pass."""
        terms, state, scope = self._terms, self._state, repositories.with_whole_units(scope)
        whole, overtakes = terms.root in scope.deep, terms.overtaking_up_to is not None
        begun, self._known = state.begun(scope), state.disks(scope)
        trees, agreed_count = self._look(scope, begun, first)
        wider = _needs_depth(scope, trees, terms.ignore_files)
        if wider := wider | databases.parts_outside(scope, trees):
            return self._pass((scope | Scope(deep=wider)).at_most(self._whole), first=first)
        if overtakes:
            self._carrier.untouchable, begun = {*begun} - {terms.root}, {}
        recovered = recover(begun, trees, self._is_exact)
        _apply(recovered, trees)
        trees = fill_in(trees, self._views, terms.carries_modes, terms.umask)

        unread = [path for view in self._views for path in view.unread]
        rules = PlanTerms(
            self._sides.hides, terms.ignore_files, terms.keeper, self._carrier.untouchable, unread
        )
        faults = [
            doubts.strangers(known, view, terms.pair, trees, rules)
            for known, view in zip(self._known, self._views, strict=True)
        ]
        if any(faults) and not first:  # the user has not vouched for a disk that is swapped now
            self._force = False
        doubt = self._doubt(trees, faults, agreed_count) if first or whole or any(faults) else None
        if overtakes and (doubt or any(faults)):
            return Scope()
        if not whole and (doubt or any(faults)):
            return self._pass(self._whole, first=first)
        # The mode of a mount point is that of another folder now.
        recovered |= {path: None for side in faults for path in side if path != terms.root}
        _apply(recovered, trees)
        if doubt:
            raise doubt
        plan = plan_both_ways(trees, rules)
        if not self._force:
            plan = self._distrusting(plan, trees, rules, faults)
        self.report.failures |= databases.hold_crossed(plan, trees)
        if overtakes:
            return self._overtake(plan, trees)
        if first and doubts.has_twin([v.disks.get(terms.root) for v in self._views], terms.pair):
            self.report.notices.append(reasons.TWIN)
        return self._act(plan, trees, recovered, begun, faults)

    def _distrusting(
        self, plan: TwoWayPlan, trees: Trees, rules: PlanTerms, faults: list[dict[bytes, str]]
    ) -> TwoWayPlan:
        """Stop, or return a plan that loses nothing to changes which may not be a user's."""
        terms, report = self._terms, self.report
        doubt = doubts.doubt_about_disks(terms.shown, faults, trees, plan)
        if doubt := doubt or doubts.doubt_about_restores(
            terms.shown, trees, plan, self._state.was_replaced
        ):
            raise doubt
        forgotten: Agreements = {}
        unsure = doubts.unsure_changes(faults, trees, plan)
        for (side, folder), paths in unsure.items():
            if terms.dry_run or self._sides.mark(side, [folder], self._last_count() + 1):
                forgotten |= dict.fromkeys(paths)
                report.notices.append(reasons.UNMARKED)
            else:
                self._carrier.untouchable.update(paths)
                report.pending |= dict.fromkeys(paths, reasons.UNMARKABLE)
        rotted = doubts.may_have_rotted(plan, trees, self._views, self._last_count())
        holders = {path: plan.steps[path].side.other for path in rotted}
        if rotted:
            report.notices.append(reasons.ROTTED)
        forgotten |= dict.fromkeys(doubts.unjudged_changes(faults, trees))
        if forgotten or unsure or rotted:  # without an agreement, a path has changed on both sides
            _apply(forgotten := forgotten | dict.fromkeys(rotted), trees)
            plan = plan_both_ways(trees, rules)
            plan.settled = forgotten | plan.settled
            plan.conflicts |= {path: holders[path] for path in plan.conflicts.keys() & holders}
        return plan

    def _look(self, scope: Scope, begun: Collection[bytes], first: bool) -> tuple[Trees, int]:
        """Return the entries that differ, and how many agreed entries the scope holds."""
        whole = self._terms.root in scope.deep
        local, remote, agreed = self._sides.look(
            scope, lambda listing: self._state.agreed(scope, listing, whole=whole)
        )
        self._views = local, remote
        if first:
            self.report.local = local.listing
        trees = differences(agreed, remote.listing, {*begun, *local.disks, *remote.disks})
        return trees, agreed.entries()

    def _is_exact(self, side: int, path: bytes) -> bool:
        disk = self._views[side].disk_at(path)
        return self._terms.carries_modes and (not disk or (disk.keeps_modes and disk.keeps_times))

    def _doubt(
        self, trees: Trees, faults: list[dict[bytes, str]], agreed_count: int
    ) -> doubts.FolderReplaced | None:
        terms, entries = self._terms, self._state.entries()
        doubts.check_folders(terms.root, terms.shown, trees)
        if not entries:
            return None
        sees_all = agreed_count >= entries
        return doubts.doubt_about_folders(
            terms.root, terms.shown, self._views, trees, faults, sees_all, self._force
        )

    def _act(
        self,
        plan: TwoWayPlan,
        trees: Trees,
        recovered: Agreements,
        begun: Collection[bytes],
        faults: list[dict[bytes, str]],
    ) -> Scope:
        self.report.pending |= plan.pending
        self._carrier.narrow_modes(plan)
        self._withhold(plan, trees)
        if self._terms.dry_run:
            self._preview(plan, trees)
            return Scope()
        spellings = new_spellings(trees, self._carrier.respelled, self._terms.ignore_files, plan)
        targets = {path: step.target for path, step in plan.steps.items()}
        later = repositories.waiting_for_a_later_pass(targets)
        steps = {} if plan.conflicts or spellings else plan.steps
        steps = (
            {path: step for path, step in steps.items() if path not in later} if later else steps
        )
        unlocked = _unlocked(steps, trees)
        self._record(recovered | plan.settled, dict.fromkeys(begun) | unlocked | steps, faults)
        if spellings or plan.conflicts:
            moved = (
                self._carrier.respell(spellings, trees)
                if spellings
                else self._carrier.step_aside(plan, trees)
            )
            return Scope([*plan.steps, *plan.conflicts], moved)
        again = later | {self._terms.root for view in self._views if not view.disks}
        for side in SyncSide.REMOTE, SyncSide.LOCAL:
            again.update(self._carrier.carry(side, steps, trees))
        self._record({}, dict.fromkeys(unlocked))
        return Scope(again)

    def _overtake(self, plan: TwoWayPlan, trees: Trees) -> Scope:
        """Take only the steps that destroy no name, and that the other run cannot depend on."""
        self._withhold(plan, trees)
        steps: dict[bytes, SyncStep] = {}
        for path in in_order(plan.steps):
            side, target, _ = step = plan.steps[path]
            old, folder = trees[side].get(path), split(path)[0]
            has_place = is_folder(trees[side].get(folder)) or folder in steps
            size = max(version.size for version in (old or UNKNOWN, target or UNKNOWN))
            is_small = target is not None and size <= (self._terms.overtaking_up_to or 0)
            is_plain = old is None or not (is_folder(old) or is_folder(target))
            if has_place and is_small and is_plain and not repositories.unit_of(path):
                steps[path] = step
        if _unlocked(steps, trees):
            return Scope()
        self._record({}, steps)
        for side in SyncSide.REMOTE, SyncSide.LOCAL:
            self._carrier.carry(side, steps, trees)
        return Scope()

    def _record(
        self,
        agreements: Agreements,
        begun: Mapping[bytes, SyncStep | None],
        faults: Sequence[Collection[bytes]] | None = None,
    ) -> None:
        """Mark the folders before anything new is remembered of them.

        With the `faults` of a new look, also mark the folders that have no mark yet.
        """
        root, news = self._terms.root, dict[tuple[bytes, SyncSide], KnownDisk | None]()
        count = max(time.time_ns() // 10**6, self._last_count() + 1)
        for side, view, known in zip(SyncSide, self._views, self._known, strict=True):
            for path in (strange := faults[side] if faults else ()):
                known.pop(path, None)
                news[path, side] = None
            # An inner disk that is not known and not strange lies in a part that is left alone.
            folders = {path for path in view.disks if path in known or path in strange} | {root}
            unmarked = (not known.get(path, KnownDisk(b"")).count for path in folders)
            is_due = agreements or (faults and view.disks and any(unmarked))
            marked = self._sides.mark(side, folders, count) if is_due else ()
            for path in folders:
                old, disk = known.get(path, KnownDisk(b"")), view.disks.get(path)
                new = KnownDisk(disk.identity if disk else b"", count if path in marked else old[1])
                if new != old:
                    news[path, side] = known[path] = new
        self._state.record(agreements, begun, news)

    def _last_count(self) -> int:
        return max((disk.count for known in self._known for disk in known.values()), default=0)

    def _withhold(self, plan: TwoWayPlan, trees: Trees) -> None:
        pending = self.report.pending
        for side, awaited in zip(SyncSide, self._carrier.awaited, strict=True):
            if not self._sides.may_delete(side):
                pending |= dict.fromkeys(plan.withhold(plan.deletions(side)), reasons.NOT_ALLOWED)
            awaited.add_unread(self._views[side.other], trees)
            awaited.add_blocked(plan.blocked, trees)
            for path, step in list(plan.steps.items()) if awaited else ():
                old = trees[side].get(path) if step.side == side and step.target else None
                is_lost = old is not None and not same_content(old, step.target)
                if old and is_lost and (why := awaited.reason_not_to_replace(path, old)):
                    pending[path] = why
                    plan.postpone(path)
            whys = ((p, awaited.reason_to_keep(p, trees[side][p])) for p in plan.deletions(side))
            if kept := {path: why for path, why in whys if why}:
                usual = next(iter(kept.values()))
                pending |= {path: kept.get(path, usual) for path in plan.withhold(kept)}
        count = self._carrier.deleted + sum(len(plan.deletions(side)) for side in SyncSide)
        if (most := self._terms.max_delete) is not None and count > most:
            self._too_many = True
            entries = "1 entry" if count == 1 else f"{count:,} entries"
            self.report.failures[self._terms.root] = (
                f"nothing was deleted, since {entries} would have been and --max-delete "
                f"allows {most:,}"
            )
        for side in SyncSide if self._too_many else ():
            plan.withhold(plan.deletions(side))

    def _preview(self, plan: TwoWayPlan, trees: Trees) -> None:
        """Report what the passes would do, by making them on the trees alone."""
        steps = dict(plan.steps)
        for path, side in plan.conflicts.items():
            name = self._terms.conflict_name(path, side)
            self.report.conflicts[path] = side, name
            mine, theirs = trees[side][path], trees[side.other][path]
            steps[name] = SyncStep(side.other, mine, mine)
            steps[path] = SyncStep(side, theirs, theirs)
        for path in in_order(steps):
            held = None if path in plan.conflicts else trees[steps[path].side].get(path)
            self.report.steps.append((path, steps[path], held))


def _apply(agreements: Agreements, trees: Trees) -> None:
    for path, version in agreements.items():
        if version is None:
            trees.agreed.pop(path, None)
        else:
            trees.agreed[path] = version


def _needs_depth(scope: Scope, trees: Trees, ignore_files: Collection[bytes]) -> set[bytes]:
    """Return the folders that cannot be judged without all that they hold.

    Those are the ones that have come or gone, and the ones whose ignore file one side lacks.
    """
    folders = {
        path
        for path in scope.singles()
        if len({is_folder(tree.get(path)) for tree in trees}) > 1
        and all(tree.get(path) != UNKNOWN for tree in trees)
    }
    for path in scope.paths | scope.deep:
        if split(path)[1] in ignore_files and (path in trees.local) != (path in trees.remote):
            folders.add(split(path)[0])
    return {path for path in folders if path and not is_within(path, scope.deep)}


def _unlocked(steps: Mapping[bytes, SyncStep], trees: Trees) -> dict[bytes, SyncStep]:
    """Read-only folders that a receiver opens for its work. A cut must not make that a change."""
    found = {}
    for path, step in steps.items():
        folder = split(path)[0]
        version = trees[step.side].get(folder)
        if version is not None and ~version.mode & stat.S_IRWXU and folder not in steps:
            found[folder] = SyncStep(step.side, version, version)
    return found

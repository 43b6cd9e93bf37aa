"""What two-way sync does, as a pure function of three trees.

The trees are the two sides as they are now, and what they last agreed on. A side has changed a
path if it differs there from the agreed tree:

    agreed   local   remote
      A        B       A      the local edit flows to the remote side
      A        -       A      the deletion flows
      A        -       B      an edit beats a deletion: B flows back
      A        B       B      equal changes: only the agreement is brought up to date
      A        B       C      a conflict: B steps aside to a new name, and then both flow

So the only thing that is ever replaced or deleted is a version that both sides had agreed on, and
that the other side's user has replaced or deleted since.

This module decides only which side's version each path is to get. The receiver of a push works out
the operations that put it there. A plan changes each path on one side only. What needs two steps,
such as a conflict, or an edit here with a new mode there, takes a second plan.
"""

import enum
from collections.abc import Callable, Collection, Container, Iterable, Mapping
from dataclasses import dataclass, field
from typing import NamedTuple

from gcsync.files.disk.names import ancestors, split
from gcsync.files.listing.entries import FILE, LINK
from gcsync.files.listing.scope import is_within
from gcsync.files.twoway import repositories
from gcsync.files.twoway.differences import Trees
from gcsync.files.twoway.repositories import is_index, unit_of
from gcsync.files.twoway.versions import UNKNOWN, EntryVersion, in_order, is_folder, same_content

RULES_DIFFER = (
    "both sides changed these rules, so each keeps its own: put all the lines in one of the two "
    "files, and delete the other"
)

Agreements = dict[bytes, EntryVersion | None]
"""Changes to the agreed tree. None takes a path out."""


class SyncSide(enum.IntEnum):
    LOCAL = 0
    REMOTE = 1

    @property
    def other(self) -> "SyncSide":
        return SyncSide(1 - self)


class SyncStep(NamedTuple):
    """One path changes on one side."""

    side: SyncSide
    target: EntryVersion | None
    """What it is to hold. None deletes it."""
    source: EntryVersion | None
    """What the other side holds: the agreement, once the step is done."""


_DELETIONS = [SyncStep(side, None, None) for side in SyncSide]


class PlanTerms(NamedTuple):
    hides: Callable[[int, bytes, bool], bool] = lambda side, path, is_folder: False
    """Whether a side's rules exclude an entry."""
    ignore_files: Container[bytes] = ()
    """The names of the files that hold those rules."""
    keeper: SyncSide = SyncSide.REMOTE
    """The side whose version keeps its name in a conflict."""
    untouchable: Collection[bytes] = ()
    """Further paths to leave alone, with all below them."""
    unread: Collection[bytes] = ()
    """The entries that are `UNKNOWN` because they could not be read, unlike a socket."""


@dataclass
class TwoWayPlan:
    steps: dict[bytes, SyncStep] = field(default_factory=dict)
    conflicts: dict[bytes, SyncSide] = field(default_factory=dict)
    """Files and links that must step aside, each with the side that holds it.

    Until one has, no step can be taken below its path.
    """
    settled: Agreements = field(default_factory=dict)
    """New agreements that need no step."""
    pending: dict[bytes, str] = field(default_factory=dict)
    """What must stay different for now, and why."""
    blocked: list[bytes] = field(default_factory=list)
    """The paths that differ and get no step, although they are not excluded."""

    def deletions(self, side: SyncSide) -> list[bytes]:
        steps = self.steps.items()
        return [path for path, step in steps if step.side == side and step.target is None]

    def postpone(self, path: bytes) -> None:
        """Take out a step that replaces a file, and the steps inside a folder that it makes."""
        if is_folder(self.steps.pop(path).target):
            self.steps = {p: step for p, step in self.steps.items() if path not in ancestors(p)}

    def withhold(self, deletions: Iterable[bytes]) -> list[bytes]:
        """Take out some deletions, and the steps that need them. Return all their paths.

        A repository flows whole or not at all, and is returned as one path.
        """
        withheld = set(deletions)
        for folder in {folder for path in withheld for folder in ancestors(path)}:
            if folder in self.steps and not is_folder(self.steps[folder].target):
                withheld.add(folder)
        if units := set(map(unit_of, withheld)) - {b""}:
            withheld.update(path for path in self.steps if unit_of(path) in units)
        self.blocked += (path for path in withheld if self.steps.pop(path).target)
        return in_order({unit_of(path) or path for path in withheld})


def plan_both_ways(trees: Trees, terms: PlanTerms | None = None) -> TwoWayPlan:
    plan, terms, (local, remote, agreed) = TwoWayPlan(), terms or PlanTerms(), trees
    differing = [p for p, version in local.items() if not _equal(p, version, remote.get(p))]
    differing += remote.keys() - local.keys()
    unknown = {path for side in trees[:2] for path, version in side.items() if version == UNKNOWN}
    unknown.update(terms.untouchable)
    excluded = {path for path in differing if _is_excluded(trees, terms, path)} - unknown
    _settle(plan, trees, unknown, excluded)
    if excluded:
        hidden = {path for path in differing if is_within(path, excluded)}
        differing = [path for path in differing if path not in hidden]
    verdicts = repositories.judge(trees, differing, [*terms.unread, *terms.untouchable])
    plan.pending = {unit: why for unit, why in verdicts.items() if isinstance(why, str)}
    unknown.update(plan.pending)
    _note_disputes(plan, trees)

    needed = {split(path)[0] for path in excluded | unknown}  # folders in which something stays
    for path in reversed(in_order(differing)):  # a folder after all that it holds
        versions = agreed.get(path), local.get(path), remote.get(path)
        decision: SyncStep | SyncSide | None = None
        origin = verdicts.get(unit_of(path)) if verdicts else None
        if not (unknown and is_within(path, unknown)):
            decision = _decide(*versions, path in needed, terms.keeper, origin)
        if isinstance(decision, SyncStep):
            plan.steps[path] = decision
            if origin is not None and path in agreed and path not in trees[decision.side]:
                # A deleted repository comes back. What fails to arrive must not look deleted still.
                plan.settled[path] = None
        elif decision is None:
            plan.blocked.append(path)
        elif split(path)[1] in terms.ignore_files:  # without its rules, a side would send secrets
            plan.pending[path] = RULES_DIFFER
        else:
            plan.conflicts[path] = decision
        if not isinstance(decision, SyncStep) or decision.target is not None:
            needed.add(split(path)[0])
    if kept := _needed_by_links(plan, trees) | _behind_links(plan, trees):
        # Without an agreement, an entry counts as edited.
        rest = {path: version for path, version in agreed.items() if path not in kept}
        plan = plan_both_ways(Trees(local, remote, rest), terms)
        plan.settled = dict.fromkeys(kept) | plan.settled
    return plan


def _needed_by_links(plan: TwoWayPlan, trees: Trees) -> set[bytes]:
    """Return the files that would go, although their side has swapped a duplicate for a symlink.

    The user who made the link has counted on the content, and no side would have it any more.
    """
    steps = plan.steps.items()
    links = {p for p, (side, new, _) in steps if _is_link(new) and p in trees[side]}
    going = {
        path: (side, old.content)
        for path, (side, new, _) in (steps if links else ())
        if (old := trees[side].get(path)) and old.size and (not new or new.kind != FILE)
    }
    linked = {(side.other, it) for path, (side, it) in going.items() if is_within(path, links)}
    return {path for path in going if going[path] in linked and path in trees.agreed}


def _behind_links(plan: TwoWayPlan, trees: Trees) -> set[bytes]:
    """Return the entries that would go from a folder which keeps its name against a symlink.

    The link may point to that very folder, and only a step that makes the link would notice.
    """
    links = {path for path, side in plan.conflicts.items() if _is_link(trees[side][path])}
    going = (path for path, step in (plan.steps.items() if links else ()) if step.target is None)
    return {path for path in going if path in trees.agreed and is_within(path, links)}


def _is_link(version: EntryVersion | None) -> bool:
    return version is not None and version.kind == LINK


def _is_excluded(trees: Trees, terms: PlanTerms, path: bytes) -> bool:
    side = path in trees.local
    if path in trees[side]:
        return False
    return terms.hides(side, path, is_folder(trees[not side][path]))


def _settle(plan: TwoWayPlan, trees: Trees, unknown: set[bytes], excluded: set[bytes]) -> None:
    """An excluded path loses its agreement, so that what is done to it meanwhile has no say."""
    local, remote, agreed = trees
    for path in agreed:
        is_gone = path not in local and path not in remote
        if (is_gone and not is_within(path, unknown)) or (excluded and is_within(path, excluded)):
            plan.settled[path] = None
    for path, version in remote.items():
        is_new = version != agreed.get(path) and _equal(path, version, local.get(path))
        if is_new and not (unknown and is_within(path, unknown)):
            plan.settled[path] = version


def _note_disputes(plan: TwoWayPlan, trees: Trees) -> None:
    """A repository that both sides changed has no agreed `HEAD` until the repository flows."""
    for unit, why in plan.pending.items():
        head = repositories.head_of_unit(unit)
        if repositories.is_disputed(unit, trees):
            plan.settled.pop(head, None)
        elif why == repositories.BOTH_CHANGED:
            plan.settled[head] = None


def _equal(path: bytes, one: EntryVersion, other: EntryVersion | None) -> bool:
    """Each side's git rewrites its index with what it caches about that side's files."""
    if one == other or other is None or one.mode != other.mode:
        return one == other
    return is_folder(one) or (one.content == other.content and is_index(path))


def _decide(
    agreed: EntryVersion | None,
    local: EntryVersion | None,
    remote: EntryVersion | None,
    needed: bool,
    keeper: SyncSide,
    origin: int | str | None,
) -> SyncStep | SyncSide:
    """Return the step for a path at which the sides differ, or the side that must step aside.

    `origin` is the side from which the path's repository flows, if it lies in one.
    """
    if local is not None and remote is not None and same_content(local, remote):
        return _merge_attributes(agreed, local, remote)
    if local is None or remote is None:
        holder, held = (SyncSide.REMOTE, remote) if local is None else (SyncSide.LOCAL, local)
        if needed or (_is_edited(agreed, held) if origin is None else origin == holder):
            return SyncStep(holder.other, held, held)
        return _DELETIONS[holder]
    for side, old, new in (SyncSide.LOCAL, local, remote), (SyncSide.REMOTE, remote, local):
        is_outdated = same_content(agreed, old) if origin is None else origin != side
        if is_outdated and not (needed and is_folder(old)):
            mode = merged_mode(agreed, old, new) if new.kind == old.kind else new.mode
            return SyncStep(side, new._replace(mode=mode), new)
    if is_folder(local) or is_folder(remote):  # a folder never moves
        keeper = SyncSide.LOCAL if is_folder(local) else SyncSide.REMOTE
    return keeper.other


def _is_edited(agreed: EntryVersion | None, version: EntryVersion | None) -> bool:
    """A new time alone is no edit."""
    if agreed is None or version is None:
        return True
    return not same_content(agreed, version) or agreed.mode != version.mode


def merged_mode(agreed: EntryVersion | None, one: EntryVersion, other: EntryVersion) -> int:
    """The mode of the only side that changed it, or else only the permissions that both give."""
    if agreed is not None and agreed.mode in (one.mode, other.mode):
        return other.mode if one.mode == agreed.mode else one.mode
    return one.mode & other.mode | (one.mode | other.mode) & 0o1000  # the sticky bit restricts


def _merge_attributes(
    agreed: EntryVersion | None, local: EntryVersion, remote: EntryVersion
) -> SyncStep:
    """The time comes from the only side that changed it, or else from the remote side."""
    mode = merged_mode(agreed, local, remote)
    time = local.time if agreed is not None and remote.time == agreed.time else remote.time
    if time != remote.time or (time == local.time and mode != remote.mode):
        return SyncStep(SyncSide.REMOTE, local._replace(mode=mode), local)
    return SyncStep(SyncSide.LOCAL, remote._replace(mode=mode), remote)


def recover(
    begun: Mapping[bytes, SyncStep], trees: Trees, is_exact: Callable[[int, bytes], bool]
) -> Agreements:
    """Return the agreements that a run reached, but was cut before it could record.

    Without them, a file that had arrived and was then edited again would count as a conflict, and
    one that was put back after its deletion had flowed would be deleted again.

    Where a step's path has changed again since, nobody knows whether the step or a user removed
    the agreed version there. If the other side has that version again, the agreement is dropped.

    `is_exact` says whether a side stores the mode and the time that it is given at a path.
    """
    reached: Agreements = {}
    for path, (side, target, source) in begun.items():
        found, other = trees[side].get(path), trees[side.other].get(path)
        if (old := trees.agreed.get(path)) is not None and UNKNOWN not in (found, other):
            gone = not same_content(found, old) and not same_content(target, old)
            if gone and same_content(other, old):
                reached[path] = None
        if found is None or target is None:
            if found is target:
                reached[path] = None
        elif _equal(path, found, target):
            reached[path] = source
        elif same_content(found, target) and not is_exact(side, path):
            # If the step was only to set a time, the content does not show that it was taken.
            if found.time == target.time or not same_content(old, target):
                reached[path] = source
        elif is_folder(found) and is_folder(target) and _is_work_mode(found, target):
            reached[path] = found  # as if agreed, so that the other side's mode wins
    return reached


def _is_work_mode(found: EntryVersion, target: EntryVersion) -> bool:
    """A receiver makes a folder private, or opens it to its owner, until its work there is done."""
    opened = found.mode | 0o700 == target.mode | 0o700 and found.mode & target.mode == target.mode
    return opened or found.mode & 0o777 == 0o700

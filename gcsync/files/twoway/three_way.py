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

A plan changes each path on one side only. What needs two steps, such as a conflict, or an edit
here with a new mode there, takes a second plan once the first has been carried out.
"""

import enum
from collections.abc import Callable, Mapping
from dataclasses import dataclass, field
from typing import NamedTuple

from gcsync.files.disk.names import split
from gcsync.files.listing.scope import is_within
from gcsync.files.twoway.versions import UNKNOWN, EntryVersion, in_order, is_folder, same_content

Tree = Mapping[bytes, EntryVersion]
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


@dataclass
class TwoWayPlan:
    steps: dict[bytes, SyncStep] = field(default_factory=dict)
    conflicts: dict[bytes, SyncSide] = field(default_factory=dict)
    """Files and links that must step aside, each with the side that holds it.

    Until one has, no step can be taken below its path.
    """
    settled: Agreements = field(default_factory=dict)
    """New agreements that need no step."""

    def deletions(self, side: SyncSide) -> list[bytes]:
        steps = self.steps.items()
        return [path for path, step in steps if step.side == side and step.target is None]

    def withhold_deletions(self, side: SyncSide) -> list[bytes]:
        """Take out a side's deletions, and the steps that need them. Return all their paths."""
        withheld = self.deletions(side)
        folders = {split(path)[0] for path in withheld}
        withheld += (
            path
            for path, step in self.steps.items()
            if path in folders and step.target is not None and not is_folder(step.target)
        )
        for path in withheld:
            del self.steps[path]
        return in_order(withheld)


def plan_both_ways(
    agreed: Tree,
    local: Tree,
    remote: Tree,
    is_excluded: Callable[[bytes], bool] = lambda path: False,
) -> TwoWayPlan:
    """`is_excluded` names paths to leave alone, with all below them."""
    plan, sides = TwoWayPlan(), (local, remote)
    differing = [path for path, version in local.items() if not _equal(version, remote.get(path))]
    differing += remote.keys() - local.keys()
    unknown = {path for side in sides for path, version in side.items() if version == UNKNOWN}
    unknown.update(filter(is_excluded, differing))
    for path in agreed.keys() - local.keys() - remote.keys():
        if not is_within(path, unknown):
            plan.settled[path] = None
    for path, version in remote.items():
        if version != agreed.get(path) and _equal(version, local.get(path)) and path not in unknown:
            plan.settled[path] = version

    needed: set[bytes] = set()  # folders in which something stays
    for path in reversed(in_order(differing)):  # a folder after all that it holds
        if unknown and is_within(path, unknown):
            needed.add(split(path)[0])
            continue
        decision = _decide(agreed.get(path), local.get(path), remote.get(path), path in needed)
        if isinstance(decision, SyncSide):
            plan.conflicts[path] = decision
        else:
            plan.steps[path] = decision
        if isinstance(decision, SyncSide) or decision.target is not None:
            needed.add(split(path)[0])
    return plan


def _equal(one: EntryVersion, other: EntryVersion | None) -> bool:
    return one == other or (other is not None and is_folder(one) and one.mode == other.mode)


def _decide(
    agreed: EntryVersion | None,
    local: EntryVersion | None,
    remote: EntryVersion | None,
    needed: bool,
) -> SyncStep | SyncSide:
    """The step for a path at which the sides differ, or the side that must step aside."""
    if local is not None and remote is not None and same_content(local, remote):
        return _merge_attributes(agreed, local, remote)
    if local is None or remote is None:
        holder, held = (SyncSide.REMOTE, remote) if local is None else (SyncSide.LOCAL, local)
        if needed or _is_edited(agreed, held):
            return SyncStep(holder.other, held, held)
        return SyncStep(holder, None, None)
    for side, old, new in (SyncSide.LOCAL, local, remote), (SyncSide.REMOTE, remote, local):
        if same_content(agreed, old) and not (needed and is_folder(old)):
            assert agreed is not None
            keeps_mode = new.kind == old.kind and new.mode == agreed.mode
            return SyncStep(side, new._replace(mode=old.mode) if keeps_mode else new, new)
    # Other clients may have the server's version already, so that one keeps the name. But a
    # folder never moves.
    return SyncSide.REMOTE if is_folder(local) else SyncSide.LOCAL


def _is_edited(agreed: EntryVersion | None, version: EntryVersion | None) -> bool:
    """A new time alone is no edit."""
    if agreed is None or version is None:
        return True
    return not same_content(agreed, version) or agreed.mode != version.mode


def _merge_attributes(
    agreed: EntryVersion | None, local: EntryVersion, remote: EntryVersion
) -> SyncStep:
    """Mode and time each come from the side that changed them, or else from the remote side."""
    if agreed is None or agreed.kind != local.kind:
        return SyncStep(SyncSide.LOCAL, remote, remote)
    mode = local.mode if remote.mode == agreed.mode else remote.mode
    time = local.time if remote.time == agreed.time else remote.time
    if time != remote.time or (time == local.time and mode != remote.mode):
        return SyncStep(SyncSide.REMOTE, local._replace(mode=mode), local)
    return SyncStep(SyncSide.LOCAL, remote._replace(mode=mode), remote)


def recover(begun: Mapping[bytes, SyncStep], agreed: Tree, local: Tree, remote: Tree) -> Agreements:
    """The agreements that a run reached, but was cut before it could record.

    Without them, a file that had arrived and was then edited again would count as a conflict, and
    one that was put back after its deletion had flowed would be deleted again.

    Where a step's path has changed again since, nobody knows whether the step or a user removed
    the agreed version there. If the other side has that version again, the agreement is dropped.
    """
    reached: Agreements = {}
    for path, (side, target, source) in begun.items():
        found, other = (local, remote)[side].get(path), (local, remote)[side.other].get(path)
        if (old := agreed.get(path)) is not None and UNKNOWN not in (found, other):
            gone = not same_content(found, old) and not same_content(target, old)
            if gone and same_content(other, old):
                reached[path] = None
        if found is None or target is None:
            if found is target:
                reached[path] = None
        elif _equal(found, target):
            reached[path] = source
        elif is_folder(found) and is_folder(target) and _is_work_mode(found, target):
            reached[path] = found  # as if agreed, so that the other side's mode wins
    return reached


def _is_work_mode(found: EntryVersion, target: EntryVersion) -> bool:
    """A receiver makes a folder private, or opens it to its owner, until its work there is done."""
    opened = found.mode | 0o700 == target.mode | 0o700 and found.mode & target.mode == target.mode
    return opened or found.mode & 0o777 == 0o700

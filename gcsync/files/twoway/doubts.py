"""Tells a side that looks lost from one that was edited: its differences are no changes."""

import os
from collections.abc import Callable, Iterator, Mapping, Sequence
from typing import NamedTuple

from gcsync.errors import FileError
from gcsync.files.disk.file_systems import is_anonymous
from gcsync.files.disk.names import ancestors, quoted
from gcsync.files.listing.entries import FILE, Listing
from gcsync.files.listing.scope import is_within
from gcsync.files.twoway.differences import Trees
from gcsync.files.twoway.observation import Disk, Observation
from gcsync.files.twoway.three_way import PlanTerms, SyncSide, TwoWayPlan
from gcsync.files.twoway.versions import (
    UNKNOWN,
    EntryVersion,
    is_folder,
    same_content,
    spans_of,
    versions_in,
)

_COARSEST_GRAIN = 2 * 10**9  # of FAT's times
_FILL = "--merge to fill it from the other side"
_MERGE_OR_FORCE = "--merge to merge the two sides, or --force to sync it as it is"
_ANOTHER = "is another folder, or on another disk"
_OLDER = "was put back to an older state, as by a backup or a snapshot"
_UNSURE = "may be on another disk"
_RETURNED = "has earlier versions of files again, as after a restore"
_REMOUNTED = "is no longer on the same disk"


class KnownDisk(NamedTuple):
    """What the state remembers of a `Disk`."""

    identity: bytes
    count: int = 0  # type: ignore[assignment]
    """What its mark said at least, or 0 if it has none. It is about the time, in milliseconds."""


class FolderReplaced(FileError):
    """A folder is not the one that was synced before, so its differences are no changes."""


class FolderEmptied(FolderReplaced):
    """It is the same folder, and may be filled again in a moment."""


def strangers(
    known: Mapping[bytes, KnownDisk], view: Observation, pair: bytes, trees: Trees, terms: PlanTerms
) -> dict[bytes, str]:
    """Return the disks of one side that are not those of the last run, each with what is wrong.

    The folders that are left alone do not count, unless one disk has taken the place of another:
    that one is marked like any other, and known from then on.
    """

    def is_left_alone(path: bytes) -> bool:
        is_unknown = UNKNOWN in (trees.local.get(path), trees.remote.get(path))
        return is_unknown or any(terms.hides(side, path, True) for side in SyncSide)

    faults = {}
    for path in known.keys() | view.disks.keys():
        fault = _fault(known.get(path), view.disks.get(path), pair)
        if b"/" not in path:
            faults[path] = fault if path in known else None
        elif (path in known and path in view.disks) or not any(
            map(is_left_alone, (path, *ancestors(path)))
        ):
            faults[path] = _REMOUNTED if fault == _ANOTHER else fault
    return {path: fault for path, fault in faults.items() if fault}


def _fault(known: KnownDisk | None, disk: Disk | None, pair: bytes) -> str | None:
    if known is None or disk is None:
        return _ANOTHER
    if known.count and disk.mark is not None:
        count = disk.mark.get(pair, 0)
        return None if count >= known.count else _OLDER if count else _ANOTHER
    if known.identity not in (b"", disk.identity):
        return _ANOTHER
    return _UNSURE if is_anonymous(known.identity) and disk.mark is not None else None


def check_folders(root: bytes, shown: Sequence[str], trees: Trees) -> None:
    for folder, tree in zip(shown, trees[:2], strict=True):
        if root in tree and not is_folder(tree[root]):
            raise FileError(f"{quoted(folder)} is not a folder, or cannot be read.")
    if root not in trees.local and root not in trees.remote:
        local, remote = map(quoted, shown)
        raise FileError(f"Neither {local} nor {remote} exists; check the paths.")


def doubt_about_folders(
    root: bytes,
    shown: Sequence[str],
    views: Sequence[Observation],
    trees: Trees,
    faults: Sequence[Mapping[bytes, str]],
    sees_all: bool,
    force: bool,
) -> FolderReplaced | None:
    """Return why a side that was synced before cannot be trusted to mean its differences.

    `sees_all` says that the look covered every agreed entry.
    """
    emptied = [sees_all and _is_emptied(root, view.listing, trees) for view in views]
    for side in SyncSide:
        if root not in trees[side]:
            return FolderReplaced(_stop(shown[side], "is missing", _FILL))
        if force:
            continue
        fault = faults[side].get(root, _UNSURE)
        if emptied[side] and not emptied[side.other]:
            text = _stop(shown[side], "is empty", f"{_FILL}, or --force to empty that side too")
            return FolderReplaced(text) if root in faults[side] else FolderEmptied(text)
        if fault != _UNSURE and not (sees_all and trees[side] == trees.agreed):
            return FolderReplaced(_stop(shown[side], fault, _MERGE_OR_FORCE))
    return None


def _losses(
    faults: Sequence[Mapping[bytes, str]], trees: Trees, plan: TwoWayPlan
) -> Iterator[tuple[bytes, SyncSide, bytes]]:
    """Yield each path that would lose its agreed version by following a strange disk, and that."""
    for path, step in plan.steps.items() if any(faults) else ():
        side, old = step.side.other, trees.agreed.get(path)
        if old and not same_content(old, step.target):
            yield from ((path, side, one) for one in ancestors(path) if one in faults[side])


def doubt_about_disks(
    shown: Sequence[str], faults: Sequence[Mapping[bytes, str]], trees: Trees, plan: TwoWayPlan
) -> FolderReplaced | None:
    """Return an error if a side would lose an agreed version by following another disk."""
    for _, side, folder in _losses(faults, trees, plan):
        if faults[side][folder] != _UNSURE:
            inside = os.fsdecode(folder.partition(b"/")[2])
            place = os.path.join(shown[side], inside) if inside else shown[side]
            return FolderReplaced(_stop(place, faults[side][folder], _MERGE_OR_FORCE))
    return None


def unsure_changes(
    faults: Sequence[Mapping[bytes, str]], trees: Trees, plan: TwoWayPlan
) -> dict[tuple[SyncSide, bytes], list[bytes]]:
    """Return the edits and deletions on each disk that has neither an identity nor a mark yet."""
    found: dict[tuple[SyncSide, bytes], list[bytes]] = {}
    for path, side, folder in _losses(faults, trees, plan):
        found.setdefault((side, folder), []).append(path)
    return found


def unjudged_changes(faults: Sequence[Mapping[bytes, str]], trees: Trees) -> list[bytes]:
    """Return the agreed paths at which another disk, which this run is to accept, differs.

    No step follows them now, perhaps only since a lock or an unreadable folder holds it up. A later
    run would know the disk, and take them for a user's changes.
    """
    found: list[bytes] = []
    for tree, disks in zip(trees, faults, strict=False):
        others = {path for path, fault in disks.items() if fault != _UNSURE}
        inside = (path for path in (trees.agreed if others else ()) if is_within(path, others))
        found += (path for path in inside if not same_content(trees.agreed[path], tree.get(path)))
    return found


def doubt_about_restores(
    shown: Sequence[str],
    trees: Trees,
    plan: TwoWayPlan,
    was_replaced: Callable[[bytes, EntryVersion], bool],
) -> FolderReplaced | None:
    """Notice a backup that was copied into the folder, which leaves the mark as it is.

    One file that is back at an earlier version is a user's undo. If more would be lost with it, it
    is a restore.
    """
    for side in SyncSide:
        steps = {path: step for path, step in plan.steps.items() if step.side != side}
        lost = {
            path: old.content
            for path, step in steps.items()
            if (old := trees.agreed.get(path)) and old.kind == FILE
            if not same_content(old, step.source)
        }
        returned = {p for p in lost if (new := steps[p].source) and was_replaced(p, new)}
        if returned:
            kept = {step.source.content for step in steps.values() if step.source}
            gone = [
                p for p in lost if (p in returned or not steps[p].source) and lost[p] not in kept
            ]
            if len(gone) > 1 and not returned.isdisjoint(gone):
                return FolderReplaced(_stop(shown[side], _RETURNED, _MERGE_OR_FORCE))
    return None


def may_have_rotted(
    plan: TwoWayPlan, trees: Trees, views: Sequence[Observation], marked_at: int
) -> list[bytes]:
    """Return the edits that kept a file's size and mtime, on a disk that has no ctimes.

    Nothing there tells a program's write from the decay of a cheap stick. `marked_at` is the time
    of the last run, before which an mtime must lie for an ordinary write to have changed it.
    """
    if all(disk.keeps_ctimes for view in views for disk in view.disks.values()):
        return []
    found, known = [], {version.content for version in trees.agreed.values()}
    for path, (side, _, new) in plan.steps.items():
        old, disk = trees.agreed.get(path), views[side.other].disk_at(path)
        if old and new and disk and old.kind == new.kind == FILE and not disk.keeps_ctimes:
            grain = 1 if disk.keeps_times else _COARSEST_GRAIN
            is_alike = old.size == new.size and abs(old.time - new.time) < grain
            is_old = old.time + 2 * _COARSEST_GRAIN < marked_at * 10**6
            if is_alike and is_old and new.content not in known and path in trees[side]:
                found.append(path)
    return found


def has_twin(disks: Sequence[Disk | None], pair: bytes) -> bool:
    """Return whether another pair has joined these same two folders since this one last did."""
    near, far = ((disk and disk.mark) or {} for disk in disks)
    for other, count in near.items():
        if other == pair:
            break
        if far.get(other) == count:
            return True
    return False


def _stop(folder: str, fault: str, ways: str) -> str:
    return (
        f"Since the last sync, {quoted(folder)} {fault}, so nothing was changed. If a disk is not "
        f"mounted, mount it; otherwise add {ways}."
    )


def _is_emptied(root: bytes, listing: Listing, trees: Trees) -> bool:
    """A disk's `lost+found` cannot be read, and does not count."""
    if len(listing.folders) > 2 or not any(path != root for path in trees.agreed):
        return False
    children = versions_in(listing, root, spans_of(listing).get(root, range(0)))
    return all(one == UNKNOWN and path not in trees.agreed for path, one in children.items())

"""Tells a side that looks lost from one that was edited: its differences are no changes."""

import os
from collections.abc import Callable, Collection, Sequence
from typing import NamedTuple

from gcsync.errors import FileError
from gcsync.files.disk.mounts import Mounts, remounted
from gcsync.files.disk.names import ancestors, quoted
from gcsync.files.twoway.three_way import SyncSide, TwoWayPlan
from gcsync.files.twoway.versions import UNKNOWN, Snapshot, is_folder

_FILL = "--merge to fill it from the other side"
_MERGE_OR_FORCE = "--merge to merge the two sides, or --force to sync it as it is"


class Observation(NamedTuple):
    """One side, within a scope."""

    tree: Snapshot
    disk: bytes
    """Tells the folder from any other that may take its place. Empty if there is none."""
    mounts: Mounts


class FolderReplaced(FileError):
    """A folder is not the one that was synced before, so its differences are no changes."""


def doubt_about_tops(
    top: bytes,
    shown: Sequence[str],
    summary: tuple[tuple[bytes, bytes], int],
    agreed: Snapshot,
    views: Sequence[Observation],
    force: bool,
) -> str | None:
    """Why a side cannot be trusted to mean its deletions. `summary` is the state's."""
    disks, entries = summary
    for folder, view in zip(shown, views, strict=True):
        if top in view.tree and not is_folder(view.tree[top]):
            raise FileError(f"{quoted(folder)} is not a folder, or cannot be read.")
    if not any(view.tree for view in views):
        local, remote = map(quoted, shown)
        raise FileError(f"Neither {local} nor {remote} exists; check the paths.")
    sees_all = len(agreed) >= entries
    emptied = [sees_all and entries > 1 and _is_empty(view.tree, agreed) for view in views]
    for side, (tree, disk, _) in zip(SyncSide, views, strict=True):
        if entries and top not in tree:
            return _stop(shown[side], "is missing", _FILL)
        if force or not entries:
            continue
        if emptied[side] and not emptied[side.other]:
            return _stop(shown[side], "is empty", f"{_FILL}, or --force to empty that side too")
        if disks[side] not in (b"", disk) and not (sees_all and tree == agreed):
            return _stop(shown[side], "is another folder, or on another disk", _MERGE_OR_FORCE)
    return None


def remounts(known: Mounts, view: Observation, is_excluded: Callable[[bytes], bool]) -> set[bytes]:
    """The inner folders that are on another disk now, but for those that are left alone."""
    return {
        path
        for path in remounted(known, view.mounts)
        if not any(view.tree.get(p) == UNKNOWN or is_excluded(p) for p in (path, *ancestors(path)))
    }


def doubt_about_mounts(
    shown: Sequence[str], folders: Sequence[Collection[bytes]], agreed: Snapshot, plan: TwoWayPlan
) -> str | None:
    """Whether a side would lose agreed entries by following one of the other's `folders`."""
    for path, step in plan.steps.items() if any(folders) else ():
        side, old, new = step.side.other, agreed.get(path), step.target
        if old and not (new and (new.kind, new.content) == (old.kind, old.content)):
            for folder in filter(folders[side].__contains__, ancestors(path)):
                place = os.path.join(shown[side], os.fsdecode(folder.partition(b"/")[2]))
                return _stop(place, "is no longer on the same disk", _MERGE_OR_FORCE)
    return None


def _stop(folder: str, fault: str, ways: str) -> str:
    return (
        f"Since the last sync, {quoted(folder)} {fault}, so nothing was changed. If a disk is not "
        f"mounted, mount it; otherwise add {ways}."
    )


def _is_empty(tree: Snapshot, agreed: Snapshot) -> bool:
    """A disk's `lost+found` cannot be read, and does not count."""
    entries = (path for path in tree if b"/" in path)
    return all(tree[path] == UNKNOWN and path not in agreed for path in entries)

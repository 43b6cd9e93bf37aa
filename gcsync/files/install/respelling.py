"""Carries out a rename that changes only case, on a disk that cannot tell the two names apart.

There the new name is taken by the old one, so it can neither be made first nor the old deleted.
"""

import contextlib
import os

import numpy as np

from gcsync.files.disk import permissions
from gcsync.files.disk.names import folded, join, split
from gcsync.files.install.landing import Landing
from gcsync.files.listing.entries import ABSENT, BASE, FILE, FOLDER, KIND_BITS
from gcsync.files.listing.scan import listed_time
from gcsync.files.plan.comparison import NONE, Comparison

_BETWEEN = b".gcsync-renaming"  # no partial file's name, which a later run would sweep away


def respell(landing: Landing, comparison: Comparison) -> list[int]:
    """Rename what is safe to, and return their entries that now have counterparts."""
    theirs, renamed = comparison.theirs, []
    if comparison.settings.existing or comparison.settings.ignore_existing:
        return []
    for index, old in _pairs(landing, comparison):
        with contextlib.suppress(OSError):  # the entry then fails, since its name is taken
            if not _is_renamed(landing, comparison, index):
                continue
            if not comparison.settings.dry_run:
                _rename(landing, theirs.path(index), old)
                renamed.append(index)
            elif index in theirs.tops:  # or nothing that is to go there would be shown
                landing.respelled.add(theirs.names[index])
                renamed.append(index)
    return renamed


def _pairs(landing: Landing, comparison: Comparison) -> list[tuple[int, bytes]]:
    """Their new entries, each with the name of an orphan that differs from it only in spelling."""
    theirs, mine = comparison.theirs, comparison.mine
    new_tops = [top for top in theirs.tops if comparison.counterpart_kind(top) == ABSENT]
    if not (new_tops or comparison.orphans):
        return []
    spellings = {
        (mine.parents[i], folded(mine.names[i])): mine.names[i] for i in comparison.orphans
    }
    others = set(landing.names if new_tops else ()).difference(theirs.names[: len(theirs.tops)])
    spellings.update(((BASE, folded(name)), name) for name in others)
    folders, pairs = {folder for folder, _ in spellings}, []
    new = np.flatnonzero(np.frombuffer(comparison.counterparts, np.int32) == NONE).tolist()
    for index in *new_tops, *new:
        parent = theirs.parents[index]
        folder = BASE if parent == BASE else comparison.counterparts[parent]
        if folder in folders and (parent == BASE or folder != NONE):
            old = spellings.pop((folder, folded(theirs.names[index])), None)
            pairs += [] if old is None else [(index, old)]
    return pairs


def _is_renamed(landing: Landing, comparison: Comparison, index: int) -> bool:
    """Another file of a like name is lost by this, and so gives way only to `--delete`."""
    theirs, tree = comparison.theirs, landing.tree
    folder, name = split(theirs.path(index))
    status, kind = tree.status(join(folder, name)), theirs.kind(index)  # raises on most disks
    if name in tree.names(folder):
        return False
    both_folders = kind == FOLDER == status.st_mode & KIND_BITS
    if both_folders or (comparison.settings.delete and index not in theirs.tops):
        return True
    times = np.array([theirs.times[index]]), np.array([listed_time(status)])
    same_size = kind != FILE or status.st_size == theirs.sizes[index]
    return same_size and bool(comparison.clocks.equal(*times)[0])


def _rename(landing: Landing, path: bytes, old: bytes) -> None:
    parent, name = split(path)
    landing.guard.check_write(path)
    landing.permissions.unlock(parent, permissions.WRITE)
    folder = landing.tree.folder(parent)
    with contextlib.suppress(FileExistsError):
        os.rename(old, name, src_dir_fd=folder, dst_dir_fd=folder)
    names = landing.tree.names(parent)
    if (
        name not in names and (between := name + _BETWEEN) not in names
    ):  # it was taken for no change
        os.rename(old, between, src_dir_fd=folder, dst_dir_fd=folder)
        os.rename(between, name, src_dir_fd=folder, dst_dir_fd=folder)
    if name not in landing.tree.names(parent):  # the disk chooses the spelling, as HFS+ does
        raise FileExistsError

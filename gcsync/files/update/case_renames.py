"""Finds renames that change only case, on a disk that cannot tell the two names apart.

There the old name holds the new one too, so the new entry cannot be made before the old one goes.
Finding out only reads the disk. The next scan lists each such entry under its new name, and the
plan renames it: first of all, unless `Plan.may_be_another` holds.
"""

import contextlib
from collections.abc import Sequence

import gcsync.numpy64 as np
from gcsync.files.disk.names import folded, split
from gcsync.files.disk.tree import Tree
from gcsync.files.listing.entries import ABSENT, BASE, FILE, FOLDER, KIND_BITS
from gcsync.files.listing.scan import listed_time
from gcsync.files.plan.comparison import Comparison
from gcsync.files.plan.operations import NONE


def find_case_renames(
    tree: Tree, names: Sequence[bytes], comparison: Comparison
) -> dict[int, bytes]:
    """Return the old name of each entry that is safe to rename. `names` are those in the base."""
    found: dict[int, bytes] = {}
    if not (comparison.settings.existing or comparison.settings.ignore_existing):
        for index, old_name in _candidates(names, comparison):
            with contextlib.suppress(OSError):  # on most disks, nothing answers to the new name
                if _is_renamed(tree, comparison, index):
                    found[index] = old_name
    return found


def _candidates(names: Sequence[bytes], comparison: Comparison) -> list[tuple[int, bytes]]:
    """Pair new entries with the names of extraneous ones that differ only in spelling."""
    source, existing = comparison.source, comparison.existing
    new_roots = [root for root in source.roots if comparison.counterpart_kind(root) == ABSENT]
    spellings = {
        (existing.parents[old], folded(existing.names[old])): existing.names[old]
        for old in comparison.extraneous
    }
    others = set(names if new_roots else ()).difference(source.names[: len(source.roots)])
    spellings.update(((BASE, folded(name)), name) for name in others)
    if not spellings:
        return []
    folders, pairs = {folder for folder, _ in spellings}, []
    new = np.flatnonzero(np.frombuffer(comparison.counterparts, np.int32) == NONE).tolist()
    for index in *new_roots, *new:
        parent = source.parents[index]
        folder = BASE if parent == BASE else comparison.counterparts[parent]
        if folder in folders and (parent == BASE or folder != NONE):
            old_name = spellings.pop((folder, folded(source.names[index])), None)
            pairs += [] if old_name is None else [(index, old_name)]
    return pairs


def _is_renamed(tree: Tree, comparison: Comparison, index: int) -> bool:
    """A different file with a like name would be lost, so it gives way only to `--delete`."""
    source = comparison.source
    status, kind = tree.status(path := source.path(index)), source.kind(index)
    if split(path)[1] in tree.names(split(path)[0]):
        return False
    both_folders = kind == FOLDER == status.st_mode & KIND_BITS
    if both_folders or (comparison.settings.delete and index not in source.roots):
        return True
    times = np.array([source.times[index]]), np.array([listed_time(status)])
    same_size = kind != FILE or status.st_size == source.sizes[index]
    return same_size and bool(comparison.clocks.equal(*times)[0])

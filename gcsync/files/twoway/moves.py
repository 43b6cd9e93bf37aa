"""Finds the renames that the other side should make as renames.

To the planner a rename is a deletion and a creation of each entry. For a large folder it is far
quicker to move the other side's copy in one step, which the digests prove to be equal. And on a
disk that folds case, a rename that changes only case cannot be made in any other way.
"""

import collections
from collections.abc import Collection, Mapping
from typing import NamedTuple

from gcsync.files.disk.names import ancestors, folded, split
from gcsync.files.twoway.differences import Trees
from gcsync.files.twoway.repositories import unit_of
from gcsync.files.twoway.three_way import SyncSide, SyncStep, TwoWayPlan
from gcsync.files.twoway.versions import Versions, is_folder

FEWEST_ENTRIES = 256  # for fewer, the further pass would cost more than the renames save


class FolderMove(NamedTuple):
    old: bytes
    new: bytes
    paths: list[bytes]
    """Those of all the steps that it takes."""


def folder_moves(steps: Mapping[bytes, SyncStep], present: Versions) -> list[FolderMove]:
    """Return the renames that would take some steps of one side, which has `present`."""
    gone = {path: present[path] for path, step in steps.items() if step.target is None}
    if len(gone) < FEWEST_ENTRIES:
        return []
    made = {p: s.target for p, s in steps.items() if s.target and p not in present}
    (old_hashes, children), (new_hashes, new_children) = _hashes(gone), _hashes(made)
    by_hash = {value: path for path, value in old_hashes.items()}
    moves, taken = list[FolderMove](), set[bytes]()
    for new in sorted(new_hashes):  # outer folders first
        old = by_hash.get(new_hashes[new])
        if old is None or not taken.isdisjoint([old, new]) or unit_of(old) or unit_of(new):
            continue
        olds, news = _subtree(old, children), _subtree(new, new_children)
        is_equal = len(olds) == len(news) and all(
            made.get(new + path[len(old) :]) == gone[path] for path in olds
        )
        way = (present[folder] for folder in ancestors(new) if folder in present)
        if is_equal and all(map(is_folder, way)):
            moves.append(FolderMove(old, new, olds + news))
            taken.update(path for path in olds + news if path in old_hashes or path in new_hashes)
            taken.update(ancestors(old))
    return moves if sum(len(move.paths) for move in moves) >= 2 * FEWEST_ENTRIES else []


def new_spellings(
    trees: Trees, tried: Collection[bytes], ignore_files: Collection[bytes], plan: TwoWayPlan
) -> dict[bytes, tuple[SyncSide, bytes]]:
    """Find the entries that one side has renamed only in case. Return the other side's renames.

    If that side's disk folds case, the new name cannot be made there while the old one exists.
    """
    found = {}
    for side in SyncSide:
        own, other = trees[side], trees[side.other]
        olds = {
            (split(path)[0], folded(split(path)[1])): path
            for path in plan.steps
            if path in own and path not in other and path in trees.agreed
            if split(path)[0] in other and path not in tried and split(path)[1] not in ignore_files
        }
        for path in plan.steps if olds else ():
            if path not in own and path not in trees.agreed:
                old = olds.get((split(path)[0], folded(split(path)[1])))
                if old is not None and own[old].kind == other[path].kind:
                    found[old] = side, path
    return found


def _hashes(entries: Versions) -> tuple[dict[bytes, int], dict[bytes, list[bytes]]]:
    """Return a hash of what each folder holds at any depth, and each folder's children."""
    children = collections.defaultdict[bytes, list[bytes]](list)
    for path in entries:
        children[split(path)[0]].append(path)
    hashes: dict[bytes, int] = {}
    for folder in sorted(children.keys() & entries.keys(), reverse=True):  # inner folders first
        parts = (hash((split(p)[1], entries[p], hashes.get(p, 0))) for p in children[folder])
        hashes[folder] = hash((entries[folder], sum(parts)))
    return hashes, children


def _subtree(root: bytes, children: Mapping[bytes, list[bytes]]) -> list[bytes]:
    paths = [root]
    for path in paths:
        paths += children.get(path, ())
    return paths

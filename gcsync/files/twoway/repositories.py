"""Treats each `.git` folder as one unit.

Its files make sense only together: with one side's index and the other's branches, the next commit
would undo work. So the contents of a unit flow in one direction, from the only side that changed
any of them, or else they do not flow at all.

If both sides changed a unit, the user is told to delete one of the two. That deletion must never
flow, so the unit's `HEAD` loses its agreement, and nothing in a unit is deleted without that one.
"""

from collections.abc import Collection, Iterable, Mapping

from gcsync.files.disk.names import ancestors
from gcsync.files.listing.git_index import GIT_FOLDER
from gcsync.files.listing.scope import Scope
from gcsync.files.twoway.differences import Trees
from gcsync.files.twoway.versions import EntryVersion, is_folder, same_content

BOTH_CHANGED = (
    "both sides changed this repository, so each keeps its own: bring the commits together with "
    "git, and then delete one side's .git"
)
LOCKED = "git is at work in this repository, or has left a .lock file in it"
INCOMPLETE = "a part of this repository cannot be synced, so none of it is"

_INSIDE = b"/" + GIT_FOLDER + b"/"


def unit_of(path: bytes) -> bytes:
    """Return the outermost `.git` that is or holds a path, or nothing if there is none."""
    at = (path + b"/").find(_INSIDE)
    return path[: at + len(_INSIDE) - 1] if at >= 0 else b""


def is_index(path: bytes) -> bool:
    """Submodules and linked work trees have their own, further down."""
    return path.endswith(b"/index") and _INSIDE in path


def is_lock(path: bytes) -> bool:
    return path.endswith(b".lock") and _INSIDE in path


def head_of_unit(unit: bytes) -> bytes:
    """Every repository has this file."""
    return unit + b"/HEAD"


def is_disputed(unit: bytes, trees: Trees) -> bool:
    head = head_of_unit(unit)
    return head not in trees.agreed and (head in trees.local or head in trees.remote)


def with_whole_units(scope: Scope) -> Scope:
    units = set(map(unit_of, scope.paths | scope.deep)) - {b""}
    return scope | Scope(deep=units) if units else scope


def judge(
    trees: Trees, differing: Iterable[bytes], failed: Collection[bytes]
) -> dict[bytes, int | str]:
    """For each unit whose sides differ, return the side it flows from, or why it cannot flow."""
    changed: dict[bytes, set[int]] = {}
    with_deletions = set[bytes]()
    for path in differing:
        local, remote, agreed = (tree.get(path) for tree in trees)
        if (unit := unit_of(path)) and not same_content(local, remote):
            if agreed and not (local and remote):
                with_deletions.add(unit)
            sides = enumerate((local, remote))
            changed.setdefault(unit, set()).update(
                side for side, version in sides if _is_changed(path, agreed, version)
            )
    if not changed:
        return {}
    locked = {unit_of(path) for tree in trees[:2] for path in tree if is_lock(path)}
    incomplete, verdicts = set(map(unit_of, failed)), dict[bytes, int | str]()
    for unit, sides_changed in changed.items():
        holders = [side for side in (0, 1) if is_folder(trees[side].get(unit))]
        if not holders:  # it is a file, which names the repository of a submodule
            continue
        if unit in locked or unit in incomplete:
            verdicts[unit] = LOCKED if unit in locked else INCOMPLETE
        elif len(sides_changed) == 1 and not (unit in with_deletions and is_disputed(unit, trees)):
            verdicts[unit] = min(sides_changed)
        elif len(holders) == 1 and unit not in trees[1 - holders[0]]:
            verdicts[unit] = holders[0]  # an edit beats a deletion
        else:
            verdicts[unit] = BOTH_CHANGED
    return verdicts


def _is_changed(path: bytes, agreed: EntryVersion | None, version: EntryVersion | None) -> bool:
    """Peers of 0.2 digest an index in another way, so its size and time may vouch for it too."""
    if is_index(path) and agreed and version and agreed[1:3] == version[1:3]:
        return False
    return not same_content(agreed, version)


def waiting_for_a_later_pass(targets: Mapping[bytes, EntryVersion | None]) -> set[bytes]:
    """Return the changes in repositories that must wait until the others have succeeded.

    Objects go first, so that no branch names a missing commit. Deletions go last, so that a loose
    branch stays until the packed one has arrived.
    """
    by_unit: dict[bytes, list[bytes]] = {}
    for path in targets:
        if (unit := unit_of(path)) and unit not in targets:  # a new unit has nothing to break
            by_unit.setdefault(unit, []).append(path)
    waiting = set[bytes]()
    for unit, paths in by_unit.items():
        written = {path for path in paths if targets[path]}
        objects = {path for path in written if path.startswith(unit + b"/objects/")}
        in_the_way = {path for path in paths if not written.isdisjoint(ancestors(path))} - written
        waiting.update(set(paths) - (objects or written | in_the_way) if written else ())
    return waiting

"""Keeps a receiver from putting a database beside the sidecars of another.

A database that is seen to be in use is left alone, with its sidecars. Otherwise the database and a
sidecar that holds changes are replaced together, or neither is.
"""

import bisect
import contextlib
import fcntl
from collections.abc import Callable, Collection, Container, Iterable

from gcsync.files.disk import own_locks
from gcsync.files.disk.names import quoted, split
from gcsync.files.disk.tree import Tree
from gcsync.files.listing.entries import ABSENT, BASE, FILE
from gcsync.files.plan.changes import Plan
from gcsync.files.plan.operations import NONE, Stamp
from gcsync.files.sqlite.format import (
    JOURNAL,
    LOGS,
    OTHER_VERSION,
    SIDECARS,
    WAL,
    database_of,
    head_of,
    holds_changes,
    is_database,
    logs_with_changes,
    may_be_database,
)

_LOCKED_START, _LOCKED_BYTES = 1 << 30, 512  # the place of SQLite's locks in a database file
_IN_USE = "a program at the destination has this SQLite database open: stop it, or use another name"
_FOR_ANOTHER = "its database is not synced, and this log would destroy the version that is there"


def conflicts(
    tree: Tree,
    plan: Plan,
    files: Collection[int],
    would_list: Callable[[bytes], bool],
    written: Container[int] = (),
) -> dict[int, str]:
    """Return those of some files that must not be put in place, and why.

    `would_list` is false of a path at which the source may have a file that its listing leaves out.
    The `written` files would be replaced even if their sizes and mtimes agree.
    """
    source, comparison, found = plan.source, plan.comparison, {}
    counterparts, old_sizes = comparison.counterparts, plan.existing.sizes
    for index in files:
        is_sidecar = source.names[index].endswith(SIDECARS)
        brings_database, old = may_be_database(source.sizes[index]), counterparts[index]
        if not (is_sidecar or brings_database or (old != NONE and may_be_database(old_sizes[old]))):
            continue
        parent, path = source.parents[index], source.path(index)
        in_new_folder = parent != BASE and comparison.counterpart_kind(parent) == ABSENT
        looks_equal = comparison.same_size(index) and comparison.same_time(index)
        if in_new_folder or (looks_equal and index not in written):
            continue
        minds_logs = brings_database or plan.settings.two_way  # a sync loses no edit in a log
        if any(is_in_use(tree, database) for database in _databases_with(path)):
            found[index] = _IN_USE
        elif is_sidecar and _is_for_another(tree, plan, index, would_list, files):
            found[index] = _FOR_ANOTHER
        elif minds_logs and not (looks_equal and index in plan.rewritten):
            for log in logs_with_changes(tree, path):
                if (parent == BASE or would_list(log)) and _is_left_behind(plan, log):
                    found[index] = (
                        f"{quoted(split(log)[1])} at the destination {OTHER_VERSION}, and would "
                        "destroy this one: open and close the database there, or remove that file"
                    )
    return found


def partners_of(tree: Tree, plan: Plan, failed: Iterable[int]) -> dict[int, str]:
    """Return the files that must stay old because these have failed, and why.

    The two parts of a database fit only if both are replaced.
    """
    source, found = plan.source, {}
    for path in map(source.path, failed):
        others = [path + WAL, path + JOURNAL]
        if path.endswith(LOGS) and holds_changes(head_of(tree, path)):
            others.append(database_of(path) or b"")
        for other in others:
            if (index := source.find(other)) is not None and is_database(tree, min(path, other)):
                found[index] = f"it belongs with {quoted(split(path)[1])}, which failed"
    return found


def in_use_among(tree: Tree, plan: Plan, existing: Iterable[int]) -> list[int]:
    """Return the sidecars among some existing entries that are in use, and their databases."""
    listing, found = plan.existing, list[int]()
    for old in (old for old in existing if listing.names[old].endswith(SIDECARS)):
        if is_in_use(tree, database := database_of(listing.path(old)) or b""):
            found += (part for part in (old, listing.find(database)) if part is not None)
    return found


def logs_to_keep(
    tree: Tree,
    plan: Plan,
    going: Collection[int],
    is_right: Callable[[int], bool],
    would_list: Callable[[bytes], bool],
) -> list[int]:
    """Return the sidecars among the entries to delete that hold changes to a database that stays.

    `is_right` tells whether an entry of the source is at the destination, or is expected to be.
    """
    listing, found = plan.existing, list[int]()
    for old in (old for old in going if listing.names[old].endswith((WAL, JOURNAL))):
        database = database_of(path := listing.path(old)) or b""
        if (index := plan.source.find(database)) is not None:
            stays = not is_right(index)
        else:
            stays = would_list(database) and listing.find(database) not in going
        if stays and holds_changes(head_of(tree, path)) and is_database(tree, database):
            found.append(old)
    return found


def outdated_logs(tree: Tree, plan: Plan, going: Iterable[int]) -> dict[int, int]:
    """Map the logs among the entries to delete that hold changes to the source's databases."""
    listing, found = plan.existing, dict[int, int]()
    for old in (old for old in going if listing.names[old].endswith(LOGS)):
        index = plan.source.find(database_of(path := listing.path(old)) or b"")
        if index is not None and holds_changes(head_of(tree, path)):
            found[old] = index
    return found


def is_in_use(tree: Tree, database: bytes) -> bool:
    """A connection holds a lock for as long as it has a write-ahead log, and while it writes.

    Without a log, an idle connection cannot be seen, and a reader comes to no harm.
    """
    with contextlib.suppress(OSError), tree.opened(database) as (descriptor, _):
        if _is_locked(descriptor, fcntl.F_WRLCK):
            has_log = head_of(tree, database + WAL) is not None
            return is_database(tree, database) and (
                has_log or _is_locked(descriptor, fcntl.F_RDLCK)
            )
    return False


def must_keep_its_name(tree: Tree, path: bytes) -> bool:
    """Return whether a file is part of a database that is open, or has changes in a log.

    SQLite finds the parts by their names. It would lose a log that was renamed, and apply one that
    stays to whichever version takes the database's name.
    """
    for database in _databases_with(path):
        logs = logs_with_changes(tree, database) if head_of(tree, database) is not None else []
        if is_in_use(tree, database) or path in logs or (path == database and logs):
            return True
    return False


def _databases_with(path: bytes) -> list[bytes]:
    """A file may be a database even if it is named like a sidecar, as `work-journal` is."""
    return [path, *filter(None, [database_of(path)])]


def _is_for_another(
    tree: Tree,
    plan: Plan,
    sidecar: int,
    would_list: Callable[[bytes], bool],
    arriving: Container[int],
) -> bool:
    """Return whether a sidecar would land beside a database that stays unlike the source's."""
    source, comparison, path = plan.source, plan.comparison, plan.source.path(sidecar)
    database = database_of(path) or b""
    matters = source.sizes[sidecar] or holds_changes(head_of(tree, path))
    if not (path.endswith((WAL, JOURNAL)) and matters and is_database(tree, database)):
        return False
    if (index := source.find(database)) is None:
        return would_list(database) or _was_written_meanwhile(tree, plan, database)
    is_equal = comparison.same_size(index) and comparison.same_time(index)
    at = bisect.bisect_left(plan.files, index)
    is_planned = index in plan.files[at : at + 1]
    if _was_written_meanwhile(tree, plan, database):
        return not is_planned or index in arriving  # or else an earlier batch has replaced it
    return not (is_equal or is_planned)


def _was_written_meanwhile(tree: Tree, plan: Plan, database: bytes) -> bool:
    """Return whether a database is now unlike what both sides have listed."""
    places = ((listing, listing.find(database)) for listing in (plan.existing, plan.source))
    listed = [(listing.sizes[at], listing.times[at]) for listing, at in places if at is not None]
    with contextlib.suppress(OSError):
        now = Stamp.of(tree.status(database))
        return bool(listed) and (now.size, now.time) not in listed
    return False


def _is_left_behind(plan: Plan, log: bytes) -> bool:
    """Return whether the run would neither replace nor delete a log."""
    own = plan.source.find(log)
    is_replaced = own is not None and plan.source.kind(own) == FILE and plan.is_synced(own)
    return not is_replaced and plan.existing.find(log) not in plan.to_delete


def _is_locked(descriptor: int, wanted: int) -> bool:
    return own_locks.is_locked(descriptor, wanted, _LOCKED_START, _LOCKED_BYTES)

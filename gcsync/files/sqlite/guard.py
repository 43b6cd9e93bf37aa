"""Keeps each SQLite database at a receiver whole, by one rule.

A database and its sidecars form a *group*. A step of a run may change parts of a group only if no
program is using the group, and if all parts then fit one version: the destination's own, or the
source's. `DatabaseGuard.objection` is that rule, and a run asks it before each such step.
"""

import contextlib
import fcntl
import functools
from collections.abc import Callable, Container, Mapping

from gcsync.files.disk import own_locks
from gcsync.files.disk.names import quoted, split
from gcsync.files.disk.tree import Tree
from gcsync.files.listing.entries import ABSENT, BASE, FILE, Listing
from gcsync.files.plan.changes import Plan
from gcsync.files.plan.operations import NONE, Stamp
from gcsync.files.sqlite.format import (
    LOGS,
    OTHER_PART,
    OTHER_VERSION,
    SIDECARS,
    database_of,
    head_of,
    holds_changes,
    is_database,
    logs_of,
    logs_with_changes,
    may_be_database,
)

_LOCKED_START, _LOCKED_BYTES = 1 << 30, 512  # the place of SQLite's locks in a database file
_IN_USE = "a program at the destination has this SQLite database open: stop it, or use another name"


class DatabaseGuard:
    """Judges the steps of one run.

    `is_missing` is true of the source's entries that have failed or are still to land. `would_list`
    is false of a path at which the source may have the same file, although its listing has none.
    """

    def __init__(
        self,
        tree: Tree,
        plan: Plan,
        is_missing: Callable[[int], bool],
        would_list: Callable[[bytes], bool],
    ) -> None:
        self._tree, self._plan = tree, plan
        self._is_missing, self._would_list = is_missing, would_list
        planned = *plan.files, *plan.hard_links, *plan.specials, *plan.new_folders
        self.parts = {index: plan.source.path(index) for index in filter(self._matters, planned)}
        """The planned entries that may be parts of groups, or may replace some."""
        self.changed: set[bytes] = set()
        """The parts that the run has replaced or deleted so far."""

    def objection(self, path: bytes, step: Mapping[bytes, bytes]) -> str | None:
        """Return why an entry must not change in a step, if it must not.

        `step` maps each path that would change to its new file, or to b"" if there is no such file.
        """
        for database in _databases_with(path):
            if is_in_use(self._tree, database, self._plan.settings.inplace):
                return _IN_USE
            group, held = (database, *logs_of(database)), logs_with_changes(self._tree, database)
            logs = [log for log in group[1:] if log in held or log in self._source_logs]
            if path not in group or not logs:
                continue
            parts = database, *logs
            changing = {part for part in parts if part in step or part in self.changed}
            new_logs = set(logs).difference(held)
            if all(self._fits_old(part, part in new_logs, step) for part in changing):
                continue
            changes, has_log = database in changing, bool(held)
            has_edits = changes and has_log and self._plan.settings.two_way  # a sync loses none
            if not (has_edits or self._will_be_database(database, changes, step, has_log)):
                continue
            for part in parts:
                if part != path and not self._fits_new(part, part in changing):
                    return _why(part, is_outdated=part in held and part not in self._source_logs)
        return None

    def _fits_old(self, part: bytes, is_new_log: bool, step: Mapping[bytes, bytes]) -> bool:
        """Return whether the destination's version survives the change of a part."""
        if is_new_log and step.get(part):
            return not holds_changes(head_of(self._tree, step[part]))
        index = self._plan.source.find(part)
        return index is not None and self._plan.comparison.same_content(index)

    def _fits_new(self, part: bytes, changes: bool) -> bool:
        """Return whether a part will be as the source has it."""
        if part in self.changed:
            return True
        if self._was_written_meanwhile(part):
            return False
        if changes:
            return True
        if (index := self._plan.source.find(part)) is None:
            return not (self._would_list(part) or (b"/" not in part and part.endswith(LOGS)))
        is_synced = index in self.parts or _looks_equal(self._plan, index)
        return is_synced and not self._is_missing(index)

    def _will_be_database(
        self, path: bytes, changes: bool, step: Mapping[bytes, bytes], has_log: bool
    ) -> bool:
        """An encrypted database is known only by its size and its log."""
        source, size = self._plan.source, 0
        if not changes:
            size = stamp.size if (stamp := self._file_at(path)) else 0
        elif (index := source.find(path)) is not None and source.kind(index) == FILE:
            size = source.sizes[index]
        file = step.get(path) or path
        return may_be_database(size) and (has_log or is_database(self._tree, file))

    def _was_written_meanwhile(self, path: bytes) -> bool:
        now, rounded = self._file_at(path), self._plan.comparison.clocks.rounded
        places = ((it, it.find(path)) for it in (self._plan.existing, self._plan.source))
        listed = [(it.sizes[at], rounded(it.times[at])) for it, at in places if at is not None]
        return now is not None and bool(listed) and (now.size, rounded(now.time)) not in listed

    def _file_at(self, path: bytes) -> Stamp | None:
        with contextlib.suppress(OSError):
            return stamp if (stamp := Stamp.of(self._tree.status(path))).kind == FILE else None
        return None

    def _matters(self, index: int) -> bool:
        """Go by the listings alone, so that an ordinary file costs no look at the disk."""
        source, comparison = self._plan.source, self._plan.comparison
        if (old := comparison.counterparts[index]) != NONE:
            return may_be_part(source, index) or may_be_part(self._plan.existing, old)
        if not may_be_part(source, index):
            return False
        parent, path = source.parents[index], source.path(index)
        if parent == BASE or comparison.counterpart_kind(parent) != ABSENT:
            return True
        return not self._source_logs.isdisjoint((path, *logs_of(path)))

    @functools.cached_property
    def _source_logs(self) -> set[bytes]:
        """Those that are not empty, and so may hold changes."""
        source = self._plan.source
        logs = (index for index, name in enumerate(source.names) if name.endswith(LOGS))
        return {source.path(i) for i in logs if source.kind(i) == FILE and source.sizes[i]}


def without_doomed(tree: Tree, plan: Plan, would_list: Callable[[bytes], bool]) -> Plan:
    """Refuse, before they are fetched, the databases that could not land even if all went well."""
    guard, doomed = DatabaseGuard(tree, plan, plan.refused.__contains__, would_list), {}
    step = dict.fromkeys((*guard.parts.values(), *logs_to_delete(plan).values()), b"")
    for index, path in guard.parts.items():
        is_sidecar = path.endswith(SIDECARS) and plan.source.kind(index) == FILE
        if not (is_sidecar or _looks_equal(plan, index)) and (why := guard.objection(path, step)):
            doomed[index] = why
    for why in set(doomed.values()):
        plan = plan.refusing((index for index in doomed if doomed[index] == why), why)
    return plan


def logs_to_delete(plan: Plan) -> dict[int, bytes]:
    existing = plan.existing
    return {old: existing.path(old) for old in plan.to_delete if existing.names[old].endswith(LOGS)}


def may_be_part(listing: Listing, index: int) -> bool:
    return listing.names[index].endswith(SIDECARS) or may_be_database(listing.sizes[index])


def is_in_use(tree: Tree, database: bytes, in_place: bool = False) -> bool:
    """A connection holds a lock for as long as it has a write-ahead log, and while it writes.

    Without a log, an idle connection cannot be seen, and a reader comes to harm only if the file
    is written `in_place`. An encrypted database is known by its lock and its logs.
    """
    with contextlib.suppress(OSError), tree.opened(database) as (descriptor, _):
        if _is_locked(descriptor, fcntl.F_WRLCK):
            has_wal, has_journal = (head_of(tree, database + end) is not None for end in LOGS)
            is_busy = in_place or _is_locked(descriptor, fcntl.F_RDLCK)
            return has_wal or (is_busy and (has_journal or is_database(tree, database)))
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


def objection_to_moving(tree: Tree, path: bytes, going: Container[bytes]) -> str | None:
    """Return why a source must stay, if it is part of a database that cannot go as a whole."""
    for database in _databases_with(path):
        if is_in_use(tree, database):
            return "a program has this SQLite database open"
        group = [database, *logs_with_changes(tree, database)]
        for part in group if path in group and head_of(tree, database) is not None else ():
            if part != path and part not in going:
                return f"it {OTHER_PART} {quoted(split(part)[1])}, which stays"
    return None


def _databases_with(path: bytes) -> list[bytes]:
    """A file may be a database even if it is named like a sidecar, as `work-journal` is."""
    return [path, *filter(None, [database_of(path)])]


def _looks_equal(plan: Plan, index: int) -> bool:
    return plan.comparison.same_size(index) and plan.comparison.same_time(index)


def _why(misfit: bytes, is_outdated: bool) -> str:
    name = quoted(split(misfit)[1])
    if not is_outdated:
        return f"it {OTHER_PART} {name}, which is not synced"
    return (
        f"{name} at the destination {OTHER_VERSION}, and would destroy this one: open and close "
        "the database there, or remove that file"
    )


def _is_locked(descriptor: int, wanted: int) -> bool:
    return own_locks.is_locked(descriptor, wanted, _LOCKED_START, _LOCKED_BYTES)

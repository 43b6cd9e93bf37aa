"""A SQLite database and its log fit only each other, so the two must not flow from both sides."""

from collections.abc import Iterator, Mapping

from gcsync.files.listing.entries import Listing
from gcsync.files.listing.scope import Scope
from gcsync.files.sqlite.format import (
    LOGS,
    SIDECARS,
    database_of,
    may_be_database,
    with_logs,
)
from gcsync.files.twoway.differences import Trees
from gcsync.files.twoway.three_way import SyncSide, SyncStep, TwoWayPlan
from gcsync.files.twoway.versions import UNKNOWN, same_content, version_at

CROSSED = (
    "both sides changed this SQLite database, and one holds changes in a log: open and close it "
    "there, and the next run keeps both versions"
)


def parts_outside(scope: Scope, trees: Trees) -> set[bytes]:
    """Return the logs of the databases in a scope, and the databases of its logs, that it lacks."""
    return {
        part
        for path in scope.paths | scope.deep
        if b"/" in path and (path.endswith(LOGS) or _may_be_database(path, trees))
        for part in with_logs(path)
        if not scope.covers(part)
    }


def equal_parts(steps: Mapping[bytes, SyncStep], own: Listing, other: Listing) -> Iterator[bytes]:
    """Yield the databases and logs that both sides have alike, where `own` gets another part."""
    logs = (own.path(index) for index, name in enumerate(own.names) if name.endswith(LOGS))
    parts = [log for log in logs if database_of(log) in steps]
    parts += (with_logs(path)[0] for path in steps if path.endswith(LOGS))
    for part in parts:
        version = version_at(own, part)
        if version != UNKNOWN and same_content(version, version_at(other, part)):
            yield part


def hold_crossed(plan: TwoWayPlan, trees: Trees) -> dict[bytes, str]:
    """Take out of a plan each database that would meet the other side's log, and say why."""
    held, changing = dict[bytes, str](), {*plan.steps, *plan.conflicts}

    blocked, waiting = set(plan.blocked), set[bytes]()
    for log in (path for path in changing if path.endswith(LOGS)):
        database = database_of(log) or b""
        if not (any(_sizes(log, trees)) and _may_be_database(database, trees)):
            continue
        if database in blocked:  # it has a failure of its own, or is on its way in another run
            waiting.add(database)
        elif database in changing and _flow_apart(plan, database, log):
            held[database] = CROSSED
    for path in (one + ending for one in {*held, *waiting} for ending in (b"", *SIDECARS)):
        if path in changing:
            plan.blocked.append(path)
            for table in plan.steps, plan.conflicts, plan.settled:
                table.pop(path, None)
    return held


def _sizes(path: bytes, trees: Trees) -> list[int]:
    return [version.size for side in SyncSide if (version := trees[side].get(path))]


def _may_be_database(path: bytes, trees: Trees) -> bool:
    return any(map(may_be_database, _sizes(path, trees)))


def _flow_apart(plan: TwoWayPlan, database: bytes, log: bytes) -> bool:
    if database in plan.conflicts or log in plan.conflicts:
        return True
    return plan.steps[database].side != plan.steps[log].side

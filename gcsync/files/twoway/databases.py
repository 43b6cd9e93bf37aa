"""A SQLite database and its log fit only each other, so the two must not flow from both sides."""

from gcsync.files.sqlite.format import JOURNAL, SIDECARS, WAL, database_of, may_be_database
from gcsync.files.twoway.differences import Trees
from gcsync.files.twoway.three_way import SyncSide, TwoWayPlan

CROSSED = (
    "both sides changed this SQLite database, and one holds changes in a log: open and close it "
    "there, and the next run keeps both versions"
)


def hold_crossed(plan: TwoWayPlan, trees: Trees) -> dict[bytes, str]:
    """Take out of a plan each database that would meet the other side's log, and say why."""
    held, changing = dict[bytes, str](), {*plan.steps, *plan.conflicts}

    def sizes(path: bytes) -> list[int]:
        return [version.size for side in SyncSide if (version := trees[side].get(path))]

    for log in (path for path in changing if path.endswith((WAL, JOURNAL))):
        database = database_of(log) or b""
        if database not in changing or not any(map(may_be_database, sizes(database))):
            continue
        if any(sizes(log)) and _flow_apart(plan, database, log):
            held[database] = CROSSED
    for path in (database + ending for database in held for ending in (b"", *SIDECARS)):
        if path in changing:
            plan.blocked.append(path)
            for table in plan.steps, plan.conflicts, plan.settled:
                table.pop(path, None)
    return held


def _flow_apart(plan: TwoWayPlan, database: bytes, log: bytes) -> bool:
    if database in plan.conflicts or log in plan.conflicts:
        return True
    return plan.steps[database].side != plan.steps[log].side

"""Time and memory on files of a gigabyte and more."""

from collections.abc import Iterator

from bench.cases import CASES
from bench.measure import Result
from bench.pair import Pair
from bench.report import Row, Table, at_most, seconds, times
from bench.session import Session
from bench.suites.common import MEMORY_COLUMN, memory, memory_verdict
from bench.tools import RSYNC_FILE

_TIME_TARGETS = {"gib-edits": 1.0, "gib-first-copy": 1.5, "gib-unrelated": 1.5}
_ALONE = ("tenth-gib-edits", "gib-10k-edits", "gib-100k-edits", "past-4-gib")
_TENFOLD = (
    ("ten times the size", "tenth-gib-edits", "gib-edits"),
    ("ten times the edits", "gib-10k-edits", "gib-100k-edits"),
)


def large(session: Session) -> Iterator[Table]:
    """1 GiB beside rsync, memory with many edits and past 4 GiB, and how time grows"""

    def race(pair: Pair) -> list[Result]:
        return session.time(pair, RSYNC_FILE, session.gcsync)

    rows: list[Row] = []
    ours = {}
    for name, (rsync, gcsync) in session.each(_TIME_TARGETS, race).items():
        ours[name] = gcsync
        ratio = gcsync.seconds / rsync.seconds
        timing: Row = [seconds(rsync.seconds), seconds(gcsync.seconds), times(ratio)]
        verdict = at_most(ratio, _TIME_TARGETS[name])
        rows.append([name, rsync.bytes, gcsync.bytes, len(rsync.runs), *timing, verdict])
    sizes = ["case", "rsync's bytes", "gcsync's bytes", "runs"]
    yield Table(
        "Time on 1 GiB of random bytes",
        "Medians on loopback, with no relay: the bytes are as each tool reports them.",
        [*sizes, "rsync -z --fsync", "gcsync", "ratio", "target"],
        rows,
    )
    ours |= session.each(_ALONE, lambda pair: _once(session, pair))
    yield _memory_table("Memory on large files", ours)
    yield _growth_table(ours)


def million_edits(session: Session) -> Iterator[Table]:
    """memory on 1 GiB with a million edits (only when named)"""
    found = session.each(["gib-1m-edits"], lambda pair: _once(session, pair))
    yield _memory_table("Memory with a million edits", found)


def _once(session: Session, pair: Pair) -> Result:
    return session.time(pair, session.gcsync, runs=1)[0]


def _memory_table(title: str, results: dict[str, Result]) -> Table:
    rows: list[Row] = []
    for name, result in results.items():
        cost: Row = [result.bytes, result.round_trips, seconds(result.seconds), memory(result)]
        rows.append([name, CASES[name].about, *cost, memory_verdict(result)])
    return Table(
        title,
        "The peak resident set of each side, with a new server for each case.",
        ["case", "what", "bytes", "round trips", "time", MEMORY_COLUMN, "target"],
        rows,
    )


def _growth_table(results: dict[str, Result]) -> Table:
    rows: list[Row] = []
    for what, small, big in _TENFOLD:
        if small in results and big in results:
            ratio = results[big].seconds / results[small].seconds
            rows.append([what, small, big, times(ratio), at_most(ratio, 10)])
    return Table(
        "How time grows",
        "The times above, one over the other.",
        ["what", "from", "to", "time", "target"],
        rows,
    )

"""Bytes and memory on large files, and how time grows with the job."""

from collections.abc import Iterator, Mapping

from bench.measure import Result
from bench.pair import Pair
from bench.report import Row, Table, at_most, seconds, times
from bench.session import Session
from bench.suites.common import MEMORY_COLUMN, memory, memory_verdict

# The most bytes that each case should take, where there is a target.
_LARGE = {
    "gib-edits": None,
    "gib-100k-edits": None,
    "gib-1m-edits": 40_000_000,
    "peppered-512m": 6_000_000,
    "gib-first-copy": None,
    "gib-unrelated": None,
    "past-4-gib": None,
}
_TENFOLD = (
    ("ten times the size", "tenth-gib-edits", "gib-edits"),
    ("ten times the edits", "gib-10k-edits", "gib-100k-edits"),
    ("ten times the edits", "gib-100k-edits", "gib-1m-edits"),
    ("ten times the files", "5k-edited", "50k-edited"),
)


def large(session: Session) -> Iterator[Table]:
    """bytes and memory on up to 4.25 GiB, and with up to a million edits"""

    def work(pair: Pair) -> Row:
        result, most = _once(session, pair), _LARGE[pair.name]
        cost: Row = [result.bytes, at_most(result.bytes, most, " B") if most else None]
        cost += [result.round_trips, memory(result), memory_verdict(result)]
        return [pair.name, pair.about, *cost]

    yield Table(
        "Large files",
        "Random bytes, with `--optimize balanced` and no relay: the bytes are as gcsync reports "
        "them. Each case has a new server.",
        ["case", "what", "bytes", "target", "round trips", MEMORY_COLUMN, "target"],
        list(session.each(_LARGE, work).values()),
    )


def growth(session: Session) -> Iterator[Table]:
    """time with ten times the size, the edits and the files (only when named)"""
    names = dict.fromkeys(name for _, *both in _TENFOLD for name in both)
    results = session.each(names, lambda pair: _once(session, pair))
    yield Table(
        "How time grows",
        "One run each on loopback, with `--optimize balanced`.",
        ["what", "from", "time", "to", "time", "ratio", "target"],
        list(_growth_rows(results)),
    )


def _once(session: Session, pair: Pair) -> Result:
    return session.time(pair, session.balanced, runs=1)[0]


def _growth_rows(results: Mapping[str, Result]) -> Iterator[Row]:
    for what, small, big in _TENFOLD:
        if small in results and big in results:
            first, second = results[small].seconds, results[big].seconds
            ends: Row = [small, seconds(first), big, seconds(second)]
            yield [what, *ends, times(second / first), at_most(second / first, 10)]

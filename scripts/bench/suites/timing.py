"""Whole-command time on the seven pairs, and the time to start."""

import statistics
import sys
from collections.abc import Iterator, Mapping, Sequence

from bench import process
from bench.measure import Result
from bench.pair import Pair
from bench.relay import Link
from bench.report import Row, Table, at_most, seconds, times
from bench.session import Session
from bench.suites.common import MEMORY_COLUMN, SEVEN_PAIRS, memory
from bench.tools import RSYNC_FILE

_SLOW_LINK = Link(round_trip=0.05, rate=1e6)
_IMPORTS = "import numpy, typer, asyncio"
_STARTS = 9  # the runs are short, so more of them are needed, and affordable


def loopback(session: Session) -> Iterator[Table]:
    """time on the seven pairs over loopback"""
    found = session.each(SEVEN_PAIRS, lambda pair: session.time(pair, RSYNC_FILE, session.gcsync))
    method = "Medians of runs in which the tools take turns, each straight to its own server."
    yield _table("Time on loopback", method, found, target=4)


def slow_link(session: Session) -> Iterator[Table]:
    """time on the seven pairs at 1 Mbit/s with a 50 ms round trip"""

    def work(pair: Pair) -> list[Result]:
        return [session.count(pair, tool, _SLOW_LINK) for tool in (RSYNC_FILE, session.gcsync)]

    yield _table(
        "Time at 1 Mbit/s with a 50 ms round trip",
        "One run each through a relay that delays each direction and limits its rate. "
        "One round trip is added for the TCP connect.",
        session.each(SEVEN_PAIRS, work),
        target=1,
    )


def start_up(session: Session) -> Iterator[Table]:
    """time to push a small unchanged file"""

    def work(pair: Pair) -> Row:
        imports: list[float] = []

        def time_imports() -> None:
            imports.append(process.run([sys.executable, "-c", _IMPORTS]).seconds)

        (push,) = session.time(pair, session.gcsync, runs=_STARTS, between=time_imports)
        floor = statistics.median(imports)
        ratio = push.seconds / floor
        return [
            pair.about,
            seconds(floor),
            seconds(push.seconds),
            times(ratio),
            at_most(ratio, 1.5),
        ]

    yield Table(
        "Start-up",
        f'Medians of {_STARTS} runs, in turn with `python -c "{_IMPORTS}"`.',
        ["what", "imports alone", "gcsync push", "ratio", "target"],
        list(session.each(["small-unchanged"], work).values()),
    )


def _table(title: str, method: str, found: Mapping[str, Sequence[Result]], target: float) -> Table:
    rows: list[Row] = []
    ratios = []
    for name, (rsync, ours) in found.items():
        ratios.append(ours.seconds / rsync.seconds)
        cost: Row = [ours.bytes, ours.round_trips, memory(ours)]
        timing: Row = [seconds(rsync.seconds), seconds(ours.seconds), times(ratios[-1])]
        rows.append([name, *cost, *timing, None])
    if len(found) == len(SEVEN_PAIRS):
        mean = statistics.geometric_mean(ratios)
        rows.append(["geometric mean", *[None] * 5, times(mean), at_most(mean, target)])
    columns = ["case", "gcsync's bytes", "round trips", MEMORY_COLUMN]
    return Table(title, method, [*columns, "rsync -z --fsync", "gcsync", "ratio", "target"], rows)

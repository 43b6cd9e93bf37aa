"""Whole-command time on a slow link, and the time to start."""

import statistics
from collections.abc import Iterator

from bench.measure import Result
from bench.pair import Pair
from bench.relay import Link
from bench.report import Row, Table, Verdict, at_most, seconds, times
from bench.session import Session
from bench.suites.common import IMPORTS, SEVEN_PAIRS, time_of_imports
from bench.tools import RSYNC_FILE

_SLOW_LINK = Link(round_trip=0.05, rate=1e6)
_SLOW_CASES = (*SEVEN_PAIRS, "small-json-edits")
_STARTS = 9  # the runs are short, so more of them are needed, and affordable


def slow_link(session: Session) -> Iterator[Table]:
    """time and bytes at 1 Mbit/s with a 50 ms round trip"""

    def work(pair: Pair) -> list[Result]:
        return session.time(pair, RSYNC_FILE, session.balanced, session.gcsync, link=_SLOW_LINK)

    rows: list[Row] = []
    ratios = []
    for name, (rsync, balanced, ours) in session.each(_SLOW_CASES, work).items():
        ratios.append(ours.seconds / rsync.seconds)
        cost: Row = [rsync.bytes, ours.bytes, Verdict("≤ rsync's", ours.bytes <= rsync.bytes)]
        timing: Row = [seconds(result.seconds) for result in (rsync, balanced, ours)]
        verdict = Verdict(f"≤ {times(1.1)} balanced", ours.seconds <= 1.1 * balanced.seconds)
        rows.append([name, *cost, ours.round_trips, *timing, times(ratios[-1]), verdict])
    if len(ratios) == len(_SLOW_CASES):
        rows.append(["geometric mean", *[None] * 7, times(statistics.geometric_mean(ratios)), None])
    columns = ["case", "rsync's bytes", "gcsync's bytes", "target", "round trips"]
    yield Table(
        "Time at 1 Mbit/s with a 50 ms round trip",
        "Through a relay that delays each direction and limits its rate. One round "
        "trip is added for the TCP connect. The ratio is the default's time over rsync's.",
        [*columns, "rsync -z --fsync", "balanced", "default", "ratio", "target"],
        rows,
    )


def start_up(session: Session) -> Iterator[Table]:
    """time to push a small unchanged file"""

    def work(pair: Pair) -> Row:
        imports: list[float] = []

        def time_imports() -> None:
            imports.append(time_of_imports())

        (push,) = session.time(pair, session.gcsync, runs=_STARTS, between=time_imports)
        floor = statistics.median(imports)
        ratio = push.seconds / floor
        return [
            pair.about,
            seconds(floor),
            seconds(push.seconds),
            times(ratio),
            at_most(ratio, 1.2),
        ]

    yield Table(
        "Start-up",
        f'Medians of {_STARTS} runs, in turn with `python -c "{IMPORTS}"`.',
        ["what", "imports alone", "gcsync push", "ratio", "target"],
        list(session.each(["small-unchanged"], work).values()),
    )

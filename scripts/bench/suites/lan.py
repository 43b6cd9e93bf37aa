"""Whole-command time with gcsync's default settings, on fast links and from disk to disk."""

import statistics
import zlib
from collections.abc import Iterator, Mapping
from pathlib import Path
from typing import NamedTuple

from bench import shaped
from bench.cases import CASES
from bench.measure import Result
from bench.pair import Pair
from bench.report import Row, Table, Verdict, at_most, seconds, size, times
from bench.session import Session
from bench.suites.common import IMPORTS, memory_verdict, time_of_imports
from bench.tools import LocalGcsync, LocalRsync, Rsync

_JOBS = (
    *("tzdata-zi", "django-minor-tar", "sqlite-appended", "grpc-so", "weights-2pc"),
    *("pages-256m", "gib-edits", "first-copy-256m"),
    *("json-tree-first", "20k-first", "20k-edited", "20k-unchanged", "django-patch-tree"),
)
_LOCAL_JOBS = "first-copy-256m", "20k-first", "20k-unchanged"
_TITLES = {
    "1gbit": "Time at 1 Gbit/s",
    "100mbit": "Time at 100 Mbit/s",
    "unshaped": "Time on unshaped loopback",
}
_ONLY_THE_LINK = {("first-copy-256m", "100mbit")}  # every tool would wait 22 s for the same bytes
_MOST_RATIO, _STARTS_ALLOWED = 1.1, 1.5
_STRICTER_RATIOS = {("weights-2pc", "100mbit"): 0.5}
_LONG_JOB_SECONDS = 1
_SAMPLES, _SAMPLE_BYTES = 16, 1 << 16
_BETTER_THAN_A_SAMPLE = 2  # a whole file is taken to compress at most so many times better


class _Race(NamedTuple):
    rsync: Result
    gcsync: Result


def lan(session: Session) -> Iterator[Table]:
    """time at 1 Gbit/s and at 100 Mbit/s, beside the fastest of four rsync commands"""

    def work(pair: Pair) -> dict[str, _Race]:
        links = [link for link in session.links if (pair.name, link) not in _ONLY_THE_LINK]
        return {
            link: _Race(*session.time_on(link, pair, _fastest(session, link, pair), session.gcsync))
            for link in links
        }

    found = session.each(_JOBS, work)
    for link in session.links:
        races = {name: by_link[link] for name, by_link in found.items() if link in by_link}
        yield _table(link, races)


def local(session: Session) -> Iterator[Table]:
    """time to copy between two folders of one disk"""
    tools = LocalRsync(("-a",)), LocalGcsync(session.gcsync.command)
    races = session.each(_LOCAL_JOBS, lambda pair: _Race(*session.time(pair, *tools)))
    start = _start_up()
    rows: list[Row] = [
        [name, CASES[name].about, *(seconds(run.seconds) for run in race), *_verdict(race, start)]
        for name, race in races.items()
    ]
    columns = ["case", "what", "rsync -a", "gcsync", "ratio", "target"]
    yield Table("Time of local copies", _method(start), columns, rows)


def _fastest(session: Session, link: str, pair: Pair) -> Rsync:
    """Try each of rsync's commands once, except one that has too much to send to be the fastest."""

    def trial(flags: str) -> float:
        return session.time_on(link, pair, Rsync((flags,)), runs=1)[0].seconds

    taken = {flags: trial(flags) for flags in ("-a", "-az")}
    if pair.old.exists():  # without an old version, -W changes nothing
        for flags in "-aW", "-azW":
            if _least_seconds(pair.new, shaped.RATES[link], "z" in flags) < min(taken.values()):
                taken[flags] = trial(flags)
    return Rsync((min(taken, key=taken.__getitem__),))


def _least_seconds(source: Path, rate: int | None, compressed: bool) -> float:
    """Return the least time that the link takes for a whole file, or 0 if that is not known."""
    if rate is None or not source.is_file():
        return 0
    length, share = source.stat().st_size, 1.0
    if compressed:
        with source.open("rb") as file:
            sample = b""
            for number in range(_SAMPLES):
                file.seek(number * length // _SAMPLES)
                sample += file.read(_SAMPLE_BYTES)
        share = len(zlib.compress(sample)) / len(sample) / _BETTER_THAN_A_SAMPLE
    return 8 * length * share / rate


def _table(link: str, races: Mapping[str, _Race]) -> Table:
    start = _start_up()
    rows: list[Row] = []
    for name, race in races.items():
        rsync, ours = race
        flags = rsync.tool.removeprefix("rsync ")
        costs = [f"{seconds(rsync.seconds)} (`{flags}`)", size(rsync.bytes)]
        costs += [seconds(ours.seconds), size(ours.bytes)]
        verdict = _verdict(race, start, _STRICTER_RATIOS.get((name, link)))
        rows.append([name, CASES[name].about, *costs, *verdict, memory_verdict(ours)])
    long = [race for race in races.values() if race.rsync.seconds >= _LONG_JOB_SECONDS]
    if long:
        mean = statistics.geometric_mean(ours.seconds / rsync.seconds for rsync, ours in long)
        about = f"of the {len(long)} jobs that take rsync a second or more"
        rows.append(["geometric mean", about, *[None] * 4, times(mean), at_most(mean, 1), None])
    columns = ["case", "what", "rsync", "its bytes", "gcsync", "its bytes", "ratio"]
    choice = "rsync runs as a daemon, with the fastest of `-a`, `-az`, `-aW` and `-azW`. "
    return Table(_TITLES[link], choice + _method(start), [*columns, "target", "target"], rows)


def _verdict(race: _Race, start: float, most_ratio: float | None = None) -> Row:
    """Return the cells of the ratio and of the target."""
    theirs, ours = race.rsync.seconds, race.gcsync.seconds
    bound = most_ratio * theirs if most_ratio else _MOST_RATIO * theirs + _STARTS_ALLOWED * start
    return [times(ours / theirs), Verdict(f"≤ {seconds(bound)}", ours <= bound)]


def _start_up() -> float:
    return statistics.median(time_of_imports() for _ in range(5))


def _method(start: float) -> str:
    return (
        f"rsync's time includes one `sync -f` after it. The target is {_MOST_RATIO} times that "
        f'time, plus {_STARTS_ALLOWED} times the {seconds(start)} of `python -c "{IMPORTS}"`.'
    )

"""Whole-command time with gcsync's default settings, on fast links and from disk to disk."""

import statistics
from collections.abc import Iterator, Mapping, Sequence

from bench.cases import CASES
from bench.measure import Result
from bench.pair import Pair
from bench.report import Row, Table, Verdict, at_most, seconds, size, times
from bench.session import Session
from bench.suites.common import IMPORTS, time_of_imports
from bench.tools import LocalGcsync, LocalRsync, Rsync, SshRsync

_JOBS = (
    *("ec2-json", "weights-2pc", "grpc-so", "django-minor-tar", "sqlite-appended"),
    *("pages-256m", "gib-edits", "first-copy-256m"),
    *("json-tree-first", "20k-first", "20k-edited", "20k-unchanged", "django-patch-tree"),
)
_LOCAL_JOBS = "first-copy-256m", "20k-first", "20k-unchanged"
_PLAIN, _PACKED, _SSH = Rsync(("-a",)), Rsync(("-az",)), SshRsync(("-a",))
_LINKS = {
    "1gbit": ("Time at 1 Gbit/s", (_PLAIN, _PACKED, _SSH)),
    "100mbit": ("Time at 100 Mbit/s", (_PLAIN, _PACKED)),
    "unshaped": ("Time on unshaped loopback", (_PLAIN,)),
}
_MOST_RATIO, _STARTS_ALLOWED = 1.25, 3
_LONG_JOB_SECONDS = 1


def lan(session: Session) -> Iterator[Table]:
    """time at 1 Gbit/s, at 100 Mbit/s and unshaped, beside rsync's daemon and ssh"""

    def work(pair: Pair) -> dict[str, list[Result]]:
        return {
            link: session.time_on(link, pair, *_LINKS[link][1], session.gcsync)
            for link in session.links
        }

    found = session.each(_JOBS, work)
    for link in session.links:
        yield _table(_LINKS[link][0], {name: results[link] for name, results in found.items()})


def local(session: Session) -> Iterator[Table]:
    """time to copy between two folders of one disk"""
    tools = LocalRsync(("-a",)), LocalGcsync(session.gcsync.command)
    found = session.each(_LOCAL_JOBS, lambda pair: session.time(pair, *tools))
    yield _table("Time of local copies", found, with_bytes=False)


def _table(title: str, found: Mapping[str, Sequence[Result]], *, with_bytes: bool = True) -> Table:
    """The last of each job's results is gcsync's."""
    start = statistics.median(time_of_imports() for _ in range(5))
    rows: list[Row] = []
    long_ratios, labels = [], []
    for name, (*rivals, ours) in found.items():
        labels = [rival.tool for rival in rivals]
        best = min(rival.seconds for rival in rivals if rival.tool != _SSH.label)
        bound = _MOST_RATIO * best + _STARTS_ALLOWED * start
        if best >= _LONG_JOB_SECONDS:
            long_ratios.append(ours.seconds / best)
        timing = [seconds(result.seconds) for result in (*rivals, ours)]
        verdict = Verdict(f"≤ {seconds(bound)}", ours.seconds <= bound)
        sent = [f"{size(min(rival.bytes for rival in rivals))} / {size(ours.bytes)}"] * with_bytes
        rows.append([name, CASES[name].about, *timing, times(ours.seconds / best), verdict, *sent])
    if long_ratios and with_bytes:
        mean = statistics.geometric_mean(long_ratios)
        about = f"of the {len(long_ratios)} jobs that take rsync a second or more"
        blank = [None] * (len(labels) + 1)
        rows.append(["geometric mean", about, *blank, times(mean), at_most(mean, 1), None])
    columns = ["case", "what", *labels, "gcsync", "ratio", "target"]
    return Table(
        title,
        "rsync's time includes one `sync -f` after it. The ratio is to its best time without ssh. "
        f"The target is {_MOST_RATIO} times that, plus {_STARTS_ALLOWED} times the "
        f'{seconds(start)} of `python -c "{IMPORTS}"`.',
        columns + ["fewest bytes, rsync / gcsync"] * with_bytes,
        rows,
    )

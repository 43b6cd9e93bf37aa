"""Bytes on the wire for single files."""

from collections.abc import Callable, Iterator, Mapping
from dataclasses import dataclass
from statistics import geometric_mean

from bench.measure import Result
from bench.pair import Pair
from bench.references import local_patch, tuned_rsync
from bench.report import Row, Table, Verdict, at_least, at_most, size, times
from bench.session import Session
from bench.suites.common import MEMORY_COLUMN, SEVEN_PAIRS, memory
from bench.tools import RSYNC_FILE

_METHOD = (
    "With `--optimize balanced`. "
    "Bytes are TCP payload in both directions, handshake included, counted by a relay. "
    '"Fewer" is the bytes of `rsync -z` over those of gcsync.'
)
_PATCH = (
    "The local patch is the smallest of `zstd -19 --patch-from`, `xdelta3 -9` and, up to 32 MB, "
    "`bsdiff`. They see both versions, but take a compressed file as it is."
)


@dataclass(frozen=True)
class _Contest:
    ours: Result
    rsync: int

    @property
    def fewer(self) -> float:
        return self.rsync / self.ours.bytes

    def cells(self) -> Row:
        return [self.ours.bytes, self.ours.round_trips, times(self.fewer)]


_Target = Callable[[_Contest], Verdict]


def _fewer(target: float) -> _Target:
    return lambda contest: at_least(contest.fewer, target)


def _bytes(target: int) -> _Target:
    return lambda contest: at_most(contest.ours.bytes, target, " B")


_MADE: dict[str, _Target] = {
    "json-edits": _fewer(10),
    "acgt-indels": _fewer(30),
    "random-edits": _fewer(70),
    "shuffled": _fewer(15),
    "appended": _fewer(4),
    "unrelated": lambda c: Verdict("≤ size + 0.2%", c.ours.bytes <= 1.002 * c.ours.size),
    "identical": _bytes(500),
}
_KINDS = (
    *("plotly-min-js", "bokeh-min-js", "pydantic-so", "lxml-so", "grpc-so"),
    *("endpoints-json", "repetitive-json", "repetitive-log", "trimmed-log", "rotated-log"),
    *("dense-image", "sparse-image", "csv-column", "sqlite-appended"),
)
_ARCHIVES: dict[str, _Target] = {
    "sympy-whl": _bytes(25_000),
    "django-zip": _fewer(1),
    "airports-xlsx": _bytes(5_000),
    "eslint-tgz": _bytes(35_000),
    "django-tar-gz": _bytes(110_000),
    "cities-sql-gz": _bytes(70_000),
    "typescript-tgz": _fewer(1),
}


def pairs(session: Session) -> Iterator[Table]:
    """bytes on seven real pairs, with --optimize balanced and with bytes"""

    def work(pair: Pair) -> tuple[_Contest, _Contest, int, int]:
        thrifty = _contest(session, pair, "bytes")
        return _contest(session, pair), thrifty, tuned_rsync(pair), local_patch(pair)

    balanced_rows: list[Row] = []
    thrifty_rows: list[Row] = []
    chart = {}
    for name, (balanced, thrifty, tuned, patch) in session.each(SEVEN_PAIRS, work).items():
        lead: Row = [name, size(balanced.ours.size), balanced.rsync]
        balanced_rows.append([*lead, patch, *balanced.cells(), at_least(balanced.fewer, 1.25)])
        beats_tuned = Verdict("≤ tuned rsync", thrifty.ours.bytes <= tuned)
        thrifty_rows.append([*lead, tuned, *thrifty.cells(), beats_tuned])
        chart[name] = {
            "tuned rsync": balanced.rsync / tuned,
            "gcsync --optimize balanced": balanced.fewer,
            "gcsync --optimize bytes": thrifty.fewer,
            "local patch (sees both files)": balanced.rsync / patch,
        }
    if len(chart) == len(SEVEN_PAIRS):
        for rows, series, target in (
            (balanced_rows, "gcsync --optimize balanced", 2.1),
            (thrifty_rows, "gcsync --optimize bytes", 2.75),
        ):
            mean = geometric_mean(ratios[series] for ratios in chart.values())
            rows.append(["geometric mean", *[None] * 5, times(mean), at_least(mean, target)])
    ours = ["gcsync", "round trips", "fewer", "target"]
    yield Table(
        "Real pairs",
        f"{_METHOD} {_PATCH}",
        ["case", "size", "rsync -z", "local patch", *ours],
        balanced_rows,
        chart,
    )
    yield Table(
        "Real pairs with `--optimize bytes`",
        "Tuned rsync is the best of seven block sizes, each with zstd 19 and with zlib 9.",
        ["case", "size", "rsync -z", "tuned rsync", *ours],
        thrifty_rows,
    )


def made(session: Session) -> Iterator[Table]:
    """bytes on made files with known edits"""
    yield _against_rsync(session, "Made cases", _MADE)


def kinds(session: Session) -> Iterator[Table]:
    """bytes on minified code, binaries, logs, disk images and tables"""
    yield _against_rsync(session, "Further kinds of files", dict.fromkeys(_KINDS, _fewer(1)))


def archives(session: Session) -> Iterator[Table]:
    """bytes on zip files, workbooks and gzip files"""
    yield _against_rsync(session, "Compressed files", _ARCHIVES)


def _against_rsync(session: Session, title: str, targets: Mapping[str, _Target]) -> Table:
    def work(pair: Pair) -> Row:
        contest = _contest(session, pair)
        lead: Row = [pair.name, pair.about, size(pair.size), contest.rsync, local_patch(pair)]
        return [*lead, *contest.cells(), targets[pair.name](contest), memory(contest.ours)]

    columns = ["case", "what", "size", "rsync -z", "local patch", "gcsync", "round trips"]
    return Table(
        title,
        f"{_METHOD} {_PATCH}",
        [*columns, "fewer", "target", MEMORY_COLUMN],
        list(session.each(targets, work).values()),
    )


def _contest(session: Session, pair: Pair, optimize: str = "balanced") -> _Contest:
    rsync = session.count(pair, RSYNC_FILE)
    return _Contest(session.count(pair, session.gcsync.using("--optimize", optimize)), rsync.bytes)

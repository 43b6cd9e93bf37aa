"""Bytes on the wire for single files."""

from collections.abc import Callable, Iterator, Mapping
from dataclasses import dataclass
from statistics import geometric_mean

from bench.measure import Result
from bench.pair import Pair
from bench.references import local_patch, tuned_rsync
from bench.report import Row, Table, Verdict, at_least, at_most, seconds, size, times
from bench.session import Session
from bench.suites.common import MEMORY_COLUMN, SEVEN_PAIRS, memory
from bench.tools import RSYNC_FILE

_METHOD = (
    "Bytes are TCP payload in both directions, handshake included, counted by a relay. "
    '"Fewer" is the bytes of `rsync -z` over those of gcsync.'
)
_PATCH = (
    "The local patch is the smallest of `zstd -19 --patch-from`, `xdelta3 -9` and, up to 32 MB, "
    "`bsdiff`."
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


_MADE: dict[str, _Target] = {
    "json-edits": _fewer(10),
    "acgt-indels": _fewer(30),
    "random-edits": _fewer(70),
    "shuffled": _fewer(15),
    "appended": _fewer(4),
    "unrelated": lambda c: Verdict("≤ size + 0.2%", c.ours.bytes <= 1.002 * c.ours.size),
    "identical": lambda c: at_most(c.ours.bytes, 500, " B"),
}
_KINDS = (
    *("plotly-min-js", "bokeh-min-js", "pydantic-so", "lxml-so"),
    *("endpoints-json", "repetitive-json", "repetitive-log", "trimmed-log", "rotated-log"),
    *("dense-image", "sparse-image", "csv-column", "csv-cells", "sqlite-updates"),
    *("django-zip", "django-tar-gz"),
)
_DELTA_CASES = ("json-edits", "acgt-indels", "random-edits", *SEVEN_PAIRS)


def pairs(session: Session) -> Iterator[Table]:
    """bytes on seven real pairs, by default and with --optimize bytes"""

    def work(pair: Pair) -> tuple[_Contest, _Contest, int, int]:
        thrifty = _contest(session, pair, "--optimize", "bytes")
        return _contest(session, pair), thrifty, tuned_rsync(pair), local_patch(pair)

    default_rows: list[Row] = []
    thrifty_rows: list[Row] = []
    chart = {}
    for name, (default, thrifty, tuned, patch) in session.each(SEVEN_PAIRS, work).items():
        lead: Row = [name, size(default.ours.size), default.rsync]
        default_rows.append([*lead, patch, *default.cells(), at_least(default.fewer, 1.25)])
        beats_tuned = Verdict("≤ tuned rsync", thrifty.ours.bytes <= tuned)
        thrifty_rows.append([*lead, tuned, *thrifty.cells(), beats_tuned])
        chart[name] = {
            "tuned rsync": default.rsync / tuned,
            "gcsync": default.fewer,
            "gcsync --optimize bytes": thrifty.fewer,
            "local patch (sees both files)": default.rsync / patch,
        }
    if len(chart) == len(SEVEN_PAIRS):
        for rows, series, target in (
            (default_rows, "gcsync", 2.1),
            (thrifty_rows, "gcsync --optimize bytes", 2.75),
        ):
            mean = geometric_mean(ratios[series] for ratios in chart.values())
            rows.append(["geometric mean", *[None] * 5, times(mean), at_least(mean, target)])
    ours = ["gcsync", "round trips", "fewer", "target"]
    yield Table(
        "Real pairs",
        f"{_METHOD} {_PATCH}",
        ["case", "size", "rsync -z", "local patch", *ours],
        default_rows,
        chart,
    )
    yield Table(
        "Real pairs with `--optimize bytes`",
        "Tuned rsync is the best of seven block sizes, each with zstd 19 and with zlib 9.",
        ["case", "size", "rsync -z", "tuned rsync", *ours],
        thrifty_rows,
    )


def delta(session: Session) -> Iterator[Table]:
    """what the codes contribute: --delta 0, 1 and 2"""

    def work(pair: Pair) -> list[_Contest]:
        lesser = [_contest(session, pair, "--delta", edits) for edits in "01"]
        return [*lesser, _contest(session, pair)]

    series = ["δ = 0 (no codes)", "δ = 1 (Sync-VT)", "δ = 2 (Sync-GC)"]
    rows: list[Row] = []
    chart = {}
    for name, contests in session.each(_DELTA_CASES, work).items():
        results = [contest.ours for contest in contests]
        repairs = results[2].typical.account.repairs
        rows.append(
            [
                name,
                *(result.bytes for result in results),
                times(results[0].bytes / results[2].bytes),
                " / ".join(str(result.round_trips) for result in results),
                " / ".join(str(repairs[kind]) for kind in ("vt", "gc", "extra_parities")),
            ]
        )
        chart[name] = {key: contest.fewer for key, contest in zip(series, contests, strict=True)}
    yield Table(
        "What the codes contribute",
        "Bytes on the wire with each `--delta`. The gain and the repairs are those of δ = 2, "
        "the default.",
        ["case", *series, "gain over δ = 0", "round trips", "VT / GC / extra parities"],
        rows,
        chart,
    )


def made(session: Session) -> Iterator[Table]:
    """bytes on made files with known edits"""
    yield _against_rsync(session, "Made cases", _MADE)


def kinds(session: Session) -> Iterator[Table]:
    """bytes on minified code, binaries, logs, disk images, tables and archives"""
    yield _against_rsync(session, "Further kinds of files", dict.fromkeys(_KINDS, _fewer(1)))


def _against_rsync(session: Session, title: str, targets: Mapping[str, _Target]) -> Table:
    def work(pair: Pair) -> Row:
        contest = _contest(session, pair)
        ours = contest.ours
        lead: Row = [pair.name, pair.about, size(pair.size), contest.rsync, local_patch(pair)]
        cost: Row = [seconds(ours.seconds), memory(ours)]
        return [*lead, *contest.cells(), targets[pair.name](contest), *cost]

    columns = ["case", "what", "size", "rsync -z", "local patch", "gcsync", "round trips"]
    return Table(
        title,
        f"{_METHOD} {_PATCH} The time is that of one run through the relay.",
        [*columns, "fewer", "target", "time", MEMORY_COLUMN],
        list(session.each(targets, work).values()),
    )


def _contest(session: Session, pair: Pair, *flags: str) -> _Contest:
    rsync = session.count(pair, RSYNC_FILE)
    return _Contest(session.count(pair, session.gcsync.using(*flags)), rsync.bytes)

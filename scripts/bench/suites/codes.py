"""What the codes contribute: each case with them and with `--delta 0`, which turns them off."""

from collections.abc import Iterator
from statistics import geometric_mean

from bench.cases import CASES
from bench.measure import Result
from bench.pair import Pair
from bench.references import local_patch
from bench.report import Row, Table, at_least, at_most, times
from bench.session import Session
from bench.tools import RSYNC_FILE

# The most bytes that each case should take, where there is a target.
_SUBSTITUTED = {
    "weights-2pc": 900_000,
    "numpy-so": 420_000,
    "esbuild": 700_000,
    "rollup": 380_000,
    "mermaid-min-js": 270_000,
}
_FURTHER = {
    "numpy-arm64-so": None,
    "ruff-arm64": None,
    "float32-sparse": 62_000,
    "sqlite-updates": 88_000,
    "csv-cells": 28_000,
    "proj-db": None,
    "django-minor-tar": None,
}
_LEAST_GAIN = 1.8
_LONE_EDITS = "json-edits", "acgt-indels", "random-edits"


def codes(session: Session) -> Iterator[Table]:
    """bytes on programs, arrays and tables, with the codes and without"""

    def work(pair: Pair) -> tuple[int, int, Result, Result]:
        tools = RSYNC_FILE, session.balanced.using("--delta", "0"), session.balanced
        rsync, without, ours = (session.count(pair, tool) for tool in tools)
        return rsync.bytes, local_patch(pair), without, ours

    rows: list[Row] = []
    chart = {}
    for targets in _SUBSTITUTED, _FURTHER:
        gains = []
        for name, (rsync, patch, without, ours) in session.each(targets, work).items():
            gains.append(without.bytes / ours.bytes)
            target = targets[name]
            verdict = at_most(ours.bytes, target, " B") if target else None
            figures: Row = [rsync, patch, without.bytes, ours.bytes, ours.round_trips]
            rows.append([name, CASES[name].about, *figures, times(gains[-1]), verdict])
            chart[name] = {"no codes": rsync / without.bytes, "with codes": rsync / ours.bytes}
        if targets is _SUBSTITUTED and len(gains) == len(targets):
            mean = geometric_mean(gains)
            verdict = at_least(mean, _LEAST_GAIN)
            rows.append(["geometric mean", "of these five", *[None] * 5, times(mean), verdict])
    columns = ["case", "what", "rsync -z", "local patch", "no codes", "with codes"]
    yield Table(
        "What the codes contribute",
        'Bytes with `--optimize balanced`. "No codes" adds `--delta 0`.',
        [*columns, "round trips", "gain", "target"],
        rows,
        chart,
    )


def delta(session: Session) -> Iterator[Table]:
    """bytes on lone one-byte edits, with --delta 0, 1 and 2"""

    def work(pair: Pair) -> Row:
        tools = [session.balanced.using("--delta", edits) for edits in "01"]
        results = [session.count(pair, tool) for tool in (*tools, session.balanced)]
        repairs = results[2].typical.account.repairs
        return [
            pair.name,
            *(result.bytes for result in results),
            times(results[0].bytes / results[2].bytes),
            " / ".join(str(result.round_trips) for result in results),
            " / ".join(str(repairs[kind]) for kind in ("vt", "gc", "extra_parities")),
        ]

    series = ["δ = 0 (no codes)", "δ = 1 (Sync-VT)", "δ = 2 (Sync-GC)"]
    yield Table(
        "Lone edits",
        "Bytes with `--optimize balanced` and each `--delta`. The gain and the repairs are those "
        "of δ = 2, the default.",
        ["case", *series, "gain over δ = 0", "round trips", "VT / GC / extra parities"],
        list(session.each(_LONE_EDITS, work).values()),
    )

"""The suites by name. Each measures its cases and yields tables; its docstring is its help."""

from collections.abc import Callable, Iterator

from bench.report import Table
from bench.session import Session
from bench.suites import arrays, codes, lan, large, release, sweep, timing, trees, wire

Suite = Callable[[Session], Iterator[Table]]

SUITES: dict[str, Suite] = {
    "pairs": wire.pairs,
    "codes": codes.codes,
    "delta": codes.delta,
    "archives": wire.archives,
    "made": wire.made,
    "kinds": wire.kinds,
    "trees": trees.trees,
    "large": large.large,
    "lan": lan.lan,
    "local": lan.local,
    "slow-link": timing.slow_link,
    "start-up": timing.start_up,
    "array-bytes": arrays.array_bytes,
    "array-times": arrays.array_times,
    "growth": large.growth,
    "earlier": release.earlier,
    "sweep": sweep.sweep,
    "million-files": trees.million_files,
}
GROUPS = {
    "bytes": ["pairs", "codes", "delta", "archives", "made", "kinds", "trees", "large"],
    "times": ["lan", "local", "slow-link", "start-up"],
    "arrays": ["array-bytes", "array-times"],
}

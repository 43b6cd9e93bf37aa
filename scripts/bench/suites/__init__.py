"""The suites by name. Each measures its cases and yields tables; its docstring is its help."""

from collections.abc import Callable, Iterator

from bench.report import Table
from bench.session import Session
from bench.suites import large, timing, trees, wire

Suite = Callable[[Session], Iterator[Table]]

DEFAULT_SUITES: dict[str, Suite] = {
    "pairs": wire.pairs,
    "delta": wire.delta,
    "made": wire.made,
    "kinds": wire.kinds,
    "loopback": timing.loopback,
    "slow-link": timing.slow_link,
    "start-up": timing.start_up,
    "large": large.large,
    "trees": trees.trees,
}
SUITES: dict[str, Suite] = {
    **DEFAULT_SUITES,
    "million-edits": large.million_edits,
    "million-files": trees.million_files,
}

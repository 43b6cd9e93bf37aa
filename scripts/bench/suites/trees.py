"""Whole folders."""

from collections.abc import Callable, Iterator, Mapping

from bench.measure import Result
from bench.pair import Pair
from bench.report import Cell, Row, Table, Verdict, at_least, at_most, seconds, size, times
from bench.session import Session
from bench.suites.common import MEMORY_COLUMN, memory, memory_verdict
from bench.tools import RSYNC_TREE

_METHOD = (
    "With `--optimize balanced`. "
    "Bytes and round trips are counted by a relay. Times are medians of runs in which the tools "
    "take turns, with no relay. The ratio of bytes is rsync's over gcsync's; that of times is "
    "gcsync's over rsync's."
)


class _Figures:
    """Both tools on one tree, and a row for each figure."""

    def __init__(self, session: Session, pair: Pair, *flags: str) -> None:
        self._session = session
        self._pair = pair
        self._tools = (RSYNC_TREE.using(*flags), session.balanced.using(*flags))
        self.rsync, self.ours = (session.count(pair, tool) for tool in self._tools)
        self.fewer = self.rsync.bytes / self.ours.bytes

    def bytes(self, verdict: Verdict | None) -> Row:
        return self._row("bytes", lambda result: result.bytes, times(self.fewer), verdict)

    def round_trips(self, most: int | None = None) -> Row:
        count = self.ours.round_trips
        verdict = at_most(count, most, "") if count and most else None
        return [self._pair.name, "round trips", None, count, None, verdict]

    def time(self, most: float | None) -> Row:
        rsync, ours = (result.seconds for result in self._session.time(self._pair, *self._tools))
        verdict = at_most(ours / rsync, most) if most else None
        return [
            self._pair.name,
            "time",
            seconds(rsync),
            seconds(ours),
            times(ours / rsync),
            verdict,
        ]

    def memory(self, verdict: Verdict | None) -> Row:
        return self._row(MEMORY_COLUMN, memory, None, verdict)

    def _row(self, what: str, cell: Callable[[Result], Cell], ratio: Cell, verdict: Cell) -> Row:
        return [self._pair.name, what, cell(self.rsync), cell(self.ours), ratio, verdict]


def _release(session: Session, pair: Pair) -> list[Row]:
    tree = _Figures(session, pair)
    return [tree.bytes(at_least(tree.fewer, 5)), tree.round_trips(30)]


def _renamed(session: Session, pair: Pair) -> list[Row]:
    tree = _Figures(session, pair, "--delete")
    verdict = Verdict(f"≤ 1% of {size(pair.size)}", tree.ours.bytes <= pair.size / 100)
    return [tree.bytes(verdict), tree.round_trips()]


def _unchanged(session: Session, pair: Pair) -> list[Row]:
    tree = _Figures(session, pair)
    return [
        tree.bytes(at_most(tree.ours.bytes, 2000, " B")),
        tree.round_trips(),
        tree.time(3),
        tree.memory(memory_verdict(tree.ours)),
    ]


def _growth(session: Session, pair: Pair) -> list[Row]:
    tree = _Figures(session, pair)
    return [tree.bytes(None), tree.round_trips(), tree.time(None), tree.memory(None)]


def trees(session: Session) -> Iterator[Table]:
    """a source tree's next release, a renamed top folder, and 100,000 unchanged files"""
    cases = {"django-patch-tree": _release, "renamed-tree": _renamed, "unchanged-100k": _unchanged}
    yield _table(session, "Folders", cases)


def million_files(session: Session) -> Iterator[Table]:
    """a million unchanged files (only when named)"""
    yield _table(session, "A million files", {"unchanged-1m": _growth})


def _table(
    session: Session, title: str, cases: Mapping[str, Callable[[Session, Pair], list[Row]]]
) -> Table:
    found = session.each(cases, lambda pair: cases[pair.name](session, pair))
    columns = ["case", "what", "rsync -az --fsync", "gcsync", "ratio", "target"]
    return Table(title, _METHOD, columns, [row for rows in found.values() for row in rows])

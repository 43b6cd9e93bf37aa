"""Time with `--optimize balanced`, where the codes do the most work, beside an earlier release."""

from collections.abc import Iterator

from bench.errors import BenchmarkError
from bench.pair import Pair
from bench.report import Row, Table, at_most, seconds, size, times
from bench.session import Session
from bench.tools import EarlierGcsync

# The share of version 0.2's time that each case should take at most.
_SHARES = {"weights-2pc": 0.3, "esbuild": 0.5, "grpc-so": 0.5, "array-160m": 0.2}
_MOST_BYTES = 1.03


def earlier(session: Session) -> Iterator[Table]:
    """time and bytes with balanced, beside the release that --earlier names (only when named)"""
    if session.earlier is None:
        raise BenchmarkError("The suite `earlier` needs --earlier PATH.")
    tools = EarlierGcsync(session.earlier, session.balanced.flags), session.balanced

    def work(pair: Pair) -> Row:
        before, now = session.time(pair, *tools)
        time, sent = now.seconds / before.seconds, now.bytes / before.bytes
        row: Row = [pair.name, seconds(before.seconds), seconds(now.seconds), times(time)]
        row += [at_most(time, _SHARES[pair.name]), size(before.bytes), size(now.bytes)]
        return [*row, at_most(sent, _MOST_BYTES)]

    yield Table(
        "Beside an earlier release",
        "With `--optimize balanced` on unshaped loopback, the two taking turns.",
        ["case", "earlier", "now", "ratio", "target", "earlier bytes", "bytes", "target"],
        list(session.each(_SHARES, work).values()),
    )

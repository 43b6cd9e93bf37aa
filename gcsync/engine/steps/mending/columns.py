"""The two forms of column that only mending uses."""

import gcsync.numpy64 as np
from gcsync.engine.arrays import Ints, Symbols
from gcsync.engine.format.columns import ColumnReader, ColumnWriter
from gcsync.engine.steps.step import require
from gcsync.protocol.mending import MAX_SYNDROMES

_IN_A_VALUE = 7  # bytes


def write_bytes(out: ColumnWriter, data: Symbols) -> None:
    """As values of eight bits each, but in fewer steps."""
    widths = _widths(len(data))
    words = np.zeros((len(widths), 8), np.uint8)
    words[:, :_IN_A_VALUE] = np.resize(data, (len(widths), _IN_A_VALUE))
    out.values(words.view("<u8").ravel(), widths)


def read_bytes(data: ColumnReader, count: int) -> Symbols:
    words = data.values(_widths(count)).astype("<u8")
    return words.view(np.uint8).reshape(-1, 8)[:, :_IN_A_VALUE].ravel()[:count]


def _widths(count: int) -> Ints:
    return 8 * np.minimum(np.arange(count, 0, -_IN_A_VALUE), _IN_A_VALUE)


def write_counts(out: ColumnWriter, before: Ints, after: Ints) -> None:
    """How many syndromes each block is to have: 0, or at least as many as `before`.

    Blocks that have equally many mostly get equally many more. So among those, each new count is
    written once, the commonest first, with flags for the blocks that it is meant for.
    """
    for had in np.flatnonzero(np.bincount(before)).tolist():
        rest = after[before == had]
        while len(rest):
            count = int(np.bincount(rest).argmax())
            out.number(count - had + 1 if count else 0)
            out.flags(rest == count)
            rest = rest[rest != count]


def read_counts(data: ColumnReader, before: Ints, most: Ints) -> Ints:
    after = np.zeros_like(before)
    for had in np.flatnonzero(np.bincount(before)).tolist():
        rest, seen = np.flatnonzero(before == had), set()
        while len(rest):
            number = data.number(MAX_SYNDROMES + 1)
            require(number not in seen, "one count of syndromes twice")
            seen.add(number)
            chosen = data.flags(len(rest))
            after[rest[chosen]] = had + number - 1 if number else 0
            rest = rest[~chosen]
    require((after <= most).all(), "more syndromes than a block may have")
    return after

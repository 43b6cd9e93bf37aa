"""Short ranges of a string as the rows of a matrix."""

import gcsync.numpy64 as np
from gcsync import kernel
from gcsync.engine.arrays import Ints, Symbols
from gcsync.engine.strings.text import Text
from gcsync.protocol.mending import MAX_MENDED_LENGTH

_KEPT: Symbols = np.tri(MAX_MENDED_LENGTH + 1, MAX_MENDED_LENGTH, -1, np.uint8) * np.uint8(255)


def first_bytes(lengths: Ints) -> Symbols:
    """Rows of a block's greatest length, with all bits set in so many first bytes."""
    return _KEPT.take(lengths, axis=0)


def block_rows(text: Text, starts: Ints, lengths: Ints) -> Symbols:
    """Return a row for each block, which must lie within the text. Zeros fill the row after it."""
    if not kernel.enabled():
        return padded_rows(text, starts, MAX_MENDED_LENGTH) & first_bytes(lengths)
    rows = np.zeros((len(starts), MAX_MENDED_LENGTH), np.uint8)
    text.copy(starts, lengths, rows.ravel(), np.arange(len(starts)) * MAX_MENDED_LENGTH)
    return rows


def padded_rows(text: Text, starts: Ints, width: int) -> Symbols:
    """`width` bytes from each start, with zeros for those outside the text."""
    text.tick()
    inside = (starts >= 0) & (starts + width <= text.size)
    if inside.all():
        return text.rows(starts, width)
    rows = np.zeros((len(starts), width), np.uint8)
    rows[inside] = text.rows(starts[inside], width)
    for row, start in zip(np.flatnonzero(~inside).tolist(), starts[~inside].tolist(), strict=True):
        low, high = max(start, 0), min(start + width, text.size)
        if low < high:
            rows[row, low - start : high - start] = text.symbols(low, high - low)
    return rows

"""Finds where runs of one byte end. Such text matches at any shift, and so says nothing of it."""

import gcsync.numpy64 as np
from gcsync import kernel
from gcsync.engine.arrays import Ints
from gcsync.engine.strings.text import CHUNK, Text
from gcsync.kernel import ranges as compiled

_FIRST_LOOK = 16  # bytes; the kernel stops at the end of a run, and so can be given more


def run_lengths(text: Text, starts: Ints, most: Ints) -> Ints:
    """How often the byte at each start comes in a row, up to `most`, which is at least 1."""
    lengths, look = np.ones_like(starts), _FIRST_LOOK * (64 if kernel.enabled() else 1)
    going = np.flatnonzero(most > 1)
    while len(going):
        lasts = starts[going] + lengths[going] - 1
        further = _runs_within(text, lasts, min(look, text.size)) - 1
        lengths[going] += further
        going = going[(further == look - 1) & (lengths[going] < most[going])]
        look = min(4 * look, CHUNK)
    return np.minimum(lengths, most)


def _runs_within(text: Text, starts: Ints, look: int) -> Ints:
    """Return the length of the run at each start, up to `look` or the end of the text."""
    runs = np.empty_like(starts)
    if kernel.enabled():
        lengths = np.minimum(text.size - starts, look)
        for data, part, places in text.batches(starts, lengths):
            compiled.run_lengths(data, places, lengths[part], runs[part])
        return runs
    step = CHUNK // look
    for at in range(0, len(starts), step):
        text.tick()
        wanted = starts[at : at + step]
        clipped = np.minimum(wanted, text.size - look)
        rows, first = text.rows(clipped, look), wanted - clipped
        other = rows != rows[np.arange(len(rows)), first][:, None]
        for row in np.flatnonzero(first).tolist():
            other[row, : first[row]] = False
        runs[at : at + step] = np.where(other.any(1), other.argmax(1), look) - first
    return runs

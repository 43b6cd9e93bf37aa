"""Finds where runs of one byte end. Such text matches at any shift, and so says nothing of it."""

import numpy as np

from gcsync.engine.arrays import Ints
from gcsync.engine.strings.text import CHUNK, Text

_FIRST_LOOK = 16


def run_lengths(text: Text, starts: Ints, most: Ints) -> Ints:
    """How often the byte at each start comes in a row, up to `most`, which is at least 1."""
    lengths, look = np.ones_like(starts), _FIRST_LOOK
    going = np.flatnonzero(most > 1)
    while len(going):
        lasts = starts[going] + lengths[going] - 1
        further = _repeats(text, lasts, min(look, text.size))
        lengths[going] += further
        going = going[(further == look - 1) & (lengths[going] < most[going])]
        look = min(4 * look, CHUNK)
    return np.minimum(lengths, most)


def _repeats(text: Text, starts: Ints, look: int) -> Ints:
    """How many of the `look` - 1 bytes after each start repeat it."""
    repeats, step = np.zeros_like(starts), CHUNK // look
    for at in range(0, len(starts), step):
        text.tick()
        wanted = starts[at : at + step]
        clipped = np.minimum(wanted, text.size - look)
        rows, first = text.rows(clipped, look), wanted - clipped
        other = rows != rows[np.arange(len(rows)), first][:, None]
        for row in np.flatnonzero(first).tolist():
            other[row, : first[row]] = False
        repeats[at : at + step] = np.where(other.any(1), other.argmax(1), look) - first - 1
    return repeats

"""The shifts at which blocks were mended.

An anchor that was found by chance gives wrong hints to everything up to the next pin. The blocks
beyond it know better.
"""

import gcsync.numpy64 as np
from gcsync.engine.arrays import Ints, firsts


class KnownShifts:
    def __init__(self) -> None:
        self._known: Ints = np.zeros((2, 0), np.int64)
        """Starts, in order, and their shifts."""
        self._new: list[Ints] = []

    def add(self, starts: Ints, shifts: Ints) -> None:
        """They count from the next `sort` on."""
        self._new.append(np.stack([starts, shifts]))

    def sort(self) -> None:
        """Of each run of one shift only the ends are kept."""
        known, self._new = np.concatenate([self._known, *self._new], axis=1), []
        known = known.take(np.argsort(known[0], kind="stable"), axis=1)
        heads = firsts(known[1])
        self._known = known.compress(heads | np.roll(heads, -1), axis=1)

    def nearest(self, starts: Ints, hints: Ints) -> Ints:
        """Of the known shifts on either side, the nearer; or the other, if that is the hint."""
        places, shifts = self._known
        if not len(places):
            return hints
        above = np.minimum(np.searchsorted(places, starts), len(places) - 1)
        below = np.maximum(above - 1, 0)
        nearer = starts - places[below] < places[above] - starts
        first, second = np.where(nearer, below, above), np.where(nearer, above, below)
        chosen: Ints = np.where(shifts[first] == hints, shifts[second], shifts[first])
        return chosen

"""A set of places in the new string."""

import gcsync.numpy64 as np
from gcsync.engine.arrays import Flags, Ints, count_below


class Ranges:
    """Those that are added must not overlap each other, or any that is there."""

    def __init__(self) -> None:
        self._starts: Ints = np.zeros(0, np.int64)
        self._ends = self._starts

    def add(self, starts: Ints, lengths: Ints) -> None:
        if len(starts):
            self._starts = np.sort(np.append(self._starts, starts), kind="stable")
            self._ends = np.sort(np.append(self._ends, starts + lengths), kind="stable")

    def meet(self, starts: Ints, lengths: Ints) -> Flags:
        passed = count_below(self._ends, starts + 1)
        flags: Flags = count_below(self._starts, starts + lengths) > passed
        return flags

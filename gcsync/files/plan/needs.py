"""Which of the receiver's files may be the last copy of something that has not arrived yet.

The listing has no hashes, so this goes by size, time and name, and errs toward keeping.
"""

import collections
from collections.abc import Callable, Iterable

from gcsync.files.disk.names import ancestors
from gcsync.files.listing.entries import FILE, FOLDER, LINK
from gcsync.files.plan.changes import ChangePlan
from gcsync.files.plan.comparison import Comparison

_TELLING_COUNT = 16  # among more waiting files than this, an equal size is the rule and no sign


class _Tally:
    """How many waiting files have each size, and each size and time."""

    def __init__(self, comparison: Comparison) -> None:
        self.sizes = collections.defaultdict[int, int](int)
        self.stamps = collections.defaultdict[tuple[int, int], int](int)
        self._comparison = comparison

    def count(self, index: int, step: int) -> None:
        comparison, theirs = self._comparison, self._comparison.theirs
        if theirs.kind(index) == FILE and (size := theirs.sizes[index]):
            self.sizes[size] += step
            if not (comparison.same_time(index) and comparison.same_size(index)):
                self.stamps[size, comparison.clocks.rounded(theirs.times[index])] += step


class Needs:
    """The sender's files and links whose content is not yet safe at the destination."""

    def __init__(self, plan: ChangePlan) -> None:
        self.waiting: set[int] = set()
        self._comparison, self._theirs = plan.comparison, plan.theirs
        self._tally: _Tally | None = None  # made at the first question: a first copy asks none
        self.add([*plan.files, *plan.followers, *plan.links, *plan.refused])

    def add(self, indices: Iterable[int]) -> None:
        for index in indices:
            if index not in self.waiting and self._theirs.kind(index) != FOLDER:
                self.waiting.add(index)
                if self._tally is not None:
                    self._tally.count(index, 1)

    def settle(self, indices: Iterable[int]) -> None:
        for index in indices:
            if index in self.waiting:
                self.waiting.remove(index)
                if self._tally is not None:
                    self._tally.count(index, -1)

    def of_size(self, size: int) -> int:
        """How many waiting files have this size. Empty ones need nothing."""
        return self._counted().sizes.get(size, 0)

    def surely(self, size: int, time: int) -> bool:
        """Whether a file of mine looks just like a waiting one, as it would after a rename."""
        return self._counted().stamps.get((size, self._comparison.clocks.rounded(time)), 0) > 0

    def looks_like(self, index: int, size: int, time: int) -> bool:
        theirs, rounded = self._theirs, self._comparison.clocks.rounded
        return (size, rounded(time)) == (theirs.sizes[index], rounded(theirs.times[index]))

    def probably(self, size: int, time: int) -> bool:
        count = self.of_size(size)
        return count > 0 and (count <= _TELLING_COUNT or self.surely(size, time))

    def among(
        self,
        candidates: Iterable[int],
        origins_of: Callable[[int], Iterable[bytes]],
        confused: set[bytes],
    ) -> set[int]:
        """Those of my entries that look like a failed one of theirs, or lie in `confused`."""
        theirs, mine, waiting = self._theirs, self._comparison.mine, self.waiting
        if not waiting and not confused:
            return set()
        names = {theirs.names[index] for index in waiting}
        targets = {theirs.note(index) for index in waiting if theirs.kind(index) == LINK}
        files = (index for index in waiting if theirs.kind(index) == FILE)
        bases = {path for index in files for path in origins_of(index)}
        return {
            index
            for index in candidates
            if (mine.kind(index) != FOLDER and mine.names[index] in names)
            or (mine.kind(index) == FILE and self.of_size(mine.sizes[index]))
            or (mine.kind(index) == LINK and mine.note(index) in targets)
            or mine.path(index) in bases
            or not confused.isdisjoint(ancestors(mine.path(index)))
        }

    def _counted(self) -> _Tally:
        if self._tally is None:
            self._tally = _Tally(self._comparison)
            for index in self.waiting:
                self._tally.count(index, 1)
        return self._tally

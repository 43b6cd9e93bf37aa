"""Guesses which of the receiver's files a new one was renamed, moved or copied from.

A wrong guess costs a few bytes and nothing else: the engine checks all that it uses.
"""

import bisect
import collections
import functools

import numpy as np

from gcsync.files.listing.entries import BASE, FILE, KIND_BITS, Listing, numbers
from gcsync.files.plan.changes import ChangePlan
from gcsync.files.plan.comparison import NONE, pair_children

TELLING_SIZE = 1024  # below it, equal sizes are mostly chance, and little is to be saved
_GUESSES = 4  # of one sort, for one file or folder


class Lookalikes:
    """Indexes of my listing, each built only if some file needs it."""

    def __init__(self, plan: ChangePlan) -> None:
        self._plan, self._theirs, self._mine = plan, plan.theirs, plan.mine
        self._comparison, self._rounded = plan.comparison, plan.comparison.clocks.rounded

    def exact(self, index: int) -> int:
        """My file of the same size and time, if any: almost surely the same file."""
        mine, size = self._mine, self._theirs.sizes[index]
        time = self._rounded(self._theirs.times[index])
        namesake = self._namesake(index)
        if namesake != NONE and (mine.sizes[namesake], self._rounded(mine.times[namesake])) == (
            size,
            time,
        ):
            return namesake
        found = self._by_traits.get(hash((size, time, self._theirs.names[index])))
        return self._by_traits.get(hash((size, time)), NONE) if found is None else found

    def moved_over(self, index: int) -> int:
        """My file that has left its own name to take this one, as a rotated log does."""
        found = self.exact(index)
        return found if found in self._leaving else NONE

    def likely(self, index: int) -> list[int]:
        """My files that may have much in common with theirs, the likeliest first."""
        size, name = self._theirs.sizes[index], self._theirs.names[index]
        guesses = [self._namesake(index), self._by_traits.get(hash((size, name)), NONE)]
        guesses.append(self._orphans_by_name.get(name, NONE))
        if size >= TELLING_SIZE:
            guesses += self._by_size.get(size, ())
            at = bisect.bisect(self.orphans, size, key=self._mine.sizes.__getitem__)
            near = self.orphans[max(0, at - _GUESSES // 2) : at + _GUESSES // 2]
            near.sort(key=lambda orphan: abs(self._mine.sizes[orphan] - size))
            guesses += (orphan for orphan in near if size / 2 < self._mine.sizes[orphan] < size * 2)
        return [guess for guess in dict.fromkeys(guesses) if guess != NONE]

    @functools.cached_property
    def orphans(self) -> list[int]:
        """My files whose names the sender no longer has, by size."""
        files = (index for index in self._comparison.orphans if self._mine.kind(index) == FILE)
        return sorted(files, key=self._mine.sizes.__getitem__)

    @functools.cached_property
    def _orphans_by_name(self) -> dict[bytes, int]:
        return {self._mine.names[index]: index for index in self.orphans}

    @functools.cached_property
    def _leaving(self) -> set[int]:
        return {
            *self.orphans,
            *(self._comparison.counterparts[index] for index in self._plan.files),
        }

    @functools.cached_property
    def _of_wanted_size(self) -> list[int]:
        wanted = numbers(self._theirs.sizes)[self._plan.files]
        files = numbers(self._mine.modes) & KIND_BITS == FILE
        found = np.flatnonzero(files & np.isin(numbers(self._mine.sizes), wanted)).tolist()
        return sorted(found, key=lambda index: index not in self._leaving)

    @functools.cached_property
    def _by_size(self) -> dict[int, list[int]]:
        by_size = collections.defaultdict[int, list[int]](list)
        for index in self._of_wanted_size:
            if len(alike := by_size[self._mine.sizes[index]]) < _GUESSES:
                alike.append(index)
        return by_size

    @functools.cached_property
    def _by_traits(self) -> dict[int, int]:
        mine, by_traits = self._mine, {}
        for index in reversed(self._of_wanted_size):
            size, time, name = (
                mine.sizes[index],
                self._rounded(mine.times[index]),
                mine.names[index],
            )
            for traits in ((size, time, name), (size, time), (size, name)):
                by_traits[hash(traits)] = index
        return by_traits

    def _namesake(self, index: int) -> int:
        namesake = self._namesakes.get(index, NONE)
        return namesake if namesake != NONE and self._mine.kind(namesake) == FILE else NONE

    @functools.cached_property
    def _namesakes(self) -> dict[int, int]:
        """For entries in new folders, their namesakes in the folders that these seem to be."""
        theirs, mine, namesakes = self._theirs, self._mine, dict[int, int]()
        for index in self._plan.new_folders:  # parents come first
            other = namesakes.get(index, NONE)
            if other == NONE or other not in mine.folders:
                other = self._former_self(index)
            if other != NONE:
                pairs = pair_children(theirs, index, mine, other)
                namesakes.update(zip(theirs.folders[index].children, pairs, strict=True))
        return namesakes

    def _former_self(self, folder: int) -> int:
        """Of my folders that share some trait with theirs, the one with most names in common."""
        parent = self._theirs.parents[folder]
        traits = _folder_traits(self._theirs, folder, self._theirs.folders[parent].path)
        guesses = [guess for trait in traits for guess in self._folders_by_trait.get(trait, ())]

        def shared(other: int) -> int:
            pairs = pair_children(self._theirs, folder, self._mine, other)
            return len(pairs) - pairs.count(NONE)

        # Ruling out far larger folders keeps the work in proportion to their listing.
        most = 4 * self._theirs.sizes[folder] + 16
        best = max((g for g in guesses if self._mine.sizes[g] <= most), key=shared, default=NONE)
        return best if best != NONE and shared(best) else NONE

    @functools.cached_property
    def _folders_by_trait(self) -> dict[int, list[int]]:
        mine, orphans = self._mine, set(self._comparison.orphans)
        by_trait = collections.defaultdict[int, list[int]](list)
        for index in sorted(mine.folders.keys() - {BASE}, key=lambda i: (i not in orphans, i)):
            for trait in _folder_traits(mine, index, mine.folders[mine.parents[index]].path):
                if len(by_trait[trait]) < _GUESSES:
                    by_trait[trait].append(index)
        return by_trait


def _folder_traits(listing: Listing, index: int, parent: bytes) -> list[int]:
    """Hashes of what a folder may keep when it is renamed or moved, the most telling first."""
    children = listing.folders[index].children
    span = slice(children.start, children.stop)
    names = hash(tuple(listing.names[span]))
    sizes, times = listing.sizes[span].tobytes(), listing.times[span].tobytes()
    traits = (names, sizes, times), (names, sizes), names, listing.names[index], (parent,)
    return [hash(trait) for trait in traits]

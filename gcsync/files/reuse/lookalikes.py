"""Guesses which of the receiver's files a new one was renamed, moved or copied from.

A wrong guess costs a few bytes and nothing else: the engine checks all that it uses.
"""

import bisect
import collections
import functools

import gcsync.numpy64 as np
from gcsync.files.listing.entries import BASE, FILE, KIND_BITS, Listing, numbers
from gcsync.files.plan.changes import Plan
from gcsync.files.plan.comparison import pair_children
from gcsync.files.plan.operations import NONE

TELLING_SIZE = 1024  # below it, equal sizes are mostly chance, and little is to be saved
_GUESSES = 4  # of one sort, for one file or folder


class Lookalikes:
    """Indexes of the destination's listing, each built only if some file needs it."""

    def __init__(self, plan: Plan) -> None:
        self._plan, self._source, self._existing = plan, plan.source, plan.existing
        self._comparison, self._rounded = plan.comparison, plan.comparison.clocks.rounded

    def exact(self, index: int) -> int:
        """The existing file of the same size and time, if any: almost surely the same file."""
        existing, size = self._existing, self._source.sizes[index]
        time = self._rounded(self._source.times[index])
        namesake = self._namesake(index)
        if namesake != NONE and (
            existing.sizes[namesake],
            self._rounded(existing.times[namesake]),
        ) == (
            size,
            time,
        ):
            return namesake
        found = self._by_traits.get(hash((size, time, self._source.names[index])))
        return self._by_traits.get(hash((size, time)), NONE) if found is None else found

    def moved_over(self, index: int) -> int:
        """The existing file that has left its own name to take this one, as a rotated log does."""
        found = self.exact(index)
        return found if found in self._leaving else NONE

    def likely(self, index: int) -> list[int]:
        """Existing files that may have much in common with a new one, the likeliest first."""
        size, name = self._source.sizes[index], self._source.names[index]
        guesses = [self._namesake(index), self._by_traits.get(hash((size, name)), NONE)]
        guesses.append(self._extraneous_by_name.get(name, NONE))
        if size >= TELLING_SIZE:
            guesses += self._by_size.get(size, ())
            at = bisect.bisect(self.extraneous, size, key=self._existing.sizes.__getitem__)
            near = self.extraneous[max(0, at - _GUESSES // 2) : at + _GUESSES // 2]
            near.sort(key=lambda old: abs(self._existing.sizes[old] - size))
            guesses += (old for old in near if size / 2 < self._existing.sizes[old] < size * 2)
        return [guess for guess in dict.fromkeys(guesses) if guess != NONE]

    @functools.cached_property
    def extraneous(self) -> list[int]:
        """The existing files whose names the sender no longer has, by size."""
        files = (
            index for index in self._comparison.extraneous if self._existing.kind(index) == FILE
        )
        return sorted(files, key=self._existing.sizes.__getitem__)

    @functools.cached_property
    def _extraneous_by_name(self) -> dict[bytes, int]:
        return {self._existing.names[index]: index for index in self.extraneous}

    @functools.cached_property
    def _leaving(self) -> set[int]:
        return {
            *self.extraneous,
            *(self._comparison.counterparts[index] for index in self._plan.files),
        }

    @functools.cached_property
    def _of_wanted_size(self) -> list[int]:
        wanted = numbers(self._source.sizes)[list(self._plan.files)]
        files = (numbers(self._existing.modes) & KIND_BITS == FILE) & self._comparison.concerned
        found = np.flatnonzero(files & np.isin(numbers(self._existing.sizes), wanted)).tolist()
        return sorted(found, key=lambda index: index not in self._leaving)

    @functools.cached_property
    def _by_size(self) -> dict[int, list[int]]:
        by_size = collections.defaultdict[int, list[int]](list)
        for index in self._of_wanted_size:
            if len(alike := by_size[self._existing.sizes[index]]) < _GUESSES:
                alike.append(index)
        return by_size

    @functools.cached_property
    def _by_traits(self) -> dict[int, int]:
        existing, by_traits = self._existing, {}
        for index in reversed(self._of_wanted_size):
            size, time, name = (
                existing.sizes[index],
                self._rounded(existing.times[index]),
                existing.names[index],
            )
            for traits in ((size, time, name), (size, time), (size, name)):
                by_traits[hash(traits)] = index
        return by_traits

    def _namesake(self, index: int) -> int:
        namesake = self._namesakes.get(index, NONE)
        return namesake if namesake != NONE and self._existing.kind(namesake) == FILE else NONE

    @functools.cached_property
    def _namesakes(self) -> dict[int, int]:
        """For entries in new folders, their namesakes in the folders that these seem to be."""
        source, existing, namesakes = self._source, self._existing, dict[int, int]()
        for index in self._plan.new_folders:  # parents come first
            other = namesakes.get(index, NONE)
            if other == NONE or other not in existing.folders:
                other = self._former_self(index)
            if other != NONE:
                pairs = pair_children(source, index, existing, other)
                namesakes.update(zip(source.folders[index].children, pairs, strict=True))
        return namesakes

    def _former_self(self, folder: int) -> int:
        """Find the existing folder that shares a trait, and the most names, with a new one."""
        parent = self._source.parents[folder]
        traits = _folder_traits(self._source, folder, self._source.folders[parent].path)
        guesses = [guess for trait in traits for guess in self._folders_by_trait.get(trait, ())]

        def shared(other: int) -> int:
            pairs = pair_children(self._source, folder, self._existing, other)
            return len(pairs) - pairs.count(NONE)

        # Ruling out far larger folders keeps the work in proportion to their listing.
        most = 4 * self._source.sizes[folder] + 16
        best = max(
            (g for g in guesses if self._existing.sizes[g] <= most), key=shared, default=NONE
        )
        return best if best != NONE and shared(best) else NONE

    @functools.cached_property
    def _folders_by_trait(self) -> dict[int, list[int]]:
        existing, extraneous = self._existing, set(self._comparison.extraneous)
        by_trait = collections.defaultdict[int, list[int]](list)
        for index in sorted(
            (i for i in existing.folders if i != BASE and self._comparison.concerned[i]),
            key=lambda i: (i not in extraneous, i),
        ):
            for trait in _folder_traits(
                existing, index, existing.folders[existing.parents[index]].path
            ):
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

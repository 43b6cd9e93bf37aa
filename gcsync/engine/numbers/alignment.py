"""Finds where an array lies in the old string, although every number may have changed.

A *print* has a bit for each of 64 pairs of numbers, which says whether the second is the greater.
Small moves flip few of those bits. So the receiver tests a print at the shifts that it knows, then
searches near those, and at last scans all of the old string for either half of the print.
"""

import gcsync.numpy64 as np
from gcsync.codes import prints as code
from gcsync.engine.arrays import Flags, Ints, Words, latest
from gcsync.engine.format.segments import Table
from gcsync.engine.strings.blocks import padded_rows
from gcsync.engine.strings.text import CHUNK, Text
from gcsync.protocol.arrays import SPOT_NUMBERS

_TESTED_FLIPS = 17  # an unrelated print is this close once in 10,000 tests,
_SEARCHED_FLIPS = 10  # and this close once in 100 million
_REACH = 8 << 10  # of a search, to either side
_MOST_SHIFTS = 8  # that are tried for a region
_MOST_SPREADS = 16  # times that new shifts are passed on to the neighbours
_HITS_PER_CHUNK = 1024  # more come only from content that repeats
_BRIDGED = 3
_BATCH = 1024


def prints_at(text: Text, places: Ints, width: int) -> Words:
    """Return the print of the numbers from each place on. Zeros stand in outside the text."""
    batches = np.split(places, range(_BATCH, len(places), _BATCH))
    rows = (padded_rows(text, batch, SPOT_NUMBERS * width) for batch in batches)
    return np.concatenate([code.of_rows(each, width) for each in rows])


class Aligner:
    """The receiver's knowledge of shifts. The sender never learns them."""

    def __init__(self, old: Text) -> None:
        self.old = old
        self._places = self._shifts = np.zeros(0, np.int64)
        self.latest = 0
        """The shift at the end of the latest region that was found."""

    def remember(self, places: Ints, shifts: Ints) -> None:
        places, shifts = np.append(self._places, places), np.append(self._shifts, shifts)
        order = np.argsort(places)
        self._places, self._shifts = places[order], shifts[order]

    def shifts_for(self, table: Table, start: int, end: int) -> list[int]:
        """Return the shifts at which a range of the new string is most likely to lie."""
        first, last = np.searchsorted(self._places, [start, end]).tolist()
        row = int(np.searchsorted(table.rows.start, start, "right")) - 1
        hints = int(table.rows.left[row]), int(table.rows.right[row])
        seen = self._shifts[max(first - 1, 0) : last + 1][:_BATCH].tolist()
        return list(dict.fromkeys([self.latest, *hints, *seen]))[:_MOST_SHIFTS]


class Search:
    """For the prints of numbers of one width, at rising places of the new string."""

    def __init__(self, old: Text, places: Ints, prints: Words, width: int) -> None:
        self._old, self._places, self._prints, self._width = old, places, prints, width
        self.shifts = np.zeros_like(places)
        self._flips = np.full(len(places), _TESTED_FLIPS + 1)

    @property
    def found(self) -> Flags:
        return self._flips <= _TESTED_FLIPS

    def test(self, shifts: Ints | int) -> bool:
        """Try a shift for each print that has no very good one. Return whether any is better."""
        shifts = np.broadcast_to(shifts, self._places.shape)
        index = np.flatnonzero(self._flips > _SEARCHED_FLIPS)
        return self._try(index, shifts[index], _TESTED_FLIPS)

    def bridged(self) -> tuple[Flags, Ints]:
        """Return `found` and `shifts`, where a few lost prints between two alike count as found."""
        before, after = self._neighbours()
        same = self.found[before] & self.found[after] & (self.shifts[before] == self.shifts[after])
        return same & (after - before <= _BRIDGED + 1), self.shifts[before]

    def search_nearby(self, hints: Ints, searches: int) -> None:
        """Search for some of the lost prints, around the shift before each or else its hint."""
        untried = np.ones(len(hints), np.bool_)
        for number in range(searches):
            if not len(lost := np.flatnonzero(untried & ~self.found)):
                return
            # A print right after a found one may straddle an edge, so most tries lie further on.
            at = int(lost[int(len(lost) * (0.618 * (number + 1) % 1))])
            untried[at], before = False, np.flatnonzero(self.found[:at])
            middle = int(self._places[at] + (self.shifts[before[-1]] if len(before) else hints[at]))
            low = min(max(middle - _REACH, 0), self._old.size)
            data = self._old.read(low, min(2 * _REACH, self._old.size - low))
            offset, flips = code.nearest(data, self._width, int(self._prints[at]), middle - low)
            if flips <= _SEARCHED_FLIPS:
                self.test(low + offset - int(self._places[at]))

    def scan(self) -> None:
        """Look for the lost prints in all of the old string."""
        lost, half = np.flatnonzero(~self.found), SPOT_NUMBERS // 2 * self._width
        keys = self._prints[lost].astype("<u8").view("<u4")
        telling = np.flatnonzero(np.abs(np.bitwise_count(keys).astype(np.int64) - 16) <= 8)
        if not len(telling):
            return
        telling = telling[np.argsort(keys[telling])]
        wanted = code.HalfPrints(keys[telling])
        for start in range(0, self._old.size, CHUNK):
            data = self._old.read(start, min(CHUNK + half, self._old.size - start))
            offsets, which = wanted.find(data, self._width, _HITS_PER_CHUNK)
            owners, halves = np.divmod(telling[which], 2)
            index, once = np.unique(lost[owners], return_index=True)
            places = (start + offsets - halves * half)[once]
            self._try(index, places - self._places[index], _SEARCHED_FLIPS)
        self._spread()

    def _spread(self) -> None:
        """Try the shifts of its nearest found neighbours on each print that is still lost."""
        for _ in range(_MOST_SPREADS):
            before, after = self._neighbours()
            if not self.test(self.shifts[before]) | self.test(self.shifts[after]):
                return

    def _neighbours(self) -> tuple[Ints, Ints]:
        """Return the nearest found print up to each print, and from it on, or else an end."""
        last = len(self._places) - 1
        before, after = latest(self.found), last - latest(self.found[::-1])[::-1]
        return np.maximum(before, 0), np.minimum(after, last)

    def _try(self, index: Ints, shifts: Ints, most: int) -> bool:
        places = self._places[index] + shifts
        inside = (places >= 0) & (places + SPOT_NUMBERS * self._width <= self._old.size)
        if not inside.any():
            return False
        index, shifts = index[inside], shifts[inside]
        theirs = prints_at(self._old, places[inside], self._width)
        flips = np.bitwise_count(theirs ^ self._prints[index])
        better = (flips < self._flips[index]) & (flips <= most)
        self._flips[index[better]], self.shifts[index[better]] = flips[better], shifts[better]
        return bool(better.any())

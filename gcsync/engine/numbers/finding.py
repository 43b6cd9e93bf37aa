"""Takes from the old string the receiver's guess of one region."""

import gcsync.numpy64 as np
from gcsync.codes.bins import Patterns, patterns
from gcsync.engine.arrays import Flags, Ints, Words
from gcsync.engine.format.segments import Table
from gcsync.engine.numbers.alignment import Aligner, Search
from gcsync.engine.numbers.orders import located_starts
from gcsync.engine.numbers.regions import Region
from gcsync.engine.strings.text import Text
from gcsync.protocol.arrays import LOCATED_NUMBERS, PROBES

_BYTES_PER_SEARCH = 32 << 10


class NumberSample:
    """Some of a region's new numbers, with a row for each probe."""

    def __init__(self, numbers: Patterns) -> None:
        self._numbers = numbers
        chance = np.sort(_distances(numbers, np.roll(numbers, PROBES // 8, axis=0)), axis=None)
        self._near = chance[len(chance) // 8]

    def far(self, old: Patterns, probes: Flags | slice = slice(None)) -> Flags:
        """Return which probes are hardly nearer to these old numbers than to any others."""
        far = _distances(old, self._numbers[probes]) > self._near
        found: Flags = 4 * far.sum(axis=1) >= 3 * old.shape[1]
        return found


class Finder:
    def __init__(self, aligner: Aligner, table: Table, region: Region) -> None:
        self._aligner, self._table = aligner, table
        self._start, self._count, self._width = region.start, region.count, region.width
        self._places = np.zeros((0, 1), np.int64)  # of the sample's numbers in the region
        self._sample: NumberSample | None = None

    def by_hint(self) -> Patterns:
        return self._read(self._shifts()[0], 0, self._count)[0]

    def by_sample(self, sample: NumberSample, places: Ints) -> Patterns:
        """Return the old numbers at the known shift where most probes are near."""
        self._sample, self._places, fewest = sample, places, PROBES + 1
        for known in self._shifts():
            numbers, shift, far = self._read(known, 0, self._count)
            if far < fewest:
                fewest, best = far, (numbers, shift)
            if fewest <= 1:
                break
        if fewest < PROBES // 2:
            self._aligner.latest = best[1]
        return best[0]

    def by_prints(self, prints: Words) -> tuple[Flags, Patterns]:
        """Look for each cell by itself. Return which were found, and the old numbers."""
        places, known = self._start + self._width * located_starts(self._count), self._shifts()
        search = Search(self._aligner.old, places, prints, self._width)
        for shift in known:
            search.test(shift)
        searches = 2 + self._count * self._width // _BYTES_PER_SEARCH
        search.search_nearby(np.full(len(places), known[0]), searches)
        found, shifts = search.bridged()
        found = found[:-1] & found[1:] & (shifts[:-1] == shifts[1:])
        heads = np.flatnonzero(np.diff(shifts[:-1], prepend=shifts[0] - 1)).tolist()
        parts = []
        for head, end in zip(heads, [*heads[1:], len(found)], strict=True):
            last = min(end * LOCATED_NUMBERS, self._count)
            numbers, shift, _ = self._read(int(shifts[head]), head * LOCATED_NUMBERS, last)
            parts.append(numbers)
            if found[head:end].any():
                self._aligner.latest = shift
        return found, np.concatenate(parts)

    def _shifts(self) -> list[int]:
        end = self._start + self._count * self._width
        return self._aligner.shifts_for(self._table, self._start, end)

    def _read(self, shift: int, first: int, last: int) -> tuple[Patterns, int, int]:
        """Return some old numbers, the shift at which they lie, and how many probes are far.

        Integers with spare top bytes keep their prints when they are read a few bytes off. So the
        shift is corrected by less than a number, where the sample clearly calls for that.
        """
        width, size, sample = self._width, (last - first) * self._width, self._sample
        place = self._start + first * width + shift
        content = memoryview(_padded(self._aligner.old, place - width, size + 2 * width))
        best = fewest = 0
        if sample is not None:
            probes = (self._places[:, 0] >= first) & (self._places[:, -1] < last)
            places = self._places[probes] - first
            for slip in sorted(range(1 - width, width), key=abs):
                old = np.frombuffer(content[width + slip :][:size], f"<u{width}")
                far = int(np.count_nonzero(sample.far(old[places], probes)))
                if not slip or far < fewest - max(len(places) // 2, 2):
                    best, fewest = slip, far
                if fewest <= len(places) // 2:
                    break
        return patterns(content[width + best :][:size], width), shift + best, fewest


def _padded(old: Text, start: int, size: int) -> bytes | memoryview:
    """Return a range of the old string, with zeros for what lies outside it."""
    low, high = max(start, 0), min(start + size, old.size)
    if high <= low:
        return bytes(size)
    content = old.read(low, high - low)
    if len(content) == size:
        return content
    return b"".join([bytes(low - start), content, bytes(start + size - high)])


def _distances(first: Patterns, second: Patterns) -> Patterns:
    distances: Patterns = np.maximum(first, second) - np.minimum(first, second)
    return distances

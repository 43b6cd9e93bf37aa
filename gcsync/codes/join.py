"""Meet in the middle: choose one position from each step, in order, so that the words cancel.

Each combination of the first half of the steps, and each of the second half, becomes an *entry*: a
hash of its word above its own number. A sieve removes most entries whose hash is not in the other
half, and one sort brings the rest together.
"""

from collections.abc import Iterator, Sequence
from functools import cached_property, reduce
from operator import xor
from typing import TypeAlias

from numpy.typing import NDArray

import gcsync.numpy64 as np
from gcsync.codes.field import Words
from gcsync.codes.parity import GOLDEN
from gcsync.values import value

Indices: TypeAlias = NDArray[np.int64]

_BATCH = 1 << 15  # entries handled at a time: temporaries stay in cache, whatever the input
_WORTH_SIFTING = 1 << 10  # fewer entries are sorted as fast as they are sifted
_WORTH_A_TABLE = 1 << 10  # so many matches in one batch mean a run, and many more to come
_SIEVE_BITS = 23  # a table of 8 MiB at most, so that it stays in the last-level cache
_SIEVE_SKIPS = (0, 16, 8, 16)  # which bits each pass reads: all within the narrowest hash


@value
class EditStep:
    """The places where one edit can lie, ascending, and the word that it adds in each."""

    positions: Indices
    words: Words


def join(steps: Sequence[EditStep], gaps: Sequence[int], target: int) -> Iterator[Indices]:
    """Yield batches of solutions, each a row with one position for every step.

    In a row, position t + 1 is at least `gaps[t]` past position t. Every row whose words XOR to
    `target` comes once, and no other.
    """
    middle = (len(steps) + 1) // 2
    left = _Half(steps[:middle], gaps[: middle - 1])
    # The second half is built from its last step backwards, as a first half in a mirror.
    mirrored = [
        EditStep(-step.positions[::-1], step.words[::-1]) for step in reversed(steps[middle:])
    ]
    right = _Half(mirrored, gaps[middle:][::-1])

    side = 1 << max(left.size, right.size).bit_length()
    entries = _sift([_label(left.words(), 0, side, 0), _label(right.words(), target, side, side)])
    entries.sort()

    number = np.uint64(side - 1)
    in_order = _Order(left, right, gaps[middle - 1]) if mirrored else None
    for labels, starts in _matched(entries, side):
        numbers = (labels & number).view(np.int64)
        allowed = in_order.count(numbers) if in_order else left.size
        bounds = labels & ~np.uint64(2 * side - 1) | np.asarray(allowed, np.uint64)
        # In a long run nearly every entry has a partner, on the wrong side of it.
        useful = np.flatnonzero(entries[starts] < bounds)
        if len(useful):
            tails = [~choice for choice in reversed(right.choices(numbers[useful]))]  # unmirrored
            for owners, partners in _ranges(
                starts[useful], np.searchsorted(entries, bounds[useful])
            ):
                heads = left.choices((entries[partners] & number).view(np.int64))
                yield _rows(steps, heads + [tail[owners] for tail in tails], target)


def _rows(steps: Sequence[EditStep], choices: Sequence[Indices], target: int) -> Indices:
    """The chosen positions, less the rows that matched only in their hash of 39 bits or more."""
    chosen = list(zip(steps, choices, strict=True))
    exact = reduce(xor, (step.words[choice] for step, choice in chosen)) == np.uint64(target)
    return np.stack([step.positions[choice[exact]] for step, choice in chosen], axis=1)


class _Half:
    """All ordered combinations of some steps, numbered by ascending last position.

    Those that end at one position are a prefix of the combinations of the steps before it, so a
    count for each position describes them all.
    """

    def __init__(self, steps: Sequence[EditStep], gaps: Sequence[int]) -> None:
        self._steps = steps
        self._offsets: list[Indices] = []  # from the second step on: where each position starts
        self.size = len(steps[0].positions) if steps else 1
        for step, gap in zip(steps[1:], gaps, strict=True):
            counts = self.count_upto(step.positions - gap)
            self._offsets.append(np.concatenate([[0], counts.cumsum()]))
            self.size = int(self._offsets[-1][-1])

    def count_upto(self, limits: Indices) -> Indices:
        """How many combinations end at or before each limit."""
        reached = np.searchsorted(self._steps[len(self._offsets)].positions, limits, "right")
        return self._offsets[-1][reached] if self._offsets else reached

    @property
    def last_positions(self) -> Indices:
        return self._steps[-1].positions

    def ends(self, numbers: Indices) -> Indices:
        """Where in `last_positions` the combinations with these numbers end."""
        return (
            np.searchsorted(self._offsets[-1], numbers, "right") - 1 if self._offsets else numbers
        )

    def words(self) -> Words:
        words = self._steps[0].words if self._steps else np.zeros(1, np.uint64)
        for step, offsets in zip(self._steps[1:], self._offsets, strict=True):
            counts = np.diff(offsets)
            words = np.concatenate([words[:count] for count in counts.tolist()])
            words ^= np.repeat(step.words, counts)
        return words

    def choices(self, numbers: Indices) -> list[Indices]:
        """For each step, the index in it that the combinations with these numbers choose."""
        later: list[Indices] = []
        for offsets in reversed(self._offsets):
            later.insert(0, np.searchsorted(offsets, numbers, "right") - 1)
            numbers = numbers - offsets[later[0]]
        return [numbers, *later] if self._steps else []


class _Order:
    """Which combinations of the first half may come before one of the mirrored second half."""

    def __init__(self, left: _Half, right: _Half, gap: int) -> None:
        self._left, self._right, self._gap = left, right, gap

    def count(self, numbers: Indices) -> Indices:
        """How many may, for each of these numbers in the second half: they are the lowest."""
        ends = self._right.ends(numbers)
        if len(numbers) < _WORTH_A_TABLE:
            return self._left.count_upto(-self._right.last_positions[ends] - self._gap)
        return self._table[ends]

    @cached_property
    def _table(self) -> Indices:
        return self._left.count_upto(-self._right.last_positions[::-1] - self._gap)[::-1]


def _label(words: Words, target: int, side: int, first: int) -> Words:
    """Write a hash of each word XOR `target` above the bit `side`, and its number from `first`."""
    entries = np.empty(len(words), np.uint64)
    for start in range(0, len(words), _BATCH):
        part = entries[start : start + _BATCH]
        np.bitwise_xor(words[start : start + _BATCH], np.uint64(target), out=part)
        part ^= part >> np.uint64(32)  # a product alone would never mix the top bits downwards
        part *= np.uint64(GOLDEN)
        part &= ~np.uint64(2 * side - 1)
        part |= np.arange(first + start, first + start + len(part), dtype=np.uint64)
    return entries


def _sift(halves: list[Words]) -> Words:
    """Both halves in one array, less most of the entries that can have no partner.

    Each pass marks some bits of the smaller half's hashes in a table, and looks the larger up.
    """
    for skip in _SIEVE_SKIPS:
        halves.sort(key=len)
        if len(halves[1]) < _WORTH_SIFTING:
            break
        width = min((4 * len(halves[0]) + len(halves[1]) // 4).bit_length(), _SIEVE_BITS)
        marked = np.zeros(1 << width, np.bool_)
        for _, slots in _slots(halves[0], skip, width):
            marked[slots] = True
        halves[1] = np.concatenate(
            [part.compress(marked.take(slots)) for part, slots in _slots(halves[1], skip, width)]
        )
    return np.concatenate(halves)


def _slots(entries: Words, skip: int, width: int) -> Iterator[tuple[Words, Indices]]:
    """Batches of entries, with the `width` bits of each that follow its first `skip`."""
    for start in range(0, len(entries), _BATCH):
        part = entries[start : start + _BATCH]
        slots = part << np.uint64(skip)
        slots >>= np.uint64(64 - width)
        yield part, slots.view(np.int64)


def _matched(entries: Words, side: int) -> Iterator[tuple[Words, Indices]]:
    """The sorted entries of the second half whose hash is in the first too, and where it starts."""
    half = np.uint64(side)
    for start in range(0, len(entries), _BATCH):
        part = entries[start : start + _BATCH]
        hashes = part & ~np.uint64(2 * side - 1)
        firsts = np.arange(start, start + len(part))
        firsts[0] = np.searchsorted(entries, hashes[0])
        firsts[1:] *= hashes[1:] != hashes[:-1]
        np.maximum.accumulate(firsts, out=firsts)
        members = np.flatnonzero((part & ~entries[firsts] & half).astype(np.bool_))
        if len(members):
            yield part[members], firsts[members]


def _ranges(starts: Indices, stops: Indices) -> Iterator[tuple[Indices, Indices]]:
    """Every pair (i, n) with starts[i] <= n < stops[i], as batches of the i and of the n."""
    ends = (stops - starts).cumsum()
    for start in range(0, ends[-1], _BATCH):
        flat = np.arange(start, min(start + _BATCH, ends[-1]))
        owners = np.searchsorted(ends, flat, "right")
        yield owners, stops[owners] - ends[owners] + flat

"""The array types of the engine, and a few operations on them."""

import sys
from typing import TypeAlias

from numpy.typing import NDArray

import gcsync.numpy64 as np
from gcsync import kernel
from gcsync.kernel import guesses, tables

Ints: TypeAlias = NDArray[np.int64]
Words: TypeAlias = NDArray[np.uint64]
Flags: TypeAlias = NDArray[np.bool_]
Floats: TypeAlias = NDArray[np.float64]
Symbols: TypeAlias = NDArray[np.uint8]

_FEW_TO_SORT = 1000


def expand(counts: Ints) -> tuple[Ints, Ints]:
    """For `counts[i]` items of each owner i in turn: every item's owner, and its rank there."""
    owners = np.repeat(np.arange(len(counts)), counts)
    return owners, np.arange(len(owners)) - (counts.cumsum() - counts)[owners]


def bit_lengths(values: Ints) -> Ints:
    """Exact below 2^53."""
    lengths: Ints = np.frexp(values)[1].astype(np.int64)
    return lengths


def low_bits(words: Words, widths: Ints | int) -> Words:
    one = np.uint64(1)
    masked: Words = words & ((one << np.asarray(widths).astype(np.uint64)) - one)
    return masked


def firsts(keys: Ints) -> Flags:
    """Which items differ from the one before."""
    flags = np.ones(len(keys), np.bool_)
    flags[1:] = keys[1:] != keys[:-1]
    return flags


def count_below(ordered: Ints, keys: Ints) -> Ints:
    """For each key, how many items of a sorted array are less. This is `np.searchsorted`."""
    if not kernel.enabled():
        return np.searchsorted(ordered, keys)
    counts = np.empty(len(keys), np.int64)
    tables.count_below(ordered, keys, counts)
    return counts


def sort_order(*keys: Ints | Flags) -> Ints:
    """The indices that sort items by their keys, of which the first counts most. Ties keep order.

    Where the keys and the index fit in one word, a plain sort of those words is many times faster.
    """
    count = len(keys[0])
    if count > _FEW_TO_SORT:
        lows = [int(key.min()) for key in keys]
        widths = [(int(key.max()) - low).bit_length() for key, low in zip(keys, lows, strict=True)]
        words, used = np.arange(count), count.bit_length()
        if used + sum(widths) < 64:
            for key, low, width in zip(keys[::-1], lows[::-1], widths[::-1], strict=True):
                if width:
                    words |= np.subtract(key, low, dtype=np.int64) << used
                    used += width
            words.sort()
            return words & (1 << count.bit_length()) - 1
    return np.lexsort(keys[::-1])


def nonzero_bytes(rows: Symbols) -> tuple[Ints, Symbols, Symbols]:
    """How many bytes of each row are not zero; and their columns and values, row after row."""
    if not kernel.enabled():
        found = np.flatnonzero(rows != 0)
        owners, places = np.divmod(found, rows.shape[1])
        return np.bincount(owners, minlength=len(rows)), places.astype(np.uint8), rows.take(found)
    counts, (columns, values) = np.empty(len(rows), np.int64), np.empty((2, rows.size), np.uint8)
    total = guesses.nonzero_bytes(np.ascontiguousarray(rows), counts, columns, values)
    return counts, columns[:total].copy(), values[:total].copy()


def as_indices(chosen: Ints | Flags) -> Ints:
    """Flags as the indices of those that are set, which are quicker to use on several columns."""
    if chosen.dtype == np.bool_:
        return np.flatnonzero(chosen)
    return chosen.astype(np.int64, copy=False)


def among(items: Ints, ordered: Ints) -> Flags:
    """Which of the items, none negative, are in a sorted array."""
    flags: Flags = np.append(ordered, -1)[count_below(ordered, items)] == items
    return flags


def latest(flags: Flags) -> Ints:
    """For each item, the index of the last flagged one up to it, or -1."""
    indices: Ints = np.maximum.accumulate(np.where(flags, np.arange(len(flags)), -1))
    return indices


def mix(words: Words) -> Words:
    """Scramble words in place, one to one, with the finalizer of SplitMix64."""
    for shift, multiplier in ((30, 0xBF58476D1CE4E5B9), (27, 0x94D049BB133111EB)):
        words ^= words >> np.uint64(shift)
        words *= np.uint64(multiplier)
    words ^= words >> np.uint64(31)
    return words


def rows_at(data: Symbols | memoryview, places: Ints, width: int) -> Symbols:
    """A matrix of the `width` symbols from each place."""
    if len(data) * width > sys.maxsize:  # a 32-bit numpy refuses the view below as too large
        view = memoryview(data)  # type: ignore[arg-type]
        rows = bytearray().join(view[place : place + width] for place in places.tolist())
        return np.frombuffer(rows, np.uint8).reshape(len(places), width)
    every = np.ndarray(len(data) - width + 1, f"V{width}", data, strides=(1,))
    return every[places].view(np.uint8).reshape(len(places), width)

"""The array types of the engine, and a few operations on them."""

from typing import TypeAlias

import numpy as np
from numpy.typing import NDArray

Ints: TypeAlias = NDArray[np.int64]
Words: TypeAlias = NDArray[np.uint64]
Flags: TypeAlias = NDArray[np.bool_]
Floats: TypeAlias = NDArray[np.float64]
Symbols: TypeAlias = NDArray[np.uint8]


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


def among(items: Ints, ordered: Ints) -> Flags:
    """Which of the items, none negative, are in a sorted array."""
    flags: Flags = np.append(ordered, -1)[np.searchsorted(ordered, items)] == items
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
    every = np.ndarray(len(data) - width + 1, f"V{width}", data, strides=(1,))
    return every[places].view(np.uint8).reshape(len(places), width)

"""Fingerprints of arrays that survive small changes to every number.

The *print* of 128 numbers has a bit for each pair of them: 1 if the second, read as an unsigned
integer, is greater than the first. The first pair gives the lowest bit.
"""

from typing import TypeAlias

from numpy.typing import NDArray

import gcsync.numpy64 as np
from gcsync import kernel
from gcsync.codes.byte_edits import Bytes
from gcsync.codes.gf256 import Ints
from gcsync.kernel import numbers as compiled

_Halves: TypeAlias = NDArray[np.uint32]

_FILTER_BITS = 10  # beyond those that count the keys, so that one place in 1,000 passes by chance
_MOST_FILTER_BITS = 22


def of_rows(rows: Bytes, width: int) -> NDArray[np.uint64]:
    """Return the print of each row, which holds 128 numbers of `width` bytes."""
    numbers = np.ascontiguousarray(rows).view(f"<u{width}")
    rises = numbers[:, 1::2] > numbers[:, ::2]
    return np.packbits(rises, axis=1, bitorder="little").view("<u8").ravel()


def halves(data: memoryview, width: int) -> _Halves:
    """Return the lower half of the print at each byte of `data` that has 64 numbers after it."""
    found = np.empty(max(len(data) - 64 * width + 1, 0), np.uint32)
    if len(found) and kernel.enabled():
        compiled.half_prints(data, width, found.view(np.uint8))
    elif len(found):
        numbers = np.ndarray(len(data) - width + 1, f"<u{width}", data, strides=(1,))
        bits = (numbers[width:] > numbers[:-width]).view(np.uint8)
        for count, dtype in (1, "u1"), (2, "u1"), (4, "u1"), (8, "u2"), (16, "u4"):
            bits, apart = bits.astype(dtype, copy=False), 2 * width * count
            bits = bits[:-apart] | bits[apart:] * np.array(1 << count, dtype)
        found[:] = bits
    return found


def nearest(data: memoryview, width: int, wanted: int, middle: int) -> tuple[int, int]:
    """Return the offset whose print differs least from `wanted`, and in how many bits.

    Of equally good offsets it is the one next to `middle`.
    """
    lower, apart = halves(data, width), 64 * width
    if len(lower) <= apart:
        return 0, 64
    flips = np.bitwise_count(lower[:-apart] ^ np.uint32(wanted & 0xFFFFFFFF))
    flips += np.bitwise_count(lower[apart:] ^ np.uint32(wanted >> 32))
    best = np.flatnonzero(flips == flips.min())
    return int(best[np.abs(best - middle).argmin()]), int(flips[best[0]])


class HalfPrints:
    """Some halves of prints, in rising order, that are to be found exactly."""

    def __init__(self, keys: _Halves) -> None:
        self._keys = keys
        bits = min(len(keys).bit_length() + _FILTER_BITS, _MOST_FILTER_BITS)
        self._filter = np.zeros(1 << bits, np.bool_)
        self._filter[keys % len(self._filter)] = True

    def find(self, data: memoryview, width: int, most: int) -> tuple[Ints, Ints]:
        """Return up to `most` offsets in `data` that have one of the keys, and which each has."""
        seen = halves(data, width)
        if kernel.enabled():
            compiled.sift(
                seen.view(np.uint8), self._filter, passed := np.empty(len(seen), np.bool_)
            )
        else:
            passed = self._filter[seen & len(self._filter) - 1]
        offsets = np.flatnonzero(passed)
        which = np.minimum(np.searchsorted(self._keys, seen[offsets]), len(self._keys) - 1)
        hits = np.flatnonzero(self._keys[which] == seen[offsets])[:most]
        return offsets[hits], which[hits]

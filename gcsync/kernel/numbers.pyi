from typing import TypeAlias

import numpy as np
from numpy.typing import NDArray

_Bytes: TypeAlias = NDArray[np.uint8]
_Ints: TypeAlias = NDArray[np.int64]
_Bins: TypeAlias = tuple[int, int, int, int, int]
"""From `codes.bins.Bins`: the width, the mantissa less `zeros`, `floor`, `coarse` and `zeros`."""

def cut(bins: _Bins, values: _Bytes, ranks: _Bytes, fine: _Bytes, leans: _Bytes, /) -> int:
    """Fill `ranks`, `fine` and `leans` from the numbers, and return the bytes used of `fine`.

    `values` and `ranks` are the bytes of aligned arrays. `fine` must be eight bytes longer than
    `values`, or else empty if the fine bits are not wanted. A lean is 1 for a number in the upper
    half of its bin.
    """

def join(bins: _Bins, ranks: _Bytes, fine: _Bytes, values: _Bytes, /) -> int:
    """Undo `cut`. Return how many fine bits that took, or -1 if there are too few.

    The last eight bytes of `fine` are only padding.
    """

def syndromes(matrix: _Bytes, columns: _Ints, first: int, sums: _Bytes, /) -> None:
    """Fill a row of `sums` with the syndromes of each of these columns, which must be in order."""

def mend(
    matrix: _Bytes,
    columns: _Ints,
    sums: _Bytes,
    by_count: _Ints,
    by_move: _Ints,
    mended: NDArray[np.bool_],
    /,
) -> None:
    """Correct these columns in place. Each row of `sums` has the syndromes of one column's errors.

    A correction is made, and flagged in `mended`, unless its score is negative. The score is
    `by_count` at the number of errors, plus `by_move` at how far each symbol moves, modulo 256.
    """

def half_prints(data: memoryview, width: int, found: _Bytes, /) -> None:
    """Fill `found`, the bytes of an array of uint32, as `gcsync.codes.prints.halves` does."""

def sift(halves: _Bytes, filter: NDArray[np.bool_], passed: NDArray[np.bool_], /) -> None:
    """Set `passed` to `filter` at the low bits of each uint32. The filter has 2^k items."""

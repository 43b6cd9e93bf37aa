from typing import TypeAlias

import numpy as np
from numpy.typing import NDArray

_Bytes: TypeAlias = NDArray[np.uint8]
_Ints: TypeAlias = NDArray[np.int64]

def syndromes(blocks: _Bytes, first: int, sums: _Bytes, /) -> None:
    """Fill each row of `sums` with the syndromes of that row of `blocks`, from number `first`."""

def scattered(sums: _Bytes, counts: _Ints, most: _Ints, blocks: _Ints, patterns: _Bytes, /) -> int:
    """Decode each row of `sums`, from its first `counts` syndromes, as up to `most` wrong bytes.

    Return how many rows were decoded. Their numbers and their errors are the first rows of
    `blocks` and `patterns`, which need room for all.
    """

def bursts(
    sums: _Bytes, changes: _Bytes, length: int, blocks: _Ints, starts: _Ints, patterns: _Bytes, /
) -> int:
    """Decode each row of `sums` as one burst of `length` bytes, with results as in `scattered`.

    Unless `changes` is empty, each of its rows is part of the errors up to the start of the burst.
    """

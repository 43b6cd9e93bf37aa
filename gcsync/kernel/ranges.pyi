from typing import TypeAlias

import numpy as np
from numpy.typing import NDArray

_Bytes: TypeAlias = NDArray[np.uint8] | memoryview
_Ints: TypeAlias = NDArray[np.int64]
_Words: TypeAlias = NDArray[np.uint64]

def short_hashes(data: _Bytes, starts: _Ints, lengths: _Ints, seed: int, hashes: _Words, /) -> int:
    """Write the XXH3-64 of each short range, and skip the others. Return the limit for short."""

def copy(data: _Bytes, starts: _Ints, lengths: _Ints, target: _Bytes, places: _Ints, /) -> None:
    """Copy each range of `data` to its place in `target`."""

def run_lengths(data: _Bytes, starts: _Ints, lengths: _Ints, runs: _Ints, /) -> None:
    """Write how many bytes at the start of each range are equal."""

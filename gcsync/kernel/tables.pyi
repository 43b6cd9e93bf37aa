from typing import TypeAlias

import numpy as np
from numpy.typing import NDArray

_Ints: TypeAlias = NDArray[np.int64]

def spread_hints(pins: _Ints, left: _Ints, right: _Ints, /) -> None:
    """Give each unpinned end of a segment the nearest pin beyond it, or the nearest, or 0."""

def count_below(ordered: _Ints, keys: _Ints, counts: _Ints, /) -> None:
    """Write how many items of a sorted array are less than each key."""

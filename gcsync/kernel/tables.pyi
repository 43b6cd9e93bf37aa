from typing import TypeAlias

import numpy as np
from numpy.typing import NDArray

_Ints: TypeAlias = NDArray[np.int64]

def spread_hints(pins: _Ints, left: _Ints, right: _Ints, /) -> None:
    """Guess the shift at each end of a segment that `pins` does not mark as known.

    A left end gets the nearest known shift before it, and a right end the nearest after it. If
    there is none on that side, it gets the nearest on the other side, or else 0.
    """

def count_below(ordered: _Ints, keys: _Ints, counts: _Ints, /) -> None:
    """Write how many items of a sorted array are less than each key."""

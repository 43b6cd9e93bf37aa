from typing import TypeAlias

import numpy as np
from numpy.typing import NDArray

_Bytes: TypeAlias = NDArray[np.uint8] | memoryview
_Ints: TypeAlias = NDArray[np.int64]
_Words: TypeAlias = NDArray[np.uint64]

def hashes(data: _Bytes, places: _Ints, span: int, base: int, results: _Words, /) -> None:
    """Write the hash of the `span` bytes from each place. The polynomial's `base` must be odd."""

def sieved(data: _Bytes, span: int, bits: int, places: _Ints, /) -> int:
    """Find those of the first `len(places)` places whose sieve has all of `bits` set.

    Write them to the start of `places`, and return their number.
    """

def search(
    data: _Bytes,
    starts: _Ints,
    lengths: _Ints,
    anchors: _Words,
    widths: _Ints,
    span: int,
    base: int,
    matches: _Ints,
    offsets: _Ints,
    /,
) -> int:
    """Search each range of `data` for its anchor, of which the lowest `widths` bits are known.

    Write the number of matches in each range to `matches`, and return the total. Write each match's
    offset within its range to `offsets`, which must have room for a match at every place.
    """

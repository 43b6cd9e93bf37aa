from typing import TypeAlias

import numpy as np
from numpy.typing import NDArray

_Bytes: TypeAlias = NDArray[np.uint8] | memoryview
_Ints: TypeAlias = NDArray[np.int64]
_Words: TypeAlias = NDArray[np.uint64]

def hashes(data: _Bytes, places: _Ints, span: int, base: int, results: _Words, /) -> None:
    """Write the hash of the `span` bytes from each place. `base` is the polynomial's, and odd."""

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

    Write each range's number of `matches`, and return their sum. Their `offsets` from the start of
    the range follow one another, and there must be room for a match at every place.
    """

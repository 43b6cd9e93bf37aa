from typing import TypeAlias

import numpy as np
from numpy.typing import NDArray

_Bytes: TypeAlias = NDArray[np.uint8]
_Ints: TypeAlias = NDArray[np.int64]
_Logs: TypeAlias = NDArray[np.int32]
_Powers: TypeAlias = NDArray[np.uint16]

def ascent_sum(data: _Bytes, /) -> int:
    """Return the sum of the positions whose byte is no smaller than the one before."""

def vt_place(y: _Bytes, sign: int, value: int, moment: int, /) -> int:
    """Return the first place to insert (`sign` 1) or drop (-1) a byte of this value, or -1.

    After the edit, the sum of the ascents must be `moment` modulo the length.
    """

def parity(data: _Bytes, j: int, shift: int, logs: _Logs, powers: _Powers, /) -> int:
    """Return the sum of data[i] * alpha^((j + 1) * (i + shift))."""

def edit_effects(
    y: _Bytes,
    sign: int,
    value: int,
    shift: int,
    logs: _Logs,
    powers: _Powers,
    places: _Ints,
    effects: NDArray[np.uint64],
    /,
) -> None:
    """Write what an edit at each of the rising `places` does to the first three parities.

    The parities take 16 bits each. Earlier edits have moved `y` by `shift`.
    """

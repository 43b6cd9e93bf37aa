from typing import TypeAlias

import numpy as np
from numpy.typing import NDArray

_Bytes: TypeAlias = NDArray[np.uint8]
_Ints: TypeAlias = NDArray[np.int64]

def addresses(
    rows: _Bytes, places: _Ints, opcodes: NDArray[np.bool_], tables: bool, fields: _Ints, /
) -> int:
    """Find the numbers that may be addresses: after one of `opcodes` and, if asked, in `tables`.

    `places` are those of the rows in the old string. Fill a column of `fields` for each number, as
    far as there is room: its index in `rows`, its value, its place and its context. Return how many
    numbers there are.
    """

def nonzero_bytes(rows: _Bytes, counts: _Ints, columns: _Bytes, values: _Bytes, /) -> int:
    """List the bytes that are not zero, row after row, and return their number.

    `columns` and `values` need room for all bytes. `counts` gets the number in each row.
    """

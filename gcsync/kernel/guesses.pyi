from typing import TypeAlias

import numpy as np
from numpy.typing import NDArray

_Bytes: TypeAlias = NDArray[np.uint8]
_Ints: TypeAlias = NDArray[np.int64]

def addresses(
    rows: _Bytes, places: _Ints, opcodes: NDArray[np.bool_], tables: bool, fields: _Ints, /
) -> int:
    """Find the 32-bit numbers in `rows` that may be addresses, and return how many there are.

    Such a number follows one of `opcodes` or, if `tables` is true, seems to be in a table. `places`
    says where each row lies in the old string. Each number fills one column of `fields`, as long as
    there is room, with its index in `rows`, its value, its place and its context.
    """

def nonzero_bytes(rows: _Bytes, counts: _Ints, columns: _Bytes, values: _Bytes, /) -> int:
    """List the bytes that are not zero, row after row, and return their number.

    `columns` and `values` need room for all bytes. `counts` gets the number in each row.
    """

"""Columns of unsigned 64-bit numbers in LEB128: seven bits a byte, low bits first."""

from numpy.typing import NDArray

import gcsync.numpy64 as np
from gcsync.errors import ProtocolError

MAX_BYTES = 10  # of one number


def pack(values: NDArray[np.uint64]) -> bytes:
    width = max(1, -(-int(values.max(initial=0)).bit_length() // 7))
    digits = np.empty((len(values), width), np.uint8)
    used = np.ones((len(values), width), np.bool_)
    for place in range(width):
        rest = values >> np.uint64(7 * place)
        more = rest > 0x7F
        digits[:, place] = rest.astype(np.uint8) & 0x7F | more.view(np.uint8) << 7
        if place + 1 < width:
            used[:, place + 1] = more
    return digits[used].tobytes()


def unpack(data: bytes, most: int) -> NDArray[np.uint64]:
    """Read up to `most` numbers. Bits past the 64th are dropped."""
    digits = np.frombuffer(data, np.uint8)
    if len(data) > most * MAX_BYTES or np.count_nonzero(digits < 0x80) > most:
        raise ProtocolError(f"The peer sent a column of more than {most:,} numbers.")
    ends = np.flatnonzero(digits < 0x80)
    widths = np.diff(ends, prepend=-1)
    width = int(widths.max(initial=0))
    if width > MAX_BYTES or widths.sum() != len(data):
        raise ProtocolError("The peer sent a column with a malformed number.")
    values = np.zeros(len(ends), np.uint64)
    for place in range(width):
        longer = np.flatnonzero(widths > place)
        values[longer] = values[longer] << np.uint64(7) | digits[ends[longer] - place] & 0x7F
    return values

"""Tenengolts' VT code on bytes: one deletion or one insertion, never ambiguous.

The sum of the bytes gives the value that was lost or gained. Its place follows from a binary VT
syndrome of the *ascents*, the positions whose byte is no smaller than the one before.
"""

from numpy.typing import NDArray

import gcsync.numpy64 as np
from gcsync import kernel
from gcsync.codes.bits import as_int
from gcsync.codes.byte_edits import Bytes, BytesLike, Edit, as_bytes, edited
from gcsync.codes.errors import DecodingFailure
from gcsync.kernel import edit_codes as compiled


class ByteVTCode:
    """The code for messages of `k` bytes, with the syndrome sent apart from the message."""

    def __init__(self, k: int) -> None:
        self.k = as_int(k, "k", 1)
        self.syndrome_bits = 8 + (self.k - 1).bit_length()

    def __repr__(self) -> str:
        return f"ByteVTCode(k={self.k})"

    def syndrome(self, u: BytesLike) -> int:
        """256 times the sum of the ascents modulo k, plus the sum of the bytes modulo 256."""
        message = as_bytes(u, "the message", self.k)
        return _ascent_sum(message) % self.k << 8 | int(message.sum(dtype=np.uint8))

    def repair(self, y: BytesLike, syndrome: int) -> bytes:
        """Recover the message from `y`, which lacks a byte, has one too many, or is intact.

        Past one edit the result may be wrong.
        """
        return edited(as_bytes(y, "the received string"), self.edits(y, syndrome))

    def edits(self, y: BytesLike, syndrome: int) -> list[Edit]:
        """What `repair` would do to `y`."""
        received = as_bytes(y, "the received string")
        moment, total = divmod(as_int(syndrome, "the syndrome", 0), 256)
        excess = int(received.sum(dtype=np.uint8)) - total
        sign = self.k - len(received)
        if abs(sign) == 1 and moment < self.k:
            value = -sign * excess % 256
            if (at := _place(received, sign, value, moment)) >= 0:
                return [Edit(at, 0, bytes([value])) if sign > 0 else Edit(at, 1, b"")]
        elif len(received) == self.k and self.syndrome(received) == syndrome:
            return []
        raise DecodingFailure("no message with this syndrome is within one insertion or deletion")


def _place(y: Bytes, sign: int, value: int, moment: int) -> int:
    """Return where to insert (`sign` 1) or drop (-1) `value` so that the ascents fit, or -1."""
    if kernel.enabled():
        return compiled.vt_place(y, sign, value, moment)
    if sign > 0:
        gain = (moment - _ascent_sum(y)) % (len(y) + 1)
        places = np.flatnonzero(_restoring_gains(y, value) == gain)
    else:
        places = np.flatnonzero(y == value)
        places = places[_after_dropping(y, places) % (len(y) - 1) == moment]
    return int(places[0]) if len(places) else -1


def _ascent_sum(data: Bytes) -> int:
    if kernel.enabled():
        return compiled.ascent_sum(data)
    return int(_ascents(data).sum())


def _ascents(data: Bytes) -> NDArray[np.intp]:
    return np.flatnonzero(data[1:] >= data[:-1]) + 1


def _restoring_gains(y: Bytes, value: int) -> NDArray[np.unsignedinteger]:
    """What the sum of the ascents gains, at most len(y), if `value` is put at each place."""
    rising, entering, leaving = np.zeros((3, len(y) + 1), np.uint8)
    rising[1:-1], entering[1:], leaving[:-1] = y[1:] >= y[:-1], value >= y, value <= y
    # Later ascents move up by one, and the one at the place itself gives way to two new ones.
    gains: NDArray[np.unsignedinteger] = np.arange(len(y) + 1, dtype=np.min_scalar_type(len(y)))
    gains *= entering + leaving - rising
    earlier = rising.astype(gains.dtype).cumsum(dtype=gains.dtype)
    gains += earlier[-1] - earlier
    gains += leaving
    return gains


def _after_dropping(y: Bytes, places: NDArray[np.intp]) -> NDArray[np.int64]:
    """The sum of the ascents if the byte at each of `places` is removed."""
    ascents = _ascents(y)
    before = np.concatenate([[0], ascents.cumsum()])
    kept, moved = np.searchsorted(ascents, places), np.searchsorted(ascents, places + 2)
    inner = places < len(y) - 1
    joined = inner & (y[places + inner] >= y[places - 1])
    later = before[-1] - before[moved] - (len(ascents) - moved)
    sums: NDArray[np.int64] = before[kept] + places * joined + later
    return sums

"""The Varshamov-Tenengolts code on bits: one deletion or one insertion, never ambiguous."""

from numpy.typing import ArrayLike

import gcsync.numpy64 as np
from gcsync.codes.bits import Bits, as_bits, as_int
from gcsync.codes.errors import DecodingFailure

_CHUNK = 1 << 16  # bits whose positions are listed at a time, so that the list stays in cache


class VTCode:
    """The VT code for messages of `k` bits, with the syndrome sent apart from the message."""

    def __init__(self, k: int) -> None:
        self.k = as_int(k, "k", 1)
        self.syndrome_bits = self.k.bit_length()

    def __repr__(self) -> str:
        return f"VTCode(k={self.k})"

    def syndrome(self, u: ArrayLike) -> int:
        """The sum of the positions of the ones, counted from 1, modulo k + 1."""
        return _moment(as_bits(u, "the message", self.k)) % (self.k + 1)

    def repair(self, y: ArrayLike, syndrome: int) -> Bits:
        """Recover the message from `y`, which lacks a bit, has one too many, or is intact.

        Past one edit the result may be wrong: every string of k - 1 bits fits some message.
        """
        received = as_bits(y, "the received string")
        syndrome = as_int(syndrome, "the syndrome", 0, self.k)
        excess = (_moment(received) - syndrome) % (self.k + 1)
        if len(received) == self.k - 1:
            return _restore(received, -excess % (self.k + 1))
        if len(received) == self.k + 1:
            return _drop(received, excess)
        if len(received) == self.k and excess == 0:
            return received.copy()
        raise DecodingFailure("no message with this syndrome is within one insertion or deletion")


def _restore(y: Bits, deficit: int) -> Bits:
    """Put back the bit whose loss lowered the moment by `deficit` (Levenshtein's rule).

    A lost 0 lowers it by the ones to its right; a lost 1 by all ones, and the zeros to its left.
    """
    ones = int(np.count_nonzero(y))
    if deficit <= ones:
        return np.insert(y, _after(y, 1, ones - deficit), 0)
    return np.insert(y, _after(y, 0, deficit - ones - 1), 1)


def _drop(y: Bits, excess: int) -> Bits:
    """Remove the bit that raised the moment by `excess`: the mirror of `_restore`."""
    if excess == 0:
        return y[:-1].copy()
    ones = int(np.count_nonzero(y))
    if excess == ones:
        return y[1:].copy()
    surplus = int(excess > ones)
    at = _after(y, 1 - surplus, abs(excess - ones))
    if at == len(y) or y[at] != surplus:
        raise DecodingFailure("no message with this syndrome is within one insertion")
    return np.delete(y, at)


def _moment(bits: Bits) -> int:
    total = 0
    for start in range(0, len(bits), _CHUNK):
        ones = np.flatnonzero(bits[start : start + _CHUNK].view(np.bool_))
        total += int(ones.sum()) + (start + 1) * len(ones)
    return total


def _after(bits: Bits, value: int, count: int) -> int:
    """The length of the shortest prefix that holds `value` `count` times."""
    if count == 0:
        return 0
    for start in range(0, len(bits), _CHUNK):
        hits = bits[start : start + _CHUNK] == value
        found = int(np.count_nonzero(hits))
        if count <= found:
            return start + int(np.flatnonzero(hits)[count - 1]) + 1
        count -= found
    return len(bits)

"""The paper's Vandermonde parities, as sums over the bits of the message.

Parity j is the sum of U_i * alpha^(i j) over the blocks U_0, U_1, ... of ell bits, leftmost bit
most significant. So a 1 in block i with b bits to its right adds the *weight* alpha^(i j + b).
"""

from collections.abc import Iterator, Sequence
from functools import lru_cache

import gcsync.numpy64 as np
from gcsync.codes.bits import Bits
from gcsync.codes.field import Field, Words

_CHUNK = 1 << 15  # bits summed at a time: their weights stay in cache, and are all that is kept
_LARGEST_KEPT = 1 << 17  # positions; a larger table of key weights is built for each use

GOLDEN = 0x9E3779B97F4A7C15  # 2^64 over the golden ratio: an odd number with no pattern


def parity(field: Field, u: Bits, j: int) -> int:
    """Parity number `j` of `u`, by Horner's rule over chunks of whole blocks."""
    weights, stride = _chunk_weights(field, j, min(_rounded_up(len(u)), _CHUNK))
    total = 0
    for start in reversed(range(0, len(u), len(weights))):
        chunk = u[start : start + len(weights)]
        share = int(np.bitwise_xor.reduce(weights[: len(chunk)] * chunk))
        total = field.multiply(stride, total) ^ share
    return total


def key(field: Field, parities: Sequence[int]) -> int:
    """Fold parities into one 64-bit word, linearly, and without loss if they fit."""
    word = 0
    for j, symbol in enumerate(parities):
        wide = field.multiply(symbol, _scrambler(field, j)) << (j * field.ell % 64)
        word ^= wide % (1 << 64) ^ wide >> 64
    return word


def key_weights(field: Field, count: int, k: int) -> Words:
    """For each of `k` positions, what a 1 there adds to the key of the first `count` parities."""
    if k > _LARGEST_KEPT:
        return _key_weights(field, count, k)
    return _kept_key_weights(field, count, _rounded_up(k))[:k]


def _key_weights(field: Field, count: int, k: int) -> Words:
    columns = np.zeros((field.ell, -(-k // field.ell)), np.uint64)
    for j in range(count):
        turn = j * field.ell % 64
        weights = _columns(field, j, _scrambler(field, j), columns.shape[1])
        for column, weight in zip(columns[::-1], weights, strict=True):
            column ^= weight << np.uint64(turn)
            if turn + field.ell > 64:
                column ^= weight >> np.uint64(64 - turn)
    return columns.T.ravel()[:k]


_kept_key_weights = lru_cache(maxsize=64)(_key_weights)


@lru_cache(maxsize=128)
def _chunk_weights(field: Field, j: int, bits: int) -> tuple[Words, int]:
    """The weights of the first chunk in parity `j`, and the factor from one chunk to the next."""
    blocks = -(-bits // field.ell)
    columns = list(_columns(field, j, 1, blocks))
    return np.stack(columns[::-1], axis=1).ravel(), field.alpha_to(j * blocks)


def _columns(field: Field, j: int, factor: int, blocks: int) -> Iterator[Words]:
    """`factor` times the weight in parity `j` of each block's last bit, its last but one, ..."""
    column = field.geometric(factor, field.alpha_to(j), blocks)
    for _ in range(field.ell):
        yield column
        column = field.times_alpha(column)


def _rounded_up(length: int) -> int:
    """The next power of two, so that messages of like length share their tables."""
    return 1 << (length - 1).bit_length()


def _scrambler(field: Field, j: int) -> int:
    """A factor that keeps parities from cancelling where they overlap in the key."""
    return pow(GOLDEN, j + 1, 1 << 64) >> (64 - field.ell) | 1

"""GF(2^8) by tables, on whole arrays. The field is `Field(8)`: a byte is an element."""

from functools import cache
from typing import TypeAlias

from numpy.typing import NDArray

import gcsync.numpy64 as np
from gcsync import kernel
from gcsync.codes.byte_edits import Bytes
from gcsync.codes.field import Field
from gcsync.kernel import reed_solomon as compiled

Ints: TypeAlias = NDArray[np.int64]
Flags: TypeAlias = NDArray[np.bool_]

ORDER = 255
"""Of alpha, and so the most places that a block can have."""

POWERS: Bytes = Field(8).geometric(1, 2, ORDER).astype(np.uint8)
_LOGS = np.zeros(256, np.int64)
_LOGS[POWERS] = np.arange(ORDER)
INVERSES: Bytes = POWERS[-_LOGS % ORDER]
"""Zero has none, and is given 1."""
PRODUCTS: Bytes = np.tile(POWERS, 2)[_LOGS[:, None] + _LOGS]
PRODUCTS[0] = PRODUCTS[:, 0] = 0

_WORD = 8  # syndromes in one entry of a table
_BLOCKS_AT_ONCE = 512
_ENTRIES_AT_ONCE = 1 << 14  # these, and the part of a table that they come from, stay in the cache


def as_factor(elements: Bytes) -> NDArray[np.uint16]:
    """Elements in the form that `times` takes first. Make it once for many products."""
    factor: NDArray[np.uint16] = np.left_shift(elements, 8, dtype=np.uint16)
    return factor


def times(factor: NDArray[np.uint16], elements: Bytes) -> Bytes:
    products: Bytes = PRODUCTS.take(factor | elements, mode="wrap")
    return products


def multiply(a: Bytes, b: Bytes) -> Bytes:
    return times(as_factor(a), b)


def alpha_to(exponents: Ints) -> Bytes:
    return POWERS[exponents % ORDER]


@cache
def multiples(exponent: int) -> Bytes:
    """A table whose entry [v, i] is v * alpha^(exponent * i), for every place i."""
    table: Bytes = PRODUCTS.take(alpha_to(exponent * np.arange(ORDER)), axis=1)
    return table


def syndromes(blocks: Bytes, first: int, stop: int) -> Bytes:
    """For each row u of `blocks`, sum u[i] * alpha^(i * j), for j from `first` to `stop`."""
    if not kernel.enabled():
        return _syndromes_in_numpy(blocks, first, stop)
    sums = np.empty((len(blocks), stop - first), np.uint8)
    compiled.syndromes(np.ascontiguousarray(blocks), first, sums)
    return sums


def _syndromes_in_numpy(blocks: Bytes, first: int, stop: int) -> Bytes:
    """One look-up by place and byte gives that byte's share of eight sums."""
    words = range(first // _WORD, -(-stop // _WORD))
    sums = np.zeros((len(blocks), len(words)), np.uint64)
    at_once = _ENTRIES_AT_ONCE // max(min(len(blocks), _BLOCKS_AT_ONCE), 1)
    places = np.arange(min(at_once, ORDER))[:, None] << 8
    for at in range(0, len(blocks), _BLOCKS_AT_ONCE):
        columns = blocks[at : at + _BLOCKS_AT_ONCE].T
        some = sums[at : at + _BLOCKS_AT_ONCE].T
        for low in range(0, len(columns), at_once):
            entries = columns[low : low + at_once].astype(np.intp, order="C")
            entries += places[: len(entries)]
            for total, word in zip(some, words, strict=True):
                shares = _shares(word)[low << 8 :].take(entries, mode="wrap")
                total ^= np.bitwise_xor.reduce(shares, axis=0)
    return sums.view(np.uint8)[:, first % _WORD :][:, : stop - first]


@cache
def _shares(word: int) -> NDArray[np.uint64]:
    exponents = np.arange(ORDER)[:, None] * np.arange(_WORD * word, _WORD * (word + 1))
    by_value = PRODUCTS.take(alpha_to(exponents), axis=1).view(np.uint64)
    return by_value[:, :, 0].T.ravel()

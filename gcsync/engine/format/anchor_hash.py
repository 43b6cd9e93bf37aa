"""The hash of a byte anchor: a polynomial in its 32-bit words, modulo 2^64, and then mixed.

Few anchors are hashed one by one. In a repeat nearly every place passes the sieve, and prefix sums
then give the same hashes at a cost that does not grow with the span.
"""

from functools import lru_cache

import gcsync.numpy64 as np
from gcsync import kernel
from gcsync.engine.arrays import Ints, Symbols, Words, mix, rows_at
from gcsync.kernel import anchors as compiled

_OVERLAP = 6  # from so many hashed bytes a byte of text on, the prefix sums are faster


def of_rows(rows: Symbols, seed: int) -> Words:
    if kernel.enabled():
        return at(rows.ravel(), np.arange(len(rows)) * rows.shape[1], rows.shape[1], seed)
    words = rows.view("<u4")
    return mix(words.astype(np.uint64) @ _powers(base_of(seed), words.shape[1]))


def crowded(data: Symbols, places: Ints, span: int) -> bool:
    return len(places) * span > _OVERLAP * len(data)


def at(data: Symbols, places: Ints, span: int, seed: int) -> Words:
    """The hashes of the `span` bytes from each place."""
    if kernel.enabled():
        hashes = np.empty(len(places), np.uint64)
        compiled.hashes(data, places, span, base_of(seed), hashes)
        return hashes
    if not crowded(data, places, span):
        return of_rows(rows_at(data, places, span), seed)
    count, base = len(data) // 4, base_of(seed)
    sums, powers = np.zeros((4, count + 1), np.uint64), _powers(base, count)
    for phase in range(4):
        words = np.frombuffer(data, "<u4", (len(data) - phase) // 4, phase)
        np.cumsum(words * powers[: len(words)], out=sums[phase, 1 : len(words) + 1])
    first = (places & 3) * (count + 1) + (places >> 2)
    scaled = sums.take(first + span // 4) - sums.take(first)
    return mix(scaled * _powers(pow(base, -1, 1 << 64), count)[places >> 2])


@lru_cache(maxsize=4)
def base_of(seed: int) -> int:
    """The first output of SplitMix64, made 5 modulo 8, which gives it the longest period."""
    state = np.array([seed], np.uint64) + np.uint64(0x9E3779B97F4A7C15)
    return int(mix(state)[0]) & ~7 | 5


def _powers(base: int, count: int) -> Words:
    factors = np.full(count, base, np.uint64)
    factors[:1] = 1
    return factors.cumprod()

"""A Guess & Check code on bytes, for two insertions and deletions in any mix.

A missing byte has 256 values, too many to guess. Two power sums give the missing and surplus
values wherever they were, and Reed-Solomon parities then give their places: the effect of each
edit on the parities depends on its own place alone, so one sorted join checks every guess.
"""

import functools
from collections.abc import Callable, Iterator, Sequence
from itertools import islice
from typing import NamedTuple, TypeAlias

from numpy.typing import NDArray

import gcsync.numpy64 as np
from gcsync import kernel
from gcsync.codes.bits import MAX_PARITIES, as_int, as_parities
from gcsync.codes.byte_edits import Bytes, BytesLike, Edit, as_bytes, edited
from gcsync.codes.errors import DecodingFailure
from gcsync.codes.field import Field, Words
from gcsync.kernel import edit_codes as compiled

MAX_K = (1 << 16) - 1  # the fields are held as logarithm tables
_PRIME = 257
_MOVE_WORK = 1 << 18  # a moved byte leaves no trace in the sums: so many (value, place) guesses
_PAIRS_PER_BYTE = 16  # periodic text explains one result in about k ways; far more is no accident
_MOST_CANDIDATES = 64
_PARITY_BITS = 16  # the room for each of the first parities, where one word holds them all

_Places: TypeAlias = NDArray[np.intp]
_Weigh: TypeAlias = Callable[[Bytes, int], Words]
"""The word that each byte contributes, given the position of the first."""


class _Guess(NamedTuple):
    """An edit of known value and unknown place: `sign` 1 restores a byte, and -1 drops one."""

    sign: int
    value: int

    def at(self, place: int) -> Edit:
        return Edit(place, 0, bytes([self.value])) if self.sign > 0 else Edit(place, 1, b"")


class ByteGCCode:
    """The code for messages of `k` bytes, with parities in GF(2^`ell`).

    It repairs two insertions and deletions in all; a substitution is one of each. Within that
    capacity an answer is never wrong. Past it, another message may fit by chance.
    """

    delta = 2
    c = 3
    sums_bits = (_PRIME**2).bit_length()

    def __init__(self, k: int) -> None:
        self.k = as_int(k, "k", 1, MAX_K)
        self.ell = max(8, self.k.bit_length())

    def __repr__(self) -> str:
        return f"ByteGCCode(k={self.k})"

    def sums(self, u: BytesLike) -> int:
        """257 times the sum of the bytes' squares, plus the sum of the bytes, each modulo 257."""
        first, second = _power_sums(as_bytes(u, "the message", self.k))
        return second * _PRIME + first

    def parities(self, u: BytesLike, count: int | None = None) -> list[int]:
        """The first `count` parity symbols of the message, by default `c`."""
        count = self.c if count is None else as_int(count, "count", 0, MAX_PARITIES)
        return [self.parity(u, j) for j in range(count)]

    def parity(self, u: BytesLike, j: int) -> int:
        """Parity symbol number `j`, counted from 0: the sum of u[i] * alpha^((j + 1) * i)."""
        message, j = as_bytes(u, "the message", self.k), as_int(j, "j", 0, MAX_PARITIES - 1)
        logs, powers = _tables(self.ell)
        if kernel.enabled():
            return compiled.parity(message, j, 0, logs, powers)
        terms = powers.take(logs.take(message) + _exponents(self.ell, j)[2 : self.k + 2])
        return int(np.bitwise_xor.reduce(terms))

    def repair(self, y: BytesLike, sums: int, parities: Sequence[int]) -> bytes:
        """Recover the message from its damaged copy, its sums and `c` or more parities."""
        return edited(as_bytes(y, "the received string"), self.edits(y, sums, parities))

    def edits(self, y: BytesLike, sums: int, parities: Sequence[int]) -> list[Edit]:
        """What `repair` would do to `y`."""
        received = as_bytes(y, "the received string")
        symbols = as_parities(parities, self.c, self.ell)
        found: dict[bytes, list[Edit]] = {}
        scripts = self._scripts(received, as_int(sums, "the sums", 0), symbols)
        for count, script in enumerate(islice(scripts, _MOST_CANDIDATES), 1):
            message = edited(received, script)
            if all(self.parity(message, j) == symbols[j] for j in range(self.c, len(symbols))):
                found.setdefault(message, script)
            if len(found) > 1 or count == _MOST_CANDIDATES:
                raise DecodingFailure("more than one message fits; use more parities", True)
        if not found:
            raise DecodingFailure("no message fits: there were more edits than the code corrects")
        return next(iter(found.values()))

    def _scripts(self, y: Bytes, sums: int, symbols: Sequence[int]) -> Iterator[list[Edit]]:
        """Edit scripts whose result has the sums and the first `c` parities."""
        target = np.uint64(sum(symbols[j] << j * _PARITY_BITS for j in range(self.c)))
        y, identities = np.ascontiguousarray(y), _Effects(y, _identify)
        parities = _CompiledEffects(y, self.ell) if kernel.enabled() else _Effects(y, self._weigh)
        for guesses in _guesses(y, self.k, sums):
            wanted = target ^ parities.total(self.k - len(y))
            if len(guesses) == 2:
                yield from _join(y, parities, identities, guesses, wanted)
            elif guesses:
                places = _places(y, guesses[0], leftmost=True)
                for place in places[parities.of(guesses[0], 0, places) == wanted]:
                    yield [guesses[0].at(int(place))]
            elif not wanted:
                yield []

    def _weigh(self, values: Bytes, first: int) -> Words:
        logs, powers = _tables(self.ell)
        value_logs, words = logs.take(values), np.zeros(len(values), np.uint64)
        for j in range(self.c):
            exponents = _exponents(self.ell, j)[first + 2 :]
            terms = powers.take(value_logs + exponents[: len(values)])
            words |= np.left_shift(terms, j * _PARITY_BITS, dtype=np.uint64)
        return words


class _Effects:
    """What an edit of `y` does to the XOR of the words of all bytes."""

    def __init__(self, y: Bytes, weigh: _Weigh) -> None:
        self._y, self._weigh = y, weigh
        self._prefixes: dict[int, Words] = {}

    def prefix(self, shift: int) -> Words:
        """The XOR of the words of y[:i], for every i, with each byte moved by `shift`."""
        if shift not in self._prefixes:
            self._prefixes[shift] = prefix = np.zeros(len(self._y) + 1, np.uint64)
            np.bitwise_xor.accumulate(self._weigh(self._y, shift), out=prefix[1:])
        return self._prefixes[shift]

    def total(self, shift: int) -> np.uint64:
        """The XOR of the words of all bytes, each moved by `shift`."""
        return np.uint64(self.prefix(shift)[-1])

    def of(self, guess: _Guess, shift: int, places: _Places) -> Words:
        """The effect of the edit at each place, when earlier edits have moved `y` by `shift`."""
        before, after = self.prefix(shift), self.prefix(shift + guess.sign)
        if guess.sign < 0:
            return before[places] ^ after[places + 1]
        restored = self._weigh(np.full(len(before), guess.value, np.uint8), shift)
        effects: Words = (before ^ after ^ restored)[places]
        return effects


class _CompiledEffects:
    """`_Effects` on the first three parities, in the kernel."""

    def __init__(self, y: Bytes, ell: int) -> None:
        self._y, self._tables = y, _tables(ell)

    def total(self, shift: int) -> np.uint64:
        parities = (compiled.parity(self._y, j, shift, *self._tables) for j in range(ByteGCCode.c))
        return np.uint64(sum(parity << j * _PARITY_BITS for j, parity in enumerate(parities)))

    def of(self, guess: _Guess, shift: int, places: _Places) -> Words:
        effects = np.empty(len(places), np.uint64)
        compiled.edit_effects(self._y, *guess, shift, *self._tables, places, effects)
        return effects


def _join(
    y: Bytes,
    parities: _Effects | _CompiledEffects,
    identities: _Effects,
    pair: Sequence[_Guess],
    wanted: np.uint64,
) -> Iterator[list[Edit]]:
    """One script for each result that the two edits, in this order, can give `wanted`."""
    first, second = pair
    lefts, rights = _places(y, first, leftmost=True), _places(y, second, leftmost=False)
    left_words = parities.of(first, 0, lefts) ^ wanted
    right_words = parities.of(second, first.sign, rights)
    both = np.sort(np.concatenate([left_words, right_words]))
    common = both[1:][both[1:] == both[:-1]]
    if not len(common):
        return
    left_at, right_at = (np.flatnonzero(np.isin(w, common)) for w in (left_words, right_words))
    right_at = right_at[np.argsort(right_words[right_at])]
    high = np.searchsorted(right_words[right_at], left_words[left_at], "right")
    counts = high - np.searchsorted(right_words[right_at], left_words[left_at])
    if counts.sum() > _PAIRS_PER_BYTE * (len(y) + 2):
        raise DecodingFailure("too many guesses fit to tell them apart", ambiguous=True)
    ranks = np.arange(counts.sum()) + np.repeat(high - counts.cumsum(), counts)
    lefts, rights = lefts[np.repeat(left_at, counts)], rights[right_at[ranks]]
    in_order = rights >= lefts + (first.sign < 0)
    lefts, rights = lefts[in_order], rights[in_order]
    if len(lefts) > 1:
        results = identities.of(first, 0, lefts) ^ identities.of(second, first.sign, rights)
        distinct = np.unique(results, return_index=True)[1]
        lefts, rights = lefts[distinct], rights[distinct]
    for left, right in zip(lefts.tolist(), rights.tolist(), strict=True):
        yield [first.at(left), second.at(right)]


def _places(y: Bytes, guess: _Guess, *, leftmost: bool) -> _Places:
    """Where the edit can be. Every place in a run gives the same result, so one end will do."""
    equal = np.concatenate([[False], y == guess.value, [False]])
    if guess.sign > 0:
        return np.flatnonzero(~(equal[:-1] if leftmost else equal[1:]))
    return np.flatnonzero(equal[1:-1] & ~(equal[:-2] if leftmost else equal[2:]))


def _guesses(y: Bytes, k: int, sums: int) -> Iterator[tuple[_Guess, ...]]:
    """The values and the order of the edits that explain the length and the power sums."""
    drift = k - len(y)
    if abs(drift) > 2:
        return
    first, second = _power_sums(y)
    first, second = (sums - first) % _PRIME, (sums // _PRIME - second) % _PRIME
    if abs(drift) == 1:
        value = drift * first % _PRIME
        if value < 256 and (drift * value * value - second) % _PRIME == 0:
            yield (_Guess(drift, value),)
        return
    values = np.arange(256)
    if drift == first == second == 0:
        yield ()
        values = np.flatnonzero(np.bincount(y))
        if len(values) * k > _MOVE_WORK:
            raise DecodingFailure("a byte may have moved, and the message is too long to say which")
    for one, other in [(drift // 2, drift // 2)] if drift else [(1, -1), (-1, 1)]:
        partners = other * (first - one * values) % _PRIME
        fits = (partners < 256) & ((one * values**2 + other * partners**2 - second) % _PRIME == 0)
        for value, partner in zip(values[fits].tolist(), partners[fits].tolist(), strict=True):
            yield _Guess(one, value), _Guess(other, partner)


def _power_sums(data: Bytes) -> tuple[int, int]:
    wide = data.astype(np.uint32)  # MAX_K squares of bytes just fit
    return int(wide.sum()) % _PRIME, int((wide * wide).sum()) % _PRIME


def _identify(values: Bytes, first: int) -> Words:
    """Unrelated words for each value at each position: their XOR tells strings apart."""
    words = (np.arange(len(values)) + first + 3).astype(np.uint64) << np.uint64(8) | values
    for multiplier in (0xBF58476D1CE4E5B9, 0x94D049BB133111EB, 0x9E3779B97F4A7C15):
        words *= np.uint64(multiplier)
        words ^= words >> np.uint64(31)
    return words


@functools.cache
def _tables(ell: int) -> tuple[NDArray[np.int32], NDArray[np.uint16]]:
    """Logarithms of the bytes, and powers of alpha for any sum of two; zero's lead to zeros."""
    order = (1 << ell) - 1
    powers = Field(ell).geometric(1, 2, order)
    logs = np.full(order + 1, 2 * order, np.int32)
    logs[powers] = np.arange(order)
    twice_round = np.concatenate([powers, powers, np.zeros(order, np.uint64)])
    return logs[:256].copy(), twice_round.astype(np.uint16)


@functools.lru_cache(maxsize=64)
def _exponents(ell: int, j: int) -> NDArray[np.int32]:
    """The logarithm of the weight in parity `j` of each position, from position -2 on."""
    order = (1 << ell) - 1
    return (np.arange(-2, order + 4) * (j + 1) % order).astype(np.int32)

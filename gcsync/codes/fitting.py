"""Chooses bins and low bits from a sample of old and new numbers, by what each would cost.

Wider bins and more low bits make every number dearer, and wrong guesses rarer. The moves in the
sample are counted by their size in bins, and one table prices every choice from those counts.
Nothing here has to agree between machines.
"""

from functools import cache
from typing import NamedTuple, TypeAlias

from numpy.typing import NDArray

import gcsync.numpy64 as np
from gcsync.codes.bins import NUMBER_TYPES, Bins, NumberType, Patterns
from gcsync.codes.gf256 import ORDER, Ints

_Floats: TypeAlias = NDArray[np.float64]

TELLING_MOVES = 6  # a sample with fewer says too little of how far numbers move

_LOW_BITS = np.arange(5)  # a fifth low bit is never better than bins of twice the width
_FLOORS = 14  # that are tried
_GRADES = 2  # sizes of moves that are told apart in each factor of two
_LEAST_SIZE = -8  # a move of 2^this bins or less is taken to cross no edge
_WRONG_BITS = 19.0  # two syndromes, their share of those that go unused, and the time to decode
_FAR_BITS = 40.0  # for a move of 128 bins, which spoils a byte or two more of its rank
_LEAST_BITS = 16 / ORDER  # for each number: every block takes two syndromes
_BELOW_FLOOR = 0.01  # of the numbers, where few have moved. The smallest cross bins most often.


class Fit(NamedTuple):
    bins: Bins
    low_bits: int
    wrong: float
    """The share of guesses that are expected to be wrong."""
    bits: float
    """The expected cost of a number."""


def likely_type(width: int, values: Patterns) -> NumberType:
    """Tell floats from integers, and bfloat16 from float16, by what would be their exponents.

    A wrong answer costs some bytes and nothing else, since every type can hold every bit pattern.
    """
    *floats, integer = (type for type in NUMBER_TYPES if type.width == width)
    if not floats or not len(exponents := np.sort(_exponents(floats[0], values))):
        return integer
    low, middle, high = (int(exponents[len(exponents) * n // 4]) for n in (1, 2, 3))
    if not 0.1 < middle / floats[0].top_exponent < 0.9 or high - low > floats[0].top_exponent // 2:
        return integer
    return floats[-1] if high - low > 7 else floats[0]


def fit(type: NumberType, zeros: int, old: Patterns, new: Patterns, population: Patterns) -> Fit:
    """`old` and `new` are pairs. `population` is a larger sample of the old numbers alone."""
    mantissa = max(type.mantissa - zeros, 0)
    exponents = _exponents(type, population)
    exponents = exponents if len(exponents) else np.ones(1, np.int64)
    share = len(exponents) / len(population)  # zeros have no fine bits
    counts = np.bincount(exponents)
    least = int(np.searchsorted(counts.cumsum(), _BELOW_FLOOR * len(exponents)))
    moved = old != new
    if np.count_nonzero(moved) < TELLING_MOVES:
        wrong = float(moved.mean())
        return Fit(Bins(type, least, 0, zeros), 0, wrong, _LEAST_BITS + _WRONG_BITS * wrong)

    top = len(counts) - 1
    floors = np.arange(top, max(least - 2, 0), -max(-(-(top - least + 1) // _FLOORS), 1))
    sizes = _distances(type, zeros, old[moved], new[moved], floors)
    grades = np.clip(np.rint(_GRADES * (np.log2(sizes + 1e-9) - _LEAST_SIZE)), 0, _GRADES * 72)
    owners = np.arange(len(floors))[:, None] * (_GRADES * 72 + 1) + grades.astype(np.int64)
    tally = np.bincount(owners.ravel(), minlength=len(floors) * (_GRADES * 72 + 1))
    tally = tally.reshape(len(floors), -1)
    seen = np.flatnonzero(tally.any(axis=0))
    coarse = np.arange(type.precision - zeros + 1)
    wrong_table, cost_table = (table[seen, : len(coarse)] for table in _tables())
    shares = tally[:, seen] / len(old)
    bits = np.einsum("fg,gcl->fcl", shares, cost_table)
    bits += (
        share * _fine_bits(mantissa, floors, coarse, counts)[:, :, None] + _LOW_BITS + _LEAST_BITS
    )
    f, c, low_bits = map(int, np.unravel_index(bits.argmin(), bits.shape))
    wrong = float((shares[f] * wrong_table[:, c, low_bits]).sum())
    return Fit(Bins(type, int(floors[f]), c, zeros), low_bits, wrong, float(bits[f, c, low_bits]))


def _fine_bits(mantissa: int, floors: Ints, coarse: Ints, counts: Ints) -> _Floats:
    """Return the mean for each floor and `coarse`, where `counts` has the numbers by exponent."""
    exponents = np.flatnonzero(counts)
    bits = np.maximum(floors[:, None, None] - exponents, 0) + coarse[:, None]
    if mantissa:  # in the bin next to zero, a number's exponent is among its fine bits
        spanned = np.maximum(floors[:, None, None] + coarse[:, None] - mantissa, 1)
        bits = np.where(bits > mantissa, mantissa + np.ceil(np.log2(spanned)), bits)
    means: _Floats = (bits * counts[exponents]).sum(axis=2) / counts.sum()
    return means


def _exponents(type: NumberType, values: Patterns) -> Ints:
    """Return those of the numbers that are not zero. Denormals and integers count as having 1."""
    if not type.mantissa:
        return np.ones(len(values), np.int64)
    magnitudes = values << 1
    exponents: Ints = (magnitudes[magnitudes != 0] >> type.mantissa + 1).astype(np.int64)
    return np.maximum(exponents, 1)


def _distances(type: NumberType, zeros: int, old: Patterns, new: Patterns, floors: Ints) -> _Floats:
    """Return how many bins each number has moved, without `coarse`: a row for each floor."""
    plain: _Floats = np.abs((new - old).view(f"<i{type.width}").astype(np.float64))
    if not type.mantissa:
        return plain[None] / (1 << zeros)
    pairs, sign = np.stack([old, new])[:, None], 8 * type.width - 1
    magnitudes = (pairs & (1 << sign) - 1).astype(np.int64)
    short = floors[:, None] - np.maximum(magnitudes >> type.mantissa, 1)
    short = np.maximum(short, 0)
    scaled = magnitudes - (floors[:, None] - short - 1 << type.mantissa)
    places = np.ldexp(np.where(pairs >> sign, -scaled, scaled), -short.astype(np.int32))
    # Subtracting the patterns is exact, where subtracting the places of float64 numbers is not.
    exact = ((old ^ new) >> sign == 0) & (short[0] + short[1] == 0)
    distances: _Floats = np.where(exact, plain, np.abs(places[1] - places[0])) / 2**zeros
    return distances


@cache
def _tables() -> tuple[_Floats, _Floats]:
    """Return the chance of a wrong guess, and its cost: by a move's grade, `coarse` and low bits.

    The edge between right and wrong is blurred, since the sample is small and misses the tails.
    """
    sizes = np.arange(_GRADES * 72 + 1) / _GRADES + _LEAST_SIZE
    moves = np.exp2(sizes[:, None] - np.arange(64))[:, :, None]
    reach = np.exp2(_LOW_BITS - 1.0)
    wrong = np.where(_LOW_BITS, 1 / (1 + (reach / moves) ** 6), np.minimum(moves, 1))
    return wrong, _WRONG_BITS * wrong + _FAR_BITS / (1 + (100 / moves) ** 2)

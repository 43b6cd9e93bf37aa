"""Cuts each number in two: the rank of the bin that it lies in, and its fine bits within the bin.

When a number has moved a little, its rank is easy to guess from the old one, and its fine bits are
noise. Bins are chosen to be about as wide as the moves.

A float's bins are those of a float with less precision. That float lacks the lowest `coarse` bits
of the mantissa, and stops shrinking its steps below the exponent `floor`, as denormals do. So
`floor` suits moves of an absolute size, and `coarse` moves in proportion to the number. An integer
just lacks its lowest `coarse` bits.

All of this is arithmetic on bit patterns, so NaNs, infinities and denormals are not special.
protocols/arrays.md has the formulas.
"""

from typing import Any, NamedTuple, TypeAlias

from numpy.typing import NDArray

import gcsync.numpy64 as np
from gcsync import kernel
from gcsync.codes.byte_edits import Bytes
from gcsync.codes.errors import DecodingFailure
from gcsync.kernel import numbers as compiled
from gcsync.values import value

Patterns: TypeAlias = NDArray[Any]
"""Numbers as unsigned integers of their own width."""
_Words: TypeAlias = NDArray[np.uint64]

_SLACK = 8  # bytes past the fine bits, so that whole words can be read and written
_ONE = np.uint64(1)


class NumberType(NamedTuple):
    name: str
    width: int
    """In bytes."""
    mantissa: int = 0
    """In bits. An integer, signed or not, has none."""

    @property
    def top_exponent(self) -> int:
        return (1 << 8 * self.width - 1 - self.mantissa) - 1 if self.mantissa else 1

    @property
    def precision(self) -> int:
        """The low bits that `Bins` can take from a rank."""
        return self.mantissa or 8 * self.width - 1


NUMBER_TYPES = (
    NumberType("bfloat16", 2, 7),
    NumberType("float16", 2, 10),
    NumberType("float32", 4, 23),
    NumberType("float64", 8, 52),
    NumberType("int8", 1),
    NumberType("int16", 2),
    NumberType("int32", 4),
    NumberType("int64", 8),
)
"""The place of each is its number on the wire."""


@value
class Bins:
    type: NumberType
    floor: int = 1
    coarse: int = 0
    zeros: int = 0
    """Low bits that are 0 in every number, as in a float32 that was made from a float16."""

    @property
    def is_valid(self) -> bool:
        precision = self.type.precision
        fits = 0 <= self.zeros < precision and 0 <= self.coarse <= precision - self.zeros
        return fits and 1 <= self.floor <= self.type.top_exponent

    @property
    def rank_mask(self) -> int:
        """Ranks wrap around at one more than this."""
        unused = 0 if self.type.mantissa else self.zeros + self.coarse
        return (1 << 8 * self.type.width - unused) - 1

    def cut(self, values: Patterns) -> tuple[Patterns, Bytes]:
        """Return the ranks, and all the fine bits end to end."""
        if not kernel.enabled():
            ranks, fine, counts, _ = self._cut_in_numpy(values)
            return ranks, _packed(fine, counts)
        ranks, packed = np.empty_like(values), np.empty(values.nbytes + _SLACK, np.uint8)
        leans = np.empty(len(values), np.uint8)
        size = compiled.cut(self._fields, _bytes(values), _bytes(ranks), packed, leans)
        return ranks, packed[:size]

    def place(self, values: Patterns) -> tuple[Patterns, Bytes]:
        """Return the ranks, and the leans: 1 for a number in the upper half of its bin, else 0."""
        if not kernel.enabled():
            ranks, _, _, leans = self._cut_in_numpy(values)
            return ranks, leans
        ranks, leans = np.empty_like(values), np.empty(len(values), np.uint8)
        compiled.cut(self._fields, _bytes(values), _bytes(ranks), np.empty(0, np.uint8), leans)
        return ranks, leans

    def join(self, ranks: Patterns, fine: bytes | memoryview) -> Patterns:
        """Undo `cut`. Raise `DecodingFailure` unless the ranks call for just these fine bits."""
        padded = np.frombuffer(b"".join([fine, bytes(_SLACK)]), np.uint8)
        if kernel.enabled():
            values = np.empty_like(ranks)
            bits = compiled.join(self._fields, _bytes(ranks), padded, _bytes(values))
        else:
            values, counts = self._expand_in_numpy(ranks)
            bits = int(counts.sum())
            if bits <= 8 * len(fine):
                some = np.flatnonzero(counts)
                values[some] |= _unpacked(padded, counts[some]).astype(values.dtype) << self.zeros
        if bits < 0 or -(-bits // 8) != len(fine):
            raise DecodingFailure("the fine bits do not fit the ranks")
        return values

    @property
    def _mantissa(self) -> int:
        return max(self.type.mantissa - self.zeros, 0)

    @property
    def _fields(self) -> tuple[int, int, int, int, int]:
        return self.type.width, self._mantissa, self.floor, self.coarse, self.zeros

    @property
    def _step(self) -> int:
        """The narrowest bins are 2 to this power times the least denormal."""
        return self.floor - 1 + self.coarse

    @property
    def _lowest_bits(self) -> int:
        """The fine bits of the bin next to zero, which spans many exponents."""
        excess = self._step - self._mantissa
        return self._step if excess <= 0 else ((excess + 1 << self._mantissa) - 1).bit_length()

    def _cut_in_numpy(self, values: Patterns) -> tuple[Patterns, Patterns, Patterns, Bytes]:
        """Return each number's rank, its fine bits, their count, and its lean."""
        values, mantissa = values >> self.zeros, self._mantissa
        if not mantissa:
            fine = values & (1 << self.coarse) - 1
            leans = (fine << 1 >> self.coarse).astype(np.uint8)
            return values >> self.coarse, fine, np.full_like(values, self.coarse), leans
        sign = 8 * self.type.width - self.zeros - 1
        negative, magnitudes = values >> sign, values & (1 << sign) - 1
        exponents = np.clip(magnitudes >> mantissa, 1, self.floor)
        counts = np.minimum(self._step + 1 - exponents, mantissa + 1)
        scaled = magnitudes - (exponents - 1 << mantissa)
        bins = scaled >> counts
        fine = scaled - (bins << counts)
        leans, lowest = fine << 1 >> counts, np.flatnonzero(bins == 0)
        nonzero = np.minimum(magnitudes, int(self._step > 0))
        fine[lowest], leans[lowest] = magnitudes[lowest], 0
        counts[lowest] = self._lowest_bits * nonzero[lowest]
        return (bins + nonzero) ^ -negative, fine, counts, (leans ^ negative).astype(np.uint8)

    def _expand_in_numpy(self, ranks: Patterns) -> tuple[Patterns, Patterns]:
        """Return the numbers with zeros in place of their fine bits, and the counts of those."""
        mantissa, top = self._mantissa, 8 * self.type.width - 1
        if not mantissa:
            return ranks << self.coarse + self.zeros, np.full_like(ranks, self.coarse)
        negative = ranks >> top
        bins = ranks ^ -negative
        nonzero = np.minimum(bins, int(self._step > 0))
        bins -= nonzero
        exact = np.float64 if self.type.width == 8 else np.float32
        lengths = np.frexp(np.minimum(bins, 1 << mantissa).astype(exact))[1]
        counts = np.clip(mantissa + 1 - lengths, self.coarse, self._step).astype(ranks.dtype)
        magnitudes = (bins << counts) + (self._step - counts << mantissa)
        lowest = np.flatnonzero(bins == 0)
        magnitudes[lowest], counts[lowest] = 0, self._lowest_bits * nonzero[lowest]
        return (magnitudes << self.zeros) & (1 << top) - 1 | negative << top, counts


def patterns(data: bytes | memoryview, width: int) -> Patterns:
    """View little-endian numbers as an array, or copy them if they are not aligned."""
    values: Patterns = np.frombuffer(data, f"<u{width}")
    return values if values.flags.aligned else values.copy()


def common_zeros(values: Patterns) -> int:
    """Return how many low bits are 0 in all of the numbers, short of the top two."""
    if np.bitwise_or.reduce(values[:64]) & 1:
        return 0
    union = int(np.bitwise_or.reduce(values)) | 1 << 8 * values.itemsize - 2
    return (union & -union).bit_length() - 1


def _bytes(values: Patterns) -> Bytes:
    return values.view(np.uint8)


def _packed(values: Patterns, counts: Patterns) -> Bytes:
    some = np.flatnonzero(counts)
    bits, widths = values[some].astype(np.uint64), counts[some].astype(np.uint64)
    offsets, size = widths.cumsum() - widths, int(widths.sum())
    places, shifts = (offsets >> 6).view(np.int64), offsets & 63
    words = np.zeros(size // 64 + 2, "<u8")
    np.add.at(words, places, bits << shifts)
    np.add.at(words, places + 1, bits >> 1 >> 63 - shifts)
    return words.view(np.uint8)[: -(-size // 8)]


def _unpacked(data: Bytes, counts: Patterns) -> _Words:
    words = np.frombuffer(data.tobytes() + bytes(8 - len(data) % 8), "<u8")
    widths = counts.astype(np.uint64)
    offsets = widths.cumsum() - widths
    places, shifts = (offsets >> 6).view(np.int64), offsets & 63
    bits: _Words = words[places] >> shifts | words[places + 1] << 1 << 63 - shifts
    return bits & (_ONE << widths) - _ONE

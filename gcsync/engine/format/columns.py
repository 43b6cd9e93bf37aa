"""Packs a round's values by column. A column's length is never sent: the reader knows it.

Bits fill each byte from its lowest up, and a value is written from its lowest bit up.
"""

import gcsync.numpy64 as np
from gcsync.engine.arrays import Flags, Ints, Words, bit_lengths, low_bits
from gcsync.errors import ProtocolError
from gcsync.protocol.engine import (
    MAX_NUMBER_BITS,
    MAX_PLAIN_FLAGS,
    RICE_BITS_PER_ITEM,
    RICE_SPARE_BITS,
)

_NUMBER_BYTES = 18  # hold the gamma code of any number of 64 bits, at any offset


class ColumnWriter:
    def __init__(self) -> None:
        self.size = 0
        """In bits."""
        self._values: list[Words] = []
        self._widths: list[Ints] = []
        self._loose: list[tuple[int, int]] = []

    def value(self, value: int, width: int) -> None:
        self._loose.append((value, width))
        self.size += width

    def number(self, number: int) -> None:
        """Any one natural number, in Elias' gamma code."""
        extra = (number + 1).bit_length() - 1
        self.value(1 << extra, extra + 1)
        self.value(number + 1 - (1 << extra), extra)

    def values(self, values: Words | Ints | Flags, widths: Ints | int) -> None:
        """The low bits of each value."""
        if not len(values):
            return
        self._gather_loose()
        widths = np.full(len(values), widths) if isinstance(widths, int) else widths
        self._values.append(low_bits(values.astype(np.uint64), widths))
        self._widths.append(widths)
        self.size += int(widths.sum())

    def flags(self, flags: Flags) -> None:
        """A bit each, or the gaps between those of the rarer kind."""
        if len(flags) > MAX_PLAIN_FLAGS:
            rare = 2 * int(np.count_nonzero(flags)) < len(flags)
            gaps = _gaps(np.flatnonzero(flags == rare))
            shift = _gap_shift(len(flags), len(gaps))
            sparse = _rice_size(gaps, shift) + 2 * (len(gaps) + 1).bit_length() < len(flags)
            self.value(sparse, 1)
            if sparse:
                self.value(rare, 1)
                self.number(len(gaps))
                self._rice(gaps, shift)
                return
        self.values(flags, 1)

    def numbers(self, numbers: Ints) -> None:
        """Natural numbers in a Rice code; or, if they vary widely, their lengths so, then them."""
        if not len(numbers):
            return
        lengths = bit_lengths(numbers)
        shortest, tails = int(lengths.min()), np.maximum(lengths - 1, 0)
        plain_size, plain_shift = _best_rice(numbers)
        size, shift = _best_rice(lengths - shortest)
        by_length = size + int(tails.sum()) + 2 * shortest.bit_length() < plain_size
        self.value(by_length, 1)
        self.number(shift if by_length else plain_shift)
        if by_length:
            self.number(shortest)
            self._rice(lengths - shortest, shift)
            self.values(numbers, tails)
        else:
            self._rice(numbers, plain_shift)

    def integers(self, integers: Ints) -> None:
        """Signed numbers, of which many may be zero."""
        self.flags(integers != 0)
        others = integers[integers != 0]
        self.numbers(2 * np.abs(others) - 1 - (others < 0))

    def pack(self) -> bytes:
        self._gather_loose()
        if not self.size:
            return b""
        values, widths = np.concatenate(self._values), np.concatenate(self._widths)
        offsets = widths.cumsum() - widths
        places, shifts = offsets >> 6, (offsets & 63).astype(np.uint64)
        words = np.zeros(self.size // 64 + 2, "<u8")
        np.add.at(words, places, values << shifts)
        np.add.at(words, places + 1, values >> np.uint64(1) >> (np.uint64(63) - shifts))
        return words.tobytes()[: (self.size + 7) // 8]

    def _rice(self, numbers: Ints, shift: int) -> None:
        """Each quotient as that many zeros and a one; then each remainder."""
        if len(numbers):
            self._gather_loose()
            widths = np.append(numbers >> shift, 0) + 1
            widths[0] -= 1
            self._values.append((np.arange(len(widths)) > 0).astype(np.uint64))
            self._widths.append(widths)
            self.size += int(widths.sum())
            self.values(numbers, shift)

    def _gather_loose(self) -> None:
        if self._loose:
            values, widths = zip(*self._loose, strict=True)
            self._values.append(np.array(values, np.uint64))
            self._widths.append(np.array(widths, np.int64))
            self._loose = []


class ColumnReader:
    """Whatever the data, it returns values or raises `ProtocolError`."""

    def __init__(self, data: bytes) -> None:
        self._data, self._size, self.place = data + bytes(8), 8 * len(data), 0
        self._words = np.ndarray(len(data) + 1, "<u8", self._data, strides=(1,))

    def value(self, width: int) -> int:
        at = self._advance(width)
        return int.from_bytes(self._data[at >> 3 : (at >> 3) + 9], "little") >> (at & 7) & (
            (1 << width) - 1
        )

    def number(self, most: int) -> int:
        at = self.place
        ahead = int.from_bytes(self._data[at >> 3 : (at >> 3) + _NUMBER_BYTES], "little") >> at % 8
        extra = (ahead & -ahead).bit_length() - 1
        _require(0 <= extra <= most.bit_length())
        self._advance(2 * extra + 1)
        number = (1 << extra) + (ahead >> extra + 1) % (1 << extra) - 1
        _require(number <= most)
        return number

    def values(self, widths: Ints) -> Words:
        offsets = widths.cumsum() - widths + self._advance(int(widths.sum()))
        return low_bits(self._words[offsets >> 3] >> (offsets & 7).astype(np.uint64), widths)

    def flags(self, count: int) -> Flags:
        if count <= MAX_PLAIN_FLAGS or not self.value(1):
            return self._peek(self._advance(count), count)
        rare, marked = bool(self.value(1)), self.number(count // 2)
        gaps = self._rice(marked, _gap_shift(count, marked), count)
        places = (gaps + 1).cumsum() - 1
        _require(not marked or places[-1] < count)
        flags = np.full(count, not rare)
        flags[places] = rare
        return flags

    def numbers(self, count: int) -> Ints:
        """Each is below 2^`MAX_NUMBER_BITS`."""
        if not count:
            return np.zeros(0, np.int64)
        by_length, shift = self.value(1), self.number(MAX_NUMBER_BITS)
        if not by_length:
            return self._rice(count, shift, (1 << MAX_NUMBER_BITS) - 1)
        shortest = self.number(MAX_NUMBER_BITS)
        lengths = shortest + self._rice(count, shift, MAX_NUMBER_BITS - shortest)
        numbers: Ints = (1 << lengths >> 1) + self.values(np.maximum(lengths - 1, 0)).view(np.int64)
        return numbers

    def integers(self, count: int) -> Ints:
        integers, nonzero = np.zeros(count, np.int64), self.flags(count)
        numbers = self.numbers(int(np.count_nonzero(nonzero)))
        integers[nonzero] = (numbers // 2 + 1) * (numbers % 2 * 2 - 1)
        return integers

    def finish(self) -> None:
        """Only zeros may be left, to fill the last byte."""
        left = self._size - self.place
        _require(left < 8 and not self.value(left))

    def _rice(self, count: int, shift: int, most: int) -> Ints:
        if not count:
            return np.zeros(0, np.int64)
        # No writer gains by a shift that leaves more than a few zeros a number.
        longest = RICE_BITS_PER_ITEM * count + RICE_SPARE_BITS
        ahead = self._peek(self.place, min(self._size - self.place, longest))
        ones = np.flatnonzero(ahead)[:count]
        _require(len(ones) == count)
        self._advance(int(ones[-1]) + 1)
        quotients = _gaps(ones)
        _require(int(quotients.max()) <= most >> shift)
        numbers: Ints = quotients << shift | self.values(np.full(count, shift)).view(np.int64)
        _require(int(numbers.max()) <= most)
        return numbers

    def _peek(self, at: int, count: int) -> Flags:
        covering = np.frombuffer(self._data[at >> 3 : (at + count + 7) >> 3], np.uint8)
        return np.unpackbits(covering, bitorder="little")[at & 7 :][:count].view(np.bool_)

    def _advance(self, bits: int) -> int:
        _require(self.place + bits <= self._size)
        self.place += bits
        return self.place - bits


def _gaps(places: Ints) -> Ints:
    """How many places are passed over before each."""
    gaps = places.copy()
    gaps[1:] -= places[:-1] + 1
    return gaps


def _gap_shift(count: int, marked: int) -> int:
    """The Rice shift that suits the gaps between so many marks."""
    return max(0, (count * 7 // (8 * marked + 8)).bit_length() - 1)


def _rice_size(numbers: Ints, shift: int) -> int:
    return int((numbers >> shift).sum()) + len(numbers) * (shift + 1)


def _best_rice(numbers: Ints) -> tuple[int, int]:
    """The size with its header, and the shift."""
    top = max(1, int(numbers.mean()).bit_length())
    shifts = range(max(0, top - 2), top + 1)
    return min((_rice_size(numbers, s) + 2 * (s + 1).bit_length(), s) for s in shifts)


def _require(condition: bool | np.bool_) -> None:
    if not condition:
        raise ProtocolError("The peer sent a round whose columns are malformed.")

"""What both sides of a stream of regions share: how fields are written, and what is sampled."""

from typing import NamedTuple

import gcsync.numpy64 as np
from gcsync.codes.bins import NUMBER_TYPES, Bins, Patterns
from gcsync.codes.byte_edits import Bytes
from gcsync.codes.gf256 import Flags, Ints
from gcsync.engine.format.columns import ColumnReader, ColumnWriter
from gcsync.engine.steps.step import require
from gcsync.engine.strings.text import hash_ranges
from gcsync.protocol.arrays import LOCATED_NUMBERS, PROBE_NUMBERS, PROBES, SPOT_NUMBERS
from gcsync.protocol.varints import MAX_BYTES

WRONG_UNIT = 1 << 16
BITS_UNIT = 1 << 8


class FieldWriter:
    def __init__(self) -> None:
        self._parts: list[bytes | memoryview] = []

    def numbers(self, *numbers: int) -> None:
        digits = bytearray()
        for number in numbers:
            rest = number
            while rest > 127:
                digits.append(rest & 127 | 128)
                rest >>= 7
            digits.append(rest)
        self._parts.append(bytes(digits))

    def raw(self, data: bytes | memoryview) -> None:
        self._parts.append(data)

    def counted(self, data: bytes | memoryview) -> None:
        self.numbers(len(data))
        self.raw(data)

    def flags(self, flags: Flags) -> None:
        """Most lists are all of one value, and then take a byte."""
        count = int(np.count_nonzero(flags))
        self.numbers(0 if not count else 1 if count == len(flags) else 2)
        if 0 < count < len(flags):
            self.raw(np.packbits(flags, bitorder="little").tobytes())

    @property
    def size(self) -> int:
        return sum(map(len, self._parts))

    def take(self) -> bytes:
        parts, self._parts = self._parts, []
        return b"".join(parts)


class FieldReader:
    """Whatever the data, it returns values or raises `ProtocolError`."""

    def __init__(self, data: bytes) -> None:
        self._data, self._place = memoryview(data), 0

    @property
    def left(self) -> int:
        return len(self._data) - self._place

    def number(self, most: int, least: int = 0) -> int:
        number = 0
        for count, digit in enumerate(self._data[self._place : self._place + MAX_BYTES]):
            number |= (digit & 127) << 7 * count
            if digit < 128:
                self._place += count + 1
                break
        else:
            require(False, "a malformed number about a region")
        require(least <= number <= most, "a number about a region that is out of range")
        return number

    def raw(self, size: int) -> memoryview:
        require(size <= self.left, "too little data about a region")
        self._place += size
        return self._data[self._place - size : self._place]

    def counted(self, most: int) -> memoryview:
        return self.raw(self.number(most))

    def flags(self, count: int) -> Flags:
        if (kind := self.number(2)) < 2:
            return np.full(count, bool(kind))
        packed = np.frombuffer(self.raw(-(-count // 8)), np.uint8)
        return np.unpackbits(packed, count=count, bitorder="little").view(np.bool_)


def write_suspects(out: FieldWriter, suspects: Flags | None) -> None:
    column = ColumnWriter()
    if suspects is not None:
        column.flags(suspects)
    out.counted(column.pack())


def read_suspects(data: FieldReader, count: int) -> Flags | None:
    if not (packed := data.counted(count)):
        return None
    suspects = (column := ColumnReader(bytes(packed))).flags(count)
    column.finish()
    return suspects


class CostEstimate(NamedTuple):
    """The receiver's reply to a sample of numbers that are not all equal to its own."""

    bins: Bins
    low_bits: int
    wrong: float
    """The share of guesses that are expected to be wrong, with those bins and low bits."""
    bits: float
    """The expected cost of a number."""
    equal_probes: int
    lost: bool
    """Whether a part of the region seems to lie at another shift."""

    def write(self, out: FieldWriter) -> None:
        write_bins(out, self.bins)
        wrong, bits = round(self.wrong * WRONG_UNIT), round(min(self.bits, 255) * BITS_UNIT)
        out.numbers(self.low_bits, wrong, bits, self.equal_probes, self.lost)

    @classmethod
    def read(cls, data: FieldReader, width: int) -> "CostEstimate":
        bins, low_bits = read_bins(data, width), data.number(8)
        wrong, bits = data.number(WRONG_UNIT) / WRONG_UNIT, data.number(255 * BITS_UNIT) / BITS_UNIT
        return cls(bins, low_bits, wrong, bits, data.number(PROBES), bool(data.number(1)))


def write_bins(out: FieldWriter, bins: Bins) -> None:
    out.numbers(NUMBER_TYPES.index(bins.type), bins.floor, bins.coarse, bins.zeros)


def read_bins(data: FieldReader, width: int) -> Bins:
    type = NUMBER_TYPES[data.number(len(NUMBER_TYPES) - 1)]
    bins = Bins(type, data.number(2047), data.number(63), data.number(63))
    require(type.width == width and bins.is_valid, "bins that do not suit the region's numbers")
    return bins


def probe_starts(count: int) -> Ints:
    """The probes among `count` numbers, of which the first and the last touch the ends."""
    return np.arange(PROBES) * max(count - PROBE_NUMBERS, 0) // (PROBES - 1)


def sampled(count: int, each: int) -> Ints:
    """The places of the sampled numbers: a row for each probe, spread over that probe."""
    within = np.arange(each) * min(count, PROBE_NUMBERS) // each
    places: Ints = probe_starts(count)[:, None] + within
    return places


def probe_hashes(values: Patterns, seed: int) -> Bytes:
    width = values.itemsize
    lengths = np.full(PROBES, min(len(values), PROBE_NUMBERS) * width)
    data = values.view(np.uint8).data
    return hash_ranges(data, probe_starts(len(values)) * width, lengths, seed).astype(np.uint8)


def located_starts(count: int) -> Ints:
    """Where the prints of LOCATE are taken: at the start of each cell, and at the very end."""
    starts = np.append(np.arange(0, count, LOCATED_NUMBERS), count)
    places: Ints = np.minimum(starts, count - SPOT_NUMBERS)
    return places

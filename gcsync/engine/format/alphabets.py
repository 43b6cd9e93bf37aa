"""The two kinds of symbol, bytes and bits: how an anchor is taken, and which codes apply."""

from typing import Protocol

import gcsync.numpy64 as np
from gcsync.engine.arrays import Ints, Symbols, Words, low_bits, rows_at
from gcsync.engine.format import anchor_hash, codebook
from gcsync.protocol.engine import (
    MAX_WIDTH,
    MIN_BIT_SPAN,
    SIEVE_MULTIPLIERS,
    SIEVE_SAMPLES,
    SORTED_BIT_DRIFTS,
    SORTED_BYTE_DRIFTS,
)


class Alphabet(Protocol):
    bits: int
    sorted_drifts: int
    """Drifts up to this are told apart when the agenda is sorted."""
    codes: codebook.Codebook

    def allows(self, spans: Ints) -> bool:
        """Whether anchors can be this long."""

    def widths(self, spans: Ints, wanted: Ints) -> Ints:
        """The bits that are sent of each anchor."""

    def sieve(self, data: Symbols, span: int) -> Symbols:
        """The low byte of the anchor at each place, quickly. The last `span` may be left out."""

    def anchors(self, rows: Symbols, seed: int) -> Words:
        """The anchor of each row."""

    def anchors_in(self, data: Symbols, places: Ints, span: int, seed: int) -> Words:
        """The anchors at places of `data`, in time linear in `data` however many there are."""

    def pack(self, symbols: memoryview) -> bytes | memoryview: ...

    def unpack(self, data: bytes, count: int) -> bytes: ...


class _Bytes:
    """Raw text occurs everywhere, so an anchor is a hash."""

    bits = 8
    sorted_drifts = SORTED_BYTE_DRIFTS
    codes: codebook.Codebook = codebook.ByteCodes()

    def allows(self, spans: Ints) -> bool:
        return bool(((spans > 0) & (spans % SIEVE_SAMPLES == 0)).all())

    def widths(self, spans: Ints, wanted: Ints) -> Ints:
        return np.minimum(wanted, MAX_WIDTH)

    def sieve(self, data: Symbols, span: int) -> Symbols:
        """A weighted sum of 16 bytes spread over the span, by doubling."""
        for level, multiplier in enumerate(SIEVE_MULTIPLIERS):
            stride = span // SIEVE_SAMPLES << level
            doubled = data[:-stride] * np.uint8(multiplier)
            doubled += data[stride:]
            data = doubled
        return data

    def anchors(self, rows: Symbols, seed: int) -> Words:
        samples = rows[:, :: rows.shape[1] // SIEVE_SAMPLES].T
        for multiplier in SIEVE_MULTIPLIERS:
            samples = samples[::2] * np.uint8(multiplier) + samples[1::2]
        anchors: Words = anchor_hash.of_rows(rows, seed) << np.uint64(8) | samples[0]
        return anchors

    def anchors_in(self, data: Symbols, places: Ints, span: int, seed: int) -> Words:
        if not anchor_hash.crowded(data, places, span):
            return self.anchors(rows_at(data, places, span), seed)
        return (
            anchor_hash.at(data, places, span, seed) << np.uint64(8)
            | self.sieve(data, span)[places]
        )

    def pack(self, symbols: memoryview) -> bytes | memoryview:
        return symbols

    def unpack(self, data: bytes, count: int) -> bytes:
        return data


class _Bits:
    """A byte holds each bit. An anchor is the bits themselves, as in the paper."""

    bits = 1
    sorted_drifts = SORTED_BIT_DRIFTS
    codes: codebook.Codebook = codebook.BitCodes()

    def allows(self, spans: Ints) -> bool:
        return bool(((spans >= MIN_BIT_SPAN) & (spans <= MAX_WIDTH)).all())

    def widths(self, spans: Ints, wanted: Ints) -> Ints:
        return np.minimum(wanted, spans)

    def sieve(self, data: Symbols, span: int) -> Symbols:
        for stride in 1, 2, 4:
            data = data[:-stride] + data[stride:] * np.uint8(1 << stride)
        return data

    def anchors(self, rows: Symbols, seed: int) -> Words:
        anchors: Words = rows @ (np.uint64(1) << np.arange(rows.shape[1], dtype=np.uint64))
        return anchors

    def anchors_in(self, data: Symbols, places: Ints, span: int, seed: int) -> Words:
        if not anchor_hash.crowded(data, places, span):
            return self.anchors(rows_at(data, places, span), seed)
        words = data.astype(np.uint64)
        for stride in 1, 2, 4, 8, 16, 32:
            words[:-stride] |= words[stride:] << np.uint64(stride)
        return low_bits(words[places], span)

    def pack(self, symbols: memoryview) -> bytes | memoryview:
        return np.packbits(np.frombuffer(symbols, np.uint8)).tobytes()

    def unpack(self, data: bytes, count: int) -> bytes:
        return np.unpackbits(np.frombuffer(data, np.uint8), count=count).tobytes()


BYTES = _Bytes()
BITS = _Bits()
ALPHABETS: dict[str, Alphabet] = {"byte": BYTES, "bit": BITS}

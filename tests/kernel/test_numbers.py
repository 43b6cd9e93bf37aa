"""Bins, cosets and prints: the kernel gives what numpy gives, and every bit pattern comes back."""

import numpy as np
import pytest

from gcsync.codes import DecodingFailure, prints
from gcsync.codes.bins import NUMBER_TYPES, Bins
from gcsync.codes.cosets import CosetDecoder, CosetEncoder
from tests.support.kernel import same_at_every_level


def hard_patterns(rng, type):
    """All patterns of up to 16 bits. Of wider ones: each exponent, with the edges of mantissas."""
    dtype = np.dtype(f"<u{type.width}")
    if type.width <= 2:
        return np.arange(256**type.width).astype(dtype)
    tops = np.arange(4096, dtype=dtype) << 8 * type.width - 12
    small = np.array([1 << bit for bit in range(8 * type.width)], dtype)
    noise = np.frombuffer(rng.bytes(4096 * type.width), dtype)
    return np.concatenate([tops, tops - 1, tops + 1, small, small - 1, ~small, noise])


@pytest.mark.parametrize("type", NUMBER_TYPES, ids=lambda type: type.name)
def test_every_pattern_is_cut_and_joined_exactly(type):
    def there_and_back(bins, values):
        ranks, fine = bins.cut(values)
        assert np.array_equal(bins.join(ranks, fine.data), values), bins
        return ranks, fine, bins.place(values)

    rng = np.random.default_rng(type.width)
    values, top, precision = hard_patterns(rng, type), type.top_exponent, type.precision
    choices = [
        (1, 0, 0),
        (top, precision, 0),
        (top, 0, 0),
        (1, precision, 0),
        (1, 1, precision - 1),
    ]
    for _ in range(8):
        zeros = int(rng.integers(precision)) * int(rng.integers(2))
        choices.append(
            (int(rng.integers(top)) + 1, int(rng.integers(precision - zeros + 1)), zeros)
        )
    for floor, coarse, zeros in choices:
        same_at_every_level(
            there_and_back, Bins(type, floor, coarse, zeros), values >> zeros << zeros
        )


@pytest.mark.parametrize("type", NUMBER_TYPES, ids=lambda type: type.name)
def test_any_ranks_and_fine_bits_are_joined_alike_or_refused(type):
    def join(bins, ranks, sizes):
        for size in sizes:
            try:
                return bins.join(ranks, noise[:size])
            except DecodingFailure:
                pass
        return None

    rng = np.random.default_rng(3)
    noise = rng.bytes(64)
    for _ in range(20):
        bins = Bins(type, int(rng.integers(type.top_exponent)) + 1, int(rng.integers(7)))
        ranks = np.frombuffer(rng.bytes(3 * type.width), f"<u{type.width}").copy()
        assert same_at_every_level(join, bins, ranks, range(30)) is not None


@pytest.mark.parametrize("size", [1, 254, 256, 9000, 20_000])
def test_blocks_decode_alike(size):
    def exchange(true, guesses):
        encoder, decoder, steps = CosetEncoder(true), CosetDecoder(guesses, true & 1), []
        for step in (1, 3), (0, 4), (1, 0), (0, 17), (6, 0):
            if len(encoder.pending):
                encoder.settle(decoded := decoder.take(*step, data := encoder.more(*step)))
                steps.append((data, decoded))
        return steps, decoder.symbols

    rng = np.random.default_rng(size)
    true = rng.integers(256, size=size).astype(np.uint8)
    guesses = true + np.rint(rng.standard_t(3, size) / 3).astype(np.int8).view(np.uint8)
    assert np.array_equal(same_at_every_level(exchange, true, guesses)[1], true)


@pytest.mark.parametrize("width", [1, 2, 4, 8])
def test_the_prints_at_every_byte(width):
    data = np.random.default_rng(width).bytes(1500)
    for size in 0, 64 * width - 1, 64 * width, 1500:
        halves = same_at_every_level(prints.halves, memoryview(data)[:size], width)
    row = np.frombuffer(data[333:][: 128 * width], np.uint8)
    wanted = int(prints.of_rows(row[None], width)[0])
    assert halves[333] == wanted & 0xFFFFFFFF
    found = same_at_every_level(prints.HalfPrints(halves[333:334]).find, memoryview(data), width, 9)
    assert [list(column) for column in found] == [[333], [0]]
    assert prints.nearest(memoryview(data), width, wanted ^ 0x101, 0) == (333, 2)

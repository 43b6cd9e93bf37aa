"""Columns read back what was written, and refuse all else with the one error."""

import contextlib
import random

import numpy as np
import pytest

from gcsync.engine.format.columns import ColumnReader, ColumnWriter
from gcsync.errors import ProtocolError
from tests.support.mutations import mutated


def some_columns(rng):
    count = rng.choice([0, 1, 6, 7, 300])
    numbers = rng.integers(1 << 50, size=count) >> rng.integers(rng.integers(50), 51, size=count)
    numbers[rng.random(count) < rng.choice([0, 0.02])] = (1 << 50) - 1
    flags = rng.random(count) < rng.choice([0, 0.03, 0.5, 0.97, 1])
    integers = numbers * flags * rng.choice([-1, 1], count)
    widths = rng.integers(57, size=count)
    return flags, numbers, integers, widths, rng.integers(1 << widths), int(rng.integers(1000))


def written(flags, numbers, integers, widths, values, number):
    out = ColumnWriter()
    out.flags(flags)
    out.number(number)
    out.numbers(numbers)
    out.values(values, widths)
    out.integers(integers)
    return out.pack()


def read(packed, widths):
    data, count = ColumnReader(packed), len(widths)
    flags, number, numbers = data.flags(count), data.number(999), data.numbers(count)
    values, integers = data.values(widths), data.integers(count)
    data.finish()
    return flags, numbers, integers, widths, values, number


def test_columns_come_back():
    rng = np.random.default_rng(0)
    for _ in range(300):
        columns = some_columns(rng)
        assert all(map(np.array_equal, read(written(*columns), columns[3]), columns))


def test_damaged_columns_parse_or_are_refused():
    rng, damage, parsed = np.random.default_rng(1), random.Random(1), 0
    for _ in range(600):
        columns = some_columns(rng)
        with contextlib.suppress(ProtocolError):
            found = read(mutated(written(*columns), damage), columns[3])
            assert {len(column) for column in found[:5]} == {len(columns[0])}
            assert (found[1] >= 0).all()
            parsed += 1
    assert 0 < parsed < 600


@pytest.mark.parametrize("packed", [b"", b"\x03", b"\x01\x00"])
def test_missing_and_surplus_bits_are_refused(packed):
    data = ColumnReader(packed)
    with pytest.raises(ProtocolError, match="malformed"):
        data.value(1)
        data.finish()


def test_rare_flags_cost_far_less_than_a_bit_each():
    out = ColumnWriter()
    out.flags(np.arange(10_000) % 500 == 0)
    assert out.size < 300

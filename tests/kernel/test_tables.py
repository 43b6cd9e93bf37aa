"""The table's columns and the receiver's guesses: the kernel gives what numpy gives."""

import numpy as np
import pytest

from gcsync.engine.arrays import count_below, nonzero_bytes, sort_order
from gcsync.engine.format.segments import Rows, Table
from gcsync.engine.guess.addresses import Addresses
from gcsync.engine.guess.fields import CONTEXTS, ROW, Surroundings
from tests.support.kernel import same_at_every_level


def test_hints_spread_alike():
    def spread(columns):
        table = Table(Rows(*columns.copy()), 1000, np.zeros(columns.shape[1], np.bool_))
        return vars(table.replaced([], []).rows)

    rng = np.random.default_rng(1)
    for count in [0, 1, 2, 3, 30] * 20:
        left, right = rng.integers(-5, 5, (2, count))
        pins = rng.integers(4, size=count) * (rng.random(count) < rng.random())
        ones = np.ones(count, np.int64)
        same_at_every_level(spread, np.stack([np.arange(count), ones, left, right, pins, ones]))


def test_count_below():
    rng = np.random.default_rng(2)
    for size in range(40):
        ordered, keys = np.sort(rng.integers(-9, 9, size)), rng.integers(-11, 11, 39 - size)
        same_at_every_level(count_below, ordered << 59, keys << 59)


@pytest.mark.parametrize("bits", [1, 20, 47, 48, 49, 62])
def test_sort_order_is_a_stable_sort_however_wide_the_keys(bits):
    rng = np.random.default_rng(bits)
    keys = rng.random(3000) < 0.5, rng.integers(-2, 2, 3000), rng.integers(1 << bits, size=3000)
    assert np.array_equal(sort_order(*keys), np.lexsort(keys[::-1]))


def test_nonzero_bytes():
    rng = np.random.default_rng(3)
    for width in 1, 7, 8, 9, 255:
        rows = rng.integers(256, size=(20, width), dtype=np.uint8)
        same_at_every_level(nonzero_bytes, rows * (rng.random(rows.shape) < rng.random((20, 1))))


@pytest.mark.parametrize("share", [0.02, 1.0])
@pytest.mark.parametrize("tables", [False, True])
def test_addresses(share, tables):
    rng = np.random.default_rng(4)
    data = rng.choice(np.array([0, 0, 1, 3, 4, 0xE8, 251, 252, 255], np.uint8), 30 * ROW)
    places = np.append(-16, rng.integers(1 << 40, size=29))
    old, wanted = Surroundings(data, places, rng.integers(-9, 9, 30)), rng.random(CONTEXTS) < share
    wanted[2048:] &= tables
    wanted[8 * 0xE8] = True
    assert len(same_at_every_level(lambda: vars(Addresses().find(old, wanted)))["at"]) > 100

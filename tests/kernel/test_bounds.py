"""A length or an index cannot change between the kernel's check and its use."""

import numpy as np
import pytest

from gcsync import kernel
from gcsync.kernel import anchors, edit_codes, numbers, ranges, reed_solomon

pytestmark = pytest.mark.skipif(kernel.levels() == ["numpy"], reason="the kernel was not built")

DATA, RISING, LENGTHS = np.zeros(64, np.uint8), np.arange(2), np.full(2, 16)
FIELD = np.zeros(256, np.int32), np.zeros(3 * 255, np.uint16)


def ints(count=2):
    return np.zeros(count, np.int64)


def rows(memory=None):
    """Two rows of eight bytes."""
    return (ints() if memory is None else memory).view(np.uint8).reshape(2, 8)


def mend(matrix, columns, mended):
    numbers.mend(matrix, columns, rows(), ints(5), ints(256), mended.view(np.uint8)[:2])


# Each call gets an array that the kernel checks, and the memory for an output.
CALLS = {
    "hashes": lambda at, out: anchors.hashes(DATA, at, 16, 3, out),
    "matches": lambda at, out: anchors.search(
        DATA, at, LENGTHS, ints(), ints(), 16, 3, out, ints()
    ),
    "offsets": lambda at, out: anchors.search(
        DATA, at, LENGTHS, ints(), ints(), 16, 3, ints(), out
    ),
    "edit_effects": lambda at, out: edit_codes.edit_effects(DATA, 1, 0, 0, *FIELD, at, out),
    "syndromes": lambda at, out: numbers.syndromes(rows(), at, 0, rows(out)),
    "matrix": lambda at, out: mend(rows(out), at, ints()),
    "mended": lambda at, out: mend(rows(), at, out),
    "short_hashes": lambda at, out: ranges.short_hashes(DATA, at, LENGTHS, 0, out),
    "copy": lambda at, out: ranges.copy(DATA, at, LENGTHS, out.view(np.uint8), ints()),
    "run_lengths": lambda at, out: ranges.run_lengths(DATA, RISING, at, out),
    "blocks": lambda at, out: reed_solomon.scattered(rows(), at, ints(), out, rows()),
    "patterns": lambda at, out: reed_solomon.scattered(rows(), at, ints(), ints(), rows(out)),
}


@pytest.mark.parametrize("name", CALLS)
def test_an_output_may_adjoin_a_checked_array_but_not_overlap_it(name):
    memory = np.array([0, 1, 0, 0], np.int64)
    CALLS[name](memory[:2], memory[2:])
    with pytest.raises(ValueError, match="APART"):
        CALLS[name](memory[:2], memory[1:3])


def test_bins_of_integers_have_no_floor():
    values = np.zeros(8, np.uint8)
    assert numbers.join((1, 0, 1, 2, 0), DATA[:8], DATA, values) == 16
    with pytest.raises(ValueError, match="prepare_bins"):
        numbers.join((1, 0, 2**31 - 1, 2, 0), DATA[:8], DATA, values)


def test_an_input_may_have_gaps():
    """The index of landmarks passes such a slice, wherever a text has too many of them."""
    data, places = np.arange(64, dtype=np.uint8), np.arange(12)[::3]
    found, expected = ints(4), ints(4)
    anchors.hashes(data, places, 16, 3, found)
    anchors.hashes(data, places.copy(), 16, 3, expected)
    assert found.tolist() == expected.tolist() and len(set(found.tolist())) == 4

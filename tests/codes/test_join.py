"""The meet in the middle, held to brute force."""

from functools import reduce
from itertools import product
from operator import xor

import numpy as np
import pytest

from gcsync.codes.join import EditStep, join


def solutions(steps, gaps, target):
    return sorted(tuple(row) for rows in join(steps, gaps, target) for row in rows.tolist())


@pytest.mark.parametrize("gaps", [[], [0], [2], [1, 0], [0, 2, 1], [1, 1, 0, 1]])
def test_every_ordered_choice_that_cancels_comes_once(gaps):
    rng = np.random.default_rng(len(gaps))
    steps = [
        EditStep(
            np.sort(rng.choice(14, 8, replace=False)), rng.integers(3, size=8, dtype=np.uint64)
        )
        for _ in range(len(gaps) + 1)
    ]
    expected = []
    for choice in product(
        *(zip(s.positions.tolist(), s.words.tolist(), strict=True) for s in steps)
    ):
        positions, words = zip(*choice, strict=True)
        if reduce(xor, words) == 1 and (np.diff(positions) >= gaps).all():
            expected.append(positions)
    assert solutions(steps, gaps, 1) == expected != []


def test_a_group_of_equal_words_longer_than_a_batch():
    size = 100_000
    words = np.zeros(size, np.uint64)
    steps = [EditStep(np.arange(size), words), EditStep(np.arange(size) - size + 3, words)]
    assert solutions(steps, [1], 0) == [(0, 1), (0, 2), (1, 2)]


def test_words_that_share_only_their_hash_are_no_solution():
    size, rng = 1 << 22, np.random.default_rng(0)  # about eight pairs share a 40-bit hash
    first, second = rng.integers(1 << 64, size=(2, size), dtype=np.uint64)
    steps = [EditStep(np.arange(size), words) for words in (first, second)]
    assert solutions(steps, [1], int(first[5] ^ second[9])) == [(5, 9)]

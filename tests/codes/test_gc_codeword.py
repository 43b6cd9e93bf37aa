"""Decoding whole codewords, in which the parities are damaged too."""

from collections import defaultdict
from itertools import combinations_with_replacement

import numpy as np
import pytest

from gcsync.codes import DecodingFailure, GCCode
from gcsync.codes.bits import within_distance
from gcsync.codes.repetition import unrepeat
from gcsync.experiments.failure_rate import Edits, damage
from tests.support.bit_strings import all_strings, any_edit, ball, bits, one_kind_ball, text, texts


@pytest.mark.parametrize(
    ("k", "delta", "mixed"),
    [(1, 2, False), (2, 2, False), (6, 1, False), (5, 1, True), (1, 2, True)],
)
def test_every_codeword_with_every_edit(k, delta, mixed):
    code = GCCode(k, delta, ell=2)
    expected = defaultdict(list)
    for u in all_strings(k):
        x = text(code.encode(bits(u)))
        for y in ball(x, delta, any_edit) if mixed else one_kind_ball(x, delta):
            expected[y].append(u)
    for y, messages in expected.items():
        assert texts(code.list_decode(bits(y), mixed=mixed)) == messages


@pytest.mark.parametrize("edits", list(Edits))
@pytest.mark.parametrize(("k", "delta"), [(1, 4), (3, 3), (17, 2), (100, 3), (64, 4)])
def test_an_answer_is_never_wrong(k, delta, edits):
    code = GCCode(k, delta)
    rng = np.random.default_rng(k)
    for run in range(20):
        u = rng.integers(2, size=k)
        y = damage(code.encode(u), delta - run % 2, edits, rng)
        assert text(u) in texts(code.list_decode(y, mixed=edits is Edits.MIXED))


def test_edits_at_the_boundary_and_the_ends():
    code = GCCode(50, 3, c=6)
    u = np.random.default_rng(0).integers(2, size=code.k)
    x = code.encode(u)
    for places in combinations_with_replacement([0, 48, 49, 50, 51, code.n - 1], 3):
        surplus = [np.insert(x, places, bit) for bit in (0, 1)]
        for y in (np.delete(x, places), *surplus):
            assert np.array_equal(code.decode(y), u)


def test_more_deletions_than_message_bits():
    code = GCCode(2, 20)
    assert text(code.decode(code.encode([1, 0])[20:])) == "10"


def test_a_message_must_fit_the_whole_codeword():
    code = GCCode(16, 1)
    u = bits("1101 0000 1000 0101")  # ambiguous in the paper's Example 3
    x = code.encode(u)
    with pytest.raises(DecodingFailure, match="more than one"):
        code.decode(np.delete(x, 13))
    x[-1] ^= 1
    with pytest.raises(DecodingFailure, match="no message"):
        code.decode(x)
    assert text(code.decode(x, mixed=True)) == text(u)


@pytest.mark.parametrize("length", [0, 1, 29, 35, 1000])
def test_a_length_past_capacity_fails(length):
    with pytest.raises(DecodingFailure):
        GCCode(16, 1).decode(np.zeros(length))


@pytest.mark.parametrize("edits", [0, 1, 2, 3])
def test_edit_distance(edits):
    strings = [s for length in range(6) for s in all_strings(length)]
    for a in strings[:31]:
        near = ball(a, edits, any_edit)
        for b in strings:
            assert within_distance(bits(a), bits(b), edits) == (b in near)


@pytest.mark.parametrize("edits", [0, 1, 2])
def test_the_repetition_code_lists_every_word_in_reach(edits):
    reach = [ball("".join(bit * 3 for bit in word), edits, any_edit) for word in all_strings(2)]
    for y in (s for length in range(10) for s in all_strings(length)):
        expected = [word for word in range(4) if y in reach[word]]
        assert sorted(unrepeat(bits(y), 2, 3, edits)) == expected

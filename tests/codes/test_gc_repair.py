"""Repair from a damaged message and intact parities."""

from collections import defaultdict

import numpy as np
import pytest

from gcsync.codes import DecodingFailure, GCCode
from gcsync.experiments.failure_rate import Edits, damage
from tests.support.bit_strings import all_strings, any_edit, ball, bits, one_kind_ball, text, texts


def neighbours(s, delta, mixed):
    return ball(s, delta, any_edit) if mixed else one_kind_ball(s, delta)


@pytest.mark.parametrize(
    ("k", "delta", "mixed"),
    [
        *[(1, 1, False), (2, 3, False), (6, 1, False), (5, 2, False), (3, 4, False)],
        *[(1, 2, True), (5, 1, True), (4, 2, True), (2, 3, True)],
    ],
)
def test_every_message_with_every_edit(k, delta, mixed):
    code = GCCode(k, delta, ell=2)
    expected = defaultdict(list)
    for u in all_strings(k):
        parities = tuple(code.parities(bits(u)))
        for y in neighbours(u, delta, mixed):
            expected[y, parities].append(u)
    for (y, parities), messages in expected.items():
        assert texts(code.candidates(bits(y), parities, mixed=mixed)) == messages


@pytest.mark.parametrize("mixed", [False, True])
@pytest.mark.parametrize(("k", "delta", "runs"), [(21, 1, 100), (21, 2, 40), (13, 3, 12)])
def test_the_list_is_all_neighbours_with_these_parities(k, delta, runs, mixed):
    code = GCCode(k, delta, ell=3)
    rng = np.random.default_rng(delta)
    for run in range(runs):
        u = (rng.random(k) < rng.choice([0.1, 0.5, 0.9])).astype(np.uint8)
        edits = Edits.MIXED if mixed else list(Edits)[run % 2]
        y = damage(u, delta + (run % 4 == 3), edits, rng)  # at times past capacity
        parities = code.parities(u)
        near = (s for s in neighbours(text(y), delta, mixed) if len(s) == k)
        expected = sorted(s for s in near if code.parities(bits(s)) == parities)
        assert texts(code.candidates(y, parities, mixed=mixed)) == expected


@pytest.mark.parametrize("edits", list(Edits))
@pytest.mark.parametrize(
    ("k", "delta", "ell"),
    [(200_001, 1, None), (140_000, 2, None), (777, 3, None), (300, 4, None), (40, 6, None),
     (500, 2, 7), (500, 3, 32), (500, 2, 64), (10, 2, 40), (1, 1, 1)],
)  # fmt: skip
def test_extra_parities_end_in_the_message(k, delta, ell, edits):
    code = GCCode(k, delta, ell=ell)
    rng = np.random.default_rng(k)
    u = rng.integers(2, size=k, dtype=np.uint8)
    y, mixed = damage(u, delta, edits, rng), edits is Edits.MIXED
    assert text(u) in texts(code.candidates(y, code.parities(u), mixed=mixed))
    assert np.array_equal(code.repair(y, code.parities(u, code.c + 8), mixed=mixed), u)


@pytest.mark.parametrize("edits", list(Edits))
@pytest.mark.parametrize("period", ["0", "1", "01", "001", "0011", "0" * 60 + "1" * 60])
@pytest.mark.parametrize(("k", "delta"), [(20_000, 2), (200, 4)])
def test_runs_and_periods(k, delta, period, edits):
    code = GCCode(k, delta, c=2 * delta + 1)
    u = np.resize(bits(period), k)
    scattered = damage(u, delta, edits, np.random.default_rng(0))
    # Whole periods lost or gained, or no change at all, can be explained at every position.
    everywhere = {Edits.DELETIONS: k - delta, Edits.INSERTIONS: k + delta, Edits.MIXED: k}[edits]
    for y in (scattered, np.resize(bits(period), everywhere)):
        assert np.array_equal(code.repair(y, code.parities(u), mixed=edits is Edits.MIXED), u)


@pytest.mark.parametrize(("k", "delta"), [(1 << 20, 2), (1024, 4)])
def test_the_sizes_that_took_the_paper_minutes(k, delta):
    code = GCCode(k, delta)
    rng = np.random.default_rng(0)
    u = rng.integers(2, size=k, dtype=np.uint8)
    assert np.array_equal(code.repair(damage(u, delta, Edits.DELETIONS, rng), code.parities(u)), u)


def test_every_parity_given_is_checked():
    code = GCCode(100, 2)
    u = np.random.default_rng(0).integers(2, size=100)
    parities = code.parities(u, 30)
    parities[-1] ^= 1
    with pytest.raises(DecodingFailure) as failure:
        code.repair(u[2:], parities)
    assert not failure.value.ambiguous


@pytest.mark.parametrize("length", [0, 97, 103])
def test_a_length_past_capacity_has_no_candidate(length):
    assert GCCode(100, 2).candidates(np.zeros(length), [0, 0, 0]) == []


def test_edits_of_two_kinds_need_mixed():
    code, u = GCCode(8, 2), bits("0110 1001")
    y = bits("1101 0011")
    with pytest.raises(DecodingFailure, match="deletions alone or insertions alone"):
        code.repair(y, code.parities(u))
    assert text(code.repair(y, code.parities(u), mixed=True)) == text(u)


def test_the_result_is_a_copy():
    u = bits("0110")
    code = GCCode(4, 1)
    assert not np.shares_memory(code.repair(u, code.parities(u)), u)

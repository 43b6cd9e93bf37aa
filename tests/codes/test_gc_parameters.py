"""Defaults, refusals and the work bound."""

import subprocess
import sys
import tracemalloc

import numpy as np
import pytest

import gcsync.codes
from gcsync.codes import DecodingFailure, GCCode, WorkLimitError, affordable, decoding_work
from gcsync.errors import UsageError


@pytest.mark.parametrize(("k", "ell"), [(1, 2), (4, 2), (5, 3), (1000, 10), (1024, 10), (1025, 11)])
def test_defaults(k, ell):
    code = GCCode(k, 2)
    assert (code.c, code.ell, code.n) == (3, ell, k + 9 * ell)
    assert len(code.encode(np.ones(k))) == code.n


@pytest.mark.parametrize(
    ("arguments", "reason"),
    [
        ((0, 1), "k must be at least 1"),
        ((16.0, 1), "k must be an integer"),
        ((16, 0), "delta must be from 1 to 32"),
        ((16, 10**9), "delta must be from 1 to 32"),
        ((10**400, 32), "at most 10 bits"),
        ((16, 2, 2), "c must be from 3"),
        ((16, 2, 3, 0), "ell must be from 1 to 64"),
        ((16, 2, 3, 65), "ell must be from 1 to 64"),
        ((22, 2, 3, 3), "ell = 3 is too small for k = 22"),
    ],
)
def test_impossible_parameters(arguments, reason):
    with pytest.raises(UsageError, match=reason):
        GCCode(*arguments)


@pytest.mark.parametrize(
    ("y", "parities", "reason"),
    [
        ([0, 2, 1], [0, 0], "only 0 and 1"),
        ([0, 256, 1], [0, 0], "only 0 and 1"),
        ([0, 0.5, 1], [0, 0], "only 0 and 1"),
        (np.array([0, 2, 1], np.uint8), [0, 0], "only 0 and 1"),
        ([[0, 1, 1]], [0, 0], "flat array"),
        ([[0, 1], [1]], [0, 0], "flat array"),
        ("011", [0, 0], "flat array"),
        ([0, 1, 1], [0], "number of parities must be from 2"),
        ([0, 1, 1], 3, "parities must be a list of integers"),
        ([0, 1, 1], None, "parities must be a list of integers"),
        ([0, 1, 1], [0, 1.0], "a parity must be an integer"),
        ([0, 1, 1], [0, 4], "a parity must be from 0 to 3"),
    ],
)
def test_malformed_input(y, parities, reason):
    with pytest.raises(UsageError, match=reason):
        GCCode(4, 1).repair(y, parities)


def test_a_message_of_another_length():
    with pytest.raises(UsageError, match="must have 4 bits, not 3"):
        GCCode(4, 1).encode([0, 1, 1])


@pytest.mark.parametrize("dtype", [bool, np.uint8, np.int64, float])
def test_any_numeric_array_will_do(dtype):
    code = GCCode(np.int64(4), 1)
    u = np.array([0, 1, 1, 0], dtype)
    assert code.repair(u[::-1][1:], np.array(code.parities(u))).tolist() == [0, 1, 1, 0]


@pytest.mark.parametrize(
    ("delta", "longest"), [(1, 16_777_214), (2, 8_388_607), (3, 5_790), (4, 4_094), (6, 367)]
)
def test_a_refusal_names_the_longest_message(delta, longest):
    assert GCCode(longest, delta).k == longest
    with pytest.raises(WorkLimitError, match=f"past the bound.* at most {longest:,} bits"):
        GCCode(longest + 1, delta)


def test_mixed_edits_have_a_lower_bound():
    assert decoding_work(4000, 4, mixed=True) == 19 * decoding_work(4000, 4)
    assert not affordable(4000, 4, mixed=True)
    code = GCCode(4000, 4)
    with pytest.raises(WorkLimitError):
        code.repair(np.zeros(code.k), [0] * code.c, mixed=True)
    with pytest.raises(WorkLimitError):
        code.decode(np.zeros(code.n), mixed=True)


def test_mixed_edits_that_no_length_affords():
    with pytest.raises(WorkLimitError, match="; use a smaller delta"):
        GCCode(8, 12).repair(np.zeros(8), [0] * 13, mixed=True)


def test_listing_stops_at_the_bound_but_ambiguity_is_still_reported(monkeypatch):
    code, rng = GCCode(155, 4, ell=5), np.random.default_rng(0)
    messages = (rng.integers(2, size=code.k) for _ in range(200))
    pairs = ((np.delete(u, [9, 50, 90, 140]), code.parities(u)) for u in messages)
    y, parities = next(pair for pair in pairs if len(code.candidates(*pair)) > 2)
    monkeypatch.setattr("gcsync.codes.search.MAX_GC_SEARCH", 9000)  # enough for two messages
    with pytest.raises(WorkLimitError, match="too many messages"):
        code.candidates(y, parities)
    with pytest.raises(DecodingFailure, match="more than one"):
        code.repair(y, parities)


@pytest.mark.parametrize(("k", "delta"), [(1 << 19, 1), (1 << 18, 2), (700, 4)])
def test_memory_follows_the_estimate(k, delta):
    code, zeros = GCCode(k, delta), np.zeros(k - delta, np.uint8)
    tracemalloc.start()
    code.repair(zeros, [0] * code.c)
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    assert peak < 64 * decoding_work(k, delta)


def test_every_public_name_exists():
    assert all(getattr(gcsync.codes, name).__name__ == name for name in gcsync.codes.__all__)
    assert not hasattr(gcsync.codes, "ReedSolomon")


def test_only_the_textbook_decoder_needs_galois():
    program = (
        "import sys, gcsync.codes as codes; assert 'numpy' not in sys.modules;"
        "code = codes.GCCode(4, 1); code.decode(code.encode([0, 1, 1, 0])[1:]); codes.VTCode(4);"
        "assert 'galois' not in sys.modules"
    )
    subprocess.run([sys.executable, "-c", program], check=True)

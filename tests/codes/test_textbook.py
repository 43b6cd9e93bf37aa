"""The fast decoder gives the candidates of the textbook one."""

from itertools import product

import numpy as np
import pytest

from gcsync.codes import GCCode, WorkLimitError
from gcsync.experiments.failure_rate import Edits, damage
from tests.support.bit_strings import all_strings, bits, texts


@pytest.mark.parametrize(("k", "delta", "edits"), [(5, 1, -1), (4, 1, 1), (3, 1, 0), (3, 2, -2)])
def test_every_received_string_with_every_parity(k, delta, edits, textbook):
    code = GCCode(k, delta, ell=2)
    reference = textbook(code)
    for y, parities in product(all_strings(k + edits), product(range(4), repeat=code.c)):
        expected = reference.candidates(bits(y), parities)
        assert texts(code.candidates(bits(y), parities)) == texts(expected)


@pytest.mark.parametrize("edits", [Edits.DELETIONS, Edits.INSERTIONS])
@pytest.mark.parametrize(
    ("k", "delta", "ell", "runs"),
    [(20, 1, 3, 20), (19, 2, 3, 8), (14, 3, 3, 4), (11, 4, 3, 3), (61, 2, 6, 1), (70, 2, 33, 3)],
)
def test_random_messages(k, delta, ell, runs, edits, textbook):
    code = GCCode(k, delta, ell=ell)
    reference = textbook(code)
    rng = np.random.default_rng(k)
    for _ in range(runs):
        u = rng.integers(2, size=k)
        y, parities = damage(u, delta, edits, rng), reference.parities(u)
        assert parities == code.parities(u)
        assert texts(code.candidates(y, parities)) == texts(reference.candidates(y, parities))


@pytest.mark.parametrize("edits", [Edits.DELETIONS, Edits.INSERTIONS])
@pytest.mark.parametrize(("k", "delta", "ell"), [(60, 1, 4), (28, 2, 4), (21, 3, 3)])
def test_ambiguous_messages(k, delta, ell, edits, textbook):
    code = GCCode(k, delta, ell=ell)
    rng = np.random.default_rng(k)
    candidates = []
    while len(candidates) < 2:
        u = rng.integers(2, size=k)
        y, parities = damage(u, delta, edits, rng), code.parities(u)
        candidates = code.candidates(y, parities)
    assert texts(candidates) == texts(textbook(code).candidates(y, parities))


def test_parities_of_a_long_message(textbook):
    code = GCCode(70_001, 1)
    u = np.random.default_rng(0).integers(2, size=code.k)
    assert code.parities(u, 3) == textbook(code).parities(u, 3)


def test_too_many_cases_are_refused(textbook):
    code = GCCode(1024, 4)
    with pytest.raises(WorkLimitError, match="4,967,690 cases"):
        textbook(code).candidates(np.zeros(1020), [0] * 5)

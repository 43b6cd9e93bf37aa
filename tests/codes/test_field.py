"""Our field arithmetic, held to galois."""

import galois
import numpy as np
import pytest

from gcsync.codes.field import MAX_ELL, Field


def test_the_moduli_are_the_conway_polynomials():
    for ell in range(1, MAX_ELL + 1):
        assert Field(ell).modulus == int(galois.conway_poly(2, ell))


@pytest.mark.parametrize("ell", [2, 4, 8, 9, 20, 33, 64])
def test_arithmetic(ell, galois_field):
    ours, theirs = Field(ell), galois_field(ell)
    alpha = theirs.primitive_element
    elements = np.random.default_rng(ell).integers(1, 2**ell, 20, dtype=np.uint64)
    a, b = elements[:2].tolist()
    same = theirs(elements.tolist())

    assert ours.multiply(a, b) == int(theirs(a) * theirs(b))
    assert ours.alpha_to(12_345) == int(alpha**12_345)
    assert ours.times_alpha(elements).tolist() == (same * alpha).tolist()
    assert ours.scale(elements, a).tolist() == (same * theirs(a)).tolist()
    assert ours.geometric(a, b, 11).tolist() == [int(theirs(a) * theirs(b) ** i) for i in range(11)]

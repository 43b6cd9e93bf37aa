"""The public code for numbers that have moved."""

import numpy as np
import pytest

from gcsync.codes import DecodingFailure, NumberCode
from gcsync.errors import UsageError
from tests.support.arrays import KINDS, moved, weights


@pytest.mark.parametrize("kind", KINDS)
def test_a_fitted_code_repairs_with_fewer_bytes_than_the_array(kind):
    old = weights(30_000, kind).reshape(100, 300)
    new = moved(old, 1e-3)
    code = NumberCode.fitted(kind, old[::10], new[::10])
    repaired = code.repair(old, parities := code.parities(new, errors=25))
    assert (repaired.dtype, repaired.shape) == (new.dtype, new.shape)
    assert repaired.tobytes() == new.tobytes() and len(parities) < 0.85 * new.nbytes


def test_far_moves_need_their_own_parities():
    old, code = weights(5000, "float16"), NumberCode("float16")
    new = old.copy()
    new[[7, 3000]] = np.nan, -0.0
    with pytest.raises(DecodingFailure):
        code.repair(old, code.parities(new, errors=2))
    assert code.repair(old, code.parities(new, 2, far_errors=2)).tobytes() == new.tobytes()


def test_too_many_moves_fail_and_are_never_repaired_wrongly():
    old, code = weights(5000, "int16"), NumberCode("int16")
    for seed in range(30):
        with pytest.raises(DecodingFailure):
            code.repair(old, code.parities(moved(old, 1e-4, seed, share=0.05), errors=3))


@pytest.mark.parametrize(
    ("call", "words"),
    [
        (lambda: NumberCode("float8"), "kind must be one of"),
        (lambda: NumberCode("float16", floor=32), "floor must be from 1 to 31"),
        (lambda: NumberCode("int8").parities([1, 2], 1), "must be a numpy array"),
        (lambda: NumberCode("int8").parities(np.zeros(4), 1), "little-endian int8"),
        (lambda: NumberCode("float64").parities(np.zeros(4, ">f8"), 1), "little-endian"),
        (lambda: NumberCode("float64").repair(np.zeros(4), b"\1\0"), "too short"),
        (lambda: NumberCode.fitted("float64", np.zeros(4), np.zeros(5)), "4 and 5 numbers"),
    ],
)
def test_bad_arguments_are_named(call, words):
    with pytest.raises(UsageError, match=words):
        call()

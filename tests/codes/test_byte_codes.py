import itertools
import random

import galois
import numpy as np
import pytest

from gcsync.codes import ByteGCCode, ByteVTCode, DecodingFailure
from gcsync.errors import UsageError

SMALL = b"\x00\x01\xff"


def neighbours(text, alphabet=SMALL):
    shorter = {text[:i] + text[i + 1 :] for i in range(len(text))}
    longer = {text[:i] + bytes([v]) + text[i:] for i in range(len(text) + 1) for v in alphabet}
    return shorter | longer


def messages(longest):
    for k in range(1, longest + 1):
        yield from map(bytes, itertools.product(SMALL, repeat=k))


def damaged(rng, text, edits, alphabet):
    for _ in range(edits):
        at = rng.randrange(len(text))
        inserted = bytes([rng.choice(alphabet)]) + text[at:]
        text = text[:at] + rng.choice([text[at + 1 :], inserted])
    return text


def test_vt_repairs_every_single_edit_of_every_small_message():
    for u in messages(5):
        code = ByteVTCode(len(u))
        syndrome = code.syndrome(u)
        assert syndrome < 1 << code.syndrome_bits
        assert {code.repair(y, syndrome) for y in {u, *neighbours(u)}} == {u}


@pytest.mark.parametrize("k", [256, 257, 65_536, 65_537])
@pytest.mark.parametrize("value", [0, 7, 255])
def test_vt_where_the_sum_of_ascents_gains_most(k, value):
    code, run = ByteVTCode(k), bytes([7]) * (k - 1)
    for at in 0, 1, k // 2, k - 1:
        u = run[:at] + bytes([value]) + run[at:]
        assert code.repair(run, code.syndrome(u)) == u


@pytest.mark.parametrize("alphabet", [bytes(range(256)), b"ACGT", b"\0\0\0\0\0\0\0x"])
def test_long_messages(alphabet):
    rng = random.Random(1)
    for _ in range(40):
        u = bytes(rng.choices(alphabet, k=rng.choice([100, 255, 256, 1000, 20_000])))
        vt, gc = ByteVTCode(len(u)), ByteGCCode(len(u))
        assert vt.repair(damaged(rng, u, 1, alphabet), vt.syndrome(u)) == u
        assert gc.repair(damaged(rng, u, 2, alphabet), gc.sums(u), gc.parities(u, 4)) == u


def test_gc_repairs_every_two_edits_of_every_small_message():
    for u in messages(3):
        code = ByteGCCode(len(u))
        sums, parities = code.sums(u), code.parities(u)
        once = neighbours(u)
        assert {code.repair(y, sums, parities) for y in once.union(*map(neighbours, once))} == {u}


@pytest.mark.parametrize("period", [b"\0", b"ab", b"abc"])
def test_gc_sees_one_result_in_the_many_explanations_of_periodic_text(period):
    u = period * (60_000 // len(period))
    code = ByteGCCode(len(u))
    for y in u[2:], u[:777] + u[778:50_000] + u[50_001:], u[:9] + b"x" + u[10:]:
        assert code.repair(y, code.sums(u), code.parities(u)) == u


def test_gc_parities_are_reed_solomon():
    u = random.Random(2).randbytes(200)
    field = galois.GF(2**8, compile="python-calculate")
    weights = field(2) ** np.outer([1, 2, 3, 4], np.arange(len(u)))
    assert ByteGCCode(len(u)).parities(u, 4) == (weights * field(list(u))).sum(axis=1).tolist()


def test_one_more_parity_ends_an_ambiguity():
    rng, code, ambiguous = random.Random(3), ByteGCCode(255), 0
    for _ in range(1500):
        u = rng.randbytes(255)
        y = u[:60] + u[61:200] + u[201:]
        try:
            assert code.repair(y, code.sums(u), code.parities(u)) == u
        except DecodingFailure as failure:
            ambiguous += 1
            assert failure.ambiguous
            assert code.repair(y, code.sums(u), code.parities(u, 4)) == u
    assert 0 < ambiguous < 20


def test_too_many_edits_raise():
    u = random.Random(4).randbytes(5000)
    gc, vt = ByteGCCode(len(u)), ByteVTCode(len(u))
    for y in u[3:], b"xy" + u[2:], b"":
        with pytest.raises(DecodingFailure, match="no message fits"):
            gc.repair(y, gc.sums(u), gc.parities(u))
        with pytest.raises(DecodingFailure):
            vt.repair(y, vt.syndrome(u))


def test_bad_arguments_are_named():
    with pytest.raises(UsageError, match="k"):
        ByteGCCode(1 << 16)
    with pytest.raises(UsageError, match="has 2 bytes, but the code is for 3"):
        ByteVTCode(3).syndrome(b"ab")
    with pytest.raises(UsageError, match="must be bytes"):
        ByteGCCode(3).sums("abc")

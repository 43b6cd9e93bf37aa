import numpy as np
import pytest

from gcsync.codes import DecodingFailure, VTCode
from tests.support.bit_strings import all_strings, bits, one_kind_ball, text


@pytest.mark.parametrize("k", range(1, 9))
def test_every_string_is_repaired_to_its_one_message_or_refused(k):
    code = VTCode(k)
    sources = {}
    for u in all_strings(k):
        syndrome = code.syndrome(bits(u))
        for y in one_kind_ball(u, 1):
            assert sources.setdefault((y, syndrome), u) == u
    for y in all_strings(k - 1) + all_strings(k) + all_strings(k + 1):
        for syndrome in range(k + 1):
            if (y, syndrome) in sources:
                assert text(code.repair(bits(y), syndrome)) == sources[y, syndrome]
            else:
                with pytest.raises(DecodingFailure):
                    code.repair(bits(y), syndrome)


def test_the_syndrome_is_the_moment():
    assert VTCode(7).syndrome(bits("1010011")) == (1 + 3 + 6 + 7) % 8
    assert [VTCode(k).syndrome_bits for k in (1, 7, 8)] == [1, 3, 4]


@pytest.mark.parametrize("density", [0, 0.001, 0.5, 1])
def test_long_messages(density):
    rng = np.random.default_rng(1)
    code = VTCode(200_000)
    u = (rng.random(code.k) < density).astype(np.uint8)
    syndrome = code.syndrome(u)
    assert syndrome == (np.flatnonzero(u) + 1).sum() % (code.k + 1)
    for at in (0, 65_535, 65_536, 150_000, code.k - 1):
        for y in (np.delete(u, at), np.insert(u, at, 0), np.insert(u, at + 1, 1)):
            assert np.array_equal(code.repair(y, syndrome), u)


def test_bad_arguments_are_named():
    with pytest.raises(ValueError, match="k must be at least 1"):
        VTCode(0)
    with pytest.raises(ValueError, match="syndrome must be from 0 to 4"):
        VTCode(4).repair([0, 1, 1], 5)
    with pytest.raises(DecodingFailure):
        VTCode(4).repair([0, 1], 0)

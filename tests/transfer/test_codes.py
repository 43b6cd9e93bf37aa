"""The codes are the default path of a real transfer."""

import pytest

from tests.support.arrays import moved, weights
from tests.support.trees import LONG_AGO, noise, write

NEW = noise(250, 547)
# Three parities leave two ways to restore these two bytes, whatever the channel's seed.
OLD = NEW[:60] + NEW[61:180] + NEW[181:]


def test_an_ambiguous_decoding_gets_one_more_parity(sync):
    write(sync.source, {"file": NEW})
    write(sync.target, {"file": OLD}, LONG_AGO - 1)
    result = sync.exactly("file")
    assert (result.repairs.gc, result.repairs.extra_parities, result.literal_bytes) == (1, 1, 0)


@pytest.mark.parametrize(("delta", "vt"), [(0, 0), (1, 1), (2, 1)])
def test_one_edit_gets_a_vt_repair_unless_codes_are_off(sync, delta, vt):
    write(sync.source, {"file": NEW})
    write(sync.target, {"file": NEW[:60] + NEW[61:]}, LONG_AGO - 1)
    repairs = sync.exactly("file", delta=delta).repairs
    assert (repairs.vt, repairs.gc) == (vt, 0)


@pytest.mark.parametrize("delta", [0, 2])
def test_the_numbers_of_an_array_are_guessed_unless_codes_are_off(sync, delta):
    old = weights(300_000, "bfloat16")
    write(sync.source, {"file": b"header" + bytes(moved(old, 1e-5))})
    write(sync.target, {"file": b"old header" + bytes(old)}, LONG_AGO - 1)
    result = sync.exactly("file", delta=delta)
    assert (result.repairs.numbers >= len(old)) == (result.literal_bytes < 100) == bool(delta)


def test_the_round_trips_for_a_long_array_overlap(sync):
    old = weights(1 << 20, "float32")
    write(sync.source, {"file": bytes(moved(old, 1e-6)) * 8})
    write(sync.target, {"file": bytes(old) * 8}, LONG_AGO - 1)
    assert sync.exactly("file", optimize="balanced").round_trips < 25  # of some 100 steps

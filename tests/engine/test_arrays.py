"""Arrays are found by their content, guessed from the old ones, and arrive exactly."""

import random

import numpy as np
import pytest
import zstandard

from gcsync import kernel
from gcsync.engine.format.messages import Orders, Spots
from gcsync.protocol.versions import ALL, Capability
from tests.support import engine
from tests.support.arrays import KINDS, moved, weights

WITHOUT = ALL & ~Capability.ARRAYS


def sync(old, new, **options):
    return engine.sync(bytes(old), bytes(new), **{"capabilities": ALL, **options})


def local_patch(old, new):
    """The size of zstd on the byte planes of old XOR new."""
    planes = (old.view(np.uint8) ^ new.view(np.uint8)).reshape(-1, old.itemsize).T
    return sum(len(zstandard.compress(plane.tobytes(), 3)) for plane in planes)


@pytest.mark.parametrize("kind", KINDS)
def test_each_kind_costs_about_a_local_patch_at_any_alignment(kind):
    old = weights(150_000, kind)
    new = moved(old, 2e-3)
    run = sync(b"head" * 25 + bytes(old) + b"tail", b"longer head" * 11 + bytes(new) + b"the tail")
    assert run.stats.repairs["numbers"] > 0.95 * len(new)
    assert run.passes == 1 and run.bytes < 1.15 * local_patch(old, new) + 3000


def test_few_moved_numbers():
    old = weights(1_200_000, "bfloat16")
    new = moved(old, 2e-4, share=0.02)
    assert sync(old, new).bytes < 1.35 * local_patch(old, new)


@pytest.mark.parametrize("level", kernel.levels())
@pytest.mark.parametrize("kind", ["float16", "float32", "float64"])
def test_odd_values_and_far_moves_are_exact(kind, level):
    old, rng = weights(60_000, kind), np.random.default_rng(5)
    new, tiny = moved(old, 1e-3), np.finfo(kind).smallest_subnormal
    odd = np.array([np.nan, -np.nan, np.inf, -np.inf, 0.0, -0.0, tiny, -tiny, 6e4], kind)
    for array in old, new:
        array[rng.integers(len(old), size=200)] = rng.choice(odd, 200)
    new[::301] *= -1
    new.view(np.uint8)[rng.integers(new.nbytes, size=100)] = 255
    with kernel.using(level):
        run = sync(old, new)
    assert run.passes == 1 and run.stats.repairs["numbers"] > 0.95 * len(new)


def test_tensors_of_several_kinds_in_another_order_among_other_content():
    rng = random.Random(0)
    olds = [weights(400_000, kind, seed) for seed, kind in enumerate(KINDS[:3] + KINDS[:2])]
    news, text = [moved(old, 1e-4) for old in olds], engine.prose(rng, 600_000)
    old = b"".join([*(bytes(array) + b"pad" for array in olds), text])
    new = b"".join([engine.edited(rng, text, 5), *(bytes(array) + b"p" for array in news[::-1])])
    assert sync(old, new).bytes < 1.1 * sum(map(local_patch, olds, news)) + 60_000


def test_frozen_layers_moved_rows_and_a_new_layer():
    frozen, rows, trained, gone, added = (weights(300_000, "float32", seed) for seed in range(5))
    later = rows.copy()
    later.reshape(-1, 1000)[::30] = moved(rows, 1e-4).reshape(-1, 1000)[::30]
    old, new = (frozen, rows, trained, gone), (frozen, later, moved(trained, 1e-4), added)
    old, new = np.concatenate(old), np.concatenate(new)
    assert sync(old, new).bytes < 1.05 * local_patch(old, new)


def test_many_small_files():
    olds = [weights(20_000, "float32", seed) for seed in range(30)]
    news = [moved(old, 1e-5) for old in olds]
    run = engine.sync_files([*map(bytes, olds)], [*map(bytes, news)], capabilities=ALL)
    assert run.bytes < 1.05 * sum(map(local_patch, olds, news))


@pytest.mark.parametrize(
    "old", [b"", bytes(weights(700_000, "bfloat16", 9))], ids=["no", "unrelated"]
)
def test_an_array_without_an_old_version_goes_by_planes(old):
    new = weights(700_000, "bfloat16")
    assert sync(old, new).bytes < 0.9 * sync(old, new, capabilities=WITHOUT).bytes


def test_an_array_with_a_few_edits_stays_in_the_rounds():
    old = bytes(weights(1_000_000, "float32"))
    new = engine.with_byte_edits(random.Random(0), old, 5)
    assert sync(old, new).bytes < sync(old, new, capabilities=WITHOUT).bytes + 100


@pytest.mark.parametrize("options", [{"delta": 0}, {"capabilities": WITHOUT}])
def test_guessing_can_be_off(options):
    old = weights(50_000, "float32")
    assert "numbers" not in sync(old, moved(old, 1e-4), **options).stats.repairs


def test_other_content_pays_no_byte_for_the_look():
    rng = random.Random(1)
    for old in engine.prose(rng, 300_000), rng.randbytes(300_000), bytes(300_000):
        new = engine.edited(rng, old, 10)
        run = sync(old, new)
        assert not any(frame[1] in (Spots.KIND, Orders.KIND) for frame in run.frames)
        assert run.bytes == sync(old, new, capabilities=WITHOUT).bytes


def test_widened_floats_with_headers_between_them():
    narrow = [weights(50_000, "bfloat16", seed) for seed in range(6)]
    olds, news = (
        [x.astype("<u4") << 16 for x in xs] for xs in (narrow, [moved(x, 1e-4) for x in narrow])
    )
    old, new = (b"a header".join(map(bytes, arrays)) for arrays in (olds, news))
    assert sync(old, new).bytes < 1.1 * sum(map(local_patch, olds, news))


def test_many_numbers_replaced_outright():
    old = weights(400_000, "float32")
    new = np.where(np.arange(len(old)) % 13, moved(old, 1e-6), weights(len(old), "float32", 5))
    run = sync(old, new)
    assert run.stats.repairs["numbers"] == len(new) and run.bytes < 1.25 * local_patch(old, new)


@pytest.mark.parametrize("optimize", ["auto", "balanced"])
def test_the_few_moved_rows_that_the_rounds_leave_are_guessed(optimize):
    old = weights(2_000_000, "float32").reshape(-1, 500)
    new = old.copy()
    new[7::97] = moved(old[7::97], 1e-7)
    run = sync(b"odd" + bytes(old), b"odd" + bytes(new), optimize=optimize)
    assert run.stats.rounds and run.stats.repairs["numbers"]
    assert run.bytes < 1.35 * local_patch(old.ravel(), new.ravel())


@pytest.mark.parametrize("kind", ["float32", "float64", "int32"])
def test_a_few_wide_numbers_that_moved_far(kind):
    old = weights(400_000, kind)
    new = moved(old, 0.01, share=0.015)
    run = sync(old, new)
    assert run.stats.repairs["numbers"] and run.bytes < local_patch(old, new)


def test_numbers_that_moved_by_their_own_size_cost_no_more_than_planes():
    old = weights(500_000, "float32")
    new = moved(old, 0.03)
    assert sync(old, new).bytes < 1.01 * sync(b"", new).bytes

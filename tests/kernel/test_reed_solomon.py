import numpy as np

from gcsync.codes import gf256, locate
from tests.support.kernel import needs_kernel, same_at_every_level

pytestmark = needs_kernel


def test_syndromes_of_every_block_size():
    rng = np.random.default_rng(1)
    for size in range(256):
        first = int(rng.integers(256))
        stop = min(255, first + int(rng.integers(20)))
        blocks = rng.integers(256, size=(size % 4, size), dtype=np.uint8)
        same_at_every_level(gf256.syndromes, blocks, first, stop)


def scattered(*arguments):
    return vars(locate.scattered(*arguments))


def test_scattered_errors_up_to_and_past_the_capacity():
    rng, decoded = np.random.default_rng(2), 0
    for count in [*range(1, 24), 64, 127, 255]:
        width = int(rng.choice([255, rng.integers(1, 256)]))
        errors = rng.integers(1, 256, (40, width), np.uint8)
        errors *= rng.random(errors.shape) < rng.random((40, 1)) * count / width
        counts = np.sort(rng.integers(max(count - 3, 1), count + 1, 40))[::-1]
        most = np.maximum(counts // 2 - rng.integers(2, size=40), 0)
        sums = gf256.syndromes(errors, 0, count)
        found = same_at_every_level(scattered, sums, width, most, counts)
        within = np.count_nonzero(errors, axis=1) <= most
        assert np.array_equal(found["patterns"][within[found["blocks"]]], errors[within])
        decoded += within.sum()
    assert decoded > 300


def bursts(sums, width, length):
    return vars(locate.bursts(sums, width, length))


def switched_bursts(sums, changes, length):
    errors, starts = locate.switched_bursts(sums, changes, length)
    return vars(errors), starts


def test_bursts_with_and_without_a_switch():
    rng = np.random.default_rng(3)
    for length in range(1, 30):
        width, count = int(rng.choice([255, length, length + 40])), length + 1 + length % 3
        changes, errors = rng.integers(256, size=(2, 24, width), dtype=np.uint8)
        past = np.arange(width) - rng.integers(width - length + 1, size=(24, 1))
        errors *= (past >= 0) & (past < length + np.arange(24)[:, None] % 2)
        found = same_at_every_level(bursts, gf256.syndromes(errors, 0, count), width, length)
        assert set(found["blocks"]) >= set(range(0, 24, 2))
        sums = gf256.syndromes(errors ^ changes * (past < 0), 0, count)
        found, _ = same_at_every_level(switched_bursts, sums, changes, length)
        assert set(found["blocks"]) >= set(range(0, 24, 2))

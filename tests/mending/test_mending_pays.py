"""What mending saves, between two real machines."""

import random

import numpy as np
import pytest

from gcsync.protocol.versions import ALL, NONE
from tests.support.engine import edited, some_text, sync


def substituted(old, share, seed=0, width=1):
    """With that share of its `width`-byte values replaced."""
    rng = np.random.default_rng(seed)
    values = np.frombuffer(old, np.uint8).reshape(-1, width).copy()
    chosen = rng.random(len(values)) < share
    values[chosen] = rng.integers(0, 256, (chosen.sum(), width))
    return values.tobytes()


def test_dense_substitutions_take_a_few_bytes_each():
    old = random.Random(1).randbytes(400_000)
    new = substituted(old, 0.02)
    run = sync(old, new, capabilities=ALL)
    assert run.stats.repairs["mended"] > 1200
    assert run.bytes < 4.5 * 8000 < sync(old, new).bytes / 2


@pytest.mark.parametrize("options", [{"capabilities": NONE}, {"capabilities": ALL, "delta": 0}])
def test_nothing_is_mended_without_the_capability_or_with_delta_0(options):
    old = random.Random(1).randbytes(100_000)
    assert not sync(old, substituted(old, 0.02), **options).stats.repairs["mended"]


@pytest.mark.parametrize("seed", range(20))
def test_substitutions_among_other_edits_give_exact_copies(seed):
    rng = random.Random(seed)
    old = some_text(rng, 60_000) + rng.randbytes(60_000)
    new = edited(rng, substituted(old, rng.choice([0.002, 0.02, 0.1]), seed), rng.randrange(12))
    sync(old, new, seed=seed, capabilities=ALL, optimize=rng.choice(["balanced", "bytes"]))

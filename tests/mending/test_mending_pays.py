"""What mending saves between two real machines, with the default policy."""

import random

import pytest

from gcsync.engine.guess import predictor
from gcsync.protocol.versions import ALL, NONE
from tests.support import mending
from tests.support.engine import edited, prose, some_text, sync
from tests.support.mending import substituted


def test_dense_substitutions_take_a_few_bytes_each():
    old = random.Random(1).randbytes(400_000)
    run = sync(old, substituted(old, 0.02), capabilities=ALL)
    assert run.stats.repairs["mended"] > 1200
    assert run.bytes < 3.5 * 8000


def test_sparse_values_take_half_of_what_splitting_does():
    old = random.Random(2).randbytes(8_000_000)
    new = substituted(old, 0.001, width=4)
    assert sync(old, new, capabilities=ALL).bytes < sync(old, new).bytes / 2


@pytest.mark.parametrize(
    "encode",
    [mending.x86_calls, mending.pointers, mending.arm64_calls, mending.arm64_loads, mending.names],
)
def test_the_receiver_learns_how_fields_change(encode, monkeypatch):
    old, new = mending.relinked(600_000, encode)
    learning = sync(old, new, capabilities=ALL)
    monkeypatch.setattr(predictor, "KINDS", ())
    assert learning.bytes < 0.6 * sync(old, new, capabilities=ALL).bytes


def test_where_nothing_can_be_mended_little_is_lost():
    rng = random.Random(3)
    old = new = prose(rng, 400_000)
    for at in sorted(rng.sample(range(len(old)), 500), reverse=True):
        new = new[:at] + prose(rng, 120)[: rng.randint(40, 120)] + new[at + 60 :]
    assert sync(old, new, capabilities=ALL).bytes < 1.03 * sync(old, new).bytes


@pytest.mark.parametrize("options", [{"capabilities": NONE}, {"capabilities": ALL, "delta": 0}])
def test_nothing_is_mended_without_the_capability_or_with_delta_0(options):
    old = random.Random(1).randbytes(100_000)
    assert not sync(old, substituted(old, 0.02), **options).stats.repairs["mended"]


@pytest.mark.parametrize("seed", range(10))
def test_substitutions_among_other_edits_give_exact_copies(seed):
    rng = random.Random(seed)
    old = some_text(rng, 60_000) + rng.randbytes(60_000)
    new = edited(rng, substituted(old, rng.choice([0.002, 0.02, 0.1]), seed), rng.randrange(12))
    sync(old, new, seed=seed, capabilities=ALL, optimize=rng.choice(["balanced", "bytes"]))

"""The fuzz targets without a fuzzer: on their valid inputs, and on seeded damage to those."""

import random

import pytest

from gcsync.errors import ProtocolError
from tests.fuzz.targets import TARGETS
from tests.support.mutations import mutated


@pytest.mark.parametrize("name", TARGETS)
def test_damaged_input_is_taken_or_refused(name):
    target = TARGETS[name]
    seeds, rng, refusals = target.seeds(), random.Random(0), 0
    for seed in seeds:
        target.run(seed)
    for _ in range(target.attempts):
        try:
            target.run(mutated(rng.choice(seeds), rng))
        except ProtocolError:
            refusals += 1
    assert refusals < target.attempts
    assert bool(refusals) == target.refuses

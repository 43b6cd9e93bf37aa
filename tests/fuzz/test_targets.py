"""The fuzz targets without a fuzzer: on their valid inputs, and on seeded damage to those."""

import random

import pytest

from gcsync.errors import ProtocolError
from tests.fuzz.targets import TARGETS
from tests.support.mutations import mutated

ATTEMPTS = {"sender": 80, "receiver": 80, "messages": 10_000}


@pytest.mark.parametrize("name", TARGETS)
def test_damaged_input_is_taken_or_refused(name):
    target, make_seeds = TARGETS[name]
    seeds, rng, attempts, refusals = make_seeds(), random.Random(0), ATTEMPTS.get(name, 1000), 0
    for seed in seeds:
        target(seed)
    for _ in range(attempts):
        try:
            target(mutated(rng.choice(seeds), rng))
        except ProtocolError:
            refusals += 1
    assert refusals < attempts
    assert refusals or name == "patterns"  # any bytes are patterns

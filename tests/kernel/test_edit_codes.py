"""VT and GC on bytes: the kernel finds the edits that numpy finds, and fails where it fails."""

import numpy as np
import pytest

from gcsync.codes import ByteGCCode, ByteVTCode, DecodingFailure
from tests.support.kernel import same_at_every_level


def damaged(rng, message, letters, edits):
    for _ in range(edits):
        if len(message) and rng.random() < 0.5:
            message = np.delete(message, rng.integers(len(message)))
        else:
            message = np.insert(message, rng.integers(len(message) + 1), rng.integers(letters))
    return message


def vt(message, received):
    code = ByteVTCode(len(message))
    return code.syndrome(message), code.edits(received, code.syndrome(message))


def gc(message, received):
    code = ByteGCCode(len(message))
    parities = code.parities(message, 4)
    return parities, code.edits(received, code.sums(message), parities)


@pytest.mark.parametrize(("round_trip", "capacity"), [(vt, 1), (gc, 2)])
def test_within_and_past_the_capacity(round_trip, capacity):
    def outcome(message, received):
        try:
            return round_trip(message, received)
        except DecodingFailure as failure:
            return failure.ambiguous

    rng, repaired = np.random.default_rng(capacity), 0
    for k in [1, 2, 3, 9, 255, 256, 257, 1000] * 12 + [40_000, 65_535]:
        letters = rng.choice([2, 5, 256]) if k <= 1000 else 256
        message = rng.integers(letters, size=k, dtype=np.uint8)
        received = damaged(rng, message, letters, rng.choice([1, capacity, capacity + 2]))
        repaired += isinstance(same_at_every_level(outcome, message, received), tuple)
    assert repaired > 50


@pytest.mark.parametrize("letters", [1, 2, 256])
def test_vt_finds_the_same_place_anywhere_in_a_long_message(letters):
    rng = np.random.default_rng(letters)
    for number in range(150):
        message = rng.integers(letters, size=rng.integers(256, 1500)).astype(np.uint8)
        if number % 3 == 0:
            message = np.sort(message)[:: rng.choice([1, -1])].copy()
        same_at_every_level(vt, message, damaged(rng, message, letters, 1))

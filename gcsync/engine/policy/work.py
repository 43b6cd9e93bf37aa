"""How long a round will take both sides, by a model and not by a clock."""

import gcsync.numpy64 as np
from gcsync.engine.policy import tuning
from gcsync.engine.policy.choices import Choices
from gcsync.protocol.engine import CHECK, FAR, GC, NEAR, VT

MICROSECONDS_PER_TEST = {
    CHECK: tuning.CHECK_MICROSECONDS,
    NEAR: tuning.ANCHOR_MICROSECONDS,
    FAR: tuning.ANCHOR_MICROSECONDS,
    VT: tuning.VT_MICROSECONDS,
    GC: tuning.GC_MICROSECONDS,
}


def index_microseconds(size: int, rarity: int) -> float:
    return size * tuning.SIEVE_MICROSECONDS + (size >> rarity) * tuning.LANDMARK_MICROSECONDS


def round_microseconds(choices: Choices, segments: int, unindexed: int) -> tuple[float, float]:
    """All the work of a round, and the part of it that only narrows the search.

    The table has so many `segments`, and far anchors would first index `unindexed` bytes. Hashing
    is left out: reading is faster than any link, so it always pays.
    """
    plan = choices.plan
    work = np.zeros(len(plan.kind))
    for kind, each in MICROSECONDS_PER_TEST.items():
        work[plan.kind == kind] = each
    near = plan.kind == NEAR
    work[near] += 2.0 ** plan.reach[near] * tuning.SEARCH_MICROSECONDS
    coded = (plan.kind == VT) | (plan.kind == GC)
    work[coded] += choices.length[coded] * tuning.CODED_BYTE_MICROSECONDS
    work *= choices.tests
    narrowing = work[~coded].sum() + segments * tuning.SEGMENT_MICROSECONDS
    once = work[coded].sum() + tuning.ROUND_MICROSECONDS
    if (plan.kind == FAR).any():
        once += index_microseconds(unindexed, int(plan.reach[plan.kind == FAR][0]))
    return float(narrowing + once), float(narrowing)

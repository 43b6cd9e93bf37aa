"""Which segments are split finely enough to be mended."""

import gcsync.numpy64 as np
from gcsync.engine.arrays import Flags
from gcsync.engine.format.orders import RoundPlan
from gcsync.engine.policy.odds import Odds
from gcsync.engine.rounds import Rounds
from gcsync.engine.steps.anchors import Anchors
from gcsync.engine.steps.checks import Check
from gcsync.protocol.engine import AMBIGUOUS, CHECK, FAR, FRESH, GC, NEAR, WAIT
from gcsync.protocol.mending import MAX_MENDED_LENGTH

ALWAYS_SPLIT = 4096  # bytes: a test for so long a piece costs little beside its blocks' syndromes
ASTRAY_BITS = 150  # fitted: what a block loses if its shift is not known
CHECK_BITS = 14
ANCHOR_BITS = 24
CUT_BITS = 20  # a cut makes half a block more
GC_PIECES = 4  # GC is slow, so its segment is judged as if it were to be checked in so many pieces


class Ripeness:
    def __init__(self) -> None:
        self._clean = Odds([0.5] * 2, 2, 1.3)
        """A piece of a level segment matches; by whether it is a whole fresh segment."""
        self._astray = Odds([0.3], 2, 0.8)
        """An anchor in a level segment finds another shift."""

    def learn_checks(self, step: Check) -> None:
        level = np.flatnonzero(step.drift[step.owner] == 0)
        owner, lengths = step.owner[level], step.lengths[level]
        whole = (lengths == step.length[owner]) & (step.rows.state[owner] == FRESH)
        self._clean.record(whole * 1, lengths, step.hit[level])

    def learn_anchors(self, step: Anchors) -> None:
        found = np.flatnonzero(step.hit & (step.drift[step.owner] == 0))
        astray = (step.shift != step.left)[found]
        self._astray.record(np.zeros_like(found), step.spacing[found], astray)

    def of(self, rounds: Rounds, plan: RoundPlan, clean_bits: float) -> Flags:
        """The segments whose planned step would not make mending them any cheaper.

        `clean_bits` is what mending takes for a block that a check would have matched.
        """
        table, agenda, kind = rounds.table, rounds.agenda, plan.kind
        length, state = table.length[agenda], table.rows.state[agenda]
        level = table.drift[agenda] == 0
        checked, anchored = (kind == CHECK) | (kind == GC), (kind == NEAR) | (kind == FAR)
        pieces = np.maximum(np.minimum(length // np.maximum(plan.least, 1), plan.amount), 1)
        pieces[kind == GC] = GC_PIECES
        whole, piece = (pieces == 1) & (state == FRESH), length // pieces
        ripe: Flags = (checked | anchored) & (length <= MAX_MENDED_LENGTH) & ~(whole & level)
        ripe |= kind == WAIT

        judged = np.flatnonzero((checked | anchored) & level & (piece < ALWAYS_SPLIT) & ~ripe)
        whole, piece = whole[judged], piece[judged]
        blocks = -(-piece // MAX_MENDED_LENGTH)
        clean = self._clean.of(whole * 1, piece) * blocks * clean_bits - CHECK_BITS
        astray = self._astray.of(0, piece) * blocks * ASTRAY_BITS - ANCHOR_BITS
        ripe[judged] = np.where(checked[judged], clean, astray) < CUT_BITS * ~whole
        ripe &= state < AMBIGUOUS
        return ripe

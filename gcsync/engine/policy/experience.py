"""What the answers so far have shown about this pair of strings."""

from collections.abc import Callable, Iterable
from typing import Any

import gcsync.numpy64 as np
from gcsync.engine.arrays import Flags, Ints, bit_lengths
from gcsync.engine.format.orders import Order
from gcsync.engine.format.segments import count_ends
from gcsync.engine.policy import tuning
from gcsync.engine.policy.odds import OCTAVES, AnchorRecord, Odds
from gcsync.engine.steps import Step
from gcsync.engine.steps.anchors import Anchors
from gcsync.engine.steps.checks import Check
from gcsync.engine.steps.repairs import Repair
from gcsync.protocol.engine import CHECK, FAR, FRESH, GC, MAX_MISSES, NEAR, VT


def check_situations(firm: Ints, state: Ints, drift: Ints) -> Ints:
    situations: Ints = count_ends(firm) + 3 * (state != FRESH) + 6 * (drift != 0)
    return situations


def anchor_situations(firm: Ints, misses: Ints) -> Ints:
    return count_ends(firm) * (MAX_MISSES + 1) + misses


def adrift(firm: Ints, misses: Ints) -> Flags:
    """Which segments have no sign of a match."""
    flags: Flags = (firm == 0) | (misses > 0)
    return flags


class Experience:
    def __init__(self) -> None:
        anchors = [0.5] * 3 * (MAX_MISSES + 1)
        self.whole = Odds([0.5] * 3, 2, tuning.GROWTH)
        """A segment matches in one piece; by its number of firm ends."""
        self.block = Odds([0.1, 0.5, 0.6] * 2 + [0.05, 0.3, 0.5] * 2, 2, tuning.GROWTH)
        self.edge = Odds([0.5] * 2, 2, tuning.GROWTH)
        """The block at a firm end matches; by whether the segment is known to differ."""
        self.near, self.far = Odds(anchors, 1, 1.0), Odds(anchors, 1, 1.0)
        self.near_record, self.far_record = AnchorRecord(), AnchorRecord()
        self.miss = Odds(anchors, 2, 1.0)
        """A near anchor is not found."""
        self.novelty = Odds([0.6], 2, 0.8)
        """An anchor between two firm ends finds a shift that neither has."""
        self.code = Odds([0.4, 0.6, 0.6], 2, tuning.GROWTH)
        """A repair succeeds; by the size of the drift."""
        self.related = False
        """Whether anything has matched yet."""
        self.new_shifts = 0.0
        """The share of a round's anchors that found a new shift. It halves with each later round,
        since checks begin to match only once the anchors have found all the shifts."""
        self._anchors = self._novel = 0.0
        self.repairs = 0
        """How many have been tried."""
        self.far_order: Order | None = None
        """That for which the receiver has indexed the old string."""
        self._distances = np.zeros(OCTAVES + 1)
        self.learners: dict[int, Callable[[Any], None]] = {
            CHECK: self._learn_checks,
            NEAR: self._learn_anchors,
            FAR: self._learn_anchors,
            VT: self._learn_repairs,
            GC: self._learn_repairs,
        }
        """By the kind of step: what is called with each such step, once it is answered."""

    @property
    def reach(self) -> int:
        """Twice what would have held nearly all the new shifts that were found."""
        total = self._distances.sum()
        if total < 16:
            return OCTAVES
        return int(np.searchsorted(self._distances.cumsum(), tuning.COVERED_SHIFTS * total)) + 2

    def repairs_well(self, situation: int, lengths: Ints) -> Flags:
        """Whether a code has been seen to succeed, and should do so more often than not."""
        proven = self.code.successes(situation) >= tuning.PROVING_REPAIRS
        flags: Flags = proven & (self.code.of(situation, lengths) > 0.5)
        return flags

    def learn(self, steps: Iterable[Step]) -> None:
        """Take in the answers of a round."""
        self._anchors = self._novel = 0.0
        for step in steps:
            self.related |= bool(step.hit.any())
            if learner := self.learners.get(step.KIND):
                learner(step)
        self.new_shifts = max(self._novel / max(self._anchors, 1), self.new_shifts / 2)

    def _learn_repairs(self, step: Repair) -> None:
        self.repairs += len(step.hit)
        self.code.record(np.abs(step.drift), step.length, step.hit)

    def _learn_checks(self, step: Check) -> None:
        owner = step.owner
        edge = step.plan.reach[owner] > 0
        whole = ~edge & (step.lengths == step.length[owner])
        for odds, chosen, situations in (
            (self.edge, edge, (step.rows.state != FRESH) * 1),
            (self.whole, whole, count_ends(step.firm)),
            (self.block, ~edge & ~whole, check_situations(step.firm, step.rows.state, step.drift)),
        ):
            odds.record(situations[owner[chosen]], step.lengths[chosen], step.hit[chosen])

    def _learn_anchors(self, step: Anchors) -> None:
        tried = np.flatnonzero(~step.in_run)
        owner, hit, spacing = step.owner[tried], step.hit[tried], step.spacing[tried]
        situations = anchor_situations(step.firm, step.rows.misses)[owner]
        away = np.minimum(np.abs(step.shift - step.left), np.abs(step.shift - step.right))[tried]
        novel = hit & (away > 0)
        by_chance = np.minimum(step.chance[tried], 1)
        self._anchors += len(tried)
        self._novel += np.count_nonzero(novel) - by_chance.sum()
        worth = np.where(hit, np.where(novel, 1, tuning.HINT_WORTH), -by_chance)
        lost = adrift(step.firm, step.rows.misses)[step.owner] & ~step.in_run
        self.near_record.record(step.hit[lost], step.chance[lost], int(lost.sum()))
        self.far_record.record(step.hit[lost], step.chance[lost], step.coverage[lost].sum())
        if step.KIND == NEAR:
            self.near.record(situations, spacing, worth)
            self.miss.record(situations, spacing, ~hit)
            self._distances /= 2
            self._distances += np.bincount(bit_lengths(away[novel]), minlength=OCTAVES + 1)
        else:
            first = Order(*step.plan.fields[:, 0].tolist())
            self.far_order = first._replace(amount=0, least=0)
            self.far.record(situations, spacing, worth)
            self.near.record(situations, spacing, np.where(away > spacing, 0, worth))
        enclosed = count_ends(step.firm)[owner] == 2
        self.novelty.record(situations[enclosed] * 0, spacing[enclosed], novel[enclosed])

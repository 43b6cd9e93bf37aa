"""Revises a round's plan: mends the segments that splitting would serve worse."""

import numpy as np

from gcsync.engine.arrays import Flags, Ints
from gcsync.engine.format.orders import Order, RoundPlan
from gcsync.engine.format.segments import count_ends
from gcsync.engine.options import Options
from gcsync.engine.policy.mending.doses import (
    LONGEST_PROBE,
    SITUATIONS,
    Doses,
    literal_classes,
    situations,
)
from gcsync.engine.policy.mending.needs import RUNGS, rungs
from gcsync.engine.policy.mending.sifter import Sifter
from gcsync.engine.policy.odds import Odds
from gcsync.engine.policy.prices import Prices
from gcsync.engine.rounds import Rounds
from gcsync.engine.steps.anchors import Anchors
from gcsync.engine.steps.checks import Check
from gcsync.engine.steps.mending.mend import Mend, Mending
from gcsync.engine.steps.mending.sift import Sift
from gcsync.protocol.engine import AMBIGUOUS, CHECK, FAR, FRESH, GC, NEAR, WAIT
from gcsync.protocol.mending import MAX_MENDED_LENGTH, MAX_MENDING, MEND

ALWAYS_SPLIT = 2048  # a test for so long a piece costs little beside the syndromes of its blocks
CLEAN_BLOCK_BITS = 45  # what mending takes for a block that has no wrong byte
CHECK_BITS = 14
ANCHOR_BITS = 24
CUT_BITS = 20  # a cut makes half a block more
ASTRAY_BITS = 150  # what a block loses if its shift is not known

PROBES = 8  # of a situation in a round
PROBE_BUDGET = 0.01  # of what the transfer is seen to cost
BLOCKS_A_PROBE = 40
PROVEN = 4  # mended blocks
BLOCKS_A_SUCCESS = 24
ALL_REPORTED = 100
MOST_REPORTED = 2000
SEGMENT_MICROSECONDS = 0.5  # for each row of the table, in each round
BLOCK_MICROSECONDS = 30  # for all attempts at a block, on both sides
STEP_MICROSECONDS = 6000
STAKE_BITS = 40
GROUP = 12
SAFETY = 10


class Mender:
    def __init__(self, options: Options) -> None:
        self._options, self._doses = options, Doses()
        self._sifter = Sifter()
        self.false_matches = 0.0
        """The changed cells that the latest round is expected to have taken for likely."""
        self._clean = Odds([0.5] * 2, 2, 1.3)
        """A piece of a level segment matches; by whether it is a whole fresh segment."""
        self._astray = Odds([0.3], 2, 0.8)
        """An anchor in a level segment finds another shift."""
        self._failed: Ints = np.zeros(0, np.int64)
        """The first and the last place of each block that was given up."""

    def revise(
        self, rounds: Rounds, plan: RoundPlan, free: Flags, prices: Prices, price: float
    ) -> None:
        """Only the `free` segments of the agenda may be taken. `price` is a literal byte's."""
        self._learn(rounds)
        self.false_matches = 0.0
        if not prices.hurried:
            differing = self._sifter.revise(rounds, plan, free)
            self.false_matches = differing / 256
        table, agenda, doses = rounds.table, rounds.agenda, self._doses
        memory, length = rounds.side.memory(Mending), table.length[agenda]
        known = memory.pending.find(table.rows.start[agenda], length)
        pending = (known >= 0) & (table.rows.state[agenda] == AMBIGUOUS)
        blocks = -(-length // MAX_MENDED_LENGTH)
        situation = situations(
            table.drift[agenda], count_ends(table.firm[agenda]), length // blocks
        )
        ripe = free & self._ripe(rounds, plan)
        prices = self._affordable(prices, int(blocks[ripe].sum()))
        if BLOCK_MICROSECONDS * prices.microsecond > price * MAX_MENDED_LENGTH:
            ripe[:] = False
        if not (ripe | pending).any():
            return
        round_bits = prices.round + prices.microsecond * (
            STEP_MICROSECONDS + SEGMENT_MICROSECONDS * len(table)
        )
        crowd = int(blocks[ripe | pending].sum())
        doses.steps, doses.gains = doses.needs.schedule(prices.microsecond, round_bits / crowd / 2)
        gains = doses.gains[situation, literal_classes(price * length / blocks), 0]
        proven = doses.mended >= PROVEN
        taken = (
            ripe
            & proven[situation]
            & (gains > 0)
            & (doses.balance > -PROBE_BUDGET * sum(rounds.bits.values()))
        )
        taken &= np.cumsum(blocks * taken) <= MAX_MENDING - len(memory.pending)
        if (gains * blocks)[taken].sum() < prices.microsecond * STEP_MICROSECONDS:
            taken[:] = False
        doses.probing = np.bincount(situation[taken], minlength=SITUATIONS) == 0
        doses.quotas = BLOCKS_A_SUCCESS * doses.mended
        spent = sum(rounds.bits.values()) + price * length[ripe].sum() / 3
        taken |= self._probes(ripe, situation, blocks, spent)
        # The others of their kinds wait for the first probes, if enough is at stake.
        undecided = (doses.tried < PROVEN) | (doses.tried < 3 * PROBES) & (
            doses.mended > 0.7 * doses.tried
        )
        first = (doses.probing & (doses.quotas > 0) & undecided)[situation] & ripe
        if STAKE_BITS * int(blocks[first].sum()) > round_bits:
            taken |= first & (np.cumsum(blocks * first) <= MAX_MENDING // 2)

        waiting = memory.pending.take(known[pending])
        gain = (gains * blocks)[taken].sum()
        gain += doses.gains.reshape(-1, len(RUNGS))[waiting.group, rungs(waiting.count)].sum()
        if gain < round_bits and (plan.kind == WAIT).all():
            if not waiting.decoded.any():
                return
            taken[:] = False
        taken |= pending
        doses.situations = situation[taken][np.argsort(agenda[taken])]
        memory.choose = doses.choose
        starting = np.minimum(
            np.bincount(situation, blocks * (taken & ~pending), SITUATIONS), doses.quotas
        )
        asked = int(starting.sum()) + len(waiting)
        economy, work = self._options.economy, BLOCK_MICROSECONDS * int(starting.sum())
        economy.ordered += work
        economy.spend(work)
        rarity = 0 if asked < ALL_REPORTED else max((asked // MOST_REPORTED).bit_length(), 2)
        width = SAFETY + (len(waiting) >> 7).bit_length()
        plan.give(taken, Order(MEND, -(-width // 4) * 4, LONGEST_PROBE, span=GROUP, reach=rarity))

    def _affordable(self, prices: Prices, blocks: int) -> Prices:
        """On a fast link, bytes count only while mending these blocks fits the allowance."""
        hurried = Prices.of(self._options)[1]
        dear = BLOCK_MICROSECONDS * blocks > self._options.economy.allowance
        return hurried if hurried and dear else prices

    def _ripe(self, rounds: Rounds, plan: RoundPlan) -> Flags:
        """The segments whose planned step would not make mending them any cheaper."""
        table, agenda, kind = rounds.table, rounds.agenda, plan.kind
        length, state = table.length[agenda], table.rows.state[agenda]
        piece = length // np.clip(
            length // np.maximum(plan.least, 1), 1, np.maximum(plan.amount, 1)
        )
        piece[kind == GC] = length[kind == GC] // 4
        blocks, whole = -(-piece // MAX_MENDED_LENGTH), (piece == length) & (state == FRESH)
        checked, anchored = (kind == CHECK) | (kind == GC), (kind == NEAR) | (kind == FAR)
        clean = self._clean.of(whole * 1, piece) * blocks * CLEAN_BLOCK_BITS
        astray = self._astray.of(0, piece) * blocks * ASTRAY_BITS
        vain = checked & (clean < CHECK_BITS + CUT_BITS * ~whole)
        vain |= anchored & (astray < ANCHOR_BITS + CUT_BITS)
        level = table.drift[agenda] == 0
        vain &= level & (piece < ALWAYS_SPLIT)
        vain |= (checked | anchored) & (length <= MAX_MENDED_LENGTH) & ~(whole & level)
        ripe: Flags = (vain | (kind == WAIT)) & (state < AMBIGUOUS)
        start = table.rows.start[agenda]
        ripe &= np.searchsorted(self._failed, start) == np.searchsorted(
            self._failed, start + length
        )
        before = np.searchsorted(self._failed, start, "right")
        ripe &= before % 2 == 0
        return ripe

    def _probes(self, ripe: Flags, situation: Ints, blocks: Ints, spent: float) -> Flags:
        """A few segments of the situations in which mending is not known to pay."""
        doses, probes = self._doses, np.zeros_like(ripe)
        budget = PROBE_BUDGET * spent + doses.balance / (2 if doses.balance > 0 else 1)
        affordable = int(budget // (8 * LONGEST_PROBE))
        counts = np.bincount(situation, blocks * ripe, SITUATIONS).astype(np.int64)
        wanted = np.minimum(PROBES + counts // BLOCKS_A_PROBE - doses.tried, counts // 4)
        for one in np.argsort(-counts).tolist():
            if doses.probing[one]:
                doses.quotas[one] = many = max(min(PROBES, int(wanted[one]), affordable), 0)
                members = np.flatnonzero(ripe & (situation == one))
                ranks = (2 * np.arange(many) + 1) * counts[one] // max(2 * many, 1)
                probes[members[np.searchsorted(blocks[members].cumsum(), ranks, "right")]] = True
                affordable -= many
        return probes

    def _learn(self, rounds: Rounds) -> None:
        for step in rounds.steps.values():
            if isinstance(step, Mend):
                self._doses.learn(step)
                failed = np.append(np.flatnonzero(step.given_up), self._doses.declined)
                start, length = step.blocks.start[failed], step.blocks.length[failed]
                self._failed = np.sort(np.concatenate([self._failed, start, start + length - 1]))
            elif isinstance(step, Sift):
                self._sifter.learn(step)
            elif isinstance(step, Check):
                level = np.flatnonzero(step.drift[step.owner] == 0)
                owner, lengths = step.owner[level], step.lengths[level]
                whole = (lengths == step.length[owner]) & (step.rows.state[owner] == FRESH)
                self._clean.record(whole * 1, lengths, step.hit[level])
            elif isinstance(step, Anchors):
                found = np.flatnonzero(step.hit & (step.drift[step.owner] == 0))
                astray = (step.shift != step.left)[found]
                self._astray.record(np.zeros_like(found), step.spacing[found], astray)

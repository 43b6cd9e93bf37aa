"""Revises a round's plan: mends the segments that splitting would serve worse.

Nothing is assumed of a file. Of each situation that the ripe segments are in, a few blocks get
plenty of syndromes first, and the receiver reports how many it needed. Where that shows a gain,
ever more blocks are started in each round, so that the later ones profit from what the receiver has
learned. Where it does not, the probes have cost under a hundredth of the transfer.

Probes also fail on blocks that are not lined up yet. So once anchors have pinned many more places,
such failures are forgotten and new probes are sent.
"""

import gcsync.numpy64 as np
from gcsync.engine.arrays import Flags, Floats, Ints
from gcsync.engine.format.orders import Order, RoundPlan
from gcsync.engine.format.segments import count_ends
from gcsync.engine.options import Options
from gcsync.engine.policy import tuning
from gcsync.engine.policy.mending.portions import (
    LONGEST_PROBE,
    PROVEN,
    SITUATIONS,
    Portions,
    is_level,
    literal_classes,
    situations,
)
from gcsync.engine.policy.mending.ranges import Ranges
from gcsync.engine.policy.mending.ripeness import Ripeness
from gcsync.engine.policy.mending.sifter import Sifter
from gcsync.engine.policy.prices import Prices
from gcsync.engine.rounds import Rounds
from gcsync.engine.steps.anchors import Anchors
from gcsync.engine.steps.checks import Check
from gcsync.engine.steps.mending.mend import Mend, Mending
from gcsync.engine.steps.mending.pending import Blocks
from gcsync.engine.steps.mending.sift import Sift
from gcsync.protocol.engine import AMBIGUOUS, WAIT
from gcsync.protocol.mending import MAX_MENDED_LENGTH, MAX_MENDING, MEND
from gcsync.values import value

BLOCK_MICROSECONDS = 30  # for all attempts at a block, on both sides
STEP_MICROSECONDS = 6000  # numpy's fixed costs in a round that mends
SEGMENT_MICROSECONDS = 0.5  # for each row of the table, in each round

PROBES = 8  # of a situation in a round
PROBE_BUDGET = 0.007  # of what the transfer is seen to cost
BLOCKS_A_PROBE = 40  # a situation with many blocks is probed further
PROMISING = 0.7  # while this share of its probes is mended, its other blocks wait for more of them
STAKE_BITS = 80  # what a block loses by being split further meanwhile
LAST_STAKE = 0.15  # and the share of its price as a literal, if no other step is left for it
MORE_PINS = 8  # times as many as when probes failed: those no longer tell anything
WARINESS = 1.0  # while most probes fail, the stake must grow with their number to try more
BLOCKS_A_SUCCESS = 24  # may be started in a round
MOST_PENDING = MAX_MENDING // 2  # blocks; each takes about 500 bytes at the peak of a round

ALL_REPORTED = 100  # with more blocks in a round, only some needs are reported,
MOST_REPORTED = 2000  # and at most so many
MOST_ADDED = 62  # syndromes, beyond twice those that a block has
GROUP = 12  # of results under one hash; about one in a hundred is false


@value
class _Ripe:
    """Columns of the segments that could be mended now."""

    place: Ints
    """In the agenda."""
    blocks: Ints
    situation: Ints
    literal_bits: Floats

    def count(self, chosen: Flags | bool = True) -> Ints:
        """Of their blocks, by situation."""
        return np.bincount(self.situation, self.blocks * chosen, SITUATIONS).astype(np.int64)


class Mender:
    def __init__(self, options: Options) -> None:
        self._options, self._portions, self._ripeness = options, Portions(), Ripeness()
        self._sifter = Sifter()
        self._pins_when_probed = np.zeros(SITUATIONS, np.int64)
        self._failed = Ranges()
        """The blocks that were given up, or not worth starting."""
        self.false_matches = 0.0
        """The changed cells that the latest round is expected to have taken for likely."""

    def revise(
        self, rounds: Rounds, plan: RoundPlan, free: Flags, prices: Prices, price: float
    ) -> None:
        """Only the `free` segments of the agenda may be taken. `price` is a literal byte's."""
        self._learn(rounds)
        self._forget_early_failures(rounds)
        self.false_matches = self._sifter.revise(rounds, plan, free, prices) / 256
        portions, memory = self._portions, rounds.side.memory(Mending)
        places, pending = _pending(rounds, memory)
        ripe = self._ripe(
            rounds, free & self._ripeness.of(rounds, plan, portions.clean_bits), price
        )
        prices = self._affordable(prices, int(ripe.blocks.sum()))
        if BLOCK_MICROSECONDS * prices.microsecond > price * MAX_MENDED_LENGTH:
            ripe = self._ripe(rounds, np.zeros_like(free), price)
        crowd = int(ripe.blocks.sum()) + len(pending)
        if not crowd:
            return
        work = STEP_MICROSECONDS + SEGMENT_MICROSECONDS * len(rounds.table)
        round_bits = prices.round + prices.microsecond * work
        portions.schedule(prices.microsecond, round_bits / crowd / 2)
        gains = ripe.blocks * portions.gains[ripe.situation, literal_classes(ripe.literal_bits), 0]
        spent = sum(rounds.bits.values())
        taken = self._paying(ripe, gains, spent, MOST_PENDING - len(memory.pending), prices)
        probes, stake = self._probes(ripe, _stakes(ripe, plan, prices), spent, round_bits)
        gain = gains[taken | probes].sum() + portions.gain_of(pending) + stake
        taken |= probes
        # Syndromes take this round and one to confirm, unless those are to come anyway.
        awaited = price * pending.length[pending.decoded].sum() > round_bits
        if (plan.kind == WAIT).all() and gain < round_bits * (2 - awaited):
            if not awaited:
                return
            taken[:], places = False, places[pending.decoded]
            pending = pending.take(pending.decoded)
        if not len(places) and not taken.any():
            return

        started = int(np.minimum(ripe.count(taken), portions.quotas).sum())
        self._options.economy.ordered += BLOCK_MICROSECONDS * started
        self._options.economy.spend(BLOCK_MICROSECONDS * started)
        places = np.append(places, ripe.place[taken])
        situation = np.append(np.zeros(len(pending), np.int64), ripe.situation[taken])
        portions.situations = situation[np.argsort(rounds.agenda[places])]
        memory.choose = portions.choose
        plan.give(places, _order(started, len(pending)))

    def _ripe(self, rounds: Rounds, wanted: Flags, price: float) -> _Ripe:
        table, place = rounds.table, np.flatnonzero(wanted)
        index = rounds.agenda[place]
        untried = ~self._failed.meet(table.rows.start[index], table.length[index])
        place, index = place[untried], index[untried]
        blocks = -(-table.length[index] // MAX_MENDED_LENGTH)
        length = table.length[index] // blocks
        situation = situations(table.drift[index], count_ends(table.firm[index]), length)
        return _Ripe(place, blocks, situation, price * length)

    def _affordable(self, prices: Prices, blocks: int) -> Prices:
        """On a fast link, bytes count only while mending these blocks fits the allowance."""
        of_link = Prices.of(self._options)[1]
        dear = BLOCK_MICROSECONDS * blocks > self._options.economy.allowance
        return of_link if of_link and dear else prices

    def _paying(self, ripe: _Ripe, gains: Floats, spent: int, room: int, prices: Prices) -> Flags:
        """Choose the segments that are known to gain. Their blocks beyond the quotas wait."""
        portions = self._portions
        taken: Flags = (portions.mended >= PROVEN)[ripe.situation] & (gains > 0)
        losing = portions.balance < -PROBE_BUDGET * spent
        taken &= not losing and gains[taken].sum() > prices.microsecond * STEP_MICROSECONDS
        counts = ripe.count(taken)
        portions.probing = counts == 0
        quotas = np.minimum(BLOCKS_A_SUCCESS * portions.mended, counts)
        portions.quotas = quotas * min(max(room, 0), quotas.sum()) // max(quotas.sum(), 1)
        taken &= np.cumsum(ripe.blocks * taken) <= MAX_MENDING
        return taken

    def _probes(
        self, ripe: _Ripe, stakes: Floats, spent: int, round_bits: float
    ) -> tuple[Flags, float]:
        """Choose a few segments of the other situations, and those that are to wait for the result.

        Return them, and the bits that the probes may be hoped to save.
        """
        portions, probes, counts = self._portions, np.zeros(len(ripe.place), np.bool_), ripe.count()
        cost = spent + (ripe.literal_bits * ripe.blocks).sum() / 3
        budget = PROBE_BUDGET * cost + min(portions.balance, portions.balance / 2)
        affordable = int(budget // (8 * LONGEST_PROBE))
        wanted = np.minimum(PROBES + counts // BLOCKS_A_PROBE - portions.tried, counts // 4)
        at_stake = stakes[(wanted > 0) | ~portions.probing].sum()
        vain = (
            portions.tried.sum()
            / PROBES
            * (2 * portions.mended.sum() < portions.tried.sum())
            * portions.probing.all()
        )
        doubt = 1 + WARINESS * vain**2
        if at_stake < round_bits * doubt:
            return probes, 0
        for one in np.argsort(-counts).tolist():
            many = min(PROBES, int(wanted[one]), affordable)
            if portions.probing[one] and many > 0:
                members = np.flatnonzero(ripe.situation == one)
                ranks = (2 * np.arange(many) + 1) * counts[one] // (2 * many)
                chosen = np.searchsorted(ripe.blocks[members].cumsum(), ranks, "right")
                probes[members[chosen]], portions.quotas[one] = True, many
                affordable -= many
        promising = (portions.tried < 3 * PROBES) & (portions.mended > PROMISING * portions.tried)
        undecided = (
            portions.probing & (portions.quotas > 0) & (promising | (portions.tried < PROVEN))
        )
        undecided &= is_level(np.arange(SITUATIONS))
        if stakes[undecided].sum() > round_bits:
            waiting = undecided[ripe.situation]
            probes |= waiting & (np.cumsum(ripe.blocks * waiting) <= MOST_PENDING)
        unknown = portions.probing & (portions.quotas > 0) & (portions.tried < PROBES)
        return probes, float(stakes[unknown].sum() / doubt)

    def _forget_early_failures(self, rounds: Rounds) -> None:
        portions, table = self._portions, rounds.table
        pins = 1 + int(np.count_nonzero(table.rows.pins))
        if 2 * table.settled_size < table.size - table.start:
            outdated = (portions.tried > 0) & (pins >= MORE_PINS * self._pins_when_probed)
            portions.forget(outdated & (portions.mended < PROVEN))
        self._pins_when_probed[portions.tried == 0] = pins

    def _learn(self, rounds: Rounds) -> None:
        for step in rounds.steps.values():
            if isinstance(step, Mend):
                self._portions.learn(step)
                failed = np.append(np.flatnonzero(step.given_up), self._portions.declined)
                self._failed.add(step.blocks.start[failed], step.blocks.length[failed])
            elif isinstance(step, Sift):
                self._sifter.learn(step)
            elif isinstance(step, Check):
                self._ripeness.learn_checks(step)
            elif isinstance(step, Anchors):
                self._ripeness.learn_anchors(step)


def _stakes(ripe: _Ripe, plan: RoundPlan, prices: Prices) -> Floats:
    """By situation, the bits that are lost if mending would pay and is not tried in this round."""
    net = ripe.literal_bits - BLOCK_MICROSECONDS * prices.microsecond
    last = np.where(plan.kind[ripe.place] == WAIT, LAST_STAKE * net, 0)
    stakes = np.bincount(ripe.situation, ripe.blocks * np.maximum(last, STAKE_BITS), SITUATIONS)
    return stakes.astype(np.float64)


def _pending(rounds: Rounds, memory: Mending) -> tuple[Ints, Blocks]:
    """The blocks that are being mended, and their places in the agenda."""
    table = rounds.table
    places = np.flatnonzero(table.rows.state[rounds.agenda] == AMBIGUOUS)
    index = rounds.agenda[places]
    known = memory.pending.find(table.rows.start[index], table.length[index])
    return places[known >= 0], memory.pending.take(known[known >= 0])


def _order(started: int, pending: int) -> Order:
    blocks = started + pending
    rarity = 0 if blocks < ALL_REPORTED else max((blocks // MOST_REPORTED).bit_length(), 2)
    width = -(-(tuning.SAFE_WIDTH + (pending >> 5).bit_length()) // 4) * 4
    return Order(MEND, width, MOST_ADDED, span=GROUP, reach=rarity)

"""Chooses one round's step for each open segment of bytes, by what it is expected to save."""

from dataclasses import replace

import numpy as np

from gcsync.engine.arrays import Flags, Floats, Ints, bit_lengths
from gcsync.engine.format.orders import Order
from gcsync.engine.policy.choices import Choices, Cut
from gcsync.engine.policy.experience import Experience, adrift, anchor_situations, check_situations
from gcsync.engine.policy.odds import Drought
from gcsync.engine.policy.prices import Prices
from gcsync.protocol.engine import CHECK, DIFFERS, FAR, FIRM_ONLY, FRESH, GC, MAX_SPAN, NEAR, VT

# Checks
CHECK_BITS = 12  # a short hash, its answer and its share of a confirmation
CHECK_MICROSECONDS = 2
FLOOR = 3  # the shortest block is worth so many checks
SHORTEST_BLOCK = 8
FAN = 3  # e pieces find an edit in the fewest tests
TIMELY_FAN = 4
EDGE_FAN = 2
HASTY_EDGE_FAN = 4  # when a round's wait outweighs its work
WIDENING = 0.8  # extra tests for the longest segments, times the root of a round's price
LONG = 1 << 16  # a sample says little about so long a segment
LEAST_LONG_PRICE = 0.25
WHOLE_ODDS = 0.35  # below these odds, a check of the whole only delays the check of its blocks
FIRM_ODDS = 0.05  # for each firm end: a match goes on past a pin, however it fared so far
ALIGNED_ODDS = 0.15  # from these odds on, checks are preferred to anchors
SOFT_ODDS = 0.25
STALE = 0.2  # anchors that find new shifts more rarely than this give way to checks

# Anchors
ANCHOR_INFORMATION = 64  # an anchor's text should be worth so many bits, or it occurs anywhere
SHORTEST_SPAN = 32
FAR_SPAN = 48
ANCHOR_YIELD = 0.6  # the share of a piece that a found anchor goes on to settle
SETTLING_BITS = 40  # the checks that this takes
FALSE_PIN_BITS = 100  # the vain tests that follow an anchor found by chance
FAR_MARGIN = 6
FAR_ANSWER_BITS = 20
NEAR_MICROSECONDS = 4
FAR_MICROSECONDS = 4
SEARCH_MICROSECONDS = 0.003  # for each place in a window, and each byte that is indexed
SEARCHED = 1 << 12  # the places that a round may search, for each bit that it costs
MOST_SEARCHED = 1 << 25

# Codes
LONGEST_CODED = 1 << 15
LONGEST_VT = 1 << 19
FEW_EDITS = 0.65  # if anchors find new shifts more rarely, a long segment's drift of 1 is one edit
E_FOLD_BITS = 32  # what checks take to narrow an edit down by a factor of e
LEAF = 1.5  # the blocks that are then sent as literals
TRIALS = 12  # of a code in one round, before it has succeeded
TRIALS_A_SUCCESS = 20


class Offers:
    """`price` is that of a literal byte."""

    def __init__(self, agenda: Choices, known: Experience, prices: Prices, price: float) -> None:
        self._agenda, self._known, self._time, self._price = (
            agenda,
            known,
            prices.microsecond,
            price,
        )
        self._prices = np.where(agenda.length > LONG, max(price, LEAST_LONG_PRICE), price)
        self._check_bits = CHECK_BITS + CHECK_MICROSECONDS * self._time
        self.floor = _rounded(max(SHORTEST_BLOCK, int(FLOOR * self._check_bits / price)))
        self.span = max(16 * _rounded(round(ANCHOR_INFORMATION / price / 16)), SHORTEST_SPAN)
        searched = int(SEARCHED * prices.round) if self._time else MOST_SEARCHED
        self._searched = min(searched, MOST_SEARCHED).bit_length() - 1
        self._edge_fan = HASTY_EDGE_FAN if prices.wait > prices.work else EDGE_FAN
        fan = TIMELY_FAN if self._time else FAN
        ceiling = self._ceiling(fan, WIDENING * prices.round**0.5)
        self._blocks = Cut(fan, self.floor, ceiling)
        self._anchors = Cut(fan, max(self.floor, self.span * 3 // 2), ceiling)
        self._pieces = self._anchors.pieces(agenda.length)
        self._spacing = agenda.length // self._pieces
        self._situations = anchor_situations(agenda.firm, agenda.misses)

        blocks = self._blocks.pieces(agenda.length)
        block = agenda.length // blocks
        odds = known.block.of(check_situations(agenda.firm, agenda.state, agenda.drift), block)
        like_anchor = (agenda.ends == 0) & (block >= 2 * self.span)
        self._block_odds = np.minimum(odds, np.where(like_anchor, known.near_drought.found, 1))
        worth = np.maximum(self._block_odds, FIRM_ODDS * agenda.ends) * block * self._prices
        self._block_gain = (blocks > 1) * blocks * (worth - self._check_bits)

    def whole_checks(self, cut: Cut) -> None:
        agenda = self._agenda
        odds = self._known.whole.of(agenda.ends, agenda.length)
        promising = (odds > WHOLE_ODDS) & (agenda.ends == 2)
        promising |= (agenda.length < 2 * self.floor) & (agenda.ends > 0)
        odds = np.where(agenda.ends > 0, odds, np.minimum(odds, self._known.near_drought.found))
        promising |= (agenda.length < 2 * self.span + 4 * self.floor) & (odds > WHOLE_ODDS)
        wanted = promising & (agenda.state == FRESH) & (agenda.drift == 0)
        gain = odds * agenda.length * self._prices - self._check_bits
        agenda.offer(wanted, gain, Order(CHECK), cut)

    def codes(self, delta: int, most: int) -> int:
        """Offer up to `most` repairs, and return how many were taken."""
        agenda, drift = self._agenda, self._agenda.drift
        place_bits = bit_lengths(agenda.length)
        gc = 35 + 2 * np.maximum(place_bits, 8), Order(GC, amount=2)
        codes = [(1, 24 + place_bits, Order(VT)), (0, *gc), (2, *gc)]
        narrowing = E_FOLD_BITS * np.log(np.maximum(agenda.length / self.floor, 1))
        literal = agenda.length * self._price
        otherwise = np.minimum(literal, narrowing + LEAF * self.floor * self._price + CHECK_BITS)
        edited = (agenda.state == DIFFERS) | (agenda.state == FRESH) & (drift != 0)
        lone = (np.abs(drift) == 1) & (self._known.novelty.of(0, agenda.length) < FEW_EDITS)
        short = agenda.length <= np.where(lone, LONGEST_VT, LONGEST_CODED)
        # Where edits are single bytes, a level block with one firm end is as good as enclosed.
        needed_ends = 2 - ((drift == 0) & self._known.repairs_well(0, agenda.length))
        codable, taken = edited & (agenda.ends >= needed_ends) & short, 0
        for situation, bits, order in codes[: (0, 1, len(codes))[delta]]:
            codable &= (order.kind == VT) | (agenda.length <= LONGEST_CODED)
            if not codable.any():
                break
            odds = self._known.code.of(situation, agenda.length)
            wanted = codable & (np.abs(drift) == situation) & agenda.free
            wanted &= odds * otherwise > bits
            earned = TRIALS_A_SUCCESS * self._known.code.successes(situation)
            trials = min(TRIALS + earned, most - taken)
            wanted[np.flatnonzero(wanted)[trials:]] = False
            taken += int(np.count_nonzero(agenda.offer(wanted, odds * literal, order)))
        return taken

    def promising_blocks(self) -> None:
        """Where the shifts in hand seem to be all that there are."""
        agenda, level = self._agenda, self._agenda.drift == 0
        stale = self._known.novelty.of(0, self._spacing) < STALE
        stale &= ~self._known.repairs_well(1, self._spacing)  # anchors part a drift for VT
        enclosed = (agenda.ends == 2) & (agenda.misses == 0) & (self._block_odds > ALIGNED_ODDS)
        wanted = enclosed & (level | stale) | level & (self._block_odds > SOFT_ODDS)
        agenda.offer(wanted & self._known.related, self._block_gain, Order(CHECK), self._blocks)

    def far_order(self, old_size: int) -> Order:
        rarity = max(5 if self._time else 4, (old_size >> 19).bit_length())
        return Order(FAR, FAR_MARGIN, span=max(self.span, FAR_SPAN), reach=rarity)

    def far_anchors(self, order: Order, wanted: Flags, old_size: int, indexed: bool) -> bool:
        """Offer them unless they would not pay for the index; say if any were taken."""
        bits = old_size.bit_length() + FAR_MARGIN + 3 + FAR_MICROSECONDS * self._time
        cut = replace(self._anchors, floor=max(self.floor, order.span + (1 << order.reach) // 2))
        pieces = cut.pieces(self._agenda.length)
        spacing = self._agenda.length // pieces
        odds = self._known.far.of(self._situations, spacing)
        odds = np.minimum(odds, self._best_odds(old_size, self._known.far_drought))
        gain = (pieces - 1) * (odds * (self._anchor_worth(spacing) - FAR_ANSWER_BITS) - bits)
        wanted = wanted & (gain > 0)
        index_bits = 0 if indexed else old_size * SEARCH_MICROSECONDS * self._time
        if gain[wanted & self._agenda.free].sum() <= index_bits:
            return False
        return bool(self._agenda.offer(wanted, gain, order, cut).any())

    def near_anchors(self, old_size: int) -> None:
        """Each searches about as far as the next anchor; until one is found, as far as it may."""
        agenda, known = self._agenda, self._known
        most = max(8, self._searched - int((self._pieces - 1)[agenda.free].sum()).bit_length())
        distance = np.maximum(self._spacing, 0 if known.related else 2 * old_size)
        reach = np.minimum((bit_lengths(distance) + 1) // 2 * 2, min(most, known.reach))
        misses = known.miss.of(self._situations, self._spacing)
        margin = np.maximum(bit_lengths((misses * FALSE_PIN_BITS).astype(np.int64)) // 2 * 2, 2)
        time = NEAR_MICROSECONDS + 2.0**reach * SEARCH_MICROSECONDS
        bits = reach + margin + 3 + time * self._time
        odds = known.near.of(self._situations, self._spacing)
        odds = np.minimum(odds, self._best_odds(old_size, known.near_drought))
        gain: Floats = (self._pieces - 1) * (odds * self._anchor_worth(self._spacing) - bits)
        forms = np.where(agenda.free & (gain > 0), reach * 64 + margin, 0)
        for form in (np.flatnonzero(np.bincount(forms)[1:]) + 1).tolist():
            span = min(self.span * (2 if form // 64 > 10 else 1), MAX_SPAN)
            order = Order(NEAR, form % 64, span=span, reach=form // 64)
            agenda.offer(forms == form, gain, order, self._anchors)

    def other_blocks(self) -> None:
        agenda = self._agenda
        wanted = (agenda.ends == 2) | (agenda.drift == 0)
        agenda.offer(wanted, self._block_gain, Order(CHECK), self._blocks)

    def edges(self, old_size: int) -> None:
        """Where nothing is expected within, a match may still go on a little past a firm end."""
        agenda, cut = self._agenda, Cut(self._edge_fan, self.floor)
        blocks, fresh = cut.pieces(agenda.length), agenda.state == FRESH
        odds = self._known.edge.of(~fresh * 1, agenda.length // blocks)
        block = np.minimum(agenda.length // blocks, old_size)
        worth = np.maximum(odds, 2 * FIRM_ODDS) * block * self._prices
        order = Order(CHECK, reach=1, mode=FIRM_ONLY)
        agenda.offer(fresh | (blocks > 1), agenda.ends * (worth - self._check_bits), order, cut)

    def _best_odds(self, old_size: int, drought: Drought) -> Floats:
        """A short old string explains little of a long new one, unless it is seen to recur."""
        agenda = self._agenda
        best = 1.0 if self._known.related else 2 * old_size / int(agenda.length.sum())
        return np.where(adrift(agenda.firm, agenda.misses), min(best, drought.best_odds), best)

    def _anchor_worth(self, spacing: Ints) -> Floats:
        return spacing * self._prices * ANCHOR_YIELD - SETTLING_BITS

    def _ceiling(self, fan: int, extra_tests: float) -> int:
        """The longest segments set the number of rounds, so they are cut finer than the rest."""
        lengths = np.sort(self._agenda.length)
        ceiling = 1 << int(lengths[-1]).bit_length()
        while ceiling > self.floor:
            long = lengths[np.searchsorted(lengths, fan * ceiling // 2) :]
            if (long // (ceiling // 2) - fan).sum() > extra_tests:
                break
            ceiling //= 2
        return ceiling


def _rounded(number: int) -> int:
    """To its top two bits, so that the same orders come up again."""
    shift = max(number.bit_length() - 2, 0)
    return number >> shift << shift

"""Chooses one round's step for each open segment of bytes, by what it is expected to save.

Each public method offers one kind of step to the segments that have none yet, and a segment takes
it if the gain is positive: the odds of a match, times the literals that a match would save, less
the cost of the tests. The policy calls the methods in its order of preference.
"""

from dataclasses import replace

import gcsync.numpy64 as np
from gcsync.engine.arrays import Flags, Floats, Ints, bit_lengths
from gcsync.engine.format.orders import Order
from gcsync.engine.policy import tuning
from gcsync.engine.policy.choices import Choices, Cut
from gcsync.engine.policy.experience import Experience, adrift, anchor_situations, check_situations
from gcsync.engine.policy.odds import AnchorRecord
from gcsync.engine.policy.prices import Prices
from gcsync.engine.policy.work import MICROSECONDS_PER_TEST, index_microseconds
from gcsync.protocol.engine import (
    CHECK,
    DIFFERS,
    FAR,
    FIRM_ONLY,
    FRESH,
    GC,
    MAX_LANDMARKS,
    MAX_SPAN,
    NEAR,
    SIEVE_SAMPLES,
    VT,
)

_LEAST_REACH = 8  # a narrower window takes no less time to search
_WIDE_REACH = 10  # a wider one is likely to hold a repeat, so its anchor is twice as long


class Offers:
    """`literal_bits` is what a byte would take as a literal, once compressed."""

    def __init__(
        self, choices: Choices, known: Experience, prices: Prices, literal_bits: float
    ) -> None:
        self._choices, self._known, self._prices = choices, known, prices
        self._time, self._price = prices.microsecond, literal_bits + prices.literal_work
        long = choices.length > tuning.LONG_SEGMENT_BYTES
        self._byte_worth = np.where(long, max(self._price, tuning.LEAST_LONG_PRICE), self._price)
        self._check_bits = tuning.CHECK_BITS + tuning.CHECK_MICROSECONDS * self._time
        worthwhile = int(tuning.CHECKS_PER_BLOCK * self._check_bits / self._price)
        self.floor = _rounded(max(tuning.SHORTEST_BLOCK_BYTES, worthwhile))
        """The length of the shortest block."""
        samples = round(tuning.ANCHOR_INFORMATION / literal_bits / SIEVE_SAMPLES)
        self.span = max(SIEVE_SAMPLES * _rounded(samples), tuning.SHORTEST_SPAN)
        """The length of an anchor."""

        fan = tuning.TIMELY_FAN if self._time else tuning.FAN
        ceiling = self._ceiling(fan)
        self._blocks = Cut(fan, self.floor, min(ceiling, prices.longest_block))
        self._anchors = Cut(fan, max(self.floor, self.span * 3 // 2), ceiling)
        self._pieces = self._anchors.pieces(choices.length)
        self._spacing = choices.length // self._pieces
        self._situations = anchor_situations(choices.firm, choices.misses)

        blocks = self._blocks.pieces(choices.length)
        block = choices.length // blocks
        odds = known.block.of(check_situations(choices.firm, choices.state, choices.drift), block)
        like_anchor = (choices.ends == 0) & (block >= 2 * self.span)
        self._block_odds = np.minimum(odds, np.where(like_anchor, known.near_record.found, 1))
        odds = np.maximum(self._block_odds, tuning.FIRM_ODDS * choices.ends)
        worth = odds * block * self._byte_worth
        self._block_gain = (blocks > 1) * blocks * (worth - self._check_bits)

    def whole_checks(self, cut: Cut) -> None:
        """For new segments without drift that should match, or that are too short to cut."""
        choices = self._choices
        odds = self._known.whole.of(choices.ends, choices.length)
        promising = (odds > tuning.WHOLE_ODDS) & (choices.ends == 2)
        promising |= (choices.length < 2 * self.floor) & (choices.ends > 0)
        odds = np.where(choices.ends > 0, odds, np.minimum(odds, self._known.near_record.found))
        promising |= (choices.length < 2 * self.span + 4 * self.floor) & (odds > tuning.WHOLE_ODDS)
        wanted = promising & (choices.state == FRESH) & (choices.drift == 0)
        gain = odds * choices.length * self._byte_worth - self._check_bits
        choices.offer(wanted, gain, Order(CHECK), cut)

    def codes(self, delta: int, most: int, *, timed: bool) -> None:
        """Up to `most` repairs, where a code should cost less than narrowing the edit down.

        If they are `timed`, the work of both counts too.
        """
        choices, known, drift = self._choices, self._known, np.abs(self._choices.drift)
        gc = _gc_question_bits(choices.length), Order(GC, amount=2)
        codes = [(1, _vt_question_bits(choices.length), Order(VT)), (0, *gc), (2, *gc)]
        literal = choices.length * self._price
        otherwise = np.minimum(literal, self._narrowing_bits(choices.length, timed))
        edited = (choices.state == DIFFERS) | (choices.state == FRESH) & (drift != 0)
        lone = (drift == 1) & (known.novelty.of(0, choices.length) < tuning.LONE_EDIT_ODDS)
        short = choices.length <= np.where(lone, tuning.LONGEST_VT, tuning.LONGEST_CODED)
        # Where edits are single bytes, a block without drift needs only one firm end.
        needed_ends = 2 - ((drift == 0) & known.repairs_well(0, choices.length))
        codable = edited & (choices.ends >= needed_ends) & short
        for its_drift, bits, order in codes[: (0, 1, len(codes))[delta]]:
            codable &= (order.kind == VT) | (choices.length <= tuning.LONGEST_CODED)
            if not codable.any():
                break
            odds = known.code.of(its_drift, choices.length)
            work = (
                MICROSECONDS_PER_TEST[order.kind] + choices.length * tuning.CODED_BYTE_MICROSECONDS
            )
            cost = bits + timed * work * self._time
            wanted = codable & (drift == its_drift) & choices.free & (odds * otherwise > cost)
            earned = tuning.TRIALS_PER_SUCCESS * known.code.successes(its_drift)
            wanted[np.flatnonzero(wanted)[min(tuning.TRIALS + earned, most) :]] = False
            most -= int(np.count_nonzero(choices.offer(wanted, odds * literal, order)))

    def promising_blocks(self) -> None:
        """Where the shifts in hand seem to be all that there are."""
        choices, level, odds = self._choices, self._choices.drift == 0, self._block_odds
        stale = self._known.novelty.of(0, self._spacing) < tuning.STALE_ODDS
        stale &= ~self._known.repairs_well(1, self._spacing)  # anchors part a drift for VT
        enclosed = (choices.ends == 2) & (choices.misses == 0) & (odds > tuning.ALIGNED_ODDS)
        wanted = enclosed & (level | stale) | level & (odds > tuning.UNPINNED_ODDS)
        choices.offer(wanted & self._known.related, self._block_gain, Order(CHECK), self._blocks)

    def far_order(self, old_size: int) -> Order:
        """The dearer time is, the fewer places are landmarks: one in 16, 32 or 256."""
        rarity = 8 if self._prices.time_only else 5 if self._time else 4
        rarity = max(rarity, (2 * old_size // MAX_LANDMARKS).bit_length())
        return Order(FAR, tuning.FAR_MARGIN, span=max(self.span, tuning.FAR_SPAN), reach=rarity)

    def far_anchors(self, order: Order, wanted: Flags, old_size: int, indexed: bool) -> bool:
        """Offer them unless they would not pay for the index; say if any were taken."""
        bits = old_size.bit_length() + tuning.FAR_MARGIN + tuning.ANCHOR_ANSWER_BITS
        cost = bits + tuning.ANCHOR_MICROSECONDS * self._time
        cut = replace(self._anchors, floor=max(self.floor, order.span + (1 << order.reach) // 2))
        pieces = cut.pieces(self._choices.length)
        spacing = self._choices.length // pieces
        odds = self._known.far.of(self._situations, spacing)
        odds = np.minimum(odds, self._best_odds(old_size, self._known.far_record))
        gain = (pieces - 1) * (odds * (self._anchor_worth(spacing) - tuning.FAR_SHIFT_BITS) - cost)
        wanted = wanted & (gain > 0)
        index_bits = 0 if indexed else index_microseconds(old_size, order.reach) * self._time
        if gain[wanted & self._choices.free].sum() <= index_bits:
            return False
        return bool(self._choices.offer(wanted, gain, order, cut).any())

    def near_anchors(self, old_size: int) -> None:
        """Each searches about as far as the next anchor; until one is found, as far as it may."""
        choices, known = self._choices, self._known
        odds = known.near.of(self._situations, self._spacing)
        odds = np.minimum(odds, self._best_odds(old_size, known.near_record))
        worth = odds * self._anchor_worth(self._spacing)
        distance = np.maximum(self._spacing, 0 if known.related else 2 * old_size)
        reach = np.minimum(_even(bit_lengths(distance) + 1), min(self._most_reach(), known.reach))
        place_bits = tuning.SEARCH_MICROSECONDS * self._time
        if place_bits:  # a window that costs more than its anchor saves is narrowed, not dropped
            places = (tuning.SEARCH_SHARE * np.maximum(worth, 0) / place_bits).astype(np.int64)
            affordable = np.maximum(_even(bit_lengths(places)), _LEAST_REACH)
            reach = np.where(
                2.0**reach * place_bits > worth / 2, np.minimum(reach, affordable), reach
            )
        false_pins = known.miss.of(self._situations, self._spacing) * tuning.FALSE_PIN_BITS
        margin = np.maximum(_even(bit_lengths(false_pins.astype(np.int64))), 2)
        time = tuning.ANCHOR_MICROSECONDS * self._time + 2.0**reach * place_bits
        cost = reach + margin + tuning.ANCHOR_ANSWER_BITS + time
        gain: Floats = (self._pieces - 1) * (worth - cost)
        gaining = choices.free & (gain > 0)
        for its_reach in np.flatnonzero(np.bincount(reach[gaining])).tolist():
            alike = gaining & (reach == its_reach)
            span = min(self.span * (2 if its_reach > _WIDE_REACH else 1), MAX_SPAN)
            for its_margin in np.flatnonzero(np.bincount(margin[alike])).tolist():
                order = Order(NEAR, its_margin, span=span, reach=its_reach)
                choices.offer(alike & (margin == its_margin), gain, order, self._anchors)

    def other_blocks(self) -> None:
        """Wherever no anchor pays, and the hints are of any use."""
        wanted = (self._choices.ends == 2) | (self._choices.drift == 0)
        self._choices.offer(wanted, self._block_gain, Order(CHECK), self._blocks)

    def edges(self, old_size: int) -> None:
        """Where nothing is expected within, a match may still go on a little past a firm end."""
        choices = self._choices
        cut = Cut(tuning.EDGE_FAN, self.floor)
        blocks, fresh = cut.pieces(choices.length), choices.state == FRESH
        odds = self._known.edge.of(~fresh * 1, choices.length // blocks)
        block = np.minimum(choices.length // blocks, old_size)
        worth = np.maximum(odds, 2 * tuning.FIRM_ODDS) * block * self._byte_worth
        order = Order(CHECK, reach=1, mode=FIRM_ONLY)
        choices.offer(fresh | (blocks > 1), choices.ends * (worth - self._check_bits), order, cut)

    def _narrowing_bits(self, lengths: Ints, timed: bool) -> Floats:
        """What it takes without a code: checks that close in on an edit, and then literals."""
        checks = tuning.NARROWING_CHECKS * np.log(np.maximum(lengths / self.floor, 1)) + 1
        each = self._check_bits if timed else tuning.CHECK_BITS
        bits: Floats = checks * each + tuning.BLOCKS_LOST * self.floor * self._price
        return bits

    def _most_reach(self) -> int:
        """At which all the anchors of a round together search as many places as they may."""
        places = tuning.MOST_SEARCHED
        if self._time:
            microseconds = tuning.SEARCH_ROUNDS * self._prices.round / self._time
            places = min(places, int(microseconds / tuning.SEARCH_MICROSECONDS))
        anchors = int((self._pieces - 1)[self._choices.free].sum())
        return max(_LEAST_REACH, places.bit_length() - 1 - anchors.bit_length())

    def _best_odds(self, old_size: int, record: AnchorRecord) -> Floats:
        """A short old string explains little of a long new one, unless it is seen to recur."""
        choices = self._choices
        best = 1.0 if self._known.related else 2 * old_size / int(choices.length.sum())
        return np.where(adrift(choices.firm, choices.misses), min(best, record.best_odds), best)

    def _anchor_worth(self, spacing: Ints) -> Floats:
        settling = tuning.SETTLING_CHECKS * self._check_bits
        return spacing * self._byte_worth * tuning.ANCHOR_YIELD - settling

    def _ceiling(self, fan: int) -> int:
        """The longest piece that a cut may leave.

        The longest segments set the number of rounds, so they are cut finer than the rest. That
        trades tests for rounds: the dearer a round is, the more tests go into one. Their number is
        `WIDENING` times the square root of a round's price in checks.
        """
        extra_tests = tuning.WIDENING * (self._prices.round / self._check_bits) ** 0.5
        lengths = np.sort(self._choices.length)
        ceiling = 1 << int(lengths[-1]).bit_length()
        while ceiling > self.floor:
            long = lengths[np.searchsorted(lengths, fan * ceiling // 2) :]
            if (long // (ceiling // 2) - fan).sum() > extra_tests:
                break
            ceiling //= 2
        return ceiling


def _vt_question_bits(lengths: Ints) -> Ints:
    value, place, hash_and_answer = 8, bit_lengths(lengths), 16
    return value + place + hash_and_answer


def _gc_question_bits(lengths: Ints) -> Ints:
    """The last parity is not counted, since it takes the place of most of a hash."""
    sums, parity, hash_and_answer = 17, np.maximum(bit_lengths(lengths), 8), 18
    bits: Ints = sums + 2 * parity + hash_and_answer
    return bits


def _even(numbers: Ints) -> Ints:
    """Rounded down, so that fewer orders differ."""
    return numbers // 2 * 2


def _rounded(number: int) -> int:
    """To its top two bits, so that the same orders come up again."""
    shift = max(number.bit_length() - 2, 0)
    return number >> shift << shift

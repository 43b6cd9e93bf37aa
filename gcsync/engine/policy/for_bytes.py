"""The policy for bytes: what to ask in each round, how wide the hashes are, and when to stop.

Every open segment can always go as literals, and a test is worth making only if it is expected to
save more of them than it costs. So each round the policy

1. learns from the last answers how often each kind of test succeeds here (`Experience`),
2. prices a literal by compressing a sample, and a microsecond by the link (`Prices`),
3. offers each segment the steps in order of preference, and it takes the first that gains
   (`Offers`), and
4. ends the rounds if all the gains together do not pay for one more.

Then `Mender` takes over the segments that Reed-Solomon syndromes would serve better.

With `auto` on a fast link there are two sets of prices. A round is first planned as for a slow
link, and stands if its work fits the transfer's allowance. If not, it is planned again at the
link's own prices, where only coarse tests pay, and so are all later rounds. So small jobs take few
bytes, and large ones little time.
"""

from typing import NamedTuple

import gcsync.numpy64 as np
from gcsync.engine.arrays import Flags, Ints, bit_lengths
from gcsync.engine.format.orders import Order, RoundPlan
from gcsync.engine.options import Options
from gcsync.engine.policy import tuning
from gcsync.engine.policy.choices import Choices, Cut, awaiting_parity
from gcsync.engine.policy.experience import Experience
from gcsync.engine.policy.long_runs import LongRuns, check_runs
from gcsync.engine.policy.mending import Mender
from gcsync.engine.policy.offers import Offers
from gcsync.engine.policy.prices import Prices, literal_price
from gcsync.engine.policy.work import round_microseconds
from gcsync.engine.rounds import Rounds
from gcsync.protocol.engine import (
    AMBIGUOUS,
    CHECK,
    CONFIRM,
    DIFFERS,
    FINAL,
    GC,
    LIKELY,
    PARITY,
    VT,
    WAIT,
    WORK_PER_INDEXED_SYMBOL,
    WORK_PER_PASS,
)
from gcsync.protocol.versions import Capability

# Kept back from the limits of a pass, to confirm what is likely and to send parities.
_CLOSING_ROUNDS = 4
_CLOSING_WORK = WORK_PER_PASS // 2


class _Draft(NamedTuple):
    """A round's choices at some prices. Making one changes nothing."""

    choices: Choices
    prices: Prices
    more: bool
    """Whether another round is sure to follow."""
    deferred: bool
    """Whether some segments must wait for lack of room."""


class BytePolicy:
    def __init__(self, options: Options) -> None:
        self._options, self._known, self._runs = options, Experience(), LongRuns()
        self._short_checks, self._deferred = 0, False
        self._safety = tuning.SAFE_WIDTH
        self._ventured = 0.0  # microseconds of searching at the link's prices
        self._prices = Prices.of(options)[0]
        self._least_gain, self._price = self._prices.round, tuning.LEAST_PRICE
        mending = options.delta and Capability.MEND in options.capabilities
        self._mender = Mender(options) if mending else None

    def plan(self, rounds: Rounds) -> RoundPlan:
        runs = self._runs.find(rounds)
        plan = self._split(rounds, runs)
        if self._mender:
            free = ~runs & ((plan.kind != WAIT) | (not self._deferred))
            self._mender.revise(rounds, plan, free, self._prices, self._price)
            self._short_checks += int(self._mender.false_matches * 2**tuning.SHORT_WIDTH)
        return plan

    def _split(self, rounds: Rounds, runs: Flags) -> RoundPlan:
        self._known.learn(rounds.steps.values())
        self._safety = tuning.SAFE_WIDTH + (rounds.number // tuning.SAFE_ROUNDS).bit_length()
        false_matches, self._short_checks = self._short_checks >> tuning.SHORT_WIDTH, 0
        plan, state = RoundPlan.waiting(len(rounds.agenda)), rounds.table.rows.state[rounds.agenda]
        likely, ambiguous = np.flatnonzero(state == LIKELY), awaiting_parity(rounds)
        varied = (state < AMBIGUOUS) & ~runs
        deferred = self._deferred or rounds.held_back
        live = np.flatnonzero(varied & (deferred | ~rounds.table.idle[rounds.agenda]))
        gain, more = 0.0, False
        closing = rounds.rounds_left <= _CLOSING_ROUNDS or rounds.work_left <= _CLOSING_WORK
        if len(live) and not closing:
            draft = self._choose(rounds, live, np.sort(rounds.agenda[varied]))
            gain, more, self._deferred = draft.choices.gain.sum(), draft.more, draft.deferred
            self._set_widths(draft.choices, more and (rounds.number > 0 or len(live) > 1))
            plan.fields[:, live] = draft.choices.plan.fields
        if not more:
            gain += check_runs(rounds, plan, runs, self._prices)
        # In the first round a match also spares the receiver from writing the file.
        if gain < self._least_gain and rounds.number and not len(likely) + len(ambiguous):
            return RoundPlan.waiting(len(state))
        plan.give(ambiguous, Order(PARITY, tuning.SAFE_WIDTH))
        misses = rounds.table.rows.misses[rounds.agenda[likely]]
        self._confirm(plan, likely, misses, false_matches, more)
        return plan

    def _choose(self, rounds: Rounds, live: Ints, unsettled: Ints) -> _Draft:
        """`live` are places in the agenda, and `unsettled` rows of the table."""
        table = rounds.table
        starts, lengths = table.rows.start[unsettled], table.length[unsettled]
        price = literal_price(rounds.side.text, starts, lengths)
        self._price = max(price, tuning.LEAST_PRICE)
        of_slow_link, of_link = Prices.of(self._options)
        if of_link is None:
            draft = self._draft(rounds, live, of_slow_link)
        else:
            draft = self._on_allowance(rounds, live, of_slow_link) or self._at_link_prices(
                rounds, live, of_link
            )
        self._options.economy.ordered += self._microseconds(rounds, draft)[0]
        self._prices = prices = draft.prices
        self._least_gain = prices.round
        if not prices.time_only:
            worth_a_wait = tuning.WORTH_A_WAIT * price * lengths.sum()
            self._least_gain = min(prices.round, max(prices.work, worth_a_wait))
        return draft

    def _on_allowance(self, rounds: Rounds, live: Ints, prices: Prices) -> _Draft | None:
        """Plan a round that the allowance pays for, if it has room for a few such rounds.

        Once a round has been planned at the link's prices, all later ones are too.
        """
        economy = self._options.economy
        if self._prices.time_only or economy.allowance < tuning.ROUND_MICROSECONDS:
            return None
        draft = self._draft(rounds, live, prices)
        work, narrowing = self._microseconds(rounds, draft)
        foreseen = work + (tuning.ROUNDS_FORESEEN - 1) * narrowing * draft.more
        return draft if foreseen <= economy.allowance and economy.spend(work) else None

    def _at_link_prices(self, rounds: Rounds, live: Ints, prices: Prices) -> _Draft:
        """Plan a round at the link's prices, or an empty one if the search has taken too long.

        The search may take the time that it has saved, and a share of the time that it still could.
        Without that bound, anchors are found again and again in content of which no block matches.
        Anchors that find new shifts explain why no block has matched yet, so they raise the share.
        """
        table, draft = rounds.table, self._draft(rounds, live, prices)
        matched = table.start + int(table.length[table.rows.state >= LIKELY].sum())
        promise = min(self._known.new_shifts / tuning.PROMISING_ANCHORS, 1)
        share = max(tuning.VENTURED_SHARE, tuning.PROMISING_SHARE * promise)
        earning = matched + share * (table.size - matched)
        earned = earning * (self._price + prices.literal_work) / prices.microsecond
        if rounds.number > 1:  # it takes two rounds to find that content has moved
            self._ventured += self._microseconds(rounds, draft)[1]
        if self._ventured > earned:
            return _Draft(Choices(rounds, live), prices, more=False, deferred=False)
        return draft

    def _draft(self, rounds: Rounds, live: Ints, prices: Prices) -> _Draft:
        table, old_size = rounds.table, rounds.side.old_size
        choices = Choices(rounds, live)
        offers = Offers(choices, self._known, prices, self._price)
        lone = Cut(tuning.FIRST_FAN, tuning.FIRST_BLOCK_BYTES)
        offers.whole_checks(lone if len(table) == 1 else Cut(1, 1, prices.longest_block))
        free = self._free_repairs(rounds, prices)
        offers.codes(self._options.delta, free or tuning.MOST_REPAIRS, timed=not free)
        offers.promising_blocks()
        indexed = self._known.far_order is not None
        far = self._known.far_order or offers.far_order(old_size)
        far_taken = False
        if indexed or 4 * WORK_PER_INDEXED_SYMBOL * old_size < rounds.work_left:
            lost = (choices.misses > 0) | indexed & (choices.ends == 0) & (choices.state == DIFFERS)
            far_taken = offers.far_anchors(far, lost, old_size, indexed)
        offers.near_anchors(old_size)
        if indexed or far_taken:
            offers.far_anchors(far, choices.free, old_size, indexed=True)
        offers.other_blocks()
        offers.edges(old_size)
        room = tuning.MOST_SEGMENTS - rounds.segments
        deferred = choices.limit(min(tuning.MOST_TESTS, room) if room > tuning.LEAST_ROOM else 0)
        divisible = choices.length >= tuning.FAN * offers.floor * choices.tests
        more = choices.gain[divisible].sum() > tuning.TIMELY_FAN * prices.round
        return _Draft(choices, prices, more, deferred)

    def _microseconds(self, rounds: Rounds, draft: _Draft) -> tuple[float, float]:
        unindexed = 0 if self._known.far_order else rounds.side.old_size
        return round_microseconds(draft.choices, len(rounds.table), unindexed)

    def _free_repairs(self, rounds: Rounds, prices: Prices) -> int:
        """Return how many repairs need not pay for their time, since nobody notices so few."""
        if prices.time_only:
            return 0
        if not prices.microsecond:
            return tuning.MOST_REPAIRS
        free = tuning.FREE_REPAIRS + rounds.table.size // tuning.BYTES_PER_REPAIR
        if len(rounds.agenda) >= tuning.SEGMENTS_PER_REPAIR * free:
            return 0
        return max(min(tuning.MOST_REPAIRS, free - self._known.repairs), 0)

    def _set_widths(self, choices: Choices, more: bool) -> None:
        """Choose the hashes' widths. Short ones take a round to confirm, unless `more` follow."""
        plan, checks = choices.plan, choices.plan.kind == CHECK
        saving = choices.tests[checks].sum() * tuning.SAFE_WIDTH
        short = checks & (more or saving > self._prices.round) & (not self._prices.time_only)
        short &= choices.length <= tuning.LONGEST_UNCONFIRMED * choices.tests
        final = checks & ~short
        plan.width[short], self._short_checks = tuning.SHORT_WIDTH, int(choices.tests[short].sum())
        stakes = _stake_widths(choices.length // np.maximum(choices.tests, 1), self._price)
        least = self._safe_width(int(choices.tests[final].sum()) // 2)
        plan.width[final] = np.maximum(stakes[final], least)
        plan.mode[final] |= FINAL
        for kind, own in (VT, 0), (GC, tuning.GC_OWN_CHECK_BITS):
            coded = plan.kind == kind
            least = self._safe_width(int(np.count_nonzero(coded)) // 4)
            plan.width[coded] = np.maximum(stakes[coded] - tuning.WIDTH_STEP, least) - own

    def _confirm(
        self, plan: RoundPlan, likely: Ints, misses: Ints, false_matches: int, more: bool
    ) -> None:
        """Confirm likely segments in groups, unless a failed group would cost an extra round."""
        group = tuning.CONFIRMED_TOGETHER
        width = self._safe_width(false_matches // 2 + int(np.count_nonzero(misses)) // group)
        grouped = more or len(likely) * tuning.SAFE_WIDTH > self._prices.round
        plan.give(likely, Order(CONFIRM, width, 1))
        plan.give(likely[misses == 0], Order(CONFIRM, width, group if grouped else 1))

    def _safe_width(self, expected_misses: int) -> int:
        return self._safety + expected_misses.bit_length()


def _stake_widths(lengths: Ints, price: float) -> Ints:
    """A collision sends its block as literals: widen until that risk is worth less than a bit."""
    widths = bit_lengths((lengths * price).astype(np.int64))
    return -(-widths // tuning.WIDTH_STEP) * tuning.WIDTH_STEP

"""The policy for bytes: what to ask in each round, how wide the hashes are, and when to stop."""

import numpy as np

from gcsync.engine.arrays import Ints, bit_lengths
from gcsync.engine.format.orders import Order, RoundPlan
from gcsync.engine.options import Options
from gcsync.engine.policy.choices import Choices, Cut, awaiting_parity
from gcsync.engine.policy.experience import Experience
from gcsync.engine.policy.long_runs import Flats, check_flats
from gcsync.engine.policy.offers import Offers
from gcsync.engine.policy.prices import Prices, literal_price
from gcsync.engine.rounds import Rounds
from gcsync.protocol.engine import (
    AMBIGUOUS,
    CHECK,
    CONFIRM,
    DIFFERS,
    FINAL,
    GC,
    LIKELY,
    MAX_ROUNDS,
    PARITY,
    VT,
)

SHORT_WIDTH = 6
SAFETY = 10  # a round lets a collision through to the digest once in 2^this times
STAKE_STEP = 3  # widths are rounded to this, so that the same orders come up again
GROUP = 8  # of likely segments, of which about one in fifty is wrong
LONGEST_UNCONFIRMED = 1 << 16  # hashing more a second time costs more than a wide hash
WORTH_A_WAIT = 0.15  # the share of the literals that a round must save, however long it takes
LEAST_PRICE = 0.03
FIRST_CUT = Cut(16, 4096)  # a lone file of unchanged size: a few more hashes save a round
MOST_TESTS = 1 << 17  # in a round
MOST_SEGMENTS = 3 << 17  # each takes about 500 bytes at the peak of a round
LEAST_ROOM = MOST_SEGMENTS >> 4  # with less, a round over so large a table settles too little
WORK_RESERVE = 1 << 31
FREE_REPAIRS = 600  # when time counts; and one more for so many bytes:
BYTES_PER_REPAIR = 1 << 16
CROWD = 5  # among so many times more segments, those repairs would make no difference
MOST_REPAIRS = 1 << 13  # in a round
_CODE_CHECKS = {VT: 0, GC: 6}  # bits of checking that the decoder does itself


class BytePolicy:
    def __init__(self, options: Options) -> None:
        self._delta, self._prices, self._known = options.delta, Prices.of(options), Experience()
        self._far: Order | None = None
        self._repairs = self._short_checks = 0
        self._deferred, self._flats = False, Flats()
        self._least_gain, self._price = self._prices.round, LEAST_PRICE

    def plan(self, rounds: Rounds) -> RoundPlan:
        self._known.learn(rounds.steps.values())
        flukes, self._short_checks = self._short_checks >> SHORT_WIDTH, 0
        plan, state = RoundPlan.waiting(len(rounds.agenda)), rounds.table.rows.state[rounds.agenda]
        likely, ambiguous = np.flatnonzero(state == LIKELY), awaiting_parity(rounds)
        flat = self._flats.find(rounds)
        varied = (state < AMBIGUOUS) & ~flat
        deferred = self._deferred or rounds.held_back
        live = np.flatnonzero(varied & (deferred | ~rounds.table.idle[rounds.agenda]))
        gain, more = 0.0, False
        if len(live) and rounds.number < MAX_ROUNDS - 4 and rounds.work_left > WORK_RESERVE:
            agenda, floor = self._choose(rounds, live, np.sort(rounds.agenda[varied]))
            gain = agenda.gain.sum()
            more = (
                agenda.gain[agenda.length >= 3 * floor * agenda.tests].sum()
                > 4 * self._prices.round
            )
            self._set_widths(agenda, more and (rounds.number > 0 or len(live) > 1))
            plan.fields[:, live] = agenda.plan.fields
        if not more:
            gain += check_flats(rounds, plan, flat)
        # In the first round a match also spares the receiver from writing the file.
        if gain < self._least_gain and rounds.number and not len(likely) + len(ambiguous):
            return RoundPlan.waiting(len(state))
        plan.give(ambiguous, Order(PARITY, SAFETY))
        self._confirm(plan, likely, rounds.table.rows.misses[rounds.agenda[likely]], flukes, more)
        return plan

    def _choose(self, rounds: Rounds, live: Ints, unsettled: Ints) -> tuple[Choices, int]:
        table, side = rounds.table, rounds.side
        price = literal_price(side.text, table.rows.start[unsettled], table.length[unsettled])
        literals = price * table.length[unsettled].sum()
        self._least_gain = min(self._prices.round, max(self._prices.work, WORTH_A_WAIT * literals))
        agenda, self._price = Choices(rounds, live), max(price, LEAST_PRICE)
        offers = Offers(agenda, self._known, self._prices, self._price)
        offers.whole_checks(FIRST_CUT if len(table) == 1 else Cut(1, 1))
        self._repairs += offers.codes(self._delta, self._repairs_allowed(rounds))
        offers.promising_blocks()
        far, indexed = self._far or offers.far_order(side.old_size), self._far is not None
        if indexed or 8 * side.old_size < rounds.work_left:
            lost = (agenda.misses > 0) | indexed & (agenda.ends == 0) & (agenda.state == DIFFERS)
            if offers.far_anchors(far, lost, side.old_size, indexed):
                self._far = far
        offers.near_anchors(side.old_size)
        if self._far:
            offers.far_anchors(far, agenda.free, side.old_size, indexed=True)
        offers.other_blocks()
        offers.edges(side.old_size)
        room = MOST_SEGMENTS - len(table)
        self._deferred = agenda.limit(min(MOST_TESTS, room) if room > LEAST_ROOM else 0)
        return agenda, offers.floor

    def _repairs_allowed(self, rounds: Rounds) -> int:
        most = min(MOST_REPAIRS, rounds.work_left >> 23)
        if not self._prices.microsecond:
            return most
        free = FREE_REPAIRS + rounds.table.size // BYTES_PER_REPAIR
        return min(most, free - self._repairs) if len(rounds.agenda) < CROWD * free else 0

    def _set_widths(self, agenda: Choices, more: bool) -> None:
        """Short hashes need a round to confirm them, which is free if `more` will come anyway."""
        plan, checks = agenda.plan, agenda.plan.kind == CHECK
        saving = agenda.tests[checks].sum() * SAFETY
        short = checks & (more or saving > self._prices.round)
        short &= agenda.length <= LONGEST_UNCONFIRMED * agenda.tests
        final = checks & ~short
        plan.width[short], self._short_checks = SHORT_WIDTH, int(agenda.tests[short].sum())
        stakes = _stake_widths(agenda.length // np.maximum(agenda.tests, 1), self._price)
        least = _safe_width(int(agenda.tests[final].sum()) // 2)
        plan.width[final] = np.maximum(stakes[final], least)
        plan.mode[final] |= FINAL
        for kind, own in _CODE_CHECKS.items():
            coded = plan.kind == kind
            least = _safe_width(int(np.count_nonzero(coded)) // 4)
            plan.width[coded] = np.maximum(stakes[coded] - STAKE_STEP, least) - own

    def _confirm(
        self, plan: RoundPlan, likely: Ints, misses: Ints, flukes: int, more: bool
    ) -> None:
        width = _safe_width(flukes // 2 + int(np.count_nonzero(misses)) // GROUP)
        grouped = more or len(likely) * SAFETY > self._prices.round
        plan.give(likely, Order(CONFIRM, width, 1))
        plan.give(likely[misses == 0], Order(CONFIRM, width, GROUP if grouped else 1))


def _stake_widths(lengths: Ints, price: float) -> Ints:
    """A collision sends its block as literals: widen until that risk is worth less than a bit."""
    return -(-bit_lengths((lengths * price).astype(np.int64)) // STAKE_STEP) * STAKE_STEP


def _safe_width(expected_misses: int) -> int:
    return SAFETY + expected_misses.bit_length()

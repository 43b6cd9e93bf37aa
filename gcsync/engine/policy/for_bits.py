"""The policy for streams of bits that have slipped: split by the drift until a code fits."""

import gcsync.numpy64 as np
from gcsync.engine.arrays import Flags, bit_lengths
from gcsync.engine.format.orders import Order, RoundPlan
from gcsync.engine.options import Options
from gcsync.engine.policy import tuning
from gcsync.engine.policy.choices import Choices, Cut, awaiting_parity
from gcsync.engine.rounds import Rounds
from gcsync.protocol.engine import (
    AMBIGUOUS,
    BETWEEN,
    CHECK,
    DIFFERS,
    FINAL,
    FRESH,
    GC,
    MAX_MISSES,
    MAX_VT_LENGTH,
    MAX_WIDTH,
    MIXED,
    NEAR,
    NO_CUT,
    PARITY,
    UNIQUE,
    VT,
)


class BitPolicy:
    def __init__(self, options: Options) -> None:
        self._delta = options.delta

    def plan(self, rounds: Rounds) -> RoundPlan:
        plan = RoundPlan.waiting(len(rounds.agenda))
        live = np.flatnonzero(rounds.table.rows.state[rounds.agenda] < AMBIGUOUS)
        choices = Choices(rounds, live)
        gain = np.where(choices.length > 2 * tuning.BIT_CHECK_WIDTH, 1.0, 0.0)
        enclosed, fresh, size = choices.ends == 2, choices.state == FRESH, np.abs(choices.drift)
        level = fresh & (size == 0) & (choices.ends > 0)
        choices.offer(level, gain, Order(CHECK, tuning.BIT_CHECK_WIDTH, mode=FINAL))
        if self._delta:
            single = enclosed & fresh & (size == 1) & (choices.length <= MAX_VT_LENGTH)
            choices.offer(single, gain, Order(VT, tuning.BIT_CHECK_WIDTH))
        self._offer_gc(
            rounds, choices, enclosed & (fresh | (choices.state == DIFFERS)) & (gain > 0)
        )
        self._offer_anchors(choices, rounds.number == 0)
        choices.limit(tuning.BIT_MOST_TESTS)
        plan.fields[:, live] = choices.plan.fields
        plan.give(awaiting_parity(rounds), Order(PARITY, tuning.BIT_CHECK_WIDTH))
        return plan

    def _offer_gc(self, rounds: Rounds, choices: Choices, edited: Flags) -> None:
        """With no drift, two edits cancel or a bit has flipped."""
        size, work_left = np.abs(choices.drift), rounds.work_left // 4
        wanted = edited & choices.free & (size <= self._delta) & (size != 1) & (self._delta > 1)
        for row in np.flatnonzero(wanted)[: tuning.BIT_MOST_TESTS].tolist():
            delta, mixed = max(int(size[row]), 2), not size[row]
            work = rounds.side.alphabet.codes.gc_work(int(choices.length[row]), delta, mixed)
            if work is not None and work <= min(tuning.BIT_DEAREST_REPAIR, work_left):
                work_left -= work
                choices.plan.give(
                    np.array([row]), Order(GC, tuning.BIT_CHECK_WIDTH, delta, mode=MIXED * mixed)
                )
                choices.free[row], choices.tests[row] = False, 1

    def _offer_anchors(self, choices: Choices, first: bool) -> None:
        """A pin on a repeat is dear to undo, so a segment's first anchors must be unique."""
        size = np.abs(choices.drift)
        hopeful = (choices.misses < MAX_MISSES) | (choices.ends > 0)
        gain = np.where(hopeful & (choices.length >= 2 * tuning.BIT_SHORTEST_PIECE), 1.0, 0.0)
        fans = np.clip(1 << bit_lengths(size) >> 1, tuning.BIT_FAN, tuning.BIT_MOST_PIECES)
        fans[(size > tuning.BIT_MOST_SLIPS) & (not first)] = tuning.BIT_FAN
        forms = np.stack([fans, choices.misses, size <= tuning.BIT_WIDEST_BETWEEN], axis=1)
        for form in np.unique(forms[choices.free], axis=0):
            fan, misses, between = form.tolist()
            reach = (
                tuning.BIT_REACH + 4 * misses
                if between
                else tuning.BIT_WIDEST_BETWEEN.bit_length() + 2
            )
            mode = BETWEEN * between | (0 if misses else UNIQUE | NO_CUT)
            order = Order(NEAR, tuning.BIT_MARGIN, span=MAX_WIDTH, reach=reach, mode=mode)
            choices.offer(
                (forms == form).all(axis=1), gain, order, Cut(fan, tuning.BIT_SHORTEST_PIECE)
            )

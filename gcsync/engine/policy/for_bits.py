"""The policy for streams of bits that have slipped: split by the drift until a code fits."""

import numpy as np

from gcsync.engine.arrays import Flags, bit_lengths
from gcsync.engine.format.orders import Order, RoundPlan
from gcsync.engine.options import Options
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

CHECK_WIDTH = 18
MARGIN = 8
SHORTEST_PIECE = 128  # a few times what it takes to split it and check it
FAN = 4
MOST_PIECES = 64
MOST_SLIPS = 16  # after the first cut, a greater drift is more likely one lost or added stretch
REACH = 4  # slips both ways take the shift a little past the hints; each miss looks further
WIDEST_BETWEEN = 1 << 12
DEAREST_REPAIR = 1 << 24  # in units of work
MOST_TESTS = 1 << 13  # in a round


class BitPolicy:
    def __init__(self, options: Options) -> None:
        self._delta = options.delta

    def plan(self, rounds: Rounds) -> RoundPlan:
        plan = RoundPlan.waiting(len(rounds.agenda))
        live = np.flatnonzero(rounds.table.rows.state[rounds.agenda] < AMBIGUOUS)
        agenda = Choices(rounds, live)
        gain = np.where(agenda.length > 2 * CHECK_WIDTH, 1.0, 0.0)
        enclosed, fresh, size = agenda.ends == 2, agenda.state == FRESH, np.abs(agenda.drift)
        level = fresh & (size == 0) & (agenda.ends > 0)
        agenda.offer(level, gain, Order(CHECK, CHECK_WIDTH, mode=FINAL))
        if self._delta:
            single = enclosed & fresh & (size == 1) & (agenda.length <= MAX_VT_LENGTH)
            agenda.offer(single, gain, Order(VT, CHECK_WIDTH))
        self._offer_gc(rounds, agenda, enclosed & (fresh | (agenda.state == DIFFERS)) & (gain > 0))
        self._offer_anchors(agenda, rounds.number == 0)
        agenda.limit(MOST_TESTS)
        plan.fields[:, live] = agenda.plan.fields
        plan.give(awaiting_parity(rounds), Order(PARITY, CHECK_WIDTH))
        return plan

    def _offer_gc(self, rounds: Rounds, agenda: Choices, edited: Flags) -> None:
        """With no drift, two edits cancel or a bit has flipped."""
        size, work_left = np.abs(agenda.drift), rounds.work_left // 4
        wanted = edited & agenda.free & (size <= self._delta) & (size != 1) & (self._delta > 1)
        for row in np.flatnonzero(wanted)[:MOST_TESTS].tolist():
            delta, mixed = max(int(size[row]), 2), not size[row]
            work = rounds.side.alphabet.codes.gc_work(int(agenda.length[row]), delta, mixed)
            if work is not None and work <= min(DEAREST_REPAIR, work_left):
                work_left -= work
                agenda.plan.give(np.array([row]), Order(GC, CHECK_WIDTH, delta, mode=MIXED * mixed))
                agenda.free[row], agenda.tests[row] = False, 1

    def _offer_anchors(self, agenda: Choices, first: bool) -> None:
        """A pin on a repeat is dear to undo, so a segment's first anchors must be unique."""
        size = np.abs(agenda.drift)
        hopeful = (agenda.misses < MAX_MISSES) | (agenda.ends > 0)
        gain = np.where(hopeful & (agenda.length >= 2 * SHORTEST_PIECE), 1.0, 0.0)
        fans = np.clip(1 << bit_lengths(size) >> 1, FAN, MOST_PIECES)
        fans[(size > MOST_SLIPS) & (not first)] = FAN
        forms = np.stack([fans, agenda.misses, size <= WIDEST_BETWEEN], axis=1)
        for form in np.unique(forms[agenda.free], axis=0):
            fan, misses, between = form.tolist()
            reach = REACH + 4 * misses if between else WIDEST_BETWEEN.bit_length() + 2
            mode = BETWEEN * between | (0 if misses else UNIQUE | NO_CUT)
            order = Order(NEAR, MARGIN, span=MAX_WIDTH, reach=reach, mode=mode)
            agenda.offer((forms == form).all(axis=1), gain, order, Cut(fan, SHORTEST_PIECE))

"""Segments that are one run of a byte, as most of a disk image is.

One would match at nearly any hint and pin it, and so cut its neighbours off from the right one.
So they wait for the last rounds.
"""

import gcsync.numpy64 as np
from gcsync.engine.arrays import Flags, Ints
from gcsync.engine.format.orders import Order, RoundPlan
from gcsync.engine.policy import tuning
from gcsync.engine.policy.prices import Prices
from gcsync.engine.rounds import Rounds
from gcsync.engine.strings.runs import run_lengths
from gcsync.engine.strings.text import Text
from gcsync.protocol.engine import AMBIGUOUS, CHECK, FINAL, FRESH

_SAMPLED = 256  # segments


class LongRuns:
    """Remembers those that it has found, so as to read each only once."""

    def __init__(self) -> None:
        self._starts, self._ends = np.array([-1]), np.array([-1])

    def find(self, rounds: Rounds) -> Flags:
        """Which segments of the agenda are runs. In the first round, none counts as such."""
        table = rounds.table
        runs = np.zeros(len(table), np.bool_)
        if rounds.number:
            long = np.flatnonzero(
                (table.rows.state < AMBIGUOUS) & (table.length >= tuning.SHORTEST_RUN)
            )
            starts, lengths = table.rows.start[long], table.length[long]
            before = np.searchsorted(self._starts, starts, "right") - 1
            found = starts + lengths <= self._ends[before]
            new = np.flatnonzero(~found)
            text, sample = rounds.side.text, new[:: 1 + len(new) // _SAMPLED]
            # Looking at a segment on disk takes a read, so runs must first show in a sample.
            if text.is_loaded or found.any() or _are_runs(text, starts, lengths, sample).any():
                found[new] = _are_runs(text, starts, lengths, new)
            self._starts = np.append(-1, starts[found])
            self._ends = np.append(-1, (starts + lengths)[found])
            runs[long[found]] = True
        return runs[rounds.agenda]


def _are_runs(text: Text, starts: Ints, lengths: Ints, chosen: Ints) -> Flags:
    flags: Flags = run_lengths(text, starts[chosen], lengths[chosen]) == lengths[chosen]
    return flags


def check_runs(rounds: Rounds, plan: RoundPlan, runs: Flags, prices: Prices) -> float:
    """Order a check of the long ones that have had none, and return what that should save."""
    lengths = rounds.table.length[rounds.agenda]
    fresh = rounds.table.rows.state[rounds.agenda] == FRESH
    chosen = runs & fresh & (lengths >= tuning.SHORTEST_CHECKED_RUN)
    plan.give(chosen, Order(CHECK, tuning.RUN_WIDTH, 1, 1, mode=FINAL))
    return tuning.RUN_PRICE * max(prices.microsecond, 1) * int(lengths[chosen].sum())

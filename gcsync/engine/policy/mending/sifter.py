"""When to sift: where level segments are long, and few of their cells differ.

A sheet with too few syndromes is lost, so the sender must know how many cells will differ. A probe
with many syndromes tells it first. For lengths of segment that it has not sifted yet, it takes the
changes to be spread at random, at the rate that fits the last step.
"""

import math

import gcsync.numpy64 as np
from gcsync.engine.arrays import Flags, Floats, Ints, among, bit_lengths
from gcsync.engine.format.orders import Order, RoundPlan
from gcsync.engine.policy.odds import OCTAVES
from gcsync.engine.policy.prices import Prices
from gcsync.engine.rounds import Rounds
from gcsync.engine.steps.mending.sift import Sift
from gcsync.protocol.engine import CHECK, FAR, GC, LIKELY, NEAR
from gcsync.protocol.mending import MAX_MENDED_LENGTH, MAX_SYNDROMES, SIFT

SHORTEST = 3 * MAX_MENDED_LENGTH + 1  # segment
LONGEST = 1 << 16
FEWEST_SEGMENTS = 24
CELLS_A_CHANGE = 24  # with more, hashing them takes longer than another round of sifting
FEWEST_FOUND = 4  # differing cells, before anything is concluded
MOST_ADJACENT = 0.22  # where differing cells come in runs, checks find them sooner
MOST_SPREAD = 3.0  # and where they come in clusters, sheets fail
DENSEST = 0.3  # the share of differing cells up to which sifting beats checks

PROBE_BUDGET = 0.01  # of what the transfer is seen to cost
SEGMENT_BITS = 200  # what a differing segment is yet to cost, at least
PROBED_SHEETS = 3
PROBED_CELLS = 100
PROBE_SYNDROMES = 49
MOST_PROBES = 3  # one in which no sheet decodes counts twice

MODEL_CELLS = 100  # the cells of a length count as much as the model once there are so many
DIFFERING = 36  # cells in a sheet: with more, decoding takes long and spares little
SIGMAS = 1.7
LEAST_SPREAD = 0.3  # variance over mean, of the differing cells in a segment
CELLS_A_SUCCESS = 400
MOST_CELLS = 1 << 18
MOST_SEGMENTS = 3 << 16  # in the table, with those that a round may add

_RATES: Floats = 2.0 ** np.arange(-20, -4, 0.25)  # changes for each byte


class Sifter:
    def __init__(self) -> None:
        self._cells, self._differing = np.zeros((2, OCTAVES))
        """By the length of their segments."""
        self._rate, self._spread = 0.0, 1.0
        self._sifted = self._found = self._probes = self._hopeless = 0
        self._adjacent = 0
        """Of the cells found, those that follow another, beyond chance. Failed sheets count too."""
        self._failed: Ints = np.zeros(0, np.int64)
        """The starts of the last step's segments whose sheets did not decode."""

    def learn(self, step: Sift) -> None:
        told, octave = step.hit[step.sheet], bit_lengths(step.length)
        too_many = np.minimum(step.count / np.bincount(step.sheet)[step.sheet], 1)
        differing = np.bincount(step.segment, np.where(told, step.differs, too_many))
        self._cells += np.bincount(octave, step.cells, OCTAVES)
        self._differing += np.bincount(octave, differing, OCTAVES)
        self._sifted += int(np.count_nonzero(told))
        self._found += int(np.count_nonzero(step.differs))
        follows = step.differs[1:] & (step.segment[1:] == step.segment[:-1])
        by_chance = int(step.differs.sum()) ** 2 // max(int(told.sum()), 1)
        self._adjacent += int(np.count_nonzero(follows & step.differs[:-1]) - by_chance)
        self._adjacent += step.count // 4 * int(np.count_nonzero(~step.hit))
        self._hopeless += not step.hit.any()
        self._failed = step.rows.start[step.segment[~told]]

        some = np.s_[:: 1 + len(differing) // 256]
        length, cells, differing = step.length[some], step.cells[some], differing[some]
        expected = cells * _share(_RATES[:, None], length, cells)
        best = int(np.abs(expected.sum(axis=1) - differing.sum()).argmin())
        self._rate = float(_RATES[best])
        self._spread = float(((differing - expected[best]) ** 2).sum() / expected[best].sum())

    def revise(self, rounds: Rounds, plan: RoundPlan, free: Flags, prices: Prices) -> float:
        """Order what is worth it, and return how many cells should be found to differ."""
        table, agenda = rounds.table, rounds.agenda
        length = table.length[agenda]
        wanted = free & (table.drift[agenda] == 0) & (table.rows.state[agenda] < LIKELY)
        wanted &= (
            (plan.kind == CHECK) | (plan.kind == NEAR) | (plan.kind == FAR) | (plan.kind == GC)
        )
        places = np.flatnonzero(wanted & (length >= SHORTEST) & (length <= LONGEST))
        places = places[~among(table.rows.start[agenda[places]], self._failed)]
        if len(places) < FEWEST_SEGMENTS or prices.time_only:
            return 0
        length = length[places]
        most = 1 << bit_lengths((CELLS_A_CHANGE * (1 + self._rate * length)).astype(np.int64))
        cells, octave = np.minimum(-(-length // MAX_MENDED_LENGTH), most), bit_lengths(length)
        share = np.ones(len(places))
        lone = self._adjacent <= MOST_ADJACENT * (self._found - FEWEST_FOUND)
        if lone and self._spread < MOST_SPREAD:
            share = self._differing[octave] + MODEL_CELLS * _share(self._rate, length, cells)
            share /= self._cells[octave] + MODEL_CELLS
        taken = share < DENSEST
        if np.count_nonzero(taken) < FEWEST_SEGMENTS:
            self._probe(plan, places, length, sum(rounds.bits.values()))
            return 0
        taken &= np.cumsum(cells * taken) <= min(CELLS_A_SUCCESS * self._sifted, MOST_CELLS)
        taken &= 3 * np.cumsum(cells * share * taken) <= MOST_SEGMENTS - rounds.segments
        if not taken.any():
            return 0
        expected, total = float((cells * share)[taken].sum()), int(cells[taken].sum())
        width = min(int(DIFFERING * total / expected), MAX_MENDED_LENGTH, total)
        plan.give(
            places[taken], Order(SIFT, 0, 0, self._syndromes(width * expected / total), width)
        )
        plan.amount[places[taken]] = most[taken]
        return expected

    def _syndromes(self, mean: float) -> int:
        """For a sheet in which so many cells should differ, by chance or by a poor estimate."""
        variance = mean * max(self._spread, LEAST_SPREAD) * (1 + mean / (self._found + 1))
        return min(2 * math.ceil(mean + SIGMAS * math.sqrt(variance)) + 1, MAX_SYNDROMES - 1)

    def _probe(self, plan: RoundPlan, places: Ints, length: Ints, spent: int) -> None:
        """A few sheets with many syndromes, of segments from all over the agenda."""
        budget = PROBE_BUDGET * (spent + SEGMENT_BITS * len(places)) / (self._probes + 1)
        sheets = min(int(budget // (8 * PROBE_SYNDROMES)), PROBED_SHEETS)
        if sheets and self._probes + self._hopeless < MOST_PROBES:
            cells = -(-length // MAX_MENDED_LENGTH)
            chosen = np.arange(0, len(places), 1 + int(cells.sum()) // (sheets * PROBED_CELLS))
            chosen = chosen[cells[chosen].cumsum() <= sheets * PROBED_CELLS + MAX_MENDED_LENGTH]
            width = -(-int(cells[chosen].sum()) // sheets)
            order = Order(SIFT, 0, 256, PROBE_SYNDROMES, min(width, PROBED_CELLS * 4 // 3))
            plan.give(places[chosen], order)
            self._probes += 1


def _share(rate: float | Floats, length: Ints, cells: Ints) -> Floats:
    """Of the cells that differ, in segments which hold at least one change."""
    share: Floats = np.expm1(-rate * length / cells) / np.expm1(-rate * length)
    return share

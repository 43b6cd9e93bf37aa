"""How many syndromes blocks turn out to need, and so how many to send next.

Sending few at a time wastes none, but each attempt takes time. Going on with a block risks more
syndromes on one that is not lined up at all. Both are weighed by the same small dynamic program.
"""

import numpy as np

from gcsync.engine.arrays import Flags, Floats, Ints

RUNGS: Ints = np.array([0, 3, 5, 7, 9, 12, 16, 20, 26, 34, 46, 62, 84])
"""The counts of syndromes that a block may have. A need is rounded up to one."""
LITERAL_BITS: Floats = 16 * 1.3 ** np.arange(20)
"""The classes of what a block would cost as a literal."""

FIRST_ODDS = 0.08  # that a block needs just the next rung, before anything is known
FADING = 0.8  # each rung is expected to mend this share of what the one below it does
PRIOR_BLOCKS = 6.0  # what those expectations count for
MEMORY = 0.4  # what a round's answers count for in the next: the receiver's guesses get better
REMEMBERED = 100  # but so many attempts at a rung are never forgotten

LITERAL_SHARE = 0.85  # checks would find some of a block
NARROWING_BITS = 130  # what checks take to narrow a block down to its first edit
BITS_PER_NEED = 20  # and to the others, with their literals
ATTEMPT_BITS = 2  # the count and the answer
SETTLING_BITS = 2
ATTEMPT_MICROSECONDS = 8.0
SQUARE_MICROSECONDS = 0.02  # for each syndrome times each syndrome


def rungs(counts: Ints) -> Ints:
    return np.searchsorted(RUNGS, counts)


class Needs:
    """Kept apart for each of some situations."""

    def __init__(self, situations: int) -> None:
        self._reached, self._mended = np.zeros((2, situations, len(RUNGS)))
        """The blocks that needed at least each rung, and those that needed no more."""
        self._odds: Floats = np.full((situations, len(RUNGS)), FIRST_ODDS)
        self._odds[:, 0] = 0

    def record(self, situation: Ints, before: Ints, after: Ints, hit: Flags, need: Ints) -> None:
        """Attempts that went from one rung to another. A `need` that was not reported is 0."""
        ladder, shape = np.arange(len(RUNGS)), (len(self._odds), len(RUNGS), len(RUNGS))
        kinds = np.ravel_multi_index((situation, before, after), shape)
        cells, cell = (
            np.flatnonzero(np.bincount(kinds)),
            (np.bincount(kinds) > 0).cumsum()[kinds] - 1,
        )
        situation, before, after = np.unravel_index(cells, shape)
        climbed = (ladder > before[:, None]) & (ladder <= after[:, None])
        # The reported needs stand for all successes of their kind of attempt.
        shares = self._shares()[situation] * climbed
        shares /= shares.sum(axis=1, keepdims=True)
        np.add.at(shares, (cell[need > 0], np.maximum(need, before[cell] + 1)[need > 0]), 1)
        successes = np.bincount(cell, hit)[:, None]
        mended = successes * shares / shares.sum(axis=1, keepdims=True)
        reached = (np.bincount(cell)[:, None] - mended.cumsum(axis=1) + mended) * climbed
        kept = np.clip(REMEMBERED / (self._reached + 1), MEMORY, 1)
        for tally, news in (self._mended, mended), (self._reached, reached):
            tally *= kept
            np.add.at(tally, situation, news)
        expected = np.full(len(self._odds), FIRST_ODDS)
        for rung in range(1, len(RUNGS)):
            odds = self._mended[:, rung] + PRIOR_BLOCKS * expected
            self._odds[:, rung] = odds / (self._reached[:, rung] + PRIOR_BLOCKS)
            expected = (expected + FADING * self._odds[:, rung]) / 2

    def schedule(self, microsecond: float, round_bits: float) -> tuple[Ints, Floats]:
        """By situation, class of literal and rung: the next rung or 0, and the bits that it saves.

        `round_bits` is one block's share in the price of a round.
        """
        otherwise = np.minimum(
            LITERAL_SHARE * LITERAL_BITS[:, None], NARROWING_BITS + BITS_PER_NEED * RUNGS
        )
        saved = (self._shares()[:, None] * (otherwise - SETTLING_BITS)).cumsum(axis=2)
        failing = (1 - self._odds).cumprod(axis=1)[:, None]
        work = ATTEMPT_MICROSECONDS + SQUARE_MICROSECONDS * RUNGS**2
        cost = 8 * RUNGS + ATTEMPT_BITS + round_bits + microsecond * work
        gains, steps = np.zeros_like(saved), np.zeros(saved.shape, np.int64)
        for rung in range(len(RUNGS) - 2, -1, -1):
            here, on = np.s_[..., rung : rung + 1], np.s_[..., rung + 1 :]
            options = (saved[on] - saved[here] + failing[on] * gains[on]) / failing[here]
            options -= cost[on] - 8 * RUNGS[rung]
            gains[..., rung] = np.maximum(options.max(axis=2), 0)
            steps[..., rung] = (options.argmax(axis=2) + rung + 1) * (gains[..., rung] > 0)
        return steps, gains

    def _shares(self) -> Floats:
        """Of the blocks that need each rung."""
        shares: Floats = (1 - self._odds).cumprod(axis=1) / (1 - self._odds) * self._odds
        return shares

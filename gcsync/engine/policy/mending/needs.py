"""How many syndromes blocks turn out to need, and so how many to send next.

Sending few at a time wastes none, but each attempt takes time. Going on with a block risks more
syndromes on one that is not lined up at all. Both are weighed by the same small dynamic program.
"""

import gcsync.numpy64 as np
from gcsync.engine.arrays import Flags, Floats, Ints
from gcsync.protocol.mending import MAX_SYNDROMES, REPORTED_PART

RUNGS: Ints = np.array([0, 3, 5, 6, 7, 9, 12, 16, 20, 26, 34, 46, 62, 84, 112])
"""The counts of syndromes that a block may have. A need is rounded up to one."""
LITERAL_BITS: Floats = 16 * 1.3 ** np.arange(20)
"""The classes of what a block would cost as a literal."""

FIRST_RATE = 0.3  # that a block needs just the next rung, before anything is known
FADING = 0.8  # each rung is expected to mend this share of what the one below it does
PRIOR_BLOCKS = 3.0  # what those expectations count for
MEMORY = 0.4  # what a round's answers count for in the next: the receiver's guesses get better
REMEMBERED = 100  # but so many attempts at a rung are never forgotten

LITERAL_SHARE = 1.1  # checks would be tried on it in vain
CHECK_BITS = 14  # what a block without damage would cost
NARROWING_BITS = 40  # what checks take to close in on a block's damage,
PART_BITS = 55  # and on each damaged part, besides its literals
FIRST_DAMAGE = 0.3  # parts for each syndrome needed, before any is reported
ATTEMPT_BITS = 2  # the count and the answer
SETTLING_BITS = 2
ATTEMPT_MICROSECONDS = 8.0
SQUARE_MICROSECONDS = 0.02  # for each syndrome times each syndrome


_WIDTHS: Floats = np.diff(np.log(np.maximum(RUNGS, 1)), prepend=0)
_FIRST_ODDS: Floats = -np.expm1(-FIRST_RATE * _WIDTHS)
_RUNG_OF_COUNT: Ints = np.searchsorted(RUNGS, np.arange(MAX_SYNDROMES + 1))


def rungs(counts: Ints) -> Ints:
    return _RUNG_OF_COUNT.take(counts)


class SyndromeNeeds:
    """Kept apart for each of some situations."""

    def __init__(self, lengths: Ints) -> None:
        """`lengths` are those of a typical block in each."""
        situations, self._parts = len(lengths), lengths / REPORTED_PART
        self._reports = np.ones((situations, len(RUNGS)))
        self._damage = self._reports * FIRST_DAMAGE * RUNGS
        self._reached, self._mended = np.zeros((2, situations, len(RUNGS)))
        """The blocks that needed at least each rung, and those that needed no more."""
        self._odds: Floats = np.tile(_FIRST_ODDS, (situations, 1))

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
        rate = np.full(len(self._odds), FIRST_RATE)
        for rung in range(1, len(RUNGS)):
            odds = self._mended[:, rung] - PRIOR_BLOCKS * np.expm1(-rate * _WIDTHS[rung])
            self._odds[:, rung] = odds / (self._reached[:, rung] + PRIOR_BLOCKS)
            seen = -np.log1p(-self._odds[:, rung]) / _WIDTHS[rung]
            rate += (FADING * seen - rate) * min(1.5 * _WIDTHS[rung], 0.7)

    def forget(self, chosen: Flags) -> None:
        """Drop the attempts that were recorded for these situations."""
        self._reached[chosen] = self._mended[chosen] = 0
        self._odds[chosen] = _FIRST_ODDS

    def record_damage(self, situation: Ints, need: Ints, damage: Ints) -> None:
        np.add.at(self._reports, (situation, need), 1)
        np.add.at(self._damage, (situation, need), damage)

    def otherwise(self) -> Floats:
        """By situation, class of literal and need: the bits that a block would take unmended."""
        damage, literal = (self._damage / self._reports)[:, None], LITERAL_BITS[:, None]
        each = PART_BITS + literal / self._parts[:, None, None]
        bits = CHECK_BITS + NARROWING_BITS * np.minimum(damage, 1) + damage * each
        least: Floats = np.minimum(bits, LITERAL_SHARE * literal)
        return least

    def schedule(self, microsecond: float, round_bits: float) -> tuple[Ints, Floats]:
        """By situation, class of literal and rung: the next rung or 0, and the bits that it saves.

        `round_bits` is one block's share in the price of a round.
        """
        saved = (self._shares()[:, None] * (self.otherwise() - SETTLING_BITS)).cumsum(axis=2)
        failing = (1 - self._odds).cumprod(axis=1)[:, None]
        work = ATTEMPT_MICROSECONDS + SQUARE_MICROSECONDS * RUNGS**2
        cost = 8 * RUNGS + ATTEMPT_BITS + round_bits + microsecond * work
        # With the rung as the first axis, each operation below runs over contiguous memory.
        saved, failing = np.ascontiguousarray(saved.T), np.ascontiguousarray(failing.T)
        gains, steps = np.zeros_like(saved), np.zeros(saved.shape, np.int64)
        ahead = saved.copy()  # what is saved up to a rung, and by the best course from there on
        for rung in range(len(RUNGS) - 2, -1, -1):
            options = (ahead[rung + 1 :] - saved[rung]) / failing[rung]
            options -= (cost[rung + 1 :] - 8 * RUNGS[rung])[:, None, None]
            np.maximum(options.max(axis=0), 0, out=gains[rung])
            steps[rung] = options.argmax(axis=0) + rung + 1
            ahead[rung] += failing[rung] * gains[rung]
        return np.ascontiguousarray((steps * (gains > 0)).T), np.ascontiguousarray(gains.T)

    def _shares(self) -> Floats:
        """Of the blocks that need each rung."""
        shares: Floats = (1 - self._odds).cumprod(axis=1) / (1 - self._odds) * self._odds
        return shares

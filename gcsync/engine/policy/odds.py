"""How often a kind of test succeeds, by the situation it is tried in and by its length."""

from collections.abc import Sequence

import gcsync.numpy64 as np
from gcsync.engine.arrays import Flags, Floats, Ints, bit_lengths
from gcsync.engine.policy import tuning

OCTAVES = 50  # lengths are told apart by their number of bits

_ABOVE = np.arange(OCTAVES) - np.arange(OCTAVES)[:, None]
_SHARES = np.where(_ABOVE > 0, tuning.FROM_LONGER, tuning.FROM_SHORTER) ** np.abs(_ABOVE)


class Odds:
    """Rounds go from long to short, so an octave is mostly judged by those above it.

    Each situation's `prior` counts as `weight` tests. `growth` is how much better the odds are
    expected to be at half the length.
    """

    def __init__(self, prior: Sequence[float], weight: float, growth: float) -> None:
        self._prior, self._weight = np.array(prior), weight
        self._tries = np.zeros((OCTAVES, len(prior)))
        self._hits = np.zeros_like(self._tries)
        self._gains = _SHARES * (growth ** np.arange(-3, 4))[np.clip(_ABOVE, -3, 3) + 3]
        self._odds = np.tile(self._prior, (OCTAVES, 1))

    def record(self, situations: Ints, lengths: Ints, hits: Floats | Flags) -> None:
        if not len(lengths):
            return
        cells, shape = bit_lengths(lengths) * len(self._prior) + situations, self._tries.shape
        self._tries += np.bincount(cells, None, self._tries.size).reshape(shape)
        self._hits += np.bincount(cells, hits, self._tries.size).reshape(shape)
        expected = self._gains @ self._hits + self._weight * self._prior
        self._odds = np.clip(expected / (_SHARES @ self._tries + self._weight), 0, 1)

    def of(self, situations: Ints | int, lengths: Ints) -> Floats:
        chances: Floats = self._odds[bit_lengths(lengths), situations]
        return chances

    def successes(self, situation: int) -> int:
        return int(self._hits[:, situation].sum())


class AnchorRecord:
    """The best that anchors can be hoped to do, by all that were tried far from any match.

    `Odds` starts nearly afresh at each length, and would search unrelated text to the bottom.
    """

    def __init__(self) -> None:
        self._tries = self._hits = self._by_chance = 0.0

    def record(self, hits: Flags, chances: Floats, tries: float) -> None:
        """The more `tries` there are beside the earlier ones, the less those count."""
        kept = (self._tries + 1) / (self._tries + 1 + tries)
        self._tries = self._tries * kept + tries
        self._hits = self._hits * kept + np.count_nonzero(hits)
        self._by_chance = self._by_chance * kept + chances.sum()

    @property
    def found(self) -> float:
        """The best odds that the finds support."""
        real = max(self._hits - self._by_chance - tuning.CHANCE_SIGMAS * self._by_chance**0.5, 0)
        return float(tuning.OPTIMISM * real / self._tries) if self._tries >= 1 else 1.0

    @property
    def best_odds(self) -> float:
        return self.found + tuning.IMAGINED_FINDS / max(self._tries, 1)

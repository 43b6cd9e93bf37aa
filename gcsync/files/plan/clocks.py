"""When two mtimes count as equal, and when that says anything about the content."""

import numpy as np
from numpy.typing import NDArray

from gcsync.files.disk.traits import SECOND, Traits
from gcsync.files.listing.scan import LATEST
from gcsync.settings import AllSettings

_DAY = 86_400 * SECOND  # FAT counts in local time, so its limits move with the time zone
_FAT_FIRST, _FAT_LAST = 315_532_800 * SECOND, 4_354_819_198 * SECOND  # 1980, and the end of 2107
_SIGNED_FIRST, _SIGNED_LAST = -(2**31) * SECOND, (2**31 - 1) * SECOND  # 1901 and 2038
_COARSE = 10**7  # a file can be listed, read and written again within such a grain
_COARSEST = 2 * SECOND

Times = NDArray[np.int64]


class Clocks:
    """Compares the sender's times (`theirs`) with the destination's (`mine`), many at once."""

    def __init__(self, settings: AllSettings, traits: Traits) -> None:
        self._grain, self._now, self._window = traits.grain, traits.now, settings.modify_window
        self._by_seconds = settings.as_rsync or settings.modify_window > 0

    def equal(self, theirs: Times, mine: Times) -> NDArray[np.bool_]:
        """Whether my time is as near to theirs as the disk can store."""
        if self._by_seconds:
            return np.asarray(abs(theirs // SECOND - mine // SECOND) <= self._window)
        rounded = (theirs - mine > -self._grain) & (theirs - mine < self._grain)
        too_early = (theirs < mine) & (_near(mine, _FAT_FIRST) | (mine == _SIGNED_FIRST))
        too_late = (theirs > mine) & (_near(mine, _FAT_LAST) | (mine == _SIGNED_LAST))
        return np.asarray(rounded | too_early | too_late)

    def trusted(self, theirs: Times, mine: Times) -> NDArray[np.bool_]:
        """Whether an edit would have made the times differ."""
        if self._by_seconds:
            return np.asarray(self.equal(theirs, mine) & (theirs != LATEST))
        rounded_down = (theirs >= mine) & (theirs - mine < self._grain)
        # Disks and reproducible builds put such times in place of the true ones.
        clamped = (theirs < _FAT_FIRST + _DAY) | (theirs == _SIGNED_LAST) | (theirs == LATEST)
        grains = self._grains(theirs)
        recent = (grains >= _COARSE) & (abs(self._now - theirs) < 2 * grains + SECOND)
        return np.asarray(rounded_down & ~(clamped | _near(theirs, _FAT_LAST) | recent))

    def newer(self, theirs: int, mine: int) -> bool:
        """Whether my time is later than theirs."""
        if self._by_seconds:
            return mine // SECOND - theirs // SECOND > self._window
        return mine - theirs >= self._grain

    def rounded(self, time: int) -> int:
        """A value that a file keeps when it is copied here."""
        return time // self._grain

    def settled_at(self, theirs: Times) -> int:
        """The time from which an edit of any of these files would show in its mtime.

        A file that is read earlier could change again unnoticed, and stay different for good.
        """
        grains = self._grains(theirs)
        ends = (theirs // grains + 1) * grains
        pending = (grains >= _COARSE) & (ends > self._now) & (theirs <= self._now + grains)
        return int(ends[pending].max(initial=0)) if not self._by_seconds else 0

    def _grains(self, theirs: Times) -> Times:
        """A time of whole seconds may come from a coarse disk at the source."""
        return np.where(theirs % SECOND == 0, _COARSEST, self._grain)


def _near(times: Times, limit: int) -> NDArray[np.bool_]:
    return (times > limit - _DAY) & (times < limit + _DAY)

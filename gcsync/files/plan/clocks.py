"""Decides whether two mtimes count as equal, and whether that shows the content to be equal.

A disk's *grain* is the step in which it stores times, such as two seconds on FAT.
"""

from numpy.typing import NDArray

import gcsync.numpy64 as np
from gcsync.files.disk.traits import SECOND, Traits
from gcsync.files.listing.scan import LATEST
from gcsync.settings import AllSettings

_DAY = 86_400 * SECOND  # FAT counts in local time, so its limits move with the time zone
_FAT_FIRST, _FAT_LAST = 315_532_800 * SECOND, 4_354_819_198 * SECOND  # 1980, and the end of 2107
_SIGNED_FIRST, _SIGNED_LAST = -(2**31) * SECOND, (2**31 - 1) * SECOND  # 1901 and 2038
_COARSE = 10**7  # within a grain of this many nanoseconds, a file can be read and edited again
_COARSEST = 2 * SECOND
_BACKDATED = 600 * SECOND  # a snapshot's minute, and room for a slow scan or a wrong clock
_PAGE_BYTES = 512  # the size of a SQLite database is a multiple of this

Times = NDArray[np.int64]


class Clocks:
    """Compares the source's times (`new`) with the destination's (`old`), many at once."""

    def __init__(self, settings: AllSettings, traits: Traits) -> None:
        self._grain, self._now, self._window = traits.grain, traits.now, settings.modify_window
        self._by_seconds = settings.behaviour.whole_seconds or settings.modify_window > 0

    def equal(self, new: Times, old: Times) -> NDArray[np.bool_]:
        """Return whether the old time is as near to the new one as the disk can store."""
        if self._by_seconds:
            return np.asarray(abs(new // SECOND - old // SECOND) <= self._window)
        rounded = (new - old > -self._grain) & (new - old < self._grain)
        too_early = (new < old) & (_near(old, _FAT_FIRST) | (old == _SIGNED_FIRST))
        too_late = (new > old) & (_near(old, _FAT_LAST) | (old == _SIGNED_LAST))
        return np.asarray(rounded | too_early | too_late)

    def trusted(self, new: Times, old: Times) -> NDArray[np.bool_]:
        """Return whether the times are equal, and an edit would have made them differ."""
        if self._by_seconds:
            return np.asarray(self.equal(new, old) & (new != LATEST))
        rounded_down = (new >= old) & (new - old < self._grain)
        # Disks and reproducible builds put such times in place of the true ones.
        clamped = (new < _FAT_FIRST + _DAY) | (new == _SIGNED_LAST) | (new == LATEST)
        grains = self._grains(new)
        recent = (grains >= _COARSE) & (abs(self._now - new) < 2 * grains + SECOND)
        return np.asarray(rounded_down & ~(clamped | _near(new, _FAT_LAST) | recent))

    def may_hide_commits(self, new: Times, sizes: NDArray[np.int64]) -> NDArray[np.bool_]:
        """Return whether each file may be a SQLite snapshot whose time rounds like an older one's.

        That of a busy database is dated a minute back, so it does not look recent to `trusted`.
        """
        if self._by_seconds or self._grain < _COARSE:
            return np.zeros(len(new), np.bool_)
        return np.asarray((sizes % _PAGE_BYTES == 0) & (abs(self._now - new) < _BACKDATED))

    def newer(self, new: int, old: int) -> bool:
        """Return whether the time at the destination is the later one."""
        if self._by_seconds:
            return old // SECOND - new // SECOND > self._window
        return old - new >= self._grain

    def rounded(self, time: int) -> int:
        """Return the part of a time that survives a copy to this disk."""
        return time // self._grain

    def settled_at(self, new: Times) -> int:
        """Return the time from which an edit of any of these files would show in its mtime.

        A file that is read earlier could change again unnoticed, and stay different for good.
        """
        grains = self._grains(new)
        ends = (new // grains + 1) * grains
        pending = (grains >= _COARSE) & (ends > self._now) & (new <= self._now + grains)
        return int(ends[pending].max(initial=0)) if not self._by_seconds else 0

    def _grains(self, new: Times) -> Times:
        """Return each time's grain. Whole seconds may come from a coarse disk at the source."""
        return np.where(new % SECOND == 0, _COARSEST, self._grain)


def _near(times: Times, limit: int) -> NDArray[np.bool_]:
    return (times > limit - _DAY) & (times < limit + _DAY)

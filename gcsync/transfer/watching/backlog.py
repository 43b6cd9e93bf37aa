"""What a watch has yet to compare, and when each part of that is due."""

import errno
import os
import time
from typing import NamedTuple

from gcsync.files.disk.copying import CHANGED
from gcsync.files.install.site import OVERTAKEN
from gcsync.files.twoway.region import Region
from gcsync.files.twoway.versions import is_within
from gcsync.transfer.results import Problem, Result
from gcsync.transfer.twoway.results import SyncResult

_FIRST_RETRY_SECONDS = 1.0
_LONGEST_RETRY_SECONDS = 300.0
# A file that is written on and on, such as a download, rests for a multiple of its last exchange.
_RESTS_AN_EXCHANGE = 3
_CHEAP_SECONDS = 0.25
_LONGEST_REST_SECONDS = 60.0
# These befall any file that is in use, and are worth telling only if they keep coming.
_PASSING = CHANGED, OVERTAKEN, os.strerror(errno.ENOENT)
_QUIET_ATTEMPTS = 2


class _Failure(NamedTuple):
    problem: Problem
    attempts: int
    due: float


class Backlog:
    def __init__(self, whole: Region) -> None:
        self._whole, self._changed = whole, Region()
        self._failures: dict[bytes, _Failure] = {}
        self._held_up = Region()
        """While a file fails, a receiver keeps back deletions of what may be its only copy."""
        self._pending: dict[bytes, Problem] = {}
        self._resting: set[bytes] = set()
        self._rested_at = 0.0

    def add(self, region: Region) -> None:
        self._changed.update(region)
        self._changed = self._changed.at_most(self._whole)

    def take(self) -> Region:
        """What is due now."""
        now, due = time.monotonic(), self._changed
        self._changed = Region(due.paths & self._resting if now < self._rested_at else set())
        due.paths -= self._changed.paths
        due.deep.update(path for path, failure in self._failures.items() if failure.due <= now)
        return due.at_most(self._whole)

    def seconds_left(self) -> float | None:
        """Until more is due, if nothing is added."""
        times = [failure.due for failure in self._failures.values()]
        times += [self._rested_at] * bool(self._changed)
        return min(times) - time.monotonic() if times else None

    def settle(self, region: Region, result: Result) -> None:
        """Take in how the exchange for a region went."""
        now, old = time.monotonic(), self._failures
        self._failures = {path: one for path, one in old.items() if not region.covers(path)}
        for problem in result.failures:
            if self._whole.covers(path := os.fsencode(problem.path)):
                attempts = old[path].attempts if path in old else 0
                pause = min(_FIRST_RETRY_SECONDS * 2 ** min(attempts, 16), _LONGEST_RETRY_SECONDS)
                self._failures[path] = _Failure(problem, attempts + 1, now + pause)
        if old.keys() - self._failures.keys():
            self.add(self._held_up)
            self._held_up = Region()
        if result.failures:
            self._held_up.update(region)
            self._held_up = self._held_up.at_most(self._whole)
        self._pending = {
            path: one for path, one in self._pending.items() if not region.covers(path)
        }
        if isinstance(result, SyncResult):
            self._pending.update((os.fsencode(problem.path), problem) for problem in result.pending)
        else:
            self.add(Region(deep=_made_on_the_way(region, result)))
        if now >= self._rested_at and result.seconds > _CHEAP_SECONDS:
            self._resting = region.paths
            self._rested_at = now + min(_RESTS_AN_EXCHANGE * result.seconds, _LONGEST_REST_SECONDS)

    @property
    def has_failures(self) -> bool:
        return bool(self._failures)

    def problems(self) -> tuple[Problem, ...]:
        lasting = (
            problem
            for problem, attempts, _ in self._failures.values()
            if attempts > _QUIET_ATTEMPTS or not problem.reason.endswith(_PASSING)
        )
        return (*lasting, *self._pending.values())


def _made_on_the_way(region: Region, result: Result) -> set[bytes]:
    """Folders that the destination had lost, and so lacks the rest of."""
    made = (os.fsencode(change.path) for change in result.changes if change.action == "created")
    return {path[:-1] for path in made if path[-1:] == b"/" and not is_within(path, region.deep)}

"""What a watch has yet to compare, and when each part of that is due."""

import errno
import os
import time
from typing import NamedTuple

from gcsync.files.disk.names import CHANGED, OVERTAKEN
from gcsync.files.listing.scope import Scope, is_within
from gcsync.files.sqlite.format import LOGS, OTHER_PART, OTHER_VERSION, with_logs
from gcsync.files.twoway.reasons import NOT_EMPTY
from gcsync.files.twoway.repositories import with_whole_units
from gcsync.transfer.results import Problem, Result
from gcsync.transfer.twoway.results import SyncResult

_FIRST_RETRY_SECONDS = 1.0
_LONGEST_RETRY_SECONDS = 300.0
# A file that is written on and on, such as a download, rests for a multiple of its last exchange.
_RESTS_AN_EXCHANGE = 3
_CHEAP_SECONDS = 0.25
_LONGEST_REST_SECONDS = 60.0
# These befall any file that is in use, and are worth telling only if they keep coming.
_PASSING = CHANGED, OVERTAKEN, OTHER_PART, OTHER_VERSION, os.strerror(errno.ENOENT)
_QUIET_ATTEMPTS = 2


class _Failure(NamedTuple):
    problem: Problem
    attempts: int
    due: float


class Backlog:
    """A watch that `deletes` compares what has not arrived along with whatever may be gone."""

    def __init__(self, whole: Scope, deletes: bool = False) -> None:
        self._deletes = deletes
        self._whole, self._changed = whole, Scope()
        self._failures: dict[bytes, _Failure] = {}
        self._held_up = Scope()
        """While a file fails, a receiver keeps back deletions of what may be its only copy."""
        self._pending: dict[bytes, Problem] = {}
        self._resting = frozenset[bytes]()
        self._rested_at = 0.0

    def add(self, scope: Scope) -> None:
        self._changed = (self._changed | scope).at_most(self._whole)

    def take(self, *, resting_too: bool = False) -> Scope:
        """What is due now."""
        now, due = time.monotonic(), self._changed
        may_delete = self._deletes and bool(due.deep)
        is_resting = now < self._rested_at and not (may_delete or resting_too)
        self._changed = Scope(due.paths & self._resting if is_resting else set())
        retries = {path for path, one in self._failures.items() if one.due <= now or may_delete}
        scope = Scope(due.paths - self._changed.paths, due.deep | retries)
        # A receiver changes a SQLite database or its log only if it can compare both.
        logs = (path for path in scope.paths | scope.deep if path.endswith(LOGS))
        doubtful = *logs, *filter(scope.covers, self._failures)
        parts = (part for path in doubtful for part in with_logs(path))
        return (scope | Scope(filter(self._whole.covers, parts))).at_most(self._whole)

    def seconds_left(self) -> float | None:
        """Until more is due, if nothing is added."""
        times = [failure.due for failure in self._failures.values()]
        times += [self._rested_at] * (not self._changed.is_empty)
        return min(times) - time.monotonic() if times else None

    def settle(self, scope: Scope, result: Result) -> None:
        """Take in how the exchange for a scope went."""
        now, old = time.monotonic(), self._failures
        scope = with_whole_units(scope) if isinstance(result, SyncResult) else scope
        self._failures = {path: one for path, one in old.items() if not scope.covers(path)}
        for problem in result.failures:
            if self._whole.covers(path := os.fsencode(problem.path)):
                attempts = old[path].attempts if path in old else 0
                pause = min(_FIRST_RETRY_SECONDS * 2 ** min(attempts, 16), _LONGEST_RETRY_SECONDS)
                self._failures[path] = _Failure(problem, attempts + 1, now + pause)
        if old.keys() - self._failures.keys():
            self.add(self._held_up)
            self._held_up = Scope()
        if result.failures:
            self._held_up = (self._held_up | scope).at_most(self._whole)
        self._pending = {path: one for path, one in self._pending.items() if not scope.covers(path)}
        if isinstance(result, SyncResult):
            # A folder that only excluded entries keep alive has nothing left to sync.
            lasting = (problem for problem in result.pending if problem.reason != NOT_EMPTY)
            self._pending.update((os.fsencode(problem.path), problem) for problem in lasting)
        else:
            self.add(Scope(deep=_made_on_the_way(scope, result)))
        if now >= self._rested_at and result.seconds > _CHEAP_SECONDS:
            self._resting = scope.paths
            self._rested_at = now + min(_RESTS_AN_EXCHANGE * result.seconds, _LONGEST_REST_SECONDS)

    @property
    def slow(self) -> frozenset[bytes]:
        """The paths that have failed, or whose last exchange took long."""
        is_resting = time.monotonic() < self._rested_at
        return frozenset(self._failures).union(self._resting if is_resting else ())

    @property
    def has_failures(self) -> bool:
        return bool(self._failures)

    def problems(self) -> tuple[Problem, ...]:
        lasting = (
            problem
            for problem, attempts, _ in self._failures.values()
            if attempts > _QUIET_ATTEMPTS or not any(why in problem.reason for why in _PASSING)
        )
        return (*lasting, *self._pending.values())


def _made_on_the_way(scope: Scope, result: Result) -> set[bytes]:
    """Folders that the destination had lost, and so lacks the rest of."""
    made = (os.fsencode(change.path) for change in result.changes if change.action == "created")
    return {path[:-1] for path in made if path[-1:] == b"/" and not is_within(path, scope.deep)}

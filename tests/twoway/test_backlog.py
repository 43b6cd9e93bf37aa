import time
import types

import pytest

from gcsync import Problem
from gcsync.files.disk.names import CHANGED
from gcsync.files.listing.scope import MOST_PATHS, Scope
from gcsync.transfer.watching.backlog import Backlog

WHOLE = Scope.whole([b"t"])


@pytest.fixture
def clock(monkeypatch):
    now = [100.0]
    monkeypatch.setattr(time, "monotonic", lambda: now[0])
    return now


def result(*failures, seconds=0):
    return types.SimpleNamespace(changes=(), failures=failures, seconds=seconds)


def test_a_busy_file_rests_and_holds_up_no_other(clock):
    backlog = Backlog(WHOLE)
    backlog.settle(Scope({b"t/download"}), result(seconds=2))
    backlog.add(Scope({b"t/download", b"t/note"}))
    assert (backlog.take(), backlog.seconds_left()) == (Scope({b"t/note"}), 6)
    clock[0] += 6
    assert (backlog.take(), backlog.seconds_left()) == (Scope({b"t/download"}), None)


def test_a_failure_is_retried_ever_later_and_told_if_it_lasts(clock):
    backlog, scope, seen = Backlog(WHOLE), WHOLE, []
    for _ in range(3):
        backlog.settle(scope, result(Problem("t/f", CHANGED)))
        seen.append((backlog.seconds_left(), len(backlog.problems())))
        assert backlog.take().is_empty
        clock[0] += backlog.seconds_left()
        scope = backlog.take()
    assert seen == [(1, 0), (2, 0), (4, 1)]
    backlog.settle(scope, result())
    assert (backlog.problems(), backlog.take().roots()) == ((), {b"t"})
    assert backlog.seconds_left() is None


def test_it_does_not_grow_without_end():
    backlog = Backlog(WHOLE)
    backlog.add(Scope({b"t/%d" % number for number in range(MOST_PATHS + 1)}))
    assert backlog.take() == WHOLE


def test_a_log_is_compared_along_with_its_database():
    backlog = Backlog(WHOLE)
    backlog.add(Scope({b"t/a.db-wal"}))
    assert backlog.take().covers(b"t/a.db")

"""Sync-VT, Sync-GC and `tuned`, as policies of the engine. protocols/sync-*.md specify them.

Each order depends only on what both sides know: never on the sender's string.
"""

from abc import ABC, abstractmethod
from collections.abc import Iterator
from math import isqrt
from typing import NamedTuple

import gcsync.numpy64 as np
from gcsync.engine.format.alphabets import BITS
from gcsync.engine.format.orders import Order, RoundPlan
from gcsync.engine.format.segments import LEFT, RIGHT
from gcsync.engine.options import MAX_DELTA
from gcsync.engine.policy.choices import awaiting_parity
from gcsync.engine.rounds import Rounds
from gcsync.protocol.engine import (
    AMBIGUOUS,
    BETWEEN,
    CHECK,
    FINAL,
    FRESH,
    GC,
    MAX_AMOUNT,
    MAX_MISSES,
    MAX_VT_LENGTH,
    NEAR,
    NO_CUT,
    PARITY,
    UNIQUE,
    VT,
    WAIT,
)

HASH_WIDTH = 16  # of a few hundred wrong guesses, one gets through in under 1% of runs
_WORK_SHARE = 4  # a round's GC repairs may use up this part of the work that the receiver allows

# Of `tuned`
_MARGIN = 5  # bits past log2 of the places searched: one anchor in 32 has a double, and is lost
_SPAN = 32  # room for the widest anchor
_COARSE = 4  # many edits are first cut in pieces of this many, whose anchors can then be narrow
_FAILED_PAIRS = 2  # assumed where a guess was wrong: one pair, and as much again to save a round
_LEAST_PER_EDIT = 24  # bits that it costs to find and repair one: denser edits go as literals
_DEAREST_REPAIR = 1 << 20  # of 3 or 4 edits, in units of work: a few milliseconds


class Task(NamedTuple):
    """What both sides know beforehand."""

    bits: int
    deletions: int
    insertions: int

    @property
    def cancelling(self) -> int:
        """The pairs of edits that the drift does not show."""
        return min(self.deletions, self.insertions)


class _Segment(NamedTuple):
    length: int
    drift: int
    """Without its sign."""
    state: int
    ends: int
    misses: int


class _Protocol(ABC):
    """Repair each segment whose drift a code can take, and split the others."""

    def __init__(self, task: Task, delta: int) -> None:
        self._task, self._delta = task, delta
        self._hash = HASH_WIDTH if task.cancelling else 0  # edits of one kind all show in the drift
        self._work_left = 0

    def plan(self, rounds: Rounds) -> RoundPlan:
        self._work_left = rounds.work_left // _WORK_SHARE
        plan = RoundPlan(
            np.array([self._order(segment) for segment in _segments(rounds)], np.int64).T
        )
        plan.give(awaiting_parity(rounds), Order(PARITY, self._hash))
        return plan

    def _order(self, segment: _Segment) -> Order:
        if segment.state == AMBIGUOUS:
            return Order()
        untried = segment.state == FRESH and self._hopeful(segment)
        if untried and segment.drift == 0:
            return Order(CHECK, self._hash, mode=FINAL)
        if untried and segment.ends == LEFT | RIGHT and segment.drift <= self._delta:
            if segment.drift == 1 and segment.length <= MAX_VT_LENGTH:
                return Order(VT, self._hash)
            if segment.drift > 1 and self._spend_on_gc(segment):
                return Order(GC, self._hash, segment.drift)
        split = self._split(segment)
        if split.kind == WAIT or segment.length < 2 * split.span:
            return Order()  # it goes as literals
        mode = BETWEEN | UNIQUE | (NO_CUT if segment.misses < MAX_MISSES else 0)
        return split._replace(mode=mode)

    def _spend_on_gc(self, segment: _Segment) -> bool:
        work = BITS.codes.gc_work(segment.length, segment.drift, False)
        if work is None or work > self._work_left or not self._worth(segment, work):
            return False
        self._work_left -= work
        return True

    def _worth(self, segment: _Segment, work: int) -> bool:
        return True

    def _hopeful(self, segment: _Segment) -> bool:
        """Whether to guess that the drift shows all edits."""
        return True

    @abstractmethod
    def _split(self, segment: _Segment) -> Order: ...


class CenterBits(_Protocol):
    """The paper's protocols: Sync-VT with `delta` 1, and Sync-GC with more."""

    def __init__(self, task: Task, delta: int, center_bits: int) -> None:
        super().__init__(task, delta)
        reach = _reach(task.cancelling)
        self._halve = Order(NEAR, center_bits, 2, span=center_bits, reach=reach)

    def _split(self, segment: _Segment) -> Order:
        return self._halve


class Tuned(_Protocol):
    """Several short anchors a round, as many and as wide as the drift calls for."""

    def __init__(self, task: Task) -> None:
        super().__init__(task, MAX_DELTA["bit"])

    def _worth(self, segment: _Segment, work: int) -> bool:
        return segment.drift == 2 or work <= _DEAREST_REPAIR

    def _hopeful(self, segment: _Segment) -> bool:
        return not self._hidden_pairs(segment)

    def _split(self, segment: _Segment) -> Order:
        pairs = max(self._hidden_pairs(segment), 0 if segment.state == FRESH else _FAILED_PAIRS)
        edits = max(segment.drift + 2 * pairs, 2)
        if segment.length < _LEAST_PER_EDIT * segment.drift:
            return Order()
        pieces = min(edits // _COARSE if edits > _COARSE**2 else edits, MAX_AMOUNT)
        overshoot = min((2 * isqrt(pairs) + 1) * 4**segment.misses, self._task.cancelling)
        margin = _MARGIN + 2 * segment.misses
        return Order(NEAR, margin, pieces, span=_SPAN, reach=_reach(overshoot))

    def _hidden_pairs(self, segment: _Segment) -> int:
        """The cancelling pairs that a segment of this length holds on average."""
        return self._task.cancelling * segment.length // self._task.bits


def _reach(overshoot: int) -> int:
    """The least `reach` that searches this many places past the shifts at a segment's ends."""
    return (overshoot - 1).bit_length() + 1 if overshoot else 0


def _segments(rounds: Rounds) -> Iterator[_Segment]:
    table = rounds.table
    columns = table.length, abs(table.drift), table.rows.state, table.firm, table.rows.misses
    return map(_Segment._make, np.stack(columns, axis=1)[rounds.agenda].tolist())

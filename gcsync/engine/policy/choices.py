"""The segments that a policy is choosing for, and its choices so far."""

import gcsync.numpy64 as np
from gcsync.engine.arrays import Flags, Floats, Ints
from gcsync.engine.format.orders import Order, RoundPlan
from gcsync.engine.format.segments import count_ends
from gcsync.engine.policy import tuning
from gcsync.engine.rounds import Rounds
from gcsync.engine.steps.repairs import UnresolvedRepairs
from gcsync.protocol.engine import AMBIGUOUS, MAX_AMOUNT
from gcsync.values import value


@value
class Cut:
    """In `fan` pieces, but none shorter than `floor` or much longer than `ceiling`."""

    fan: int
    floor: int
    ceiling: int = 1 << 48

    def wide(self, lengths: Ints) -> Flags:
        return lengths // max(self.ceiling, self.floor) > self.fan

    def pieces(self, lengths: Ints) -> Ints:
        many = np.minimum(lengths // max(self.ceiling, self.floor), MAX_AMOUNT)
        few = np.minimum(np.maximum(lengths // self.floor, 1), self.fan)
        return np.where(many > self.fan, many, few)


class Choices:
    """The columns of some open segments. The first offer that a segment gains by is taken."""

    def __init__(self, rounds: Rounds, places: Ints) -> None:
        table, index = rounds.table, rounds.agenda[places]
        self.length, self.drift, self.firm = (
            table.length[index],
            table.drift[index],
            table.firm[index],
        )
        self.state, self.misses = table.rows.state[index], table.rows.misses[index]
        self.ends = count_ends(self.firm)
        self.free = np.ones(len(index), np.bool_)
        self.gain = np.zeros(len(index))
        """The bits that each segment's step is expected to save."""
        self.tests = np.zeros(len(index), np.int64)
        self.plan = RoundPlan.waiting(len(index))

    def offer(self, wanted: Flags, gain: Floats, order: Order, cut: Cut | None = None) -> Flags:
        taken: Flags = wanted & self.free & (gain > 0)
        if not taken.any():
            return taken
        self.free &= ~taken
        self.gain[taken], self.tests[taken] = gain[taken], 1
        if cut is None:
            self.plan.give(taken, order)
        else:
            self.tests[taken] = cut.pieces(self.length[taken])
            self.plan.give(taken, order._replace(amount=cut.fan, least=cut.floor))
            widely = order._replace(amount=MAX_AMOUNT, least=max(cut.ceiling, cut.floor))
            self.plan.give(taken & cut.wide(self.length), widely)
        return taken

    def limit(self, tests: int) -> bool:
        """Let the longest segments wait if there are more tests than this; say if any do.

        The short ones settle soonest, and so make room in the table for the rest.
        """
        if self.tests.sum() <= tests:
            return False
        order = np.argsort(self.length, kind="stable")
        deferred = order[self.tests[order].cumsum() > tests]
        self.plan.give(deferred, Order())
        self.gain[deferred] = self.tests[deferred] = 0
        return True


def awaiting_parity(rounds: Rounds) -> Ints:
    """The places in the agenda of the ambiguous segments that are worth another parity."""
    rows = rounds.table.rows
    places = np.flatnonzero(rows.state[rounds.agenda] == AMBIGUOUS)
    unresolved = rounds.side.memory(UnresolvedRepairs)
    worth_it = [
        start in unresolved and unresolved[start].extra <= tuning.MOST_EXTRA_PARITIES
        for start in rows.start[rounds.agenda[places]].tolist()
    ]
    return places[np.array(worth_it, np.bool_)]

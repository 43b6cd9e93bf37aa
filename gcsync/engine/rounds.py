"""The rounds of one pass, which both sides go through in step.

The *agenda* is the table's open segments, in an order that both sides know. In a round the sender
gives each an order, and the segments with one kind of order form a `Step`:

    sender:    ask(plan)  ------ Questions ----->  answer()
               hear()     <------ Answers -------
    both:      conclude(), which puts each step's outcome in the table

Between rounds the sender may `narrow` the table to a slice. Once that is built, `next_slice`
brings back the rest.
"""

from collections import Counter

from xxhash import xxh3_64_intdigest

import gcsync.numpy64 as np
from gcsync.engine.arrays import Ints, sort_order
from gcsync.engine.format.columns import ColumnReader, ColumnWriter
from gcsync.engine.format.messages import Answers, Questions, Slice
from gcsync.engine.format.orders import GREATEST_SETTINGS, Menu, Order, RoundPlan
from gcsync.engine.format.segments import Rows, Table
from gcsync.engine.steps import STEPS, Side, Step
from gcsync.engine.steps.step import require
from gcsync.errors import ProtocolError
from gcsync.protocol.engine import (
    CHECK,
    MAX_ROUNDS,
    MAX_RUNS,
    MAX_SEGMENTS,
    MIN_SLICE,
    WAIT,
    WORK_PER_PASS,
    WORK_PER_SEGMENT,
    WORK_PER_SYMBOL,
)
from gcsync.protocol.versions import Capability


def derived_seed(seed: int, number: int) -> int:
    return xxh3_64_intdigest(number.to_bytes(8, "little"), seed)


class Rounds:
    """In a repair pass the old string is the result so far, and only checks are allowed."""

    def __init__(self, side: Side, table: Table, repairing: bool) -> None:
        self.side, self.repairing = side, repairing
        self.number = 0
        self.rounds_left = MAX_ROUNDS
        self.work_left = WORK_PER_PASS + WORK_PER_SYMBOL * min(table.size, side.old_size)
        """The most that the sender may yet ask of the receiver."""
        self.steps: dict[int, Step] = {}
        """Of the latest round, by kind."""
        self.bits = Counter[str]()
        """What the sender has sent and heard so far: `orders`, `questions` and `answers`."""
        self.held_back = False
        """Whether some orders of the latest plan had to wait, to keep the round within limits."""
        self.may_slice = (
            Capability.SLICES in side.capabilities and side.alphabet.bits == 8 and not repairing
        )
        self._menu, self._size = Menu(), table.size
        self._aside: list[Rows] = []  # the segments past the table's end, the nearest last
        self._settled_before = 0  # the table's start
        self._set(table)

    @property
    def segments(self) -> int:
        """Those of the table, and those that are set aside."""
        return len(self.table) + sum(len(rows.start) for rows in self._aside)

    @property
    def is_last_slice(self) -> bool:
        return not self._aside

    def narrow(self, message: Slice) -> None:
        """Set segments aside, or raise `ProtocolError` and change nothing."""
        table, work = self.table, WORK_PER_SEGMENT * self.segments
        row = int(np.searchsorted(table.rows.start, message.end))
        require(self.may_slice, "a slice where none is allowed")
        require(
            row < len(table) and table.rows.start[row] == message.end, "a slice within a segment"
        )
        require(message.end - table.start >= MIN_SLICE, "too short a slice")
        require(work <= self.work_left, "a slice that asks for too much work")
        head, tail = table.split(row)
        self._aside.append(tail)
        self.work_left -= work
        self._set(head)

    def next_slice(self) -> None:
        """The table's part of the string is built: go on with all that was set aside."""
        rows, self._aside = Rows.joined(self._aside[::-1]), []
        self._settled_before += self.table.settled_size
        self.rounds_left, self.steps = MAX_ROUNDS, {}
        self._set(Table(rows, self._size, np.zeros(len(rows.start), np.bool_)))

    def ask(self, plan: RoundPlan) -> Questions | None:
        """The next round for a `plan` over the agenda, or None if there is to be none.

        Of a plan that would pass a limit only a part is asked, and the rest is `held_back`.
        """
        if not self.rounds_left or not self._fit(plan):
            return None
        out = ColumnWriter()
        self._menu.write(out, plan)
        orders = out.size
        for step in self.steps.values():
            step.ask(out)
        self.bits.update(orders=orders, questions=out.size - orders)
        return Questions(out.pack())

    def answer(self, questions: Questions) -> Answers:
        require(self.rounds_left > 0, "a round too many")
        data, out = ColumnReader(questions.columns), ColumnWriter()
        plan = self._menu.read(data, len(self.agenda))
        self._lay_out(plan)
        for step in self.steps.values():
            step.answer(data, out)
        data.finish()
        return Answers(out.pack())

    def hear(self, answers: Answers) -> None:
        data = ColumnReader(answers.columns)
        for step in self.steps.values():
            step.hear(data)
        self.bits.update(answers=data.place)
        data.finish()

    def conclude(self) -> None:
        """Change the table by the answers. The receiver does so once they are on their way."""
        steps = self.steps.values()
        self._set(self.table.replaced([s.index for s in steps], [s.outcome() for s in steps]))
        self.number += 1
        self.rounds_left -= 1
        self.side.stats.rounds += 1
        settled = self._settled_before + self.table.settled_size
        self.side.stats.settled_bytes = settled * self.side.alphabet.bits // 8

    def _set(self, table: Table) -> None:
        self.table = table
        self.agenda: Ints = table.agenda(self.side.alphabet.sorted_drifts)

    def _fit(self, plan: RoundPlan) -> bool:
        """Let orders wait until the receiver would accept the rest. Say if any are left."""
        runs = plan.run_starts()
        self.held_back = len(runs) > MAX_RUNS
        if self.held_back:
            plan.give(np.arange(runs[MAX_RUNS - 1], len(plan.kind)), Order())
        while len(ordered := np.flatnonzero(plan.kind != WAIT)):
            try:
                self._lay_out(plan)
            except ProtocolError:
                self.held_back = True
                plan.give(np.arange(ordered[len(ordered) // 2], len(plan.kind)), Order())
            else:
                return True
        return False

    def _lay_out(self, plan: RoundPlan) -> None:
        """Make the round's steps, or raise `ProtocolError` and change nothing.

        Every limit on a round is tested here and both sides come here, so the sender cannot
        write what the receiver would refuse.
        """
        greatest = np.array(GREATEST_SETTINGS)[:, None]
        possible = (plan.fields >= 0).all() and (plan.fields[1:] <= greatest).all()
        require(possible, "an order with an impossible setting")
        steps, seed = {}, derived_seed(self.side.seed, self.number)
        for kind in np.flatnonzero(np.bincount(plan.kind)).tolist():
            if kind != WAIT:
                chosen = np.flatnonzero(plan.kind == kind)
                chosen = chosen.take(sort_order(self.agenda.take(chosen)))
                index, orders = self.agenda[chosen], plan.take(chosen)
                steps[kind] = self._step(kind)(self.side, self.table, index, orders, seed)
        work = sum(step.work for step in steps.values()) + WORK_PER_SEGMENT * len(self.table)
        require(work <= self.work_left, "a round that asks for too much work")
        segments = self.segments + sum(len(step.owner) for step in steps.values())
        require(segments <= MAX_SEGMENTS, "a round that makes too many segments")
        self.steps, self.work_left = steps, self.work_left - work

    def _step(self, kind: int) -> type[Step]:
        agreed = kind in STEPS and STEPS[kind].NEEDS in self.side.capabilities
        require(agreed, "an order for a step that the two sides did not agree on")
        require(kind == CHECK or not self.repairing, "more than checks in a repair pass")
        return STEPS[kind]

"""The rounds of one pass, which both sides go through in step."""

from collections import Counter

import numpy as np
from xxhash import xxh3_64_intdigest

from gcsync.engine.arrays import Ints
from gcsync.engine.columns import Reader, Writer
from gcsync.engine.messages import Answers, Questions
from gcsync.engine.orders import CHECK, WAIT, Menu, Plan
from gcsync.engine.segments import Table
from gcsync.engine.steps import STEPS, Side, Step
from gcsync.engine.steps.step import require

MAX_PASSES = 4
MAX_ROUNDS = 200  # in one pass
MAX_SEGMENTS = 1 << 19
_BASE_WORK = 1 << 32
_WORK_PER_SYMBOL = 512


def derived_seed(seed: int, number: int) -> int:
    return xxh3_64_intdigest(number.to_bytes(8, "little"), seed)


class Rounds:
    """In a repair pass the old string is the result so far, and only checks are allowed."""

    def __init__(self, side: Side, table: Table, repairing: bool) -> None:
        self.side, self.repairing = side, repairing
        self.number = 0
        self.work_left = _BASE_WORK + _WORK_PER_SYMBOL * min(table.size, side.old_size)
        """The most that the sender may yet ask of the receiver."""
        self.steps: dict[int, Step] = {}
        """Of the latest round, by kind."""
        self.bits = Counter[str]()
        """What the sender has sent and heard so far: `orders`, `questions` and `answers`."""
        self._menu = Menu()
        self._set(table)

    def ask(self, plan: Plan) -> Questions | None:
        """The next round for a `plan` over the agenda; None if that would pass a limit."""
        if self.number == MAX_ROUNDS or not plan.kind.any() or not self._lay_out(plan):
            return None
        out = Writer()
        self._menu.write(out, plan)
        orders = out.size
        for step in self.steps.values():
            step.ask(out)
        self.bits.update(orders=orders, questions=out.size - orders)
        return Questions(out.pack())

    def answer(self, questions: Questions) -> Answers:
        require(self.number < MAX_ROUNDS, "a round too many")
        data, out = Reader(questions.columns), Writer()
        plan = self._menu.read(data, len(self.agenda))
        allowed = not self.repairing or bool(np.isin(plan.kind, (WAIT, CHECK)).all())
        require(allowed, "more than checks in a repair pass")
        require(self._lay_out(plan), "a round that asks for too much work")
        for step in self.steps.values():
            step.answer(data, out)
        data.finish()
        return Answers(out.pack())

    def hear(self, answers: Answers) -> None:
        data = Reader(answers.columns)
        for step in self.steps.values():
            step.hear(data)
        self.bits.update(answers=data.place)
        data.finish()

    def conclude(self) -> None:
        """Change the table by the answers. The receiver does so once they are on their way."""
        steps = self.steps.values()
        self._set(self.table.replaced([s.index for s in steps], [s.outcome() for s in steps]))
        self.number += 1
        self.side.stats.rounds += 1
        self.side.stats.settled_bytes = self.table.settled_size * self.side.alphabet.bits // 8

    def _set(self, table: Table) -> None:
        self.table = table
        self.agenda: Ints = table.agenda(self.side.alphabet.exact_drifts)

    def _lay_out(self, plan: Plan) -> bool:
        self.steps, seed = {}, derived_seed(self.side.seed, self.number)
        for kind in np.flatnonzero(np.bincount(plan.kind)[1:]).tolist():
            chosen = np.flatnonzero(plan.kind == kind + 1)
            chosen = chosen[np.argsort(self.agenda[chosen])]
            index = self.agenda[chosen]
            self.steps[kind + 1] = STEPS[kind + 1](
                self.side, self.table, index, plan.take(chosen), seed
            )
        self.work_left -= sum(step.work for step in self.steps.values()) + 256 * len(self.table)
        growth = sum(len(step.owner) for step in self.steps.values())
        return self.work_left >= 0 and len(self.table) + growth <= MAX_SEGMENTS

"""What the sender orders for each open segment, and how a round's orders are written."""

from typing import NamedTuple

import gcsync.numpy64 as np
from gcsync.engine.arrays import Flags, Ints
from gcsync.engine.format.columns import ColumnReader, ColumnWriter
from gcsync.errors import ProtocolError
from gcsync.protocol.engine import (
    MAX_AMOUNT,
    MAX_LEAST,
    MAX_MODE,
    MAX_REACH,
    MAX_RUNS,
    MAX_SPAN,
    MAX_WIDTH,
    MENU_SIZE,
    WAIT,
)

_GREATEST_KIND = 255  # only bounds what is read: the rounds refuse a kind that is no step


class Order(NamedTuple):
    """A step and its settings. protocols/engine.md says what each means to each step."""

    kind: int = WAIT
    width: int = 0
    """Bits of a hash; for an anchor, bits beyond those that tell the searched places apart."""
    amount: int = 0
    least: int = 0
    """A segment is cut in up to `amount` pieces of at least this length."""
    span: int = 0
    reach: int = 0
    mode: int = 0


GREATEST_SETTINGS = (MAX_WIDTH, MAX_AMOUNT, MAX_LEAST, MAX_SPAN, MAX_REACH, MAX_MODE)
"""For each field of an order but its kind."""


class RoundPlan:
    """An order for each of some segments, as one array for each field of `Order`."""

    def __init__(self, fields: Ints) -> None:
        self.fields = fields
        self.kind, self.width, self.amount, self.least, self.span, self.reach, self.mode = fields

    @classmethod
    def waiting(cls, segments: int) -> "RoundPlan":
        return cls(np.zeros((len(Order._fields), segments), np.int64))

    def give(self, index: Ints | Flags, order: Order) -> None:
        self.fields[:, index] = np.array(order)[:, None]

    def take(self, index: Ints) -> "RoundPlan":
        return RoundPlan(self.fields.take(index, axis=1))

    def run_starts(self) -> Ints:
        """Where each run of equal orders starts."""
        changes = (self.fields[:, 1:] != self.fields[:, :-1]).any(axis=0)
        return np.flatnonzero(np.concatenate([[True], changes]))


class Menu:
    """The orders given so far, latest first, so that giving one again costs a few bits."""

    def __init__(self) -> None:
        self._orders = [Order()]

    def write(self, out: ColumnWriter, plan: RoundPlan) -> None:
        """Runs of equal orders. The last run's length is implied."""
        heads = plan.run_starts()
        out.number(len(heads) - 1)
        for length in np.diff(heads).tolist():
            out.number(length - 1)
        for fields in plan.fields[:, heads].T.tolist():
            order = Order(*fields)
            known = order in self._orders
            out.number(self._orders.index(order) + 1 if known else 0)
            if not known:
                out.number(order.kind)
                for value, last in zip(order[1:], self._last(order.kind)[1:], strict=True):
                    out.value(value != last, 1)
                    if value != last:
                        out.number(value)
            self._promote(order)

    def read(self, data: ColumnReader, segments: int) -> RoundPlan:
        lengths = [data.number(segments) + 1 for _ in range(data.number(MAX_RUNS - 1))]
        lengths.append(segments - sum(lengths))
        if lengths[-1] < 1:
            raise ProtocolError("The peer sent more orders than there are open segments.")
        orders = [self._read_order(data) for _ in lengths]
        return RoundPlan(np.repeat(np.array(orders, np.int64).T, lengths, axis=1))

    def _read_order(self, data: ColumnReader) -> Order:
        if choice := data.number(len(self._orders)):
            order = self._orders[choice - 1]
        else:
            kind = data.number(_GREATEST_KIND)
            fields = zip(self._last(kind)[1:], GREATEST_SETTINGS, strict=True)
            order = Order(
                kind, *(data.number(top) if data.value(1) else old for old, top in fields)
            )
        self._promote(order)
        return order

    def _last(self, kind: int) -> Order:
        return next((order for order in self._orders if order.kind == kind), Order())

    def _promote(self, order: Order) -> None:
        if order in self._orders:
            self._orders.remove(order)
        self._orders = [order, *self._orders[: MENU_SIZE - 1]]

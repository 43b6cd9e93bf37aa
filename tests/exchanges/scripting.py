"""What a scenario is written in: its trees, and a fixed script of orders in place of a policy."""

from gcsync.engine.format.orders import Order, RoundPlan
from gcsync.protocol import engine as o
from gcsync.protocol.engine import AMBIGUOUS, LIKELY
from gcsync.protocol.mending import MEND
from tests.support.trees import LONG_AGO


class Script:
    """Each round has an order, or orders by the size of the drift. Each pass has its rounds."""

    def __init__(self, passes, slices):
        self._passes, self._slices = iter(passes), slices

    def slice_end(self, rounds):
        return self._slices.get(rounds.number)

    def plan(self, rounds):
        if not rounds.number:
            self._rounds = iter(next(self._passes, ()))
        order, table = next(self._rounds, Order()), rounds.table
        plan, state = RoundPlan.waiting(len(rounds.agenda)), table.rows.state[rounds.agenda]
        for place, drift in enumerate(abs(table.drift[rounds.agenda]).tolist()):
            plan.give([place], order.get(drift, order.get(None)) if type(order) is dict else order)
        plan.give((state == AMBIGUOUS) & (plan.kind != MEND), Order(o.PARITY, 9))
        plan.give(state == LIKELY, Order(o.CONFIRM, 14, 2 if rounds.number < 2 else 1))
        return plan


def file(*parts, mode="100644", age=0):
    return [mode, LONG_AGO - age, *(p.hex() if isinstance(p, bytes) else p for p in parts)]


def folder(**files):
    return {"t": file(mode="40755")} | {f"t/{name}": entry for name, entry in files.items()}


def scenario(about, source, destination, *passes, **choices):
    """With `capabilities` it is of version 2. `slices` gives the end of one by the next round."""
    capabilities, slices = choices.pop("capabilities", None), choices.pop("slices", {})
    direction, meanwhile = choices.pop("direction", "push"), choices.pop("meanwhile", {})
    ways = {way: choices.pop(way) for way in ("proceed", "rsync", "watch") if way in choices}
    return {
        "about": about,
        **({} if capabilities is None else {"version": 2, "capabilities": capabilities}),
        "direction": direction,
        "top": next(iter(source), "missing"),
        "settings": choices,
        **ways,
        "source": source,
        "destination": destination,
        "meanwhile": meanwhile,
    }, Script(passes, slices)


def pair(about, old, new, *passes, **settings):
    return scenario(about, {"f": file(new)}, {"f": file(old, age=9)}, *passes, **settings)

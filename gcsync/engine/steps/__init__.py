"""The steps that a round can take on a segment, each for all its segments at once."""

from gcsync.engine import orders
from gcsync.engine.steps.anchors import Far, Near
from gcsync.engine.steps.checks import Check, Confirm
from gcsync.engine.steps.repairs import GuessAndCheck, Parity, VarshamovTenengolts
from gcsync.engine.steps.step import Side, Step

STEPS: dict[int, type[Step]] = {
    orders.CHECK: Check,
    orders.CONFIRM: Confirm,
    orders.NEAR: Near,
    orders.FAR: Far,
    orders.VT: VarshamovTenengolts,
    orders.GC: GuessAndCheck,
    orders.PARITY: Parity,
}

__all__ = ["STEPS", "Side", "Step"]

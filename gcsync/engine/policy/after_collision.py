"""After a collision: finds the wrong stretches of the result with fresh, wide hashes."""

import gcsync.numpy64 as np
from gcsync.engine.format.orders import Order, RoundPlan
from gcsync.engine.rounds import Rounds
from gcsync.protocol.engine import CHECK, FINAL

_WIDTH = 40
_FAN_OUT = 16
_LEAST_BLOCK = 64  # in bytes: a tenth of it is spent on its hash
_PATIENCE = 8  # where all is wrong, blocks stay so many times longer
_MOST_SEGMENTS = 1 << 13


class CollisionPolicy:
    def plan(self, rounds: Rounds) -> RoundPlan:
        least = _LEAST_BLOCK * 8 // rounds.side.alphabet.bits
        lengths = rounds.table.length[rounds.agenda]
        if rounds.steps and not rounds.steps[CHECK].hit.any():
            least *= _PATIENCE
        plan, long = RoundPlan.waiting(len(lengths)), np.flatnonzero(lengths >= 2 * least)
        if len(long) <= _MOST_SEGMENTS:
            plan.give(long, Order(CHECK, _WIDTH, _FAN_OUT, least, mode=FINAL))
        return plan

"""The sender's orders, slices and effort. None of this is part of the wire format."""

from typing import Protocol

from gcsync.engine.format.orders import RoundPlan
from gcsync.engine.options import Options
from gcsync.engine.policy.after_collision import CollisionPolicy
from gcsync.engine.policy.effort import literal_effort
from gcsync.engine.policy.for_bits import BitPolicy
from gcsync.engine.policy.for_bytes import BytePolicy
from gcsync.engine.policy.slices import slice_end
from gcsync.engine.rounds import Rounds


class Policy(Protocol):
    def plan(self, rounds: Rounds) -> RoundPlan:
        """An order for each segment of the agenda. If all are to wait, the rounds end."""


def default_policy(options: Options) -> Policy:
    return BitPolicy(options) if options.unit == "bit" else BytePolicy(options)


__all__ = ["CollisionPolicy", "Policy", "default_policy", "literal_effort", "slice_end"]

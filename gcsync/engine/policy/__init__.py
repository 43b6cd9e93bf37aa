"""All that the sender decides. None of it is part of the wire format."""

from typing import Protocol

from gcsync.engine.options import Options
from gcsync.engine.orders import Plan
from gcsync.engine.policy.bits import BitPolicy
from gcsync.engine.policy.effort import literal_effort
from gcsync.engine.policy.files import FilePolicy
from gcsync.engine.policy.repair import RepairPolicy
from gcsync.engine.rounds import Rounds


class Policy(Protocol):
    def plan(self, rounds: Rounds) -> Plan:
        """An order for each segment of the agenda. If all are to wait, the rounds end."""


def default_policy(options: Options) -> Policy:
    return BitPolicy(options) if options.unit == "bit" else FilePolicy(options)


__all__ = ["Policy", "RepairPolicy", "default_policy", "literal_effort"]

"""What time is worth to one transfer: the link's speed, and an allowance of work."""

from collections.abc import Callable
from dataclasses import dataclass
from typing import Literal

Basis = Literal["round trip", "throughput", "bwlimit"]

ALLOWANCE_MICROSECONDS = 250_000  # a person does not notice a quarter of a second
SLOW_LINK = 1_000_000  # bits a second: what `balanced` assumes of every link


@dataclass(frozen=True)
class LinkSpeed:
    """What `--optimize auto` takes a link to be."""

    bits_per_second: int = SLOW_LINK
    round_trip_seconds: float = 0.0
    basis: Basis = "round trip"
    """What the rate was judged by."""


class Economy:
    """Shared by all engine runs of a transfer. `link` gives the best estimate so far.

    Work is counted by the policy's model of it and never by a clock, so that a busy machine
    makes the same choices as an idle one.
    """

    def __init__(self, link: Callable[[], LinkSpeed] = LinkSpeed) -> None:
        self.link = link
        self.allowance: float = ALLOWANCE_MICROSECONDS
        """The microseconds of work that may yet go into savings which do not pay on this link."""
        self.ordered = 0.0
        """The microseconds of work in all rounds so far, whether they paid or not."""

    def spend(self, microseconds: float) -> bool:
        """Take so much from the allowance, if it has that much left."""
        if microseconds > self.allowance:
            return False
        self.allowance -= microseconds
        return True

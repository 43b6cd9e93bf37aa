"""What time is worth to one transfer: the speed of the link and the peers, and an allowance."""

from collections.abc import Callable
from dataclasses import dataclass
from typing import Literal

from gcsync import kernel
from gcsync.engine.format.messages import Speed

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
    """Shared by all engine runs of a transfer. `link` and `sides` give the best estimates so far.

    The rounds' work is counted by the policy's model of it and never by a clock, so that a busy
    machine makes the same choices as an idle one.
    """

    def __init__(
        self,
        link: Callable[[], LinkSpeed] = LinkSpeed,
        sides: Callable[[], tuple[Speed, Speed]] = lambda: (Speed(kernel.enabled()),) * 2,
    ) -> None:
        self.link, self.sides = link, sides
        self.allowance: float = ALLOWANCE_MICROSECONDS
        """The microseconds of work that may yet go into savings which do not pay on this link."""
        self.ordered = 0.0
        """The microseconds of work in all rounds so far, whether they paid or not."""

    def slowness(self, with_kernel: float = 1.0, without_kernel: float = 1.0) -> float:
        """Return the factor on a modelled time, for work that the two sides share equally.

        The arguments are the factors on a recent server that has the kernel, and that lacks it.
        """
        factors = (
            side.slowness * (with_kernel if side.has_kernel else without_kernel)
            for side in self.sides()
        )
        return sum(factors) / 2

    def spend(self, microseconds: float) -> bool:
        """Take so much from the allowance, if it has that much left."""
        if microseconds > self.allowance:
            return False
        self.allowance -= microseconds
        return True

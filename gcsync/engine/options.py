"""What the user may choose about a run."""

from dataclasses import field
from typing import Literal, get_args

from gcsync.engine.economy import SLOW_LINK, Economy
from gcsync.errors import UsageError
from gcsync.protocol.versions import NONE, Capability
from gcsync.values import value

Unit = Literal["byte", "bit"]
Optimize = Literal["auto", "balanced", "bytes"]

MAX_FILES = 1 << 16  # in one batch
MAX_BIT_UNIT_BYTES = 16 << 20  # of either string: bits are held in memory, a byte each
MAX_DELTA = {"byte": 2, "bit": 4}


@value
class Options:
    """The sender's settings."""

    delta: int = 2
    unit: Unit = "byte"
    optimize: Optimize = "balanced"
    round_trip: float = 0.0
    """In seconds, for `balanced`: the longer, the fewer rounds are spent."""
    capabilities: Capability = NONE
    """What both peers can do beyond version 1."""
    economy: Economy = field(default_factory=Economy, compare=False)
    """For `auto`: the link, and what is left of the transfer's allowance."""

    def __post_init__(self) -> None:
        if self.unit not in get_args(Unit):
            raise UsageError(f"The unit is 'byte' or 'bit', not {self.unit!r}.")
        if self.optimize not in get_args(Optimize):
            raise UsageError(f"Optimize is 'auto', 'balanced' or 'bytes', not {self.optimize!r}.")
        most = MAX_DELTA[self.unit]
        if self.delta < 0:
            raise UsageError(f"Delta counts edits and cannot be negative: use 0 to {most}.")
        if self.delta > most:
            raise UsageError(
                f"Delta {self.delta} is more than the decoder can afford on {self.unit}s, since "
                f"its work grows as the segment's length to the power delta/2: use 0 to {most}."
            )

    def worth(self, *, seconds: float, saved_bytes: float) -> bool:
        """Whether to do work that is expected to take and to save so much.

        With `auto`, work that does not pay on the link is done if it fits the allowance, which
        it then uses up.
        """
        if self.optimize == "bytes":
            return saved_bytes > 0
        if self.optimize == "balanced":
            return 8 * saved_bytes > seconds * SLOW_LINK
        lost = seconds - 8 * saved_bytes / self.economy.link().bits_per_second
        return saved_bytes > 0 and self.economy.spend(1e6 * max(lost, 0))

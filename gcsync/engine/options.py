"""What the user may choose about a run."""

from dataclasses import dataclass
from typing import Literal, get_args

from gcsync.errors import UsageError
from gcsync.protocol.versions import NONE, Capability

Unit = Literal["byte", "bit"]
Optimize = Literal["balanced", "bytes"]

MAX_FILES = 1 << 16  # in one batch
MAX_BIT_UNIT_BYTES = 16 << 20  # of either string: bits are held in memory, a byte each
MAX_DELTA = {"byte": 2, "bit": 4}


@dataclass(frozen=True)
class Options:
    """The sender's settings."""

    delta: int = 2
    unit: Unit = "byte"
    optimize: Optimize = "balanced"
    round_trip: float = 0.0
    """The link's measured round trip in seconds: the longer, the fewer rounds are spent."""
    capabilities: Capability = NONE
    """What both peers can do beyond version 1."""

    def __post_init__(self) -> None:
        if self.unit not in get_args(Unit):
            raise UsageError(f"The unit is 'byte' or 'bit', not {self.unit!r}.")
        if self.optimize not in get_args(Optimize):
            raise UsageError(f"Optimize for 'balanced' or 'bytes', not {self.optimize!r}.")
        most = MAX_DELTA[self.unit]
        if self.delta < 0:
            raise UsageError(f"Delta counts edits and cannot be negative: use 0 to {most}.")
        if self.delta > most:
            raise UsageError(
                f"Delta {self.delta} is more than the decoder can afford on {self.unit}s, since "
                f"its work grows as the segment's length to the power delta/2: use 0 to {most}."
            )

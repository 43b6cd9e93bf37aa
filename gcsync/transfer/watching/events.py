"""What watching tells its caller."""

from dataclasses import dataclass
from typing import Literal

from gcsync.transfer.results import Problem, Result

State = Literal["syncing", "in step", "behind", "offline"]


@dataclass(frozen=True)
class WatchStatus:
    state: State
    """It is "behind" while there are `problems`."""
    result: Result | None
    """Of the exchange that has just ended, with all its changes named."""
    message: str | None
    """A notice, or the reason for being offline."""
    problems: tuple[Problem, ...]
    """Every entry that has failed or is pending, and has not been synced since."""
    content_bytes: int
    """What it would have taken so far to send each changed file whole."""
    wire_bytes: int
    """What it took."""

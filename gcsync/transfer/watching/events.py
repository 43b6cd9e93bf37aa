"""What a watch is given, and what it tells its caller."""

from collections.abc import Mapping
from dataclasses import dataclass
from typing import Literal, NamedTuple

from gcsync.transfer.results import Problem, Result

State = Literal["syncing", "in step", "behind", "offline"]


class Watched(NamedTuple):
    """The sources of a transfer."""

    local: Mapping[bytes, bytes]
    """The real path of each one on this machine, by its name in the transfer."""
    remote: tuple[bytes, bytes] | None = None
    """The name and the path of the server's."""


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

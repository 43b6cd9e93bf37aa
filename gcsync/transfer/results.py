"""What a transfer tells its caller, while it runs and when it is over.

Paths are relative to the destination folder and decoded with `os.fsdecode`. Like reasons, they
may come from the peer: escape them before showing them.
"""

import dataclasses
from dataclasses import dataclass
from typing import Literal

from gcsync.engine import LinkSpeed

Direction = Literal["push", "pull", "sync"]
Action = Literal["created", "updated", "attributes", "deleted"]
Stage = Literal["listing", "comparing", "sending", "finishing"]


@dataclass(frozen=True, slots=True)
class Change:
    """One entry that changed, or would in a dry run. A folder's path ends with a slash."""

    path: str
    action: Action


@dataclass(frozen=True, slots=True)
class DetailedChange(Change):
    """For `gcsync rsync` alone. `files.plan.details.Details` explains the fields."""

    kind: str
    differences: str
    size: int
    target: str


@dataclass(frozen=True, slots=True)
class Problem:
    """One entry that failed or was skipped, and why."""

    path: str
    reason: str


@dataclass(frozen=True)
class Repairs:
    """Segments repaired by each code, and parities asked for beyond the first."""

    vt: int = 0
    gc: int = 0
    extra_parities: int = 0
    mended: int = 0
    """Guessed blocks whose wrong bytes were mended by Reed-Solomon parities."""
    numbers: int = 0
    """Numbers of arrays that were guessed from the old ones, and checked by parities."""


@dataclass(frozen=True)
class Progress:
    """How far a transfer has come."""

    stage: Stage
    entries: int
    """Files, folders and links listed so far."""
    done_bytes: int
    total_bytes: int
    """Content to be compared or sent, as far as is known yet."""
    wire_bytes: int
    round_trips: int
    path: str = ""
    """A file that is being worked on, if any is."""


@dataclass(frozen=True)
class Result:
    """A finished transfer. Everything that is not in `failures` is verified and on disk."""

    direction: Direction
    destination: str
    """Where the source landed, or the folder in which several did."""
    dry_run: bool
    files: int
    """Regular files in the source, changed or not."""
    size: int
    """Their total size in bytes."""
    created: int
    updated: int
    attributes: int
    """Entries of which only the mode or the time changed."""
    deleted: int
    bytes_sent: int
    bytes_received: int
    round_trips: int
    literal_bytes: int
    repairs: Repairs
    seconds: float
    changes: tuple[Change, ...]
    """Filled in a dry run and with `Settings.itemize`."""
    failures: tuple[Problem, ...]
    skipped: tuple[Problem, ...]
    """Sockets, FIFOs, devices and the server's keys: left out on purpose."""
    notices: tuple[str, ...] = ()
    """Sentences about what the user may not have expected, though nothing failed."""
    link: LinkSpeed | None = None
    """What `optimize="auto"` took the link to be. None if it had no content to send."""
    bases: dict[str, str] = dataclasses.field(default_factory=dict, hash=False)
    """For files that were built on a file of another path, that path at the receiver.

    Without `Settings.itemize` it holds at most ten.
    """

    @property
    def partial(self) -> bool:
        """Some entries failed."""
        return bool(self.failures)

    def to_json(self) -> dict[str, object]:
        """Every field and `partial`, ready for `json.dumps`."""
        return {**dataclasses.asdict(self), "partial": self.partial}


@dataclass(frozen=True)
class Served:
    """One connection that a server has finished with: a line for its log."""

    peer: str
    direction: Direction | Literal["ls"] | None
    """None if the client never got as far as a request."""
    path: str
    result: Result | None
    error: str | None
    """Why there is no result."""
    client: str | None = None
    """The name under which the client was invited; None if it holds the server's own key."""

"""What a two-way sync tells its caller."""

from dataclasses import dataclass
from typing import Literal

from gcsync.transfer.results import Change, Problem, Result

SideName = Literal["local", "remote"]


@dataclass(frozen=True, slots=True, kw_only=True)
class SyncChange(Change):
    side: SideName
    """The side that was changed."""


@dataclass(frozen=True, slots=True)
class Conflict:
    """Both sides had changed `path`. The version of `side` is now at `copy`, on both sides."""

    path: str
    copy: str
    side: SideName


@dataclass(frozen=True, kw_only=True)
class SyncResult(Result):
    """The counts are of both sides together, and `files` and `size` of the local side after it."""

    changes: tuple[SyncChange, ...]
    conflicts: tuple[Conflict, ...]
    pending: tuple[Problem, ...]
    """Changes that cannot flow yet. They do not make the result partial."""

"""What a run of two-way sync is given, and what it gives back."""

from collections.abc import Callable, Collection, Mapping
from dataclasses import dataclass, field
from typing import NamedTuple, Protocol

from gcsync.files.listing.entries import Listing
from gcsync.files.listing.filters import IGNORE_FILE
from gcsync.files.listing.scope import Scope
from gcsync.files.twoway.differences import AgreedTree
from gcsync.files.twoway.observation import Observation
from gcsync.files.twoway.three_way import (
    SyncSide,
    SyncStep,
)
from gcsync.files.twoway.versions import EntryVersion
from gcsync.values import value


class Carried(NamedTuple):
    done: Collection[bytes]
    """The paths whose change is on the disk."""
    failures: Mapping[bytes, str]


class Sides(Protocol):
    def look(
        self, scope: Scope, recall: Callable[[Listing], AgreedTree]
    ) -> tuple[Observation, Observation, AgreedTree]:
        """`recall` takes the local listing. Its result is a guess at the remote one."""

    def hides(self, side: int, path: bytes, is_folder: bool) -> bool:
        """Whether the rules that a side had at the last look exclude an entry."""

    def may_delete(self, side: SyncSide) -> bool: ...

    def step_aside(self, side: SyncSide, names: Mapping[bytes, bytes]) -> Carried:
        """Rename files or links, never over anything. The result names their old paths."""

    def respell(self, side: SyncSide, names: Mapping[bytes, bytes]) -> Collection[bytes]:
        """Rename entries where the disk takes both names for one. Return their old paths."""

    def move(self, side: SyncSide, names: Mapping[bytes, bytes]) -> Collection[bytes]:
        """Move folders that hold nothing but what was listed. Return their old paths."""

    def carry(self, side: SyncSide, steps: Mapping[bytes, SyncStep]) -> Carried:
        """Take steps on a side. It deletes no ignore file whose rules still exclude an entry."""

    def mark(self, side: SyncSide, folders: Collection[bytes], count: int) -> Collection[bytes]:
        """Raise the pair's count in the marks of some folders. Return those that now have it."""


@value
class SyncTerms:
    root: bytes
    shown: tuple[str, str]
    """Each side's folder, for the user."""
    conflict_name: Callable[[bytes, SyncSide], bytes]
    pair: bytes
    """The id of the pair in the marks."""
    max_delete: int | None = None
    dry_run: bool = False
    force: bool = False
    """Take a folder that is empty or on another disk as it is."""
    keeper: SyncSide = SyncSide.REMOTE
    """The side whose version keeps its name in a conflict."""
    ignore_files: Collection[bytes] = (IGNORE_FILE,)
    carries_modes: bool = True
    umask: int = 0o022
    overtaking_up_to: int | None = None
    """Another run is in the middle of its steps. Carry only other files, up to this size."""


@dataclass
class SyncReport:
    steps: list[tuple[bytes, SyncStep, EntryVersion | None]] = field(default_factory=list)
    """Those that were done, each with what its path held before."""
    conflicts: dict[bytes, tuple[SyncSide, bytes]] = field(default_factory=dict)
    """For each path, the side whose version stepped aside, and where that is now."""
    pending: dict[bytes, str] = field(default_factory=dict)
    failures: dict[bytes, str] = field(default_factory=dict)
    notices: list[str] = field(default_factory=list)
    local: Listing = field(default_factory=lambda: Listing([]))
    """The local side at the first look, before any of the steps."""

"""What the user may choose about a push or a pull."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Literal

from gcsync.errors import UsageError


@dataclass(frozen=True, kw_only=True)
class Settings:
    """The options that `push` and `pull` share."""

    delta: int = 2
    """The most edits that a code repairs in one segment: 2 is Sync-GC, 1 Sync-VT, 0 no codes."""
    unit: Literal["byte", "bit"] = "byte"
    optimize: Literal["balanced", "bytes"] = "balanced"
    checksum: bool = False
    """Compare contents even where size and time agree."""
    delete: bool = False
    max_delete: int | None = None
    """If more entries than this would be deleted, none is, and the result is partial."""
    exclude: Sequence[str] = ()
    """Lines in gitignore syntax, relative to each source folder."""
    dry_run: bool = False
    itemize: bool = False
    """Name every change in the result. On a push the names cost bytes."""

    def __post_init__(self) -> None:
        if isinstance(self.exclude, str):
            raise UsageError("Give the patterns to exclude as a list, not as one string.")
        object.__setattr__(self, "exclude", tuple(self.exclude))  # an iterator would run dry
        if self.max_delete is not None and self.max_delete < 0:
            raise UsageError("The most entries to delete cannot be negative.")

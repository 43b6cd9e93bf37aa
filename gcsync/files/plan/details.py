"""Describes what differed in a change, as a short text that fits in a ledger's record."""

from __future__ import annotations

import enum
import os
import stat
from collections.abc import Sequence
from typing import TYPE_CHECKING, NamedTuple

from gcsync.files.disk.names import ITSELF
from gcsync.files.ledger import Outcome
from gcsync.files.listing.entries import DEVICES, FILE, FOLDER, LINK

if TYPE_CHECKING:
    from gcsync.files.plan.comparison import Comparison

EARLIER = "@"
"""Marks differences that are measured against a snapshot of `--link-dest`."""
_KINDS = {FILE: "f", FOLDER: "d", LINK: "L", **dict.fromkeys(DEVICES, "D")}


class Topic(enum.StrEnum):
    """What a remark is about. A remark is the topic, a colon, and the text described below."""

    SKIPPED = "skipped"
    """A `Skip`, a colon, and what differs in the existing entry."""
    BACKED_UP = "backed up"
    """The path of the backup."""
    REMOVED = "removed"
    """Nothing. The entry was removed from the source."""


class Skip(enum.StrEnum):
    """Why the settings choose not to sync an entry."""

    ABSENT = "absent"
    EXISTS = "exists"
    NEWER = "newer"
    TOO_LARGE = "large"
    TOO_SMALL = "small"
    OTHER = "other"


class Details(NamedTuple):
    kind: str
    """`f` file, `d` folder, `L` symlink, `D` device or `S` FIFO or socket."""
    differences: str
    """`+` for a new entry or kind. Else `c` content, `s` size and `Comparison.differences`."""
    size: int
    target: str
    """A symlink's target, or the name to which a file was hard-linked."""

    @classmethod
    def parse(cls, text: str) -> Details | None:
        fields = text.split(":", 3)
        if len(fields) != len(cls._fields) or not (fields[2].isascii() and fields[2].isdigit()):
            return None
        return cls(fields[0], fields[1], int(fields[2]), fields[3])


def describe_change(
    comparison: Comparison,
    snapshots: Sequence[Comparison],
    outcome: Outcome,
    index: int,
    same_file: bytes,
    is_equal: bool,
) -> str:
    """Return the text that `Details.parse` reads.

    `snapshots` compare the source with each folder of `--link-dest`. `same_file` is the path to
    which the file was hard-linked, if any. `is_equal` says that the file's content turned out to
    equal that of the version from which it was built.
    """
    source = comparison.source
    is_proved = is_equal and comparison.counterpart_kind(index) != FILE

    def has_content(snapshot: Comparison) -> bool:
        return snapshot.same_content(index) or (is_proved and snapshot.same_size(index))

    kind, differences = source.kind(index), "+"
    earlier = [other for other in snapshots if other.counterpart_kind(index) == kind]
    if any(has_content(other) and not other.differences(index) for other in earlier) and (
        kind == FILE or comparison.counterpart_kind(index) != kind
    ):
        differences = EARLIER
    elif comparison.counterpart_kind(index) == kind:
        differences = _differences(comparison, index, outcome is Outcome.UPDATED)
    elif earlier:
        best = max(earlier, key=has_content)
        differences = EARLIER + _differences(best, index, not has_content(best))
    size = source.sizes[index] if kind == FILE else 0
    target = source.note(index) if kind == LINK else same_file.removeprefix(ITSELF + b"/")
    return f"{letter_of(kind)}:{differences}:{size}:{os.fsdecode(target)}"


def describe_deletion(mode: int) -> str:
    return f"{letter_of(mode)}::0:"


def letter_of(mode: int) -> str:
    return _KINDS.get(stat.S_IFMT(mode), "S")


def _differences(comparison: Comparison, index: int, new_content: bool) -> str:
    resized = comparison.source.kind(index) == FILE and not comparison.same_size(index)
    return "c" * new_content + "s" * resized + comparison.differences(index)

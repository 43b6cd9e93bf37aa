"""What `gcsync rsync -i` shows of a change, as the text that a ledger's record has room for."""

import os
import stat
from typing import NamedTuple

from gcsync.files.ledger import Outcome
from gcsync.files.listing.entries import ABSENT, DEVICES, FILE, FOLDER, LINK
from gcsync.files.plan.changes import ChangePlan

_KINDS = {FILE: "f", FOLDER: "d", LINK: "L", **dict.fromkeys(DEVICES, "D")}


class Details(NamedTuple):
    kind: str
    """`f` file, `d` folder, `L` symlink, `D` device or `S` FIFO or socket."""
    differences: str
    """`+` for a new entry or kind. Else `c` content, `s` size and `Comparison.differences`."""
    size: int
    target: str
    """Of a symlink; of a file, the name to which it became a hard link."""

    @classmethod
    def parse(cls, text: str) -> "Details | None":
        fields = text.split(":", 3)
        if len(fields) != len(cls._fields) or not (fields[2].isascii() and fields[2].isdigit()):
            return None
        return cls(fields[0], fields[1], int(fields[2]), fields[3])


def describe_change(plan: ChangePlan, outcome: Outcome, index: int, same_file: bytes = b"") -> str:
    if not plan.settings.details:
        return ""
    comparison, theirs = plan.comparison, plan.theirs
    kind, differences = theirs.kind(index), "+"
    if comparison.counterpart_kind(index) in ({kind} - {ABSENT}):
        resized = stat.S_ISREG(kind) and not comparison.same_size(index)
        differences = "c" * (outcome is Outcome.UPDATED) + "s" * resized
        differences += comparison.differences(index)
    size = theirs.sizes[index] if kind == FILE else 0
    target = theirs.note(index) if kind == LINK else same_file
    return f"{_KINDS.get(kind, 'S')}:{differences}:{size}:{os.fsdecode(target)}"

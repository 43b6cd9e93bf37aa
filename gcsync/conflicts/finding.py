"""Finds open conflicts by the names of their copies."""

import os
import re
import time
from collections.abc import Iterator
from dataclasses import dataclass

from gcsync.conflicts import notes
from gcsync.files.state_folder import state_folder
from gcsync.files.twoway.conflicts import MOST_NAME_BYTES

_MOST_CHARACTER_BYTES = 4
# The inverse of `conflict_path`. A copy's own copy has two marks, and the last one counts.
_COPY_NAME = re.compile(
    r"(?P<stem>.*)\.conflict-(?P<host>[A-Za-z0-9.-]+)-(?P<time>\d{8}-\d{6})(?:-\d+)?"
    r"(?P<suffix>\.[^.]*)?",
    re.DOTALL,
)


@dataclass(frozen=True)
class OpenConflict:
    path: str
    """The version that has kept the name."""
    copy: str
    host: str
    """Where the copy's version came from, as the client that made the copy called that machine."""
    time: float
    """When the sync met the conflict, in seconds since 1970."""
    side: str | None
    """`local` if the copy holds this folder's version, `remote` if not, and None if unknown."""
    other_side: str | None


def conflict_of_copy(copy: str) -> OpenConflict | None:
    """Return the conflict of which `copy` would be the copy, or None if its name is no copy's."""
    folder, name = os.path.split(copy)
    if ".conflict-" not in name or not (parts := _COPY_NAME.fullmatch(name)):
        return None
    try:
        when = time.mktime(time.strptime(parts["time"], "%Y%m%d-%H%M%S"))
    except (ValueError, OverflowError):
        return None
    if note := notes.note_about(copy):
        return OpenConflict(note.path, copy, parts["host"], when, note.side, note.other_side)
    if (original := parts["stem"] + (parts["suffix"] or "")) in ("", ".", ".."):
        return None
    if len(os.fsencode(name)) > MOST_NAME_BYTES - _MOST_CHARACTER_BYTES:
        original = _name_before_shortening(folder, parts["stem"], parts["suffix"] or "") or original
    return OpenConflict(os.path.join(folder, original), copy, parts["host"], when, None, None)


def _name_before_shortening(folder: str, stem: str, suffix: str) -> str | None:
    """A long name's stem is cut to make room for the mark. Return the one name that fits."""
    try:
        names = [name for name in os.listdir(folder) if not _COPY_NAME.fullmatch(name)]
    except OSError:
        return None
    fitting = [name for name in names if name.startswith(stem) and name.endswith(suffix)]
    return fitting[0] if len(fitting) == 1 else None


def conflicts_in(folder: str, *, deep: bool = True) -> Iterator[OpenConflict]:
    """Yield the open conflicts in a folder, given by its real path. No symlink is followed."""
    waiting, backups = [folder], os.path.realpath(state_folder())
    while waiting:
        try:
            with os.scandir(waiting.pop()) as entries:
                for entry in entries:
                    if entry.is_dir(follow_symlinks=False):  # a folder never becomes a copy
                        waiting += [entry.path] * (deep and entry.path != backups)
                    elif conflict := conflict_of_copy(entry.path):
                        yield conflict
        except OSError:  # a sync cannot have written where its user cannot read
            continue


def conflicts_about(file: str) -> list[OpenConflict]:
    """Return the open conflicts of which `file` is the copy, or else the name, the oldest first."""
    folder, name = os.path.split(file.rstrip("/"))
    file = os.path.join(os.path.realpath(folder), name)
    nearby = list(conflicts_in(os.path.dirname(file), deep=False))
    found = [each for each in nearby if each.copy == file]
    return found or sorted((each for each in nearby if each.path == file), key=_age)


def noted_conflicts() -> Iterator[OpenConflict]:
    """Yield the open conflicts that this machine's syncs have made, wherever they lie."""
    for note in notes.all_notes():
        if os.path.lexists(note.copy):
            yield from filter(None, [conflict_of_copy(note.copy)])
        elif os.path.lexists(note.path):  # so it was settled by hand, and no disk is missing
            notes.forget_conflict(note.copy)


def _age(conflict: OpenConflict) -> tuple[float, str]:
    return conflict.time, conflict.copy

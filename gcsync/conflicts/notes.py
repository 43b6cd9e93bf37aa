"""What this machine remembers of the conflicts that its syncs made: the origin of each version.

Each note is a small JSON file that is named after a hash of the path that it is about. The notes
only add detail to what the names of the copies say, so a note that cannot be kept is no error.
"""

import contextlib
import hashlib
import json
import os
from collections.abc import Iterator
from pathlib import Path
from typing import NamedTuple

from gcsync.files.state_folder import state_folder

FORMAT_VERSION = 1


class ConflictNote(NamedTuple):
    copy: str
    path: str
    side: str
    """`local` if the copy holds this folder's own version, and otherwise `remote`."""
    other_side: str
    """The address or the path of the folder with which this one was synced."""


def note_conflict(note: ConflictNote) -> None:
    with contextlib.suppress(OSError):
        for folder in state_folder(), _notes_folder():
            folder.mkdir(0o700, parents=True, exist_ok=True)
        _file_for(note.copy).write_text(json.dumps({"format": FORMAT_VERSION, **note._asdict()}))


def note_about(copy: str) -> ConflictNote | None:
    return _read(_file_for(copy))


def all_notes() -> Iterator[ConflictNote]:
    return filter(None, map(_read, _notes_folder().glob("*.json")))


def forget_conflict(copy: str) -> None:
    with contextlib.suppress(OSError):
        _file_for(copy).unlink()


def _read(file: Path) -> ConflictNote | None:
    with contextlib.suppress(OSError, ValueError):
        match json.loads(file.read_bytes()):
            case {
                "format": 1,
                "copy": str(copy),
                "path": str(path),
                "side": "local" | "remote" as side,
                "other_side": str(other_side),
            }:
                return ConflictNote(copy, path, side, other_side)
    return None


def _notes_folder() -> Path:
    return state_folder() / "conflicts"


def _file_for(copy: str) -> Path:
    return _notes_folder() / f"{hashlib.sha256(os.fsencode(copy)).hexdigest()[:32]}.json"

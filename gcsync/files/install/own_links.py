"""Remembers the symlinks that transfers have made under a source's own name.

A destination that the user has linked to a folder is followed. One that a sender has linked must
not be, or a server could send a link to anywhere, and in the next pull write through it.
"""

import os
from pathlib import Path

from blake3 import blake3

from gcsync.files.state_folder import state_folder

_FOLDER = "links-1"  # the number is that of this format: an empty file for each link


def remember(landing: bytes, name: bytes, target: bytes) -> None:
    """Call this before the link is made. It raises `OSError` if there is nowhere to note it."""
    mark = _mark(landing, name, target)
    for folder in mark.parent.parent, mark.parent:
        folder.mkdir(0o700, parents=True, exist_ok=True)
    mark.touch(0o600)


def is_remembered(landing: bytes, name: bytes, target: bytes) -> bool:
    return os.path.exists(_mark(landing, name, target))


def _mark(landing: bytes, name: bytes, target: bytes) -> Path:
    key = blake3(b"\0".join([os.path.realpath(landing), name, target]))
    return state_folder() / _FOLDER / key.hexdigest(16)

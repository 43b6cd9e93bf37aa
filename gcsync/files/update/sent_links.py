"""Remembers the symlinks that transfers have made, in gcsync's own state folder.

A destination that the user has linked to a folder is followed. One that a sender has linked must
not be, or a server could send a link to anywhere, and in the next pull write through it. That goes
for links at any depth, since the next pull may name a subfolder, and for those that a server takes
from a client, since its owner may copy into the served folder.
"""

import os
from collections.abc import Iterable

from blake3 import blake3

from gcsync.files.disk.durable import sync_now
from gcsync.files.disk.names import ancestors, folded
from gcsync.files.state_folder import state_folder

_FILE = "sent-links-1"  # the number is that of this format: marks, end to end
_MARK_BYTES = 16


def remember(links: Iterable[tuple[bytes, bytes]]) -> None:
    """Call this before the links are made, with the real path and the target of each.

    A server gives its folder in place of the path, which then counts for all below it: a client can
    move its links, as backups or as copies in a conflict.

    It raises `OSError` if there is nowhere to note them.
    """
    if marks := b"".join(mark for link in links for mark in _marks(*link)):
        state_folder().mkdir(0o700, parents=True, exist_ok=True)
        descriptor = os.open(state_folder() / _FILE, os.O_WRONLY | os.O_CREAT | os.O_APPEND, 0o600)
        with open(descriptor, "ab") as file:
            file.write(marks)
            file.flush()
            sync_now(descriptor)


def is_remembered(path: bytes) -> bool:
    """Whether there is a symlink at `path` that a transfer has made."""
    folder, name = os.path.split(path)
    try:
        place, target = os.path.join(os.path.realpath(folder), name), os.readlink(path)
        marks = (state_folder() / _FILE).read_bytes()
        steps = place, *ancestors(place), b"/"
        return any(mark in marks for step in steps for mark in _marks(step, target))
    except OSError:
        return False


def _marks(path: bytes, target: bytes) -> set[bytes]:
    """The path counts as it is, and in folded case, since the disk may accept any spelling."""
    spellings = {path := os.path.normpath(path), folded(path).encode(errors="surrogateescape")}
    return {blake3(spelling + b"\0" + target).digest(_MARK_BYTES) for spelling in spellings}

"""Names and paths as bytes. A path is names joined by slashes; the empty path is the base."""

import os
import unicodedata
from collections.abc import Iterator

from gcsync.protocol.transfer import MAX_NAME_BYTES
from gcsync.text import escape

ITSELF = b"."
"""The name of a source whose entries land straight in the destination folder."""
CHANGED = "it changed during the transfer"
OVERTAKEN = "it changed at the destination during the transfer"


def is_name(name: bytes) -> bool:
    """Whether `name` is one step down from a folder, and nothing else."""
    return (
        0 < len(name) <= MAX_NAME_BYTES
        and name not in (b".", b"..")
        and b"/" not in name
        and b"\0" not in name
    )


def join(folder: bytes, name: bytes) -> bytes:
    return folder + b"/" + name if folder and name else folder or name


def split(path: bytes) -> tuple[bytes, bytes]:
    """The folder that holds `path`, and its name there."""
    folder, _, name = path.rpartition(b"/")
    return folder, name


def ancestors(path: bytes) -> Iterator[bytes]:
    """The folders above `path`, the nearest first, without the base."""
    while path := split(path)[0]:
        yield path


def folded(path: bytes) -> str:
    """The same for all spellings that a file system may take for one."""
    return unicodedata.normalize("NFD", os.fsdecode(path)).casefold()


def files_first(label: bytes) -> list[tuple[bool, bytes]]:
    """A key that sorts as rsync does. A folder's label ends with a slash."""
    *folders, name = label.removeprefix(ITSELF + b"/").split(b"/")
    return [*((True, folder + b"/") for folder in folders), (False, name)]


def quoted(path: bytes | str) -> str:
    """A path for the text of an error, with everything unprintable escaped."""
    return f"'{escape(path)}'"


def reason(error: OSError) -> str:
    return error.strerror or str(error)

"""Gives the version that loses its name in a conflict a new one."""

import os
import re
import socket
import time

from gcsync.files.disk.names import join, split

MOST_NAME_BYTES = 255
_MOST_SUFFIX_BYTES = 16
_MOST_HOST_CHARACTERS = 40
_COPY_MARK = re.compile(rb"\.conflict-[A-Za-z0-9.-]+?-\d{8}-\d{6}(?:-\d+)?(?=(?:\.[^.]*)?\Z)")


def this_host() -> str:
    return socket.gethostname().partition(".")[0]


def conflict_path(path: bytes, host: str, when: float, number: int = 1) -> bytes:
    """As in `notes.conflict-laptop-20260314-153000.txt`, which still opens as what it is."""
    folder, name = split(path)
    stem, suffix = os.path.splitext(name)
    if len(suffix) > _MOST_SUFFIX_BYTES:
        stem, suffix = name, b""
    where = re.sub(r"[^A-Za-z0-9.]+", "-", host).strip("-")[:_MOST_HOST_CHARACTERS] or "unknown"
    mark = f".conflict-{where}-{time.strftime('%Y%m%d-%H%M%S', time.localtime(when))}"
    ending = (mark + (f"-{number}" if number > 1 else "")).encode() + suffix
    if len(stem) > (room := MOST_NAME_BYTES - len(ending)):
        stem = stem[:room].decode(errors="ignore").encode()  # not through a character
    return join(folder, stem + ending)


def original_of(path: bytes) -> bytes:
    """Return the path of which `path` is a conflict's copy, or else `path` itself."""
    if b".conflict-" not in path:
        return path
    folder, name = split(path)
    return join(folder, _COPY_MARK.sub(b"", name) or name)

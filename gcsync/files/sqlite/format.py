"""Recognises SQLite's files, as https://www.sqlite.org/fileformat2.html describes them."""

import contextlib
import os
import stat

from gcsync.files.disk.names import split
from gcsync.files.disk.tree import Tree

WAL, JOURNAL, SHARED_MEMORY = SIDECARS = b"-wal", b"-journal", b"-shm"
LOGS = WAL, JOURNAL
LEAST_PAGE_BYTES = 512
OTHER_VERSION = "holds changes to another version"
OTHER_PART = "forms one SQLite database with"
"""These two are in the reasons why a part of a database does not land."""

_MAGIC_BYTES = 8
_MOST_NAME_BYTES = 255
_DATABASE = b"SQLite format 3\0"
_WITH_CHANGES = (b"\x37\x7f\x06\x82", b"\x37\x7f\x06\x83", b"\xd9\xd5\x05\xf9\x20\xa1\x63\xd7")


def may_be_database(size: int) -> bool:
    """A database is a whole number of pages."""
    return size > 0 and size % LEAST_PAGE_BYTES == 0


def is_database(tree: Tree, path: bytes) -> bool:
    return head_of(tree, path) == _DATABASE


def holds_changes(head: bytes | None) -> bool:
    """Return whether SQLite would apply a sidecar that begins so. A spent one is blank or empty."""
    return head is not None and head.startswith(_WITH_CHANGES)


def may_be_sidecar(tree: Tree, path: bytes, status: os.stat_result) -> bool:
    """Return False for an entry of the user's that merely has a sidecar's name."""
    if not stat.S_ISREG(status.st_mode):
        return False
    head = None if path.endswith(SHARED_MEMORY) else head_of(tree, path)
    return head is None or holds_changes(head) or not any(head[:_MAGIC_BYTES])


def database_of(sidecar: bytes) -> bytes | None:
    """Return the path of the database to which a file of this path would belong."""
    return next((sidecar[: -len(end)] for end in SIDECARS if sidecar.endswith(end)), None)


def logs_of(database: bytes) -> list[bytes]:
    """Return the paths at which a database can have a log."""
    room = _MOST_NAME_BYTES - len(split(database)[1])
    return [database + ending for ending in LOGS if len(ending) <= room]


def with_logs(path: bytes) -> list[bytes]:
    """Return the paths of a database and of its logs, given any one of them."""
    database = database_of(path) if path.endswith(LOGS) else None
    database = database if database and split(database)[1].strip(b".") else path
    return [database, *logs_of(database)]


def logs_with_changes(tree: Tree, database: bytes) -> list[bytes]:
    return [log for log in logs_of(database) if holds_changes(head_of(tree, log))]


def head_of(tree: Tree, path: bytes) -> bytes | None:
    """Return a file's first bytes, or None if it is missing or cannot be read."""
    with contextlib.suppress(OSError), tree.opened(path) as (descriptor, _):
        return os.pread(descriptor, len(_DATABASE), 0)
    return None

"""What the stored agreements and the cache of digests share: their files, and tables by path."""

import sqlite3
from collections.abc import Iterator
from pathlib import Path
from typing import Any

from blake3 import blake3

from gcsync.files.listing.scope import Scope
from gcsync.files.state_folder import state_folder


def file_for(kind: str, *names: bytes) -> Path:
    """The database about `names`, in a subfolder for its kind."""
    return state_folder() / kind / (blake3(b"\0".join(names)).hexdigest(16) + ".db")


def make_private(file: Path) -> None:
    """Make the folders of a database, which holds the names of the user's files."""
    for folder in file.parent.parent, file.parent:
        folder.mkdir(0o700, parents=True, exist_ok=True)


def remove(file: Path) -> None:
    for suffix in "-wal", "-shm", "-journal", "":
        Path(f"{file}{suffix}").unlink(missing_ok=True)


def rows_in(database: sqlite3.Connection, table: str, scope: Scope) -> Iterator[Any]:
    """The rows for a scope, from a table whose key is `path`."""
    roots = scope.roots()
    for path in scope.singles() | roots:
        yield from database.execute(f"SELECT * FROM {table} WHERE path = ?", (path,))
    for path in roots:  # "0" is the character that follows "/"
        below = path + b"/", path + b"0"
        yield from database.execute(f"SELECT * FROM {table} WHERE path > ? AND path < ?", below)

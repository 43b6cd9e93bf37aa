"""Sends a consistent copy of each database in its place, made by SQLite's own backup.

The backup copies page by page, so two snapshots differ only where the database does.
"""

import contextlib
import errno
import functools
import os
import sqlite3
import tempfile
import time
import urllib.parse
from collections.abc import Callable
from typing import IO

import gcsync.numpy64 as np
from gcsync.errors import FileError
from gcsync.files.disk import stand_ins
from gcsync.files.disk.names import quoted, reason
from gcsync.files.disk.tree import Tree
from gcsync.files.listing.choice.chooser import Skipped, SourceChooser
from gcsync.files.listing.entries import FILE, KIND_BITS, numbers
from gcsync.files.listing.scan import Scan, Scanner, listed_time
from gcsync.files.sqlite.format import (
    JOURNAL,
    LEAST_PAGE_BYTES,
    WAL,
    database_of,
    head_of,
    holds_changes,
    is_database,
    may_be_sidecar,
)
from gcsync.settings import AllSettings

LOCK_PATIENCE_SECONDS = 60
_RECENT_SECONDS = 600  # a database without sidecars that is older than this is taken to be idle
_CLOCK_STEP_SECONDS = 0.02  # a write so soon after another may leave the mtime as it is
_COMMIT_SECONDS = 60  # for which a commit may be in the log, and not yet visible to readers
_DISTINCT_SECONDS = 4  # times so far apart stay different on any disk
_RETRY_SECONDS = 0.001  # a busy writer leaves only short gaps between its transactions
_PAGES_A_STEP = 2048
_ENCRYPTED = "it seems to be encrypted; send it with its -wal file, which has its latest rows"

Tick = Callable[[], None]


def scan_with_snapshots(scanner: Scanner) -> Scan:
    """Scan a tree whose sources the user has named, with snapshots in place of its databases.

    A database of which none can be taken fails. If it is the only entry, that is a `FileError`.
    """
    chooser = scanner.chooser = _WithoutSidecars(scanner.settings)
    while True:
        scan = scanner.run()
        tick = functools.partial(scanner.on_entries, len(scan.listing))
        if not (failures := _take_snapshots(scanner.tree, scan, chooser.databases, tick)):
            return scan
        if len(scan.listing) == 1:
            [(path, why)] = failures.items()
            raise FileError(f"Cannot take a snapshot of {quoted(path)}: {why}.")
        chooser.failures |= failures


class _WithoutSidecars(SourceChooser):
    """A snapshot has all that the sidecars hold, and must not lie beside them."""

    def __init__(self, settings: AllSettings) -> None:
        super().__init__(settings)
        self.sees_files = True
        self.failures: dict[bytes, str] = {}
        self.databases = set[bytes]()
        """Those whose sidecars were left out."""

    def admit(self, tree: Tree, path: bytes, status: os.stat_result) -> os.stat_result | None:
        if path in self.failures:
            raise OSError(errno.EIO, f"no snapshot of it can be taken: {self.failures[path]}")
        database = database_of(path)
        if not (database and is_database(tree, database) and may_be_sidecar(tree, path, status)):
            return super().admit(tree, path, status)
        self.databases.add(database)
        if b"/" not in path:  # the user has named it, perhaps by a wildcard
            raise Skipped("the snapshot of its database has all that it holds")
        return None

    def may_vanish(self, tree: Tree, path: bytes) -> bool:
        """A journal goes at the end of each transaction."""
        return (database := database_of(path)) is not None and is_database(tree, database)


def _take_snapshots(tree: Tree, scan: Scan, known: set[bytes], tick: Tick) -> dict[bytes, str]:
    """Let a snapshot stand in for each listed database that may be in use. Return the failures.

    The `known` ones and the roots count whatever their size: SQLite allows bytes after its pages.
    An idle database is sent as it is: should it change after all, it fails as any file does.
    """
    listing, failures = scan.listing, dict[bytes, str]()
    sizes, files = numbers(listing.sizes), numbers(listing.modes) & KIND_BITS == FILE
    likely = (sizes > 0) & (sizes % LEAST_PAGE_BYTES == 0)
    likely[[*listing.roots, *(i for i in map(listing.find, known) if i is not None)]] = True
    for index in np.flatnonzero(files & likely).tolist():
        tick()
        real = os.path.realpath(tree.real_path(path := listing.path(index)))
        if not is_database(tree, path):
            if _has_rows_in_wal(real) and listing.find(path + WAL) is None:
                failures[path] = _ENCRYPTED
            continue
        is_recent = time.time_ns() - listing.times[index] < _RECENT_SECONDS * 10**9
        if path not in tree.stand_ins and (_has_log(real) or is_recent or index in listing.roots):
            try:
                tree.stand_ins[path] = _snapshot(real, tick)
            except (OSError, sqlite3.Error) as error:
                failures[path] = _cause(error)
        if path not in tree.stand_ins:
            continue
        status = tree.status(path)
        listing.sizes[index], listing.times[index] = status.st_size, listed_time(status)
        listing.notes.pop(index, None)
        scan.linked.pop(index, None)
    return failures


def _has_log(database: bytes) -> bool:
    return any(os.path.lexists(database + ending) for ending in (WAL, JOURNAL))


def _has_rows_in_wal(database: bytes) -> bool:
    with Tree.at(b"/") as root:
        return holds_changes(head_of(root, database[1:] + WAL))


def _snapshot(database: bytes, tick: Tick) -> IO[bytes]:
    """The copy gets the time of the last change that it is sure to have."""
    logged = _has_rows_in_wal(database)
    changed = os.stat(database).st_mtime_ns
    with contextlib.suppress(FileNotFoundError):
        if logged:  # with the log's own time, a later run would take the copy for up to date
            # Nor may a plain copy of the database's file, which lacks the log, pass for this one.
            changed = max(changed + _DISTINCT_SECONDS * 10**9, os.stat(database + WAL).st_mtime_ns)
            changed = min(changed, time.time_ns() - _COMMIT_SECONDS * 10**9)
    if time.time_ns() - changed < _CLOCK_STEP_SECONDS * 1e9:
        time.sleep(_CLOCK_STEP_SECONDS)
    # A connection that may write removes the sidecars that it has made, as it closes. But it would
    # also apply a log that it finds to the database, and remove that log.
    mode = "ro" if _has_log(database) else "rw"
    address = f"file:{urllib.parse.quote(database)}?mode={mode}"
    with contextlib.ExitStack() as on_failure, contextlib.ExitStack() as connections:
        source = sqlite3.connect(address, timeout=0, isolation_level=None, uri=True)
        connections.callback(source.close)
        with stand_ins.briefly_named() as (file, name):
            on_failure.enter_context(file)
            copy = sqlite3.connect(name, isolation_level=None)
            connections.callback(copy.close)
            copy.executescript("PRAGMA journal_mode=OFF; PRAGMA synchronous=OFF")
        _begin_reading(source, tick)
        source.backup(copy, pages=_PAGES_A_STEP, progress=lambda *_: tick())
        connections.close()
        stand_ins.set_time(file, changed)
        on_failure.pop_all()
    return file


def _begin_reading(source: sqlite3.Connection, tick: Tick) -> None:
    """Within one transaction, no write of another program makes the backup start again."""
    deadline = time.monotonic() + LOCK_PATIENCE_SECONDS
    source.execute("BEGIN")
    while True:
        try:
            source.execute("PRAGMA schema_version").fetchall()
        except sqlite3.OperationalError as error:
            if error.sqlite_errorcode & 0xFF != sqlite3.SQLITE_BUSY or time.monotonic() > deadline:
                raise
            tick()
            time.sleep(_RETRY_SECONDS)
        else:
            return


def _cause(error: OSError | sqlite3.Error) -> str:
    if isinstance(error, OSError):
        return reason(error)
    if getattr(error, "sqlite_errorcode", None) == sqlite3.SQLITE_FULL:
        return f"{quoted(tempfile.gettempdir())} is full; point TMPDIR at a folder with more room"
    if getattr(error, "sqlite_errorcode", None) == sqlite3.SQLITE_READONLY_ROLLBACK:
        return "a -journal is in the way; if a crash has left it, open the database"
    return str(error)

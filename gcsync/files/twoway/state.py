"""What a pair of folders last agreed on. docs/sync.md describes the format.

SQLite makes each change atomic and durable, and reads a few paths without reading the rest. It
does not notice every damaged byte, so each row carries a checksum, and the sum of all is kept.
"""

import contextlib
import fcntl
import os
import sqlite3
from collections.abc import Iterator, Mapping
from pathlib import Path
from typing import Any

import xxhash

from gcsync.errors import FileError
from gcsync.files.disk.mounts import Mounts
from gcsync.files.disk.names import quoted, reason
from gcsync.files.listing.scope import Scope
from gcsync.files.twoway import store
from gcsync.files.twoway.three_way import Agreements, SyncSide, SyncStep
from gcsync.files.twoway.versions import EntryVersion, Snapshot

FORMAT_VERSION = 1
APPLICATION_ID = int.from_bytes(b"gcsy")
_SUM_MODULUS = 1 << 63
_SCHEMA = f"""
BEGIN;
PRAGMA application_id = {APPLICATION_ID};
PRAGMA user_version = {FORMAT_VERSION};
CREATE TABLE pair (name BLOB, local_disk BLOB, remote_disk BLOB, entries INT, sum INT);
CREATE TABLE agreed (
    path BLOB PRIMARY KEY, mode INT, size INT, time INT, content BLOB, checksum INT
) WITHOUT ROWID;
CREATE TABLE begun (
    path BLOB PRIMARY KEY, mode INT, size INT, time INT, content BLOB, checksum INT,
    side INT, target_mode INT
) WITHOUT ROWID;
CREATE TABLE mounts (path BLOB, side INT, disk BLOB, PRIMARY KEY (path, side)) WITHOUT ROWID;
INSERT INTO pair VALUES (x'', x'', x'', 0, 0);
COMMIT;
"""
_NOTHING = EntryVersion(0)  # how `begun` writes a deletion
_DAMAGE = sqlite3.SQLITE_CORRUPT, sqlite3.SQLITE_NOTADB, sqlite3.SQLITE_ERROR


class DamagedState(Exception):
    """The state cannot be trusted, and must be forgotten."""


class PairState:
    """Without a `file` it lives in memory. One thread at a time may use it."""

    def __init__(self, file: Path | None = None, name: bytes = b"") -> None:
        self.file, self._name = file, name
        self._open: sqlite3.Connection | None = None

    def close(self) -> None:
        if self._open is not None:
            self._open.close()
            self._open = None

    def forget(self, *, for_good: bool = True) -> None:
        """Start from nothing. A dry run leaves the file as it is."""
        self.close()
        if not for_good:
            self.file = None
        elif self.file is not None:
            with self._errors():
                store.remove(self.file)

    def summary(self) -> tuple[tuple[bytes, bytes], int]:
        """What tells each side's folder from any other, and the number of agreed entries."""
        with self._transaction() as database:
            local, remote, entries, _ = _pair(database)
            return (local, remote), entries

    def mounts(self, scope: Scope) -> tuple[Mounts, Mounts]:
        """The disks that were mounted in a scope, on each side."""
        found = Mounts(), Mounts()
        with self._transaction() as database:
            for path, side, disk in store.rows_in(database, "mounts", scope):
                if (type(path), type(disk)) != (bytes, bytes) or side not in (0, 1):
                    raise DamagedState
                found[side][path] = disk
        return found

    def load(self, scope: Scope, *, whole: bool) -> tuple[Snapshot, dict[bytes, SyncStep]]:
        """The agreed tree in a scope, and the steps there that may or may not have been done."""
        agreed, begun, total = Snapshot(), dict[bytes, SyncStep](), 0
        with self._transaction() as database:
            for path, *fields, checksum in store.rows_in(database, "agreed", scope):
                agreed[path] = _checked(checksum, path, fields)
                total += checksum
            if whole and (len(agreed), total % _SUM_MODULUS) != _pair(database)[2:]:
                raise DamagedState
            for path, *fields, checksum, side, mode in store.rows_in(database, "begun", scope):
                source = _checked(checksum, path, fields, side, mode)
                versions = (source._replace(mode=mode), source) if mode else (None, None)
                begun[path] = SyncStep(SyncSide(side), *versions)
        return agreed, begun

    def record(
        self,
        agreements: Agreements,
        begun: Mapping[bytes, SyncStep | None],
        disks: tuple[bytes, bytes] | None = None,
        mounts: Mapping[tuple[bytes, SyncSide], bytes | None] | None = None,
    ) -> None:
        """Change all of these at once, durably. None takes a step or a mount out."""
        with self._transaction() as database:
            local, remote, entries, total = before = _pair(database)
            for path, version in sorted(agreements.items()):
                old = database.execute("SELECT checksum FROM agreed WHERE path = ?", (path,))
                for (checksum,) in old.fetchall():
                    entries, total = entries - 1, total - checksum
                    database.execute("DELETE FROM agreed WHERE path = ?", (path,))
                if version is not None:
                    row = path, *version, _checksum(path, version)
                    database.execute("INSERT INTO agreed VALUES (?, ?, ?, ?, ?, ?)", row)
                    entries, total = entries + 1, total + row[-1]
            for path, step in sorted(begun.items()):
                if step is None:
                    database.execute("DELETE FROM begun WHERE path = ?", (path,))
                else:
                    insert = "REPLACE INTO begun VALUES (?, ?, ?, ?, ?, ?, ?, ?)"
                    database.execute(insert, _step_row(path, step))
            for (path, side), disk in (mounts or {}).items():
                database.execute("DELETE FROM mounts WHERE path = ? AND side = ?", (path, +side))
                if disk is not None:
                    database.execute("INSERT INTO mounts VALUES (?, ?, ?)", (path, +side, disk))
            after = *(disks or (local, remote)), entries, total % _SUM_MODULUS
            if after != before:
                update = "UPDATE pair SET name=?, local_disk=?, remote_disk=?, entries=?, sum=?"
                database.execute(update, (self._name, *after))

    @contextlib.contextmanager
    def _transaction(self) -> Iterator[sqlite3.Connection]:
        with self._errors():
            database = self._open or self._connect()
            with database:
                yield database

    def _connect(self) -> sqlite3.Connection:
        database = self._open = sqlite3.connect(self.file or ":memory:", check_same_thread=False)
        database.execute("PRAGMA locking_mode = EXCLUSIVE")  # so the log needs no shared memory
        marks = "application_id", "user_version", "schema_version"
        owner, version, used = (database.execute(f"PRAGMA {m}").fetchone()[0] for m in marks)
        if owner == APPLICATION_ID and version > FORMAT_VERSION:
            self.close()
            raise FileError(
                f"The state in {quoted(str(self.file))} has format {version}: upgrade gcsync to "
                "read it, or add --merge to start again without it."
            )
        if used and (owner, version) != (APPLICATION_ID, FORMAT_VERSION):
            raise DamagedState
        database.execute("PRAGMA journal_mode = WAL")
        database.execute("PRAGMA synchronous = FULL")
        database.execute("PRAGMA fullfsync = ON")
        if not used:
            database.executescript(_SCHEMA)
        return database

    @contextlib.contextmanager
    def _errors(self) -> Iterator[None]:
        try:
            yield
        except (UnicodeError, TypeError) as error:  # a value has turned into one of another type
            raise DamagedState from error
        except sqlite3.Error as error:
            code = getattr(error, "sqlite_errorcode", sqlite3.SQLITE_ERROR) & 0xFF
            if code in _DAMAGE or code == sqlite3.SQLITE_CONSTRAINT:
                raise DamagedState from error
            raise _unusable(self.file, str(error)) from error
        except OSError as error:
            raise _unusable(self.file, reason(error)) from error


@contextlib.contextmanager
def locked_state(local: bytes, remote: bytes, dry_run: bool = False) -> Iterator[PairState]:
    """The state of a pair, which no other run can have until the block ends."""
    file = store.file_for("pairs", local, remote)
    if dry_run and not os.path.exists(file):
        with contextlib.closing(PairState()) as state:
            yield state
        return
    try:
        store.make_private(file)
        lock = os.open(file.with_suffix(".lock"), os.O_RDWR | os.O_CREAT, 0o600)
    except OSError as error:
        raise _unusable(file, reason(error)) from error
    try:
        try:
            fcntl.flock(lock, fcntl.LOCK_EX | fcntl.LOCK_NB)
        except BlockingIOError:
            raise FileError(
                f"Another run is syncing {quoted(local)} with {quoted(remote)}: wait for it to "
                "end, or stop it."
            ) from None
        except OSError as error:
            raise _unusable(file, reason(error)) from error
        with contextlib.closing(PairState(file, local + b"\0" + remote)) as state:
            yield state
    finally:
        os.close(lock)


def _pair(database: sqlite3.Connection) -> tuple[bytes, bytes, int, int]:
    rows = database.execute("SELECT local_disk, remote_disk, entries, sum FROM pair").fetchall()
    if len(rows) != 1 or list(map(type, rows[0])) != [bytes, bytes, int, int]:
        raise DamagedState
    local, remote, entries, total = rows[0]
    return local, remote, entries, total


def _step_row(path: bytes, step: SyncStep) -> tuple[object, ...]:
    """A step's target is its source with another mode, so it takes one more column."""
    source, more = step.source or _NOTHING, (int(step.side), (step.target or _NOTHING).mode)
    return path, *source, _checksum(path, source, *more), *more


def _checksum(path: bytes, version: EntryVersion, side: int = 0, target_mode: int = 0) -> int:
    return (
        xxhash.xxh3_64_intdigest(b"%s\0%d %d %d %s %d %d" % (path, *version, side, target_mode))
        >> 1
    )


def _checked(checksum: int, path: bytes, fields: list[Any], *more: int) -> EntryVersion:
    version = EntryVersion(*fields)
    if checksum != _checksum(path, version, *more):
        raise DamagedState
    return version


def _unusable(file: Path | None, why: str) -> FileError:
    return FileError(
        f"Cannot keep the state of the sync in {quoted(str(file))}: {why}; XDG_STATE_HOME names "
        "another place."
    )

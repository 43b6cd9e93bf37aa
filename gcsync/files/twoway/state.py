"""What a pair of folders last agreed on. docs/sync.md describes the format.

SQLite makes each change atomic and durable, and reads a few paths without reading the rest. It
does not notice every damaged byte, so each row carries a checksum. The sum of the checksums in each
folder is kept too. A folder whose entries on the disk have that same sum need not be read at all.
"""

import collections
import contextlib
import fcntl
import os
import socket
import sqlite3
from collections.abc import Iterator, Mapping, Sequence
from pathlib import Path
from typing import Any

import xxhash

from gcsync.errors import FileError
from gcsync.files.disk.names import quoted, reason, split
from gcsync.files.listing.entries import Listing
from gcsync.files.listing.scope import Scope, is_within
from gcsync.files.state_folder import state_folder
from gcsync.files.twoway import store
from gcsync.files.twoway.differences import AgreedTree
from gcsync.files.twoway.doubts import KnownDisk
from gcsync.files.twoway.three_way import Agreements, SyncSide, SyncStep
from gcsync.files.twoway.versions import EntryVersion, fields_in, spans_of
from gcsync.protocol.sync import PAIR_BYTES

FORMAT_VERSION = 2
APPLICATION_ID = int.from_bytes(b"gcsy")
_MOST_REPLACED = 100_000
_SUM_MODULUS = 1 << 63
_FORMAT_1 = f"""
BEGIN;
PRAGMA application_id = {APPLICATION_ID};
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
"""
_ADDED_IN_FORMAT_2 = """
PRAGMA user_version = 2;
ALTER TABLE pair ADD COLUMN id BLOB;
CREATE TABLE folders (path BLOB PRIMARY KEY, sum INT) WITHOUT ROWID;
CREATE TABLE disks (
    path BLOB, side INT, identity BLOB, count INT, PRIMARY KEY (path, side)
) WITHOUT ROWID;
CREATE TABLE replaced (id INTEGER PRIMARY KEY, hash INT);
CREATE INDEX by_hash ON replaced (hash);
INSERT INTO disks SELECT path, side, disk, 0 FROM mounts;
INSERT INTO disks SELECT path, 0, local_disk, 0 FROM pair, agreed WHERE NOT instr(path, x'2f');
INSERT INTO disks SELECT path, 1, remote_disk, 0 FROM pair, agreed WHERE NOT instr(path, x'2f');
DROP TABLE mounts;
"""
_CHILDREN = "SELECT * FROM agreed WHERE path > ? AND path < ? AND NOT instr(substr(path, ?), x'2f')"
_NOTHING = EntryVersion(0)  # how `begun` writes a deletion
_DAMAGE = sqlite3.SQLITE_CORRUPT, sqlite3.SQLITE_NOTADB, sqlite3.SQLITE_ERROR


class DamagedState(Exception):
    """The state cannot be trusted, and must be forgotten."""


class PairState:
    """Without a `file` it lives in memory. One thread at a time may use it.

    For a `dry_run`, a file of an older format is left as it is.
    """

    def __init__(self, file: Path | None = None, name: bytes = b"", dry_run: bool = False) -> None:
        self.file, self._name, self._dry_run = file, name, dry_run
        self._open: sqlite3.Connection | None = None
        self._usual_id = _id_for(name)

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

    def pair(self) -> bytes:
        """Return the id by which the marks of the two folders know this pair."""
        try:
            with self._transaction() as database:
                return _pair(database)[0]
        except DamagedState:  # which the run will find too, and then start a new state
            return self._usual_id

    def entries(self) -> int:
        with self._transaction() as database:
            return _pair(database)[1]

    def disks(self, scope: Scope) -> tuple[dict[bytes, KnownDisk], dict[bytes, KnownDisk]]:
        """Return the disks that each side had in a scope."""
        found: tuple[dict[bytes, KnownDisk], dict[bytes, KnownDisk]] = {}, {}
        with self._transaction() as database:
            for path, side, *disk in store.rows_in(database, "disks", scope):
                if list(map(type, [path, *disk])) != [bytes, bytes, int] or side not in (0, 1):
                    raise DamagedState
                found[side][path] = KnownDisk(*disk)
        return found

    def begun(self, scope: Scope) -> dict[bytes, SyncStep]:
        """Return the steps in a scope that may or may not have been done."""
        begun = {}
        with self._transaction() as database:
            for path, *fields, checksum, side, mode in store.rows_in(database, "begun", scope):
                source = _checked(checksum, path, fields, side, mode)
                versions = (source._replace(mode=mode), source) if mode else (None, None)
                begun[path] = SyncStep(SyncSide(side), *versions)
        return begun

    def agreed(self, scope: Scope, local: Listing, *, whole: bool) -> AgreedTree:
        """Return the agreed tree in a scope. Only the folders that `local` has changed are read."""
        singles = scope.singles() | scope.roots()
        tree, spans = AgreedTree(local, {split(path)[0] for path in singles}, {}), spans_of(local)
        with self._transaction() as database:
            sums = dict(store.rows_in(database, "folders", Scope(deep=scope.deep)))
            for path in singles:
                query = database.execute("SELECT * FROM agreed WHERE path = ?", (path,))
                tree.versions.update((path, _checked(row[5], path, row[1:5])) for row in query)
            if whole:
                own = sum(_checksum(*pair) for pair in tree.versions.items())
                if (own + sum(sums.values())) % _SUM_MODULUS != _pair(database)[2]:
                    raise DamagedState
            for folder in sums.keys() | spans.keys():
                stored = sums.get(folder, 0)
                is_covered = folder and (whole or is_within(folder, scope.deep))
                if is_covered and stored != _sum_of(local, folder, spans.get(folder, range(0))):
                    tree.folders.add(folder)
                    limits = folder + b"/", folder + b"0", len(folder) + 2
                    for path, *fields, checksum in (
                        database.execute(_CHILDREN, limits) if stored else ()
                    ):
                        tree.versions[path] = _checked(checksum, path, fields)
                        stored -= checksum
                    if stored % _SUM_MODULUS:
                        raise DamagedState
        return tree

    def was_replaced(self, path: bytes, version: EntryVersion) -> bool:
        """Return whether a file once had this very content and mtime, before a later version."""
        with self._transaction() as database:
            wanted = _replaced_hash(path, version.time, version.content)
            return any(database.execute("SELECT 1 FROM replaced WHERE hash = ?", (wanted,)))

    def record(
        self,
        agreements: Agreements,
        begun: Mapping[bytes, SyncStep | None],
        disks: Mapping[tuple[bytes, SyncSide], KnownDisk | None] | None = None,
    ) -> None:
        """Change all of these at once, durably. None takes a step or a disk out."""
        with self._transaction() as database:
            sums, more, replaced = collections.Counter[bytes](), 0, list[tuple[int]]()
            for path, version in sorted(agreements.items()):
                query = "SELECT checksum, size, time, content FROM agreed WHERE path = ?"
                for checksum, size, time, content in database.execute(query, (path,)).fetchall():
                    if size and (version is None or version.content != content):
                        replaced.append((_replaced_hash(path, time, content),))
                    sums[split(path)[0]], more = sums[split(path)[0]] - checksum, more - 1
                    database.execute("DELETE FROM agreed WHERE path = ?", (path,))
                if version is not None:
                    row = path, *version, _checksum(path, version)
                    database.execute("INSERT INTO agreed VALUES (?, ?, ?, ?, ?, ?)", row)
                    sums[split(path)[0]], more = sums[split(path)[0]] + row[-1], more + 1
            if replaced:
                _note_replaced(database, replaced[-_MOST_REPLACED:])
            if sums:
                _, entries, total = _pair(database)
                figures = entries + more, (total + sums.total()) % _SUM_MODULUS
                database.execute("UPDATE pair SET entries = ?, sum = ?", figures)
                _add_to_sums(database, sums)
            for path, step in sorted(begun.items()):
                if step is None:
                    database.execute("DELETE FROM begun WHERE path = ?", (path,))
                else:
                    insert = "REPLACE INTO begun VALUES (?, ?, ?, ?, ?, ?, ?, ?)"
                    database.execute(insert, _step_row(path, step))
            for (path, side), disk in (disks or {}).items():
                database.execute("DELETE FROM disks WHERE path = ? AND side = ?", (path, +side))
                if disk is not None:
                    database.execute("INSERT INTO disks VALUES (?, ?, ?, ?)", (path, +side, *disk))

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
        if used and (owner != APPLICATION_ID or version < 1):
            raise DamagedState
        if version < FORMAT_VERSION and self._dry_run:
            with contextlib.closing(database) as stored:
                database = self._open = sqlite3.connect(":memory:", check_same_thread=False)
                stored.backup(database)
        database.execute("PRAGMA journal_mode = WAL")
        database.execute("PRAGMA synchronous = FULL")
        database.execute("PRAGMA fullfsync = ON")
        if version < FORMAT_VERSION:
            self._upgrade(database, "BEGIN;" if used else _FORMAT_1)
        return database

    def _upgrade(self, database: sqlite3.Connection, start: str) -> None:
        """Bring format 1 to format 2, in one transaction. A new state takes the same way."""
        with database:
            database.executescript(start + _ADDED_IN_FORMAT_2)
            database.execute("UPDATE pair SET name = ?, id = ?", (self._name, self._usual_id))
            sums = collections.Counter[bytes]()
            for path, checksum in database.execute("SELECT path, checksum FROM agreed"):
                sums[split(path)[0]] += checksum
            _add_to_sums(database, sums)

    @contextlib.contextmanager
    def _errors(self) -> Iterator[None]:
        try:
            yield
        except (ValueError, TypeError, AttributeError, IndexError) as error:  # a row is misshapen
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
        with contextlib.closing(PairState(None, local + b"\0" + remote)) as state:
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
        with contextlib.closing(PairState(file, local + b"\0" + remote, dry_run)) as state:
            yield state
    finally:
        os.close(lock)


def _id_for(name: bytes) -> bytes:
    """A state that is made anew gets the id of the one before, so that marks do not pile up."""
    where = os.fsencode(f"{socket.gethostname()}\0{state_folder()}\0")
    return xxhash.xxh3_128_digest(where + name)[:PAIR_BYTES]


def _pair(database: sqlite3.Connection) -> tuple[bytes, int, int]:
    rows = database.execute("SELECT id, entries, sum FROM pair").fetchall()
    if len(rows) != 1 or list(map(type, rows[0])) != [bytes, int, int]:
        raise DamagedState
    pair, entries, total = rows[0]
    return pair.ljust(PAIR_BYTES)[:PAIR_BYTES], entries, total


def _add_to_sums(database: sqlite3.Connection, changes: Mapping[bytes, int]) -> None:
    for folder in sorted(changes.keys() - {b""}):
        old = database.execute("SELECT sum FROM folders WHERE path = ?", (folder,)).fetchall()
        if total := (changes[folder] + sum(row[0] for row in old)) % _SUM_MODULUS:
            database.execute("REPLACE INTO folders VALUES (?, ?)", (folder, total))
        else:
            database.execute("DELETE FROM folders WHERE path = ?", (folder,))


def _replaced_hash(path: bytes, time: int, content: bytes) -> int:
    return _checksum(path, EntryVersion(0, 0, time, content))


def _note_replaced(database: sqlite3.Connection, hashes: list[tuple[int]]) -> None:
    database.executemany("INSERT INTO replaced (hash) VALUES (?)", sorted(hashes))
    trim = "DELETE FROM replaced WHERE id <= (SELECT max(id) FROM replaced) - ?"
    database.execute(trim, (_MOST_REPLACED,))


def _sum_of(listing: Listing, folder: bytes, children: range) -> int:
    """Return the sum that a folder would have if its listed children were agreed."""
    form, digest = folder.replace(b"%", b"%%") + b"/%s\0%d %d %d %s 0 0", xxhash.xxh3_64_intdigest
    return sum([digest(form % row) >> 1 for row in fields_in(listing, children)]) % _SUM_MODULUS


def _step_row(path: bytes, step: SyncStep) -> tuple[object, ...]:
    """A step's target is its source with another mode, so it takes one more column."""
    source, more = step.source or _NOTHING, (int(step.side), (step.target or _NOTHING).mode)
    return path, *source, _checksum(path, source, *more), *more


def _checksum(path: bytes, version: EntryVersion, side: int = 0, target_mode: int = 0) -> int:
    return (
        xxhash.xxh3_64_intdigest(b"%s\0%d %d %d %s %d %d" % (path, *version, side, target_mode))
        >> 1
    )


def _checked(checksum: int, path: bytes, fields: Sequence[Any], *more: int) -> EntryVersion:
    version = EntryVersion(*fields)
    if checksum != _checksum(path, version, *more):
        raise DamagedState
    return version


def _unusable(file: Path | None, why: str) -> FileError:
    return FileError(
        f"Cannot keep the state of the sync in {quoted(str(file))}: {why}; XDG_STATE_HOME names "
        "another place."
    )

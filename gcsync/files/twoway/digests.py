"""The digests of files, and a cache by which a file that has not changed is not read again."""

import contextlib
import errno
import os
import sqlite3
import struct
import time
from collections.abc import Callable, Iterable, Iterator, Mapping
from pathlib import Path

import xxhash
from blake3 import blake3

from gcsync.files.listing.scope import Scope
from gcsync.files.twoway import store
from gcsync.protocol.sync import DIGEST_BLOCK_BYTES, VERSION_DIGEST_BYTES

FORMAT_VERSION = 1
_ZEROS = bytes(DIGEST_BLOCK_BYTES)
_STAMP = struct.Struct("<Qqqq")
_CHECK_BYTES = 8
_COARSE = 10**7  # nanoseconds: a ctime that is a multiple of this is from FAT or the like
_COARSE_TICK_SECONDS, _FINE_TICK_SECONDS = 2.02, 0.02


def digest_of(
    descriptor: int, size: int, tick: Callable[[], None], skips_holes: bool = True
) -> bytes:
    """Blocks of zeros are left out, so that holes need not be read and make no difference."""
    digest, at = blake3(size.to_bytes(8)), 0
    while at < size:
        block = os.pread(descriptor, DIGEST_BLOCK_BYTES, at)
        if _ZEROS.startswith(block):
            at += DIGEST_BLOCK_BYTES
            at = _next_data(descriptor, at, size) if skips_holes else at
        else:
            digest.update(at.to_bytes(8))
            digest.update(block)
            at += DIGEST_BLOCK_BYTES
        tick()
    return digest.digest(VERSION_DIGEST_BYTES)


def _next_data(descriptor: int, at: int, size: int) -> int:
    try:
        found = os.lseek(descriptor, at, os.SEEK_DATA)
    except OSError as error:
        return size if error.errno == errno.ENXIO else at
    return max(at, found - found % DIGEST_BLOCK_BYTES)


def let_settle(changed: Iterable[int]) -> None:
    """Wait until a further write would give each of these ctimes a new value.

    Otherwise a file could be read, and be written again unseen within the same tick of the clock.
    """
    now, wait = time.time_ns(), 0.0
    for ctime in changed:
        tick, age = _FINE_TICK_SECONDS if ctime % _COARSE else _COARSE_TICK_SECONDS, now - ctime
        if -tick < age / 1e9 < tick:
            wait = max(wait, tick - age / 1e9)
    time.sleep(wait)


def stamp(inode: int, changed: int, size: int, modified: int) -> bytes:
    return _STAMP.pack(inode, changed, size, modified)


def cached_value(entry_stamp: bytes, digest: bytes) -> bytes:
    """A hash of both, and the digest: a stale value and a damaged one fail the same check."""
    return xxhash.xxh3_64_digest(entry_stamp + digest) + digest


def cached_digest(entry_stamp: bytes, value: object) -> bytes | None:
    if type(value) is not bytes or cached_value(entry_stamp, value[_CHECK_BYTES:]) != value:
        return None
    return value[_CHECK_BYTES:]


class DigestCache:
    """Of one folder. Losing it costs only time, so no fault in it is an error."""

    def __init__(self, file: Path) -> None:
        self._file = file

    def load(self, scope: Scope) -> dict[bytes, object]:
        values = {}
        if os.path.exists(self._file):
            with self._forgiving(), self._connected() as database:
                values = dict(store.rows_in(database, "digests", scope))
        return values

    def save(self, values: Mapping[bytes, bytes], gone: Iterable[bytes]) -> None:
        with self._forgiving():
            store.make_private(self._file)
            with self._connected() as database:
                database.executemany("DELETE FROM digests WHERE path = ?", zip(gone))
                database.executemany("REPLACE INTO digests VALUES (?, ?)", sorted(values.items()))

    @contextlib.contextmanager
    def _connected(self) -> Iterator[sqlite3.Connection]:
        with contextlib.closing(sqlite3.connect(self._file, timeout=1)) as database, database:
            database.execute("PRAGMA synchronous = OFF")
            if database.execute("PRAGMA user_version").fetchone() != (FORMAT_VERSION,):
                database.executescript(
                    "BEGIN IMMEDIATE; DROP TABLE IF EXISTS digests;"
                    "CREATE TABLE digests (path BLOB PRIMARY KEY, value BLOB) WITHOUT ROWID;"
                    f"PRAGMA user_version = {FORMAT_VERSION}; COMMIT"
                )
            yield database

    @contextlib.contextmanager
    def _forgiving(self) -> Iterator[None]:
        with contextlib.suppress(OSError):
            try:
                yield
            except (sqlite3.Error, UnicodeError, ValueError) as error:
                if getattr(error, "sqlite_errorcode", 0) != sqlite3.SQLITE_BUSY:
                    store.remove(self._file)

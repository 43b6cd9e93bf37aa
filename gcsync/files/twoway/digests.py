"""The digests of files, and a cache by which a file that has not changed is not read again."""

import contextlib
import errno
import os
import sqlite3
import time
from collections.abc import Callable, Iterable, Iterator
from pathlib import Path

import xxhash
from blake3 import blake3
from numpy.typing import NDArray

import gcsync.numpy64 as np
from gcsync.files.listing.git_index import read_index
from gcsync.files.twoway import store
from gcsync.protocol.sync import DIGEST_BLOCK_BYTES, VERSION_DIGEST_BYTES

FORMAT_VERSION = 2
RECORD = np.dtype([("key", "<u8"), ("stamp", "<u8"), ("digest", f"V{VERSION_DIGEST_BYTES}")])
Records = NDArray[np.void]
_ROWS = 4096
_MULTIPLIER = np.uint64(0x9E3779B97F4A7C15)  # 2**64 divided by the golden ratio
_ZEROS = bytes(DIGEST_BLOCK_BYTES)
_COARSE = 10**7  # nanoseconds: a ctime that is a multiple of this is from FAT or the like
_COARSE_TICK_SECONDS, _FINE_TICK_SECONDS = 2.02, 0.02


def digest_of(
    descriptor: int, size: int, tick: Callable[[], None], skips_holes: bool = True
) -> bytes:
    """Digest the first `size` bytes. Blocks of zeros are left out, so holes need not be read."""
    digest, at = blake3(size.to_bytes(8)), 0
    while at < size:
        block = os.pread(descriptor, min(DIGEST_BLOCK_BYTES, size - at), at)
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


def digest_of_index(descriptor: int) -> bytes | None:
    """Digest what a git index stages. `git status` rewrites the rest, and that is no change."""
    if (index := read_index(descriptor)) is None or not index.is_complete:
        return None
    entries = b"".join(path + b"\0" + facts for path, facts in index.entries)
    return blake3(b"git index\0" + entries).digest(VERSION_DIGEST_BYTES)


def stamps_of(*columns: NDArray[np.int64]) -> NDArray[np.uint64]:
    """Mix the inodes, ctimes, sizes and mtimes of some entries into one number for each."""
    mixed = np.zeros(len(columns[0]), np.uint64)
    for column in columns:
        mixed ^= column.view(np.uint64)
        for _ in range(2):
            mixed *= _MULTIPLIER
            mixed ^= mixed >> np.uint64(32)
    return mixed


class DigestCache:
    """Of one disk in one folder. Losing it costs only time, so no fault in it is an error.

    A row holds the records of many files, so that a large tree is loaded in a few thousand steps.
    """

    def __init__(self, file: Path) -> None:
        self._file = file

    def load(self, keys: NDArray[np.uint64] | None) -> Records:
        """Return the records in the rows that would hold these keys, or in all rows."""
        found = bytearray()
        if os.path.exists(self._file):
            with self._forgiving(), self._connected() as database:
                wanted = "" if keys is None else ",".join(map(str, set(_rows(keys).tolist())))
                query = "SELECT * FROM digests" + f" WHERE row IN ({wanted})" * (keys is not None)
                for _, checksum, data in database.execute(query):
                    is_whole = type(data) is bytes and len(data) % RECORD.itemsize == 0
                    if is_whole and checksum == xxhash.xxh3_64_digest(data):
                        found += data
        return np.frombuffer(found, RECORD)

    def save(self, records: Records, changed_keys: NDArray[np.uint64]) -> None:
        """Write anew the rows that the changed keys belong in, from all of their `records`."""
        rows = np.unique(_rows(changed_keys))
        records = records[share_rows(records, changed_keys)]
        records = records[np.unique(records["stamp"], return_index=True)[1]]  # hard links repeat
        records = records[np.argsort(_rows(records["key"]), kind="stable")]
        parts = np.split(records, np.searchsorted(_rows(records["key"]), rows[1:]))
        with self._forgiving():
            store.make_private(self._file)
            with self._connected() as database:
                for row, part in zip(rows.tolist(), parts, strict=True):
                    values = row, xxhash.xxh3_64_digest(data := part.tobytes()), data
                    database.execute("REPLACE INTO digests VALUES (?, ?, ?)", values)

    @contextlib.contextmanager
    def _connected(self) -> Iterator[sqlite3.Connection]:
        with contextlib.closing(sqlite3.connect(self._file, timeout=1)) as database, database:
            database.execute("PRAGMA synchronous = OFF")
            if database.execute("PRAGMA user_version").fetchone() != (FORMAT_VERSION,):
                database.executescript(
                    "BEGIN IMMEDIATE; DROP TABLE IF EXISTS digests;"
                    "CREATE TABLE digests (row INTEGER PRIMARY KEY, checksum BLOB, records BLOB);"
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


def share_rows(records: Records, keys: NDArray[np.uint64]) -> NDArray[np.bool_]:
    """Return which records lie in a row with one of the keys."""
    is_wanted = np.zeros(_ROWS, np.bool_)
    is_wanted[_rows(keys)] = True
    return is_wanted[_rows(records["key"])]


def _rows(keys: NDArray[np.uint64]) -> NDArray[np.int64]:
    """Files that were made together have neighbouring inodes, and share a row."""
    return (keys.view(np.int64) >> 6) % _ROWS

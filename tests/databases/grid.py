"""Copies a SQLite database in every combination of states, scopes, options and faults.

After each copy the source must be unchanged, and the destination must hold one whole version: its
own or the source's. `scripts/sqlite-grid` runs all cases, and the suite runs a sample.
"""

import asyncio
import contextlib
import errno
import functools
import itertools
import os
import shutil
import sqlite3
import tempfile
from pathlib import Path
from typing import NamedTuple
from unittest import mock

import gcsync
from gcsync.files.disk import system
from gcsync.files.listing.scope import Scope
from gcsync.files.update.run import Run
from gcsync.settings import LIKE_RSYNC, AllSettings
from gcsync.transfer.client.push import PushTransfer
from gcsync.transfer.client.transfer import Route
from gcsync.transfer.roles import receiving
from tests.support.trees import LONG_AGO

DATABASE, WAL, JOURNAL = PARTS = "a.db", "a.db-wal", "a.db-journal"
STATES = "none", "closed", "wal", "journal", "empty log", "open", "stray log"
SCOPES = (
    "all",
    "database excluded",
    "log excluded",
    "all named",
    "database named",
    "log named",
    "database watched",
    "log watched",
)
OPTIONS = {
    "none": {},
    "delete": {"delete": True},
    "delete-before": {"delete_before": True},
    "update": {"update": True, "delete": True},
    "ignore-existing": {"ignore_existing": True, "delete": True},
    "existing": {"existing": True, "delete": True},
    "checksum": {"checksum": True, "delete": True},
    "size-only": {"size_only": True, "delete": True},
    "backup": {"backup": True, "delete": True},
    "inplace": {"inplace": True, "delete": True, "behaviour": LIKE_RSYNC},
    "max-size": {"max_size": 6000, "delete": True},  # admits the logs, and no database
    "min-size": {"min_size": 6000, "delete": True},
    "max-delete": {"max_delete": 0, "delete": True},
    "max-delete in part": {"max_delete": 1, "delete": True, "behaviour": LIKE_RSYNC},
}
FAULTS = "none", "database changes", "log changes", "log changes in a later batch", "no rename"


class Case(NamedTuple):
    source: str
    target: str
    is_equal: bool
    """Whether the two database files are equal, whatever their logs are."""
    scope: str
    options: str
    fault: str


def cases():
    """Return all combinations but those that name a part which neither side has."""
    found = itertools.product(STATES, STATES, (False, True), SCOPES, OPTIONS, FAULTS)
    return [case for case in map(Case._make, found) if _is_distinct(case)]


def _is_distinct(case):
    source, target = _PARTS_OF[case.source], _PARTS_OF[case.target]
    if case.is_equal and not (DATABASE in source and DATABASE in target):
        return False
    if case.is_equal and (case.source == "journal") != (case.target == "journal"):
        return False  # a half-written file equals no whole one
    offered = _covered(case.scope, source)
    if case.fault != "none" and not offered & _covered(case.fault, set(PARTS)):
        return False
    return bool(offered if "named" in case.scope else _covered(case.scope, source | target))


_PARTS_OF = {
    "none": set(),
    "closed": {DATABASE},
    "journal": {DATABASE, JOURNAL},
    "stray log": {WAL},
} | {state: {DATABASE, WAL} for state in ("wal", "empty log", "open")}


def _covered(words, parts):
    """Return those of some parts that a scope includes, or that a fault strikes."""
    if words.startswith("all"):
        return parts
    is_about_logs = words.startswith("log") != words.endswith("excluded")
    return parts - {DATABASE} if is_about_logs else parts & {DATABASE}


@functools.cache
def _files(state, owner, log_owner):
    """Return the files of a state. A log has only some pages, so that a wrong pairing shows."""
    with tempfile.TemporaryDirectory() as folder:
        path = Path(folder, DATABASE)
        if log_owner != owner:
            path.write_bytes(_files("closed", owner, owner)[DATABASE])
        with contextlib.closing(sqlite3.connect(path, isolation_level=None)) as db:
            db.execute("PRAGMA synchronous=OFF")
            if state == "closed" or state == "journal":
                mode = "WAL" if state == "closed" else "DELETE"
                db.executescript(
                    f"PRAGMA page_size=512; PRAGMA journal_mode={mode}; CREATE TABLE t (x);"
                    f"WITH s(n) AS (SELECT 1 UNION SELECT n + 1 FROM s WHERE n < {len(owner) * 12})"
                    f"INSERT INTO t SELECT printf('{owner} %100d', n) FROM s;"
                    "PRAGMA wal_checkpoint(TRUNCATE)"
                )
            if state == "journal":
                db.executescript(
                    "PRAGMA cache_size=1; PRAGMA cache_spill=1; BEGIN;"
                    "UPDATE t SET x = upper(x) WHERE rowid < 25"
                )
            elif state == "wal":
                db.execute("INSERT INTO t VALUES (?)", [f"logged by {log_owner}"])
            return {part: Path(folder, part).read_bytes() for part in _PARTS_OF[state]}


def files_of(state, owner, side):
    if state in ("closed", "journal"):
        return _files(state, owner, owner)
    logged = _files("wal", owner, side + "'s program")
    logged = logged | {WAL: b""} if state == "empty log" else logged
    return {part: logged[part] for part in _PARTS_OF[state]}


@functools.cache
def _rows(files):
    with tempfile.TemporaryDirectory() as folder:
        for name, content in files:
            Path(folder, name).write_bytes(content)
        try:
            with contextlib.closing(sqlite3.connect(Path(folder, DATABASE))) as db:
                db.execute("PRAGMA synchronous=OFF")
                is_sound = db.execute("PRAGMA integrity_check").fetchall() == [("ok",)]
                return db.execute("SELECT x FROM t").fetchall() if is_sound else "damaged"
        except sqlite3.DatabaseError:
            return "damaged"


def rows(files):
    """Return what SQLite finds in some files: the rows, "damaged", or None without a database."""
    return _rows(tuple(sorted(files.items()))) if DATABASE in files else None


def _lay_out(folder, files, seconds):
    """The source's database is the newer one and its log the older, so `update` parts them."""
    shutil.rmtree(folder, ignore_errors=True)
    folder.mkdir(parents=True)
    for name, content in files.items():
        (folder / name).write_bytes(content)
        os.utime(folder / name, ns=(LONG_AGO + seconds[name != DATABASE] * 10**9,) * 2)


def _stamps(folder):
    statuses = ((path.name, path.stat()) for path in folder.iterdir())
    return {name: (it.st_ino, it.st_size, it.st_mtime_ns, it.st_ctime_ns) for name, it in statuses}


def _program(folder):
    db = sqlite3.connect(folder / DATABASE, isolation_level=None)
    db.executescript("PRAGMA synchronous=OFF; SELECT * FROM t")
    return contextlib.closing(db)


async def _copy(case, source, target):
    settings, sources, scope = dict(OPTIONS[case.options]), [source], None
    covered = _covered(case.scope, set(PARTS))
    if "excluded" in case.scope:
        settings["exclude"] = sorted(set(PARTS) - covered)
    if "named" in case.scope:
        sources = [source / part for part in sorted(covered & _PARTS_OF[case.source])]
    if "watched" in case.scope:
        scope = Scope(os.fsencode(f"tree/{part}") for part in covered)
    into = target if "named" in case.scope else target.parent
    transfer = PushTransfer(sources, into, AllSettings(**settings), None, Route())
    transfer.exchange = lambda session, _=None: PushTransfer.exchange(transfer, session, scope)
    with contextlib.suppress(gcsync.FileError):
        await transfer.run()


@contextlib.contextmanager
def _fault(case, source, stamps):
    start = Run.start

    def change_and_start(run):
        for part in _covered(case.fault, _PARTS_OF[case.source]):
            os.utime(source / part, (1, 1))
            stamps[part] = _stamps(source)[part]
        start(run)

    def refusing_the_database(rename):
        def call(*arguments):
            if arguments[-1] == DATABASE.encode():
                raise OSError(errno.EPERM, os.strerror(errno.EPERM))
            rename(*arguments)

        return call

    with contextlib.ExitStack() as stack:
        if "changes" in case.fault:
            stack.enter_context(mock.patch.object(Run, "start", change_and_start))
        if "batch" in case.fault:
            stack.enter_context(mock.patch.object(receiving, "MAX_FILES", 1))
        for name in ("rename", "replace") if case.fault == "no rename" else ():
            refusing = refusing_the_database(getattr(system, name))
            stack.enter_context(mock.patch.object(system, name, refusing))
        yield


async def _fault_in(case, folder):
    source, target = folder / "source/tree", folder / "target/tree"
    new = files_of(case.source, "source", "source")
    old = files_of(case.target, "source" if case.is_equal else "the target", "target")
    _lay_out(source, new, (20, 30))
    _lay_out(target, old, (20 if case.is_equal else 10, 40))
    allowed = [rows(old), rows(new)]
    if _covered(case.scope, {DATABASE, WAL}) == {DATABASE}:
        allowed.append(rows({part: new[part] for part in new.keys() & {DATABASE}}))
    with contextlib.ExitStack() as programs:
        if case.source == "open":
            programs.enter_context(_program(source))
        program = programs.enter_context(_program(target)) if case.target == "open" else None
        stamps = _stamps(source)
        with _fault(case, source, stamps):
            await _copy(case, source, target)
        if _stamps(source) != stamps:
            return "the source has changed"
        if program:
            program.execute("INSERT INTO t VALUES ('afterwards')")
            allowed = [[*rows(old), ("afterwards",)]]
    found = rows({part: (target / part).read_bytes() for part in PARTS if (target / part).exists()})
    is_log_alone = "named" in case.scope and DATABASE not in _covered(case.scope, set(new))
    if found in allowed or (is_log_alone and not program):
        return None  # a log that is named alone is taken to fit: see docs/dumps.md
    return "the database is damaged" if found == "damaged" else "rows are lost or mixed"


def faults_among(chosen, folder):
    """Run some cases, and return what is wrong after each one that breaks the invariant."""

    async def run():
        return {case: fault for case in chosen if (fault := await _fault_in(case, folder))}

    return asyncio.run(run())

"""SQLite databases that are in use, at the source and at the destination."""

import asyncio
import contextlib
import dataclasses
import os
import random
import shutil
import sqlite3
import subprocess
import sys
import tempfile

import pytest

import gcsync
from gcsync.files.disk import own_locks
from gcsync.files.disk.traits import Traits
from gcsync.files.sqlite import snapshots
from gcsync.files.update.run import Run
from gcsync.transfer.client.pull import PullTransfer
from gcsync.transfer.client.transfer import Route
from gcsync.transfer.messages import Want
from gcsync.transfer.notices import UrgentNotice
from gcsync.transfer.watching.loop import Watching
from tests.databases import grid
from tests.support.transfers import TwoWay, failures, once_at, wire
from tests.support.trees import LONG_AGO, Link, write

BUSY_WRITER = """
import sqlite3, sys, time
db = sqlite3.connect(sys.argv[1], isolation_level=None, timeout=60)
db.execute("PRAGMA synchronous=OFF")
while True:
    db.executescript("BEGIN; INSERT INTO t VALUES (1, randomblob(50)); "
                     "INSERT INTO t VALUES (-1, randomblob(50)); COMMIT")
    if db.total_changes == 2:
        print(flush=True)
    time.sleep(0.001)
"""
HOLDER = """
import sqlite3, sys
db = sqlite3.connect(sys.argv[1], isolation_level=None)
db.executescript(sys.argv[2])
print(flush=True)
sys.stdin.read()
"""
LATE_ROW = "INSERT INTO t VALUES (0, 'late')"


def make(path, rows=2000, mode="WAL"):
    path.parent.mkdir(exist_ok=True)
    with contextlib.closing(sqlite3.connect(path, isolation_level=None)) as db:
        db.executescript(
            f"PRAGMA synchronous=OFF; PRAGMA journal_mode={mode}; CREATE TABLE t (n, b);"
            "CREATE INDEX i ON t (b);"
            f"WITH s(n) AS (SELECT 1 UNION SELECT n + 1 FROM s WHERE n < {rows})"
            "INSERT INTO t SELECT 0, randomblob(50) FROM s"
        )
    os.utime(path, ns=(LONG_AGO + rows * 10**9,) * 2)


def count_of(path):
    """Check a database, in which each transaction has added as many -1 as 1."""
    with contextlib.closing(sqlite3.connect(path)) as db:
        assert db.execute("PRAGMA integrity_check").fetchall() == [("ok",)]
        count, total = db.execute("SELECT count(*), sum(n) FROM t").fetchone()
    assert total == 0
    return count


@contextlib.contextmanager
def program(script, *arguments):
    """Another process, as locks need. It is killed, and so leaves its sidecars behind."""
    command, pipe = [sys.executable, "-S", "-c", script, *arguments], subprocess.PIPE
    with subprocess.Popen(command, stdin=pipe, stdout=pipe) as process:
        try:
            assert process.stdout.readline()
            yield
        finally:
            process.kill()


def test_a_database_whose_log_is_left_out_gets_a_snapshot_whatever_its_size(push):
    make(database := push.source / "tree/a.db", rows=5)
    with program(HOLDER, database, LATE_ROW):
        os.truncate(database, database.stat().st_size + 1)  # SQLite ignores what follows its pages
        assert not push(sqlite=True).failures
    assert count_of(push.target / "tree/a.db") == 6


@pytest.mark.parametrize("mode", ["WAL", "DELETE"])
def test_a_snapshot_is_whole_under_a_busy_writer(push, mode, tmp_path, monkeypatch):
    write(tmp_path, {"scratch": None})
    monkeypatch.setattr(tempfile, "tempdir", str(tmp_path / "scratch"))
    monkeypatch.setattr(snapshots, "_PAGES_A_STEP", 5)
    make(push.source / "tree/a.db", mode=mode)
    with program(BUSY_WRITER, push.source / "tree/a.db"):
        for _ in range(2):
            assert not push(sqlite=True).failures
            assert os.listdir(push.target / "tree") == ["a.db"]
            assert count_of(push.target / "tree/a.db") > 2000
    assert not os.listdir(tmp_path / "scratch")


def test_a_journal_that_goes_during_the_scan_is_no_failure(push, monkeypatch):
    make(push.source / "tree/a.db")

    def names(_, tree, folder):
        return [*tree.names(folder), b"a.db-journal"]

    monkeypatch.setattr(snapshots._WithoutSidecars, "names", names)
    assert not push(sqlite=True).failures
    assert os.listdir(push.target / "tree") == ["a.db"]


def test_a_snapshot_has_the_logs_rows_and_travels_as_a_delta(push):
    make(push.source / "a.db")
    push("a.db", sqlite=True)
    assert os.listdir(push.source) == ["a.db"]
    with program(HOLDER, push.source / "a.db", LATE_ROW):
        result = push("a.db", sqlite=True, optimize="balanced")
    assert wire(result) < result.size / 20 and not result.notices
    assert count_of(push.target / "a.db") == 2001


def test_a_local_copy_takes_snapshots_too(tmp_path):
    make(tmp_path / "a?#%41.db")
    with program(HOLDER, tmp_path / "a?#%41.db", LATE_ROW):
        settings = gcsync.Settings(sqlite=True)
        asyncio.run(gcsync.push(tmp_path / "a?#%41.db", tmp_path / "far", settings, name="b"))
    assert count_of(tmp_path / "far/b") == 2001


def test_a_database_that_stays_locked_is_named(push, monkeypatch):
    monkeypatch.setattr(snapshots, "LOCK_PATIENCE_SECONDS", 0)
    make(push.source / "a.db", mode="DELETE")
    with (
        program(HOLDER, push.source / "a.db", "BEGIN EXCLUSIVE"),
        pytest.raises(gcsync.FileError, match=r"snapshot of 'a\.db': database is locked"),
    ):
        push("a.db", sqlite=True)


def test_no_snapshot_is_passed_over_for_its_time():
    with pytest.raises(gcsync.UsageError, match="leave out --update"):
        gcsync.Settings(sqlite=True, update=True)


def test_a_confined_server_opens_no_database(pull):
    make(pull.source / "a.db")
    with pytest.raises(gcsync.RefusedError, match="through ssh"):
        pull("a.db", sqlite=True)


def test_a_confined_server_opens_no_database_for_a_watch(tmp_path, monkeypatch):
    """SQLite would take the name from the server's current folder."""
    make(tmp_path / "served/a.db")
    make(tmp_path / "a.db")
    monkeypatch.chdir(tmp_path)
    opened, connect = [], sqlite3.connect
    monkeypatch.setattr(sqlite3, "connect", lambda *a, **k: opened.append(a) or connect(*a, **k))

    async def watch():
        async with gcsync.serve("served", bind="127.0.0.1", port=0) as server:
            remote, settings = f"127.0.0.1:{server.port}/a.db", gcsync.Settings(sqlite=True)
            transfer = PullTransfer(remote, "new", settings, None, Route())
            await Watching(transfer, lambda status: None, None, None).run()

    with pytest.raises(gcsync.RefusedError, match="through ssh"):
        asyncio.run(watch())
    assert not opened


def test_rows_that_stay_behind_in_the_log_are_pointed_out(copy):
    make(copy.source / "tree/a.db")
    assert not copy("tree/a.db").notices
    with program(HOLDER, copy.source / "tree/a.db", LATE_ROW):
        [notice] = copy("tree/a.db", land_as="b.db").notices
        assert isinstance(notice, UrgentNotice) and "'a.db-wal'" in notice
        [notice] = copy(exclude=["*-wal"]).notices
        assert "'tree/a.db-wal'" in notice and "--sqlite" in notice


def test_a_database_that_changes_meanwhile_gets_advice(push):
    make(push.source / "a.db")
    with pytest.raises(gcsync.FileError, match="changed during the transfer; --sqlite"):
        push("a.db", tap=once_at(Want, lambda: os.utime(push.source / "a.db")))


def test_a_database_that_is_open_at_the_destination_is_left_alone(way):
    make(way.target / "tree/a.db", 100)
    make(way.source / "tree/a.db", 200)
    write(way.source, {"tree/other": "arrives"})
    if way.direction.startswith("sync"):
        way()
        make(way.source / "tree/b.db", 300)
        os.replace(way.source / "tree/b.db", way.source / "tree/a.db")
    before = count_of(way.target / "tree/a.db")
    with program(HOLDER, way.target / "tree/a.db", LATE_ROW):
        assert "this SQLite database" in failures(way(delete=True))["tree/a.db"]
    assert count_of(way.target / "tree/a.db") == before + 1
    assert (way.target / "tree/other").exists()


def encrypt(path):
    """As with SQLCipher, the header is unreadable, and the locks and the log stay as they are."""
    with open(path, "r+b") as file:
        file.write(b"a salt, no magic")


def test_an_encrypted_database_that_is_open_is_not_deleted(copy):
    write(copy.source, {"tree/other": "stays"})
    make(database := copy.target / "tree/a.db", rows=5)
    with program(HOLDER, database, LATE_ROW):
        encrypt(database)
        assert not copy(delete=True).deleted


def test_an_encrypted_database_does_not_leave_its_log_behind_unnoticed(push):
    make(database := push.source / "tree/a.db", rows=5)
    with program(HOLDER, database, LATE_ROW):
        encrypt(database)
    assert not push(sqlite=True).failures  # in a folder, the log travels too
    assert "encrypted" in failures(push(sqlite=True, exclude=["*-wal"]))["tree/a.db"]
    with pytest.raises(gcsync.FileError, match="encrypted"):
        push("tree/a.db", sqlite=True)
    assert "'a.db-wal'" in push("tree/a.db").notices[0]


def test_a_database_is_not_patched_under_a_reader(pull):
    make(pull.source / "tree/a.db", 200, "DELETE")
    make(database := pull.target / "tree/a.db", 5, "DELETE")
    with program(HOLDER, database, "BEGIN; SELECT * FROM t"):
        assert "database open" in failures(pull(inplace=True))["tree/a.db"]
        assert not pull().failures


def test_a_database_that_is_open_is_not_deleted(copy):
    write(copy.source, {"tree/other": "stays"})
    make(copy.target / "tree/a.db")
    with program(HOLDER, copy.target / "tree/a.db", LATE_ROW):
        assert not copy(delete_before=True).deleted
    assert count_of(copy.target / "tree/a.db") == 2001


def test_a_database_that_is_opened_during_the_transfer_is_left_alone(push):
    make(push.target / "a.db", 100)
    make(push.source / "a.db", 200)
    with contextlib.ExitStack() as stack:
        holder = program(HOLDER, push.target / "a.db", LATE_ROW)
        with pytest.raises(gcsync.FileError, match="database open"):
            push("a.db", tap=once_at(Want, lambda: stack.enter_context(holder)))
    assert count_of(push.target / "a.db") == 101


@pytest.mark.parametrize(
    ("mode", "script"),
    [("WAL", LATE_ROW), ("DELETE", "PRAGMA cache_size=1; BEGIN; UPDATE t SET n = 1")],
)
def test_no_database_lands_beside_the_sidecar_that_a_crash_has_left(copy, mode, script):
    make(copy.target / "tree/a.db", 2000, mode)
    with program(HOLDER, copy.target / "tree/a.db", script):
        pass
    make(copy.source / "tree/a.db", 200)
    assert "holds changes to another version" in failures(copy())["tree/a.db"]
    copy.exactly(delete=True)
    assert count_of(copy.target / "tree/a.db") == 200


def test_a_closed_database_and_its_log_are_replaced_together(copy):
    for rows in 100, 200:
        shutil.rmtree(copy.source / "tree", ignore_errors=True)
        make(copy.source / "tree/a.db", rows)
        with program(HOLDER, copy.source / "tree/a.db", LATE_ROW):
            pass
        copy.exactly()
    assert count_of(copy.target / "tree/a.db") == 201


@pytest.mark.parametrize("busy", ["a.db", "a.db-wal"])
def test_if_one_part_of_a_database_fails_the_other_stays_old(push, busy):
    for folder, rows in (push.target, 100), (push.source, 200):
        make(folder / "tree/a.db", rows)
        with program(HOLDER, folder / "tree/a.db", LATE_ROW):
            pass
    result = push(tap=once_at(Want, lambda: os.utime(push.source / "tree" / busy, (1, 1))))
    assert failures(result).keys() == {"tree/a.db", "tree/a.db-wal"}
    assert count_of(push.target / "tree/a.db") == 101


def test_a_log_that_a_wildcard_has_named_does_not_land_beside_a_snapshot(push):
    make(push.source / "a.db")
    with program(HOLDER, push.source / "a.db", LATE_ROW):
        result = push(sorted(os.listdir(push.source)), sqlite=True)
    assert os.listdir(push.target) == ["a.db"] and len(result.skipped) == 2


@pytest.mark.parametrize("option", [{"update": True}, {"exclude": ["*.db"]}])
def test_no_log_lands_beside_a_database_that_stays(copy, option):
    make(copy.source / "tree/a.db", 100)
    with program(HOLDER, copy.source / "tree/a.db", LATE_ROW):
        make(copy.target / "tree/a.db", 3000)
        assert failures(copy(**option)).keys() == {"tree/a.db-wal"}
    assert count_of(copy.target / "tree/a.db") == 3000


def test_a_sync_does_not_cross_a_database_with_the_other_sides_log(tmp_path):
    sync = TwoWay(tmp_path, "sync-push")
    make(sync.source / "tree/a.db", 100)
    sync()
    with program(HOLDER, sync.target / "tree/a.db", LATE_ROW):
        pass
    make(sync.source / "b.db", 3000)
    os.replace(sync.source / "b.db", sync.source / "tree/a.db")
    assert failures(sync()).keys() == {"tree/a.db"}
    assert [count_of(side / "tree/a.db") for side in (sync.source, sync.target)] == [3000, 101]
    assert len(sync().conflicts) == 1


def test_a_database_that_is_being_written_has_no_journal_yet(push):
    make(push.target / "a.db", 100, "DELETE")
    make(push.source / "a.db", 200)
    with (
        program(HOLDER, push.target / "a.db", "BEGIN IMMEDIATE"),
        pytest.raises(gcsync.FileError, match="database open"),
    ):
        push("a.db")


def test_a_damaged_database_fails_alone(push):
    for name in "ab":
        make(push.source / f"tree/{name}.db")
        os.utime(push.source / f"tree/{name}.db")
    os.truncate(push.source / "tree/a.db", 8192)
    write(push.target, {"tree/a.db": "old"})
    assert "malformed" in failures(push(sqlite=True, delete=True))["tree/a.db"]
    assert (push.target / "tree/a.db").read_text() == "old"
    assert count_of(push.target / "tree/b.db") == 2000


@pytest.mark.parametrize("spoils", [False, True])
def test_a_log_goes_just_when_its_database_is_replaced(push, spoils, monkeypatch):
    """Here the deletions come first and the database fails, or they come last and never happen."""
    make(push.source / "tree/a.db", 100)
    make(push.target / "tree/a.db", 200)
    with program(HOLDER, push.target / "tree/a.db", LATE_ROW):
        pass

    def fail(*_):
        raise gcsync.FileError("The disk is full.")

    monkeypatch.setattr(Run, "finish", fail)
    spoil = once_at(Want, lambda: spoils and os.utime(push.source / "tree/a.db", (1, 1)))
    with pytest.raises(gcsync.FileError, match="is full"):
        push(delete=True, delete_before=spoils, tap=spoil)
    assert count_of(push.target / "tree/a.db") == (201 if spoils else 100)


@pytest.mark.parametrize("content", ["none", "other", "folder", "link"])
def test_an_open_database_is_left_alone_whatever_would_replace_it(push, content):
    for folder in push.source, push.target:
        make(folder / "tree/a.db", 10)  # of one size and mtime
    others = {"none": {"a.db": ""}, "folder": {"a.db/x": "1"}, "link": {"a.db": Link("x")}}
    if content in others:
        os.unlink(push.source / "tree/a.db")
        write(push.source / "tree", others[content])
    with program(HOLDER, push.target / "tree/a.db", LATE_ROW):
        assert "database open" in failures(push(checksum=True))["tree/a.db"]
    assert count_of(push.target / "tree/a.db") == 11


@pytest.mark.parametrize("option", [{"update": True}, {"exclude": ["*.db"]}, {}])
def test_the_log_of_a_database_that_stays_is_not_deleted(push, option):
    make(push.source / "tree/a.db", 100)
    make(push.target / "tree/a.db", 200)
    with program(HOLDER, push.target / "tree/a.db", LATE_ROW):
        pass
    spoil = once_at(Want, lambda: os.utime(push.source / "tree/a.db", (1, 1)))
    push(delete=True, **option or {"tap": spoil})
    assert count_of(push.target / "tree/a.db") == 201


def test_no_empty_log_replaces_that_of_a_database_that_stays(copy):
    make(copy.source / "tree/a.db", 100)
    make(copy.target / "tree/a.db", 200)
    with program(HOLDER, copy.target / "tree/a.db", LATE_ROW):
        pass
    write(copy.source, {"tree/a.db-wal": ""})
    assert failures(copy(exclude=["*.db"])).keys() == {"tree/a.db-wal"}
    assert count_of(copy.target / "tree/a.db") == 201


def test_a_database_that_is_open_above_a_new_destination_is_not_in_its_way(tmp_path):
    make(tmp_path / "a.db")
    with program(HOLDER, tmp_path / "a.db", LATE_ROW):
        settings = gcsync.Settings(sqlite=True)
        asyncio.run(gcsync.push(tmp_path / "a.db", tmp_path / "new", settings))
    assert count_of(tmp_path / "new/a.db") == 2001


def test_a_commit_that_readers_see_only_after_its_write_is_sent_by_the_next_run(push):
    """The commit's write set the log's mtime before the first run, and its fsync ended after."""
    make(push.source / "tree/a.db")
    log = push.source / "tree/a.db-wal"
    with program(HOLDER, push.source / "tree/a.db", LATE_ROW):
        written = log.stat().st_mtime_ns
        push(sqlite=True)
        with program(HOLDER, push.source / "tree/a.db", LATE_ROW):
            os.utime(log, ns=(written, written))
            push(sqlite=True)
    assert count_of(push.target / "tree/a.db") == 2002


def test_a_commit_is_sent_although_the_disk_rounds_two_snapshots_to_one_time(push, monkeypatch):
    def coarse(*facts, of=Traits.of):
        return dataclasses.replace(of(*facts), grain=2 * 10**9)

    monkeypatch.setattr(Traits, "of", coarse)
    make(database := push.source / "tree/a.db")
    with program(HOLDER, database, LATE_ROW):
        push(sqlite=True)
        with program(HOLDER, database, LATE_ROW):
            push(sqlite=True)
    assert count_of(push.target / "tree/a.db") == 2002


@pytest.mark.skipif(sys.platform != "linux", reason="a process cannot see its own locks")
@pytest.mark.parametrize(
    ("side", "snapshot"), [("source", True), ("source", False), ("target", False)]
)
def test_the_calling_program_keeps_its_locks(push, side, snapshot):
    make(push.source / "tree/a.db", 100)
    make(push.target / "tree/a.db", 200)
    path, open_files = getattr(push, side) / "tree/a.db", []
    with contextlib.closing(sqlite3.connect(path, isolation_level=None)) as db:
        db.execute(LATE_ROW)
        for _ in range(3):
            push(sqlite=snapshot)
            open_files.append(len(own_locks._parked))
        # The last connection to close removes the log.
        subprocess.run([sys.executable, "-S", "-c", HOLDER, path, "SELECT * FROM t"], input=b"")
        assert os.path.exists(f"{path}-wal") and open_files[1] == open_files[2]
    push(sqlite=snapshot)
    assert not own_locks._parked


def test_a_snapshot_changes_no_source_and_leaves_out_no_file_of_the_users(push):
    for name in "crashed", "notes":
        make(push.source / "tree" / name, mode="DELETE")
    write(push.source, {"tree/notes-journal": "my diary"})
    script = "PRAGMA cache_size=1; BEGIN; UPDATE t SET n = 1"
    with program(HOLDER, push.source / "tree/crashed", script):
        pass
    before = {path: path.read_bytes() for path in (push.source / "tree").iterdir()}
    assert "a -journal is in the way" in failures(push(sqlite=True))["tree/crashed"]
    assert {path: path.read_bytes() for path in (push.source / "tree").iterdir()} == before
    assert (push.target / "tree/notes-journal").read_text() == "my diary"


def test_a_plain_copy_does_not_pass_for_a_snapshot(push):
    """A checkpoint that a reader holds up leaves the database's file newer than its log."""
    make(push.source / "tree/a.db", 100)
    with program(HOLDER, push.source / "tree/a.db", LATE_ROW):
        os.utime(push.source / "tree/a.db-wal", ns=(LONG_AGO,) * 2)
        push()
        assert push(sqlite=True, delete=True).updated
        assert not push(sqlite=True, delete=True).updated
    assert count_of(push.target / "tree/a.db") == 101


def test_a_database_that_is_named_like_a_sidecar_is_guarded_too(push):
    make(push.source / "tree/work-journal", 200)
    make(push.target / "tree/work-journal", 100)
    with program(HOLDER, push.target / "tree/work-journal", LATE_ROW):
        assert "database open" in failures(push())["tree/work-journal"]
    assert "another version" in failures(push())["tree/work-journal"]
    assert count_of(push.target / "tree/work-journal") == 101


def test_a_named_log_lands_unless_its_database_is_excluded(push):
    make(push.source / "a.db", 100)
    make(push.target / "a.db", 3000)
    with program(HOLDER, push.source / "a.db", LATE_ROW):
        result = push(sorted(os.listdir(push.source)), exclude=["*.db"])
        assert failures(result).keys() == {"a.db-wal"}
        assert count_of(push.target / "a.db") == 3000
        push("a.db")
        push("a.db-wal")
    assert count_of(push.target / "a.db") == 101


def test_a_sample_of_the_grid_leaves_each_database_whole(tmp_path):
    assert not grid.faults_among(random.Random(1).sample(grid.cases(), 70), tmp_path)


@pytest.mark.parametrize(
    "case",
    [
        ("wal", "wal", False, "all", "none", "log changes in a later batch"),
        ("journal", "closed", False, "all", "existing", "none"),
        ("wal", "wal", False, "all", "none", "no rename"),
        ("none", "wal", False, "all", "max-delete in part", "none"),
        ("none", "open", False, "database watched", "delete", "none"),
    ],
)
def test_the_narrow_cases_of_the_grid(tmp_path, case):
    assert not grid.faults_among([grid.Case(*case)], tmp_path)


def crashed(path, rows):
    """Leave a database with one more row in its log."""
    make(path, rows)
    with contextlib.closing(sqlite3.connect(path, isolation_level=None)) as db:
        db.executescript(f"PRAGMA synchronous=OFF; {LATE_ROW}")
        left = {part: part.read_bytes() for part in (path, path.with_name(path.name + "-wal"))}
    for part, content in left.items():
        part.write_bytes(content)
        os.utime(part, ns=(LONG_AGO + rows * 10**9,) * 2)


def test_a_skipped_log_does_not_count_as_replaced(push):
    crashed(push.source / "a.db", 100), crashed(push.target / "a.db", 200)
    assert "a.db" in failures(push(["a.db", "a.db-wal"], sqlite=True))
    assert count_of(push.target / "a.db") == 201


@pytest.mark.parametrize("dry_run", [False, True])
def test_a_refused_log_leaves_no_partial_file(copy, dry_run):
    crashed(copy.source / "tree/a.db", 100), make(copy.target / "tree/a.db", 200)
    assert failures(copy(exclude=["*.db"], dry_run=dry_run)).keys() == {"tree/a.db-wal"}
    assert os.listdir(copy.target / "tree") == ["a.db"]


def test_a_stray_log_lands_once_the_database_is_deleted(copy):
    crashed(copy.source / "tree/a.db", 100), crashed(copy.target / "tree/a.db", 200)
    os.unlink(copy.source / "tree/a.db")
    copy.exactly(delete=True)


def test_files_that_only_look_like_parts_are_not_held_back(copy):
    make(copy.target / "tree/a.db", 100)
    write(copy.source / "tree", {"a.db-journal": "my diary", "b": "x" * 512, "b-wal": "x" * 999})
    assert not copy(max_size=600).failures
    assert sorted(os.listdir(copy.target / "tree")) == ["a.db", "a.db-journal", "b"]

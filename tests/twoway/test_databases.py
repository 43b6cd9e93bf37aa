"""No SQLite database parts from its log, or meets the log of another version."""

import contextlib
import os
import shutil
import sqlite3
import subprocess
import sys

import pytest

import gcsync
from gcsync.conflicts.finding import conflicts_about
from gcsync.conflicts.resolving import resolve_conflict, stamps_of
from gcsync.transfer.twoway.sides import PeerSides
from gcsync.transfer.watching import backlog
from tests.support.trees import write
from tests.twoway.peers import scenario


def add(folder, row, *, only_to_the_log=False):
    """With `only_to_the_log`, the files are left as a crash would leave them."""
    with contextlib.closing(sqlite3.connect(folder / "d.db", isolation_level=None)) as database:
        database.executescript(
            "PRAGMA synchronous=OFF; PRAGMA journal_mode=WAL; CREATE TABLE IF NOT EXISTS t (x);"
            f"INSERT INTO t VALUES ('{row}')"
        )
        left = {name: (folder / name).read_bytes() for name in ("d.db", "d.db-wal")}
        time = (folder / "d.db").stat().st_mtime_ns
    for name, content in left.items() if only_to_the_log else ():
        (folder / name).write_bytes(content)
        os.utime(folder / "d.db", ns=(time, time))


def rows(*folders):
    found = set()
    for path in (path for folder in folders for path in folder.glob("*.db")):
        if not (path.is_file() and path.stat().st_size):
            continue
        with contextlib.closing(sqlite3.connect(path)) as database:
            found.update(row for (row,) in database.execute("SELECT x FROM t"))
    return found


@pytest.mark.parametrize("command", ["sync", "push"])
@scenario
async def test_a_watch_refuses_again_when_it_tries_again(peers, command, monkeypatch):
    monkeypatch.setattr(backlog, "_FIRST_RETRY_SECONDS", 0.01)
    add(peers.here, "old")
    await peers.sync()
    add(peers.there, "there", only_to_the_log=True), add(peers.here, "here")
    before = (peers.there / "d.db").read_bytes()
    watch = await peers.watch(command)
    await watch.until(lambda: len(watch.results) > 1)
    assert (peers.there / "d.db").read_bytes() == before


@scenario
async def test_a_watch_that_hears_only_of_a_log_looks_at_its_database(peers):
    add(peers.here, "old")
    await peers.sync()
    add(peers.there, "there", only_to_the_log=True), add(peers.here, "here")
    before = (peers.there / "d.db").read_bytes()
    watch = await peers.watch("sync")
    (peers.there / "d.db-wal").touch()
    await watch.until(lambda: len(watch.results) > 1)
    assert not (peers.here / "d.db-wal").exists() and (peers.there / "d.db").read_bytes() == before


@pytest.mark.parametrize("change", ["edit", "conflict", "unlink", "touch", "mkdir"])
@scenario
async def test_an_excluded_log_keeps_its_database(peers, change):
    write(peers.here, {".gcsyncignore": "*-wal\n*-shm"}), add(peers.here, "old")
    await peers.sync()
    if change == "conflict":
        add(peers.here, "earlier")
    add(peers.here, "here", only_to_the_log=True)
    if is_edit := change in ("edit", "conflict"):
        add(peers.there, "there")
    else:
        (peers.there / "d.db").unlink()
        change == "unlink" or getattr(peers.there / "d.db", change)()
    assert [failure.path for failure in (await peers.sync()).failures] == ["top/d.db"]
    assert "here" in rows(peers.here)
    await peers.converge()
    assert rows(peers.there) >= {"here"} | ({"there"} if is_edit else set())


@scenario
async def test_a_database_waits_for_the_deletion_of_its_old_log(peers):
    add(peers.here, "old"), add(peers.here, "logged", only_to_the_log=True)
    await peers.sync()
    add(peers.here, "new")
    await peers.serve(allow_delete=False)
    assert [failure.path for failure in (await peers.sync()).failures] == ["top/d.db"]
    await peers.serve()
    await peers.converge()
    assert rows(peers.there) == {"old", "logged", "new"}


@scenario
async def test_a_log_that_both_sides_have_alike_is_no_obstacle(peers):
    add(peers.here, "old"), add(peers.here, "logged", only_to_the_log=True)
    await peers.sync()
    shutil.copy2(peers.here / "d.db-wal", peers.home)
    rows(peers.here)  # a checkpoint, after which an open database keeps its log
    shutil.copy2(peers.home / "d.db-wal", peers.here)
    assert [change.path for change in (await peers.converge()).changes] == ["top/d.db"]


@scenario
async def test_resolve_puts_no_version_under_the_log_of_another(peers):
    peers.there.mkdir(), add(peers.here, "here"), add(peers.there, "there")
    await peers.sync()
    add(peers.here, "later", only_to_the_log=True)
    [conflict] = conflicts_about(str(peers.here / "d.db"))
    with pytest.raises(gcsync.FileError, match="changes in a log"):
        resolve_conflict(conflict, stamps_of(conflict), keep_copy=True)
    (peers.here / "d.db").rename(peers.home / "d.db")  # which leaves its log behind
    with pytest.raises(gcsync.FileError, match="log of another version"):
        resolve_conflict(conflict, stamps_of(conflict), keep_copy=True)
    (peers.home / "d.db").rename(peers.here / "d.db")
    assert rows(peers.here) == {"here", "there", "later"}


@scenario
async def test_a_log_in_conflict_stays_with_its_database(peers):
    add(peers.here, "old")
    await peers.sync()
    add(peers.here, "here", only_to_the_log=True), add(peers.there, "there", only_to_the_log=True)
    result = await peers.sync()
    assert rows(peers.here, peers.there) == {"old", "here", "there"}
    assert [failure.path for failure in result.failures] == ["top/d.db-wal"]
    await peers.converge()


@scenario
async def test_an_open_database_in_conflict_keeps_its_name(peers):
    peers.there.mkdir(), add(peers.here, "here"), add(peers.there, "there")
    program = "import sqlite3, sys; d = sqlite3.connect(sys.argv[1], isolation_level=None)\n"
    program += "for line in sys.stdin: d.execute(line).fetchall(); print(flush=True)\nd.close()"
    command = [sys.executable, "-c", program, peers.here / "d.db"]
    with subprocess.Popen(command, stdin=subprocess.PIPE, stdout=subprocess.PIPE, bufsize=0) as app:
        app.stdin.write(b"SELECT * FROM t\n"), app.stdout.readline()
        await peers.sync()
        app.stdin.write(b"INSERT INTO t VALUES ('later')\n"), app.stdout.readline()
    assert rows(peers.here) >= {"here", "later"}
    await peers.converge()
    assert rows(peers.here) == {"here", "there", "later"}


@pytest.mark.parametrize("change", ["arrives", "is deleted"])
@scenario
async def test_a_log_does_not_touch_an_excluded_database(peers, change):
    write(peers.here, {".gcsyncignore": "*.db"}), peers.there.mkdir()
    add(peers.here, "here"), add(peers.here, "logged", only_to_the_log=True)
    if change == "arrives":
        add(peers.there, "there")
        await peers.sync()
        assert rows(peers.there) == {"there"}
    else:
        await peers.sync()
        (peers.there / "d.db-wal").unlink()
        await peers.sync()
        assert rows(peers.here) == {"here", "logged"}


@pytest.mark.parametrize("checkpointed", [False, True])
@scenario
async def test_no_log_lands_beside_a_database_that_was_written_meanwhile(
    peers, checkpointed, monkeypatch
):
    def write_and_carry(*arguments):
        monkeypatch.undo(), add(peers.there, "there")
        return carry(*arguments)

    add(peers.here, "old")
    await peers.sync()
    if checkpointed:
        add(peers.here, "earlier")
    add(peers.here, "here", only_to_the_log=True)
    carry = PeerSides.carry
    monkeypatch.setattr(PeerSides, "carry", write_and_carry)
    await peers.sync()
    assert rows(peers.there) == {"old", "there"}

"""Digests, their cache, and what a view forces to disk."""

import asyncio
import os
import time

import gcsync
from gcsync.files.listing.entries import FILE
from gcsync.files.twoway import digests
from gcsync.files.twoway.attributes import fill_in
from gcsync.files.twoway.conflicts import conflict_path
from gcsync.files.twoway.differences import Trees
from gcsync.files.twoway.observation import Disk, Observation
from gcsync.files.twoway.state import PairState
from gcsync.files.twoway.versions import EntryVersion
from tests.support.trees import write


def digest(path):
    with open(path, "rb") as file:
        return digests.digest_of(file.fileno(), path.stat().st_size, lambda: None)


def sync(home, **settings):
    return asyncio.run(gcsync.sync(home / "t", home / "out", gcsync.Settings(**settings)))


def test_holes_make_no_difference_but_the_place_of_the_data_does(tmp_path):
    write(tmp_path, {"dense": bytes(3 << 20) + b"x" + bytes(2 << 20)})
    for name, at in ("sparse", 3 << 20), ("other", 2 << 20):
        with open(tmp_path / name, "wb") as file:
            file.truncate((5 << 20) + 1), file.seek(at), file.write(b"x")
    assert digest(tmp_path / "dense") == digest(tmp_path / "sparse") != digest(tmp_path / "other")


def test_only_changed_files_are_read_again(tmp_path, monkeypatch):
    write(tmp_path, {"t/a": "1", "t/b": "22"})
    sync(tmp_path), sync(tmp_path)
    read, real = [], digests.digest_of
    monkeypatch.setattr(digests, "digest_of", lambda *it: read.append(it[1]) or real(*it))
    write(tmp_path, {"t/a": "333"})
    sync(tmp_path, dry_run=True)
    assert read == [3]
    sync(tmp_path, dry_run=True, checksum=True)
    assert sorted(read[1:]) == [1, 2, 2, 3]


def test_a_version_is_on_disk_before_it_is_agreed_on(tmp_path, monkeypatch):
    write(tmp_path, {"t/d/f": "equal", "out/t/d/f": "equal"}, 10**18)
    paths = [tmp_path / side / path for side in ("t", "out/t") for path in ("d/f", "d", ".")]
    unsynced, fsync, record = {path.stat().st_ino for path in paths}, os.fsync, PairState.record

    def checked_record(*arguments):
        assert not unsynced
        record(*arguments)

    monkeypatch.setattr(os, "fsync", lambda it: fsync(it) or unsynced.discard(os.fstat(it).st_ino))
    monkeypatch.setattr(PairState, "record", checked_record)
    assert sync(tmp_path).files == 1


def test_a_file_is_not_read_within_the_tick_of_its_last_write(monkeypatch):
    waits = []
    monkeypatch.setattr(time, "sleep", waits.append)
    monkeypatch.setattr(time, "time_ns", lambda: 101 * 10**9 + 5_000_001)
    for ctime in 101 * 10**9 + 1, 100 * 10**9, 100 * 10**9 + 1, 999 * 10**9:
        digests.let_settle([ctime])
    assert [round(wait, 3) for wait in waits] == [0.015, 1.015, 0, 0]


def test_made_up_modes_and_rounded_times_are_no_changes():
    secret, plain = (EntryVersion(FILE | m, 1, 10**9 + 7, b"%d" % m) for m in (0o600, 0o664))
    agreed = {b"t/same": plain, b"t/key": secret, b"t/gone": secret._replace(mode=FILE | 0o640)}
    on_fat = {b"t/same": plain, b"t/moved": secret, b"t/new": plain._replace(content=b"?")}
    on_fat = {path: one._replace(mode=FILE | 0o777, time=0) for path, one in on_fat.items()}
    views = [Observation(None, {b"t": Disk(b"", real, real)}, {}) for real in (True, False)]
    filled = fill_in(Trees(agreed, on_fat, agreed), views, True, 0o022).remote
    assert filled[b"t/same"] == plain
    assert (filled[b"t/moved"].mode, filled[b"t/new"].mode) == (FILE | 0o600, FILE | 0o600)
    filled = fill_in(Trees({}, on_fat, {}), views, True, 0o027).remote
    assert filled[b"t/new"].mode == FILE | 0o640


def test_a_conflict_name_always_fits():
    name = conflict_path("d/{}.txt".format("é" * 125).encode(), "::1/x", 0).decode()
    assert len(name.encode()) <= 257 and name.endswith(".txt") and "é.conflict-1-x-19" in name

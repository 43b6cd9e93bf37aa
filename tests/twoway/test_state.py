import contextlib
import random
import sqlite3
import subprocess
import sys

import pytest

from gcsync.errors import FileError
from gcsync.files.listing.entries import FILE, FOLDER
from gcsync.files.listing.scope import Scope
from gcsync.files.twoway.state import DamagedState, PairState, locked_state
from gcsync.files.twoway.three_way import SyncSide, SyncStep
from gcsync.files.twoway.versions import EntryVersion, listing_of

WHOLE = Scope.whole([b"t"])
D, F = EntryVersion(FOLDER | 0o755), EntryVersion(FILE | 0o644, 3, -5, bytes(16))
TREE = {b"t": D, b"t/d": D, b"t/d/\xff": F, b"t/d.x": F, b"t/d0": F}
BEGUN = {
    b"t/d0": SyncStep(SyncSide.LOCAL, None, None),
    b"t/n": SyncStep(SyncSide.REMOTE, F._replace(mode=FILE), F),
}
FORMAT_1 = """
PRAGMA application_id = 1734570873;
PRAGMA user_version = 1;
CREATE TABLE pair (name BLOB, local_disk BLOB, remote_disk BLOB, entries INT, sum INT);
INSERT INTO pair VALUES(X'',
    X'346239343638303132646434336636363a3330613035343a3930363230363865',
    X'346239343638303132646434336636363a3330613036643a6439343130336265', 3, 639569201275882103);
CREATE TABLE agreed (
    path BLOB PRIMARY KEY, mode INT, size INT, time INT, content BLOB, checksum INT
) WITHOUT ROWID;
INSERT INTO agreed VALUES(X'74',16877,0,0,X'',4336337342013655336);
INSERT INTO agreed VALUES(X'742f64',16877,0,0,X'',1919702769595503752);
INSERT INTO agreed VALUES(X'742f642f66', 33188, 3, 1798150615445245115,
    X'c1ff9f87ec7a6f0f6dcddf38ce5594a3', 3606901126521498823);
CREATE TABLE begun (
    path BLOB PRIMARY KEY, mode INT, size INT, time INT, content BLOB, checksum INT,
    side INT, target_mode INT
) WITHOUT ROWID;
CREATE TABLE mounts (path BLOB, side INT, disk BLOB, PRIMARY KEY (path, side)) WITHOUT ROWID;
"""


@pytest.fixture
def file():
    with locked_state(b"here", b"there") as state:
        state.record(TREE, BEGUN)
        return state.file


def reading(file, scope=WHOLE):
    state = PairState(file)
    try:
        return state.agreed(scope, listing_of({}), whole=scope is WHOLE).versions, state.begun(
            scope
        )
    finally:
        state.close()


def test_it_is_read_back_whole_or_in_part(file):
    assert reading(file) == (TREE, BEGUN)
    assert set(reading(file, Scope(deep={b"t/d"}))[0]) == {b"t", b"t/d", b"t/d/\xff"}
    assert set(reading(file, Scope(paths={b"t/d"}))[0]) == {b"t", b"t/d"}


def test_one_run_at_a_time():
    with locked_state(b"here", b"there"), locked_state(b"here", b"elsewhere"):
        second = locked_state(b"here", b"there")
        with pytest.raises(FileError, match="Another run"):
            second.__enter__()


def test_damage_is_noticed_or_harmless(file):
    good, rng, noticed = file.read_bytes(), random.Random(1), 0
    places = [at for at, byte in enumerate(good) if byte and not 60 <= at < 64]  # not the version
    for at in rng.sample(places, 250):
        file.write_bytes(good[:at] + bytes([good[at] ^ 1 << rng.randrange(8)]) + good[at + 1 :])
        try:
            assert reading(file)[0] == TREE
        except DamagedState:
            noticed += 1
    assert noticed > 100


def test_a_missing_row_is_damage(file):
    with sqlite3.connect(file) as database:
        database.execute("DELETE FROM agreed WHERE path = ?", (b"t/d0",))
    database.close()
    with pytest.raises(DamagedState):
        reading(file)


def test_a_later_format_is_refused_and_kept(file):
    database = sqlite3.connect(file)
    database.execute("PRAGMA user_version = 3")
    database.close()
    before = file.read_bytes()
    with pytest.raises(FileError, match="format 3: upgrade"):
        reading(file)
    assert file.read_bytes() == before


def test_format_1_is_migrated_but_not_by_a_dry_run(tmp_path):
    """These statements are a dump of what 0.2 wrote."""
    with contextlib.closing(sqlite3.connect(file := tmp_path / "pair.db")) as database:
        database.executescript(FORMAT_1)
    before = file.read_bytes()
    for dry_run in True, False:
        with contextlib.closing(PairState(file, dry_run=dry_run)) as state:
            agreed = state.agreed(WHOLE, listing_of({}), whole=True).versions
            assert (sorted(agreed), agreed[b"t/d/f"].size) == ([b"t", b"t/d", b"t/d/f"], 3)
            assert state.agreed(WHOLE, listing_of(agreed), whole=True).folders == {b""}
            assert [list(side) for side in state.disks(WHOLE)] == [[b"t"], [b"t"]]
        assert (file.read_bytes() == before) == dry_run


def test_a_kill_keeps_what_was_recorded_and_nothing_of_the_rest(file):
    program = """
import os
from gcsync.files.twoway.state import locked_state
class Fatal(dict):
    def items(self):
        os.kill(os.getpid(), 9)
with locked_state(b"here", b"there") as state:
    state.record({b"t/d0": None}, {})
    state.record({b"t/d.x": None}, Fatal())
"""
    assert subprocess.run([sys.executable, "-c", program]).returncode == -9
    assert reading(file)[0].keys() == TREE.keys() - {b"t/d0"}

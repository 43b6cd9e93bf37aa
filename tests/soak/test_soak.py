"""A short soak, and proof that the soak's checks can fail."""

import os
import pickle
import re
import stat
import subprocess
import sys
import types
from pathlib import Path

import pytest

from tests.soak import promise
from tests.soak.outage import Outage
from tests.soak.promise import Promise, certain
from tests.soak.scenarios import Scenario
from tests.support.trees import write

PARTIAL = ".gcsync-0123456789abcdef-0123456789abcdef"


@pytest.mark.parametrize("ways", ["push pull local", "sync sync-watch"])
def test_a_short_soak(ways):
    """A scenario stands for ten faults, and those from the 45th on take each way once."""
    ways = ways.split()
    command = [sys.executable, "-m", "tests.soak", f"--faults={10 * len(ways) - 9}", "--first=45"]
    command += (f"--way={way}" for way in ways)
    done = subprocess.run(command, cwd=Path(__file__).parents[2], capture_output=True, text=True)
    assert done.returncode == 0, done.stdout + done.stderr
    assert " faults: 0 files lost, 0 files wrong" in done.stdout
    assert all(re.search(f"By way:.* {way} [1-9]", done.stdout) for way in ways), done.stdout


def test_a_state_that_is_ahead_of_the_disk_is_noticed(tmp_path):
    tops = [tmp_path / f"disks/{side}/top" for side in ("laptop", "served")]
    for top in tops:
        write(top, {"gone": "0"})
    users = types.SimpleNamespace(alive=set())
    outage = Outage(tmp_path / "disks", path := tmp_path / "journal", tops, users, both_ways=True)
    with outage.users_at_work():
        (tops[0] / "gone").unlink(), (tops[1] / "gone").unlink()
        os.fsync(folder := os.open(tops[0], os.O_RDONLY))
        os.close(folder)
    path.write_bytes(pickle.dumps(("remember", {b"top/gone": None}, {}, False)))
    assert outage.check() == [
        (promise.AHEAD, "served/top/gone, if the power fails before record 0")
    ]


def files(**contents):
    return {name: (stat.S_IFREG | 0o644, 1, content) for name, content in contents.items()}


def checks(old, new, *options):
    return Promise(Scenario("push", old, new, options), [new])


def test_breaches_are_noticed():
    old, new = files(a=b"old", b=b"old", c=b"old", spare=b"old"), files(a=b"1", b=b"2", c=b"3")
    found = files(a=b"ol1", b=b"old", **{PARTIAL: b""})
    assert set(checks(old, new).at_any_moment(certain(found))) == {
        (promise.WRONG, "a"),
        (promise.LOST, "c"),
        (promise.LOST, "spare"),
    }
    assert {path for _, path in checks(old, new).after_exit_0(certain(found))} == {"a", "b", "c"}
    assert set(checks(old, new).after_the_rerun(found | files(a=b"1", c=b"3"), new)) == {
        (promise.UNFINISHED, "b"),
        (promise.LEFT_OVER, PARTIAL),
        (promise.LOST, "spare"),
    }


def test_content_that_the_source_still_has_must_be_somewhere():
    swap = checks(files(a=b"1", b=b"2"), files(a=b"2", b=b"1"))
    halfway = files(a=b"2", b=b"2")
    assert list(swap.at_any_moment(certain(halfway))) == [(promise.LOST, "the content that a had")]
    assert list(swap.at_any_moment(certain(halfway | files(**{PARTIAL: b"1"})))) == []


def test_but_not_once_a_user_has_edited_it_in_its_new_place():
    move, found = checks(files(a=b"1", b=b"2"), files(b=b"1"), "--delete"), certain(files(b=b"1x"))
    move.meddled, move.overwritten = {"b": b"1x"}, {"b": b"2"}
    assert list(move.at_any_moment(found)) == [(promise.LOST, "the content that a had")]
    move.overwritten = {"b": b"1"}
    assert list(move.at_any_moment(found)) == []


def test_with_backups_all_old_content_must_be_somewhere():
    job, found = checks(files(a=b"old"), files(a=b"new"), "--backup"), files(a=b"new")
    assert [kind for kind, _ in job.at_any_moment(certain(found))] == [promise.LOST]
    assert list(job.at_any_moment(certain(found | files(**{"a~": b"old"})))) == []

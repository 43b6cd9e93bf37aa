"""A destination that cannot tell two names apart, or refuses one."""

import asyncio
import errno
import os

import pytest

import gcsync
from gcsync.transfer.client.pull import PullTransfer
from gcsync.transfer.client.push import PushTransfer
from gcsync.transfer.client.transfer import Route
from tests.support.folding import fold_case, listed_spelling
from tests.support.transfers import changes, failures, serving
from tests.support.trees import LONG_AGO, Link, names, snapshot, write


@pytest.fixture
def target(sync, monkeypatch):
    """The target's `tree` folds case, and refuses names with a question mark."""
    folder = sync.target / "tree"
    folder.mkdir()
    identity = folder.stat()

    def spelling(name, descriptor):
        if not os.path.samestat(os.fstat(descriptor), identity):
            return name
        if b"?" in os.fsencode(name):
            raise OSError(errno.EINVAL, os.strerror(errno.EINVAL))
        return listed_spelling(name, descriptor)

    fold_case(monkeypatch.setattr, spelling)
    write(sync.source, {"probe": ""})
    if (sync.source / "PROBE").exists():
        pytest.skip("The source cannot hold the names apart either.")
    return folder


def test_the_second_of_two_names_is_reported_and_overwrites_nothing(sync, target):
    entries = {
        "A": "upper",
        "a": "lower",
        "D/x": "upper",
        "d/x": "lower",
        "L": Link(".."),
        "l/f": "",
    }
    write(sync.source / "tree", entries)
    for _ in range(2):
        found = failures(sync(delete=True))
        assert found.keys() == {"tree/a", "tree/d", "tree/L"}
        assert all("cannot tell" in reason for reason in found.values())
        assert names(target) == ["A", "D", "D/x", "l", "l/f"]
        assert (target / "A").read_text() == (target / "D/x").read_text() == "upper"


def test_a_change_of_case_is_carried_out(sync, target):
    write(sync.source / "tree", {"readme": "new", "photos/a": "1", "same": "2"}, LONG_AGO)
    write(target, {"README": "older", "Photos/a": "1", "SAME": "2"}, LONG_AGO)
    assert list(failures(sync())) == ["tree/readme"]  # which may be another file, and so must stay
    assert names(target) == ["README", "photos", "photos/a", "same"]
    assert not sync(delete=True).partial
    assert names(target) == ["photos", "photos/a", "readme", "same"]
    assert (target / "readme").read_text() == "new"


def test_a_refused_name_fails_alone(sync, target):
    write(sync.source / "tree", {"f?": "1", "d?/f": "2", "l?": Link("x"), "fine": "3"})
    found = failures(sync())
    assert found.keys() == {"tree/f?", "tree/d?", "tree/l?"}
    assert all("refuses its name" in why and "no '?'" in why for why in found.values())
    assert names(target) == ["fine"]


def test_a_dry_run_shows_what_goes_in_a_folder_that_is_spelled_otherwise(sync, target):
    write(sync.source, {"photos/new": "1"})
    write(target, {"Photos/old": "2"})
    result = sync("photos", into="tree", delete=True, dry_run=True)
    assert changes(result)["photos/old"] == "deleted"
    assert names(target) == ["Photos", "Photos/old"]


def test_a_declined_deletion_changes_nothing_not_even_the_case_of_a_name(sync, target):
    async def decline():
        settings, answer = gcsync.Settings(delete=True), lambda deletion: False
        async with serving(sync.target if sync.direction == "push" else sync.source) as remote:
            if sync.direction == "push":
                transfer = PushTransfer(
                    sync.source / "tree", remote, settings, None, Route(), answer
                )
            else:
                transfer = PullTransfer(
                    f"{remote}/tree", sync.target, settings, None, Route(), answer
                )
            await transfer.run()

    write(sync.source / "tree", {"readme": "1"}, LONG_AGO)
    write(target, {"README": "1", "a": "2", "b": "3", "c": "4"}, LONG_AGO)
    before = snapshot(sync.target)
    with pytest.raises(gcsync.RefusedError, match="nothing was changed"):
        asyncio.run(decline())
    assert snapshot(sync.target) == before

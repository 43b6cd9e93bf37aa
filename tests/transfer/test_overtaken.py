"""A file that is replaced between two steps of a transfer is not taken for the one before it."""

import os

import pytest

from gcsync.files.disk import system
from gcsync.files.execute.executor import Executor
from gcsync.files.update import shared_files
from gcsync.files.update.batch import Batch
from tests.support.transfers import failures
from tests.support.trees import LONG_AGO, noise, write

PHOTO, OTHER = noise(30_000), noise(30_000, 1)


def replace_before(monkeypatch, owner, step, path):
    """Another program saves `OTHER` as `path` just before the first call of a step."""
    real = getattr(owner, step)

    def overtaken(*arguments):
        monkeypatch.setattr(owner, step, real)
        path.with_name("saved").write_bytes(OTHER)
        path.with_name("saved").rename(path)
        return real(*arguments)

    monkeypatch.setattr(owner, step, overtaken)


def test_it_does_not_get_the_time_by_which_the_next_run_would_trust_it(copy, monkeypatch):
    write(copy.source, {"tree/f": PHOTO}, LONG_AGO)
    write(copy.target, {"tree/f": PHOTO}, LONG_AGO)
    (copy.source / "tree/f").chmod(0o600)
    replace_before(monkeypatch, Executor, "_open_for_attributes", copy.target / "tree/f")
    assert "changed at the destination" in failures(copy())["tree/f"]
    assert (copy.target / "tree/f").stat().st_mtime_ns != LONG_AGO
    copy.exactly()


def test_it_does_not_get_the_name_of_a_renamed_file(push, monkeypatch):
    write(push.source, {"tree/new": PHOTO}, LONG_AGO)
    write(push.target, {"tree/old": PHOTO}, LONG_AGO)
    replace_before(monkeypatch, Batch, "_reuse", push.target / "tree/old")
    assert "changed at the destination" in failures(push(delete=True))["tree/new"]
    assert not (push.target / "tree/new").exists()


def test_it_is_not_set_aside_for_a_folder(push, monkeypatch):
    write(push.source, {"tree/name/f": "1"}, LONG_AGO)
    write(push.target, {"tree/name": PHOTO}, LONG_AGO)
    replace_before(monkeypatch, system, "rename", push.target / "tree/name")
    assert "changed at the destination" in failures(push())["tree/name"]
    assert (push.target / "tree/name").read_bytes() == OTHER
    push.exactly()


@pytest.mark.parametrize(
    ("old", "hard_links"),
    [({}, False), ({}, True), ({"tree/a": PHOTO}, True)],
    ids=["copied from a new file", "linked to a new file", "linked to an old file"],
)
def test_further_names_are_not_made_from_it(push, monkeypatch, hard_links, old):
    write(push.source, {"tree/a": PHOTO}, LONG_AGO)
    write(push.target, old, LONG_AGO)
    os.link(push.source / "tree/a", push.source / "tree/b")
    replace_before(monkeypatch, shared_files, "make_further_names", push.target / "tree/a")
    assert "changed at the destination" in failures(push(hard_links=hard_links))["tree/b"]
    push.exactly(hard_links=hard_links)

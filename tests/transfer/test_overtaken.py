"""An entry that changes between two steps of a transfer is not taken for the one before it."""

import os

import pytest

from gcsync.files.disk import system
from gcsync.files.execute import actions
from gcsync.files.update import shared_files
from gcsync.files.update.batch import Batch
from gcsync.files.update.run import Run
from tests.support.transfers import failures
from tests.support.trees import LONG_AGO, contents_anywhere, noise, write

PHOTO, OTHER = noise(30_000), noise(30_000, 1)


def before(monkeypatch, owner, step, action):
    """Call `action` just before the first call of a step."""
    real = getattr(owner, step)

    def overtaken(*arguments):
        monkeypatch.setattr(owner, step, real)
        action()
        return real(*arguments)

    monkeypatch.setattr(owner, step, overtaken)


def replace_before(monkeypatch, owner, step, path):
    """Another program saves `OTHER` as `path` just before the first call of a step."""

    def save():
        path.with_name("saved").write_bytes(OTHER)
        path.with_name("saved").rename(path)

    before(monkeypatch, owner, step, save)


@pytest.mark.parametrize("step", ["__init__", "install"])
@pytest.mark.parametrize("old", [{}, {"tree/f": PHOTO}], ids=["new", "replaced"])
def test_it_is_not_overwritten(way, monkeypatch, step, old):
    write(way.source, {"tree/f": PHOTO + b"edit", "tree/fine": "1"})
    write(way.target, old, LONG_AGO)
    replace_before(monkeypatch, Batch, step, way.target / "tree/f")
    way()
    assert OTHER in contents_anywhere(way.target)
    assert (way.target / "tree/fine").read_text() == "1"


def test_it_is_not_deleted(way, monkeypatch):
    write(way.source, {"tree/new": "1"})
    write(way.target, {"tree/f": PHOTO}, LONG_AGO)
    replace_before(monkeypatch, Batch, "install", way.target / "tree/f")
    way(delete=True)
    assert (way.target / "tree/f").read_bytes() == OTHER


def test_a_source_that_is_replaced_while_it_is_read_does_not_arrive_mixed(way, monkeypatch):
    write(way.source, {"tree/f": PHOTO + b"edit"}, LONG_AGO + 1)
    write(way.target, {"tree/f": PHOTO}, LONG_AGO)
    replace_before(monkeypatch, Batch, "__init__", way.source / "tree/f")
    way()
    assert (way.target / "tree/f").read_bytes() in (PHOTO, OTHER)
    way.exactly()


@pytest.mark.parametrize("successor", ["folder", "symlink"])
def test_nothing_is_changed_in_what_takes_the_place_of_a_folder(way, monkeypatch, successor):
    """The other folder's files are hard links, so that only the folder's identity tells."""
    write(way.source, {"tree/d/new": "1"})
    write(way.target, {"tree/d/f": PHOTO}, LONG_AGO)
    folder, other = way.target / "tree/d", way.target.parent / "other"
    other.mkdir()
    os.link(folder / "f", other / "f")

    def swap():
        folder.rename(way.target.parent / "moved")
        other.rename(folder) if successor == "folder" else folder.symlink_to(other)

    before(monkeypatch, Run, "start", swap)
    way(delete=True)
    assert os.listdir(folder) == ["f"]


def test_it_does_not_get_the_time_by_which_the_next_run_would_trust_it(way, monkeypatch):
    write(way.source, {"tree/f": PHOTO}, LONG_AGO)
    write(way.target, {"tree/f": PHOTO}, LONG_AGO)
    (way.source / "tree/f").chmod(0o600)
    replace_before(monkeypatch, actions, "_open_for_attributes", way.target / "tree/f")
    assert "changed at the destination" in failures(way())["tree/f"]
    assert (way.target / "tree/f").stat().st_mtime_ns != LONG_AGO
    way.exactly()


def test_it_does_not_get_the_name_of_a_renamed_file(way, monkeypatch):
    write(way.source, {"tree/new": PHOTO}, LONG_AGO)
    write(way.target, {"tree/old": PHOTO}, LONG_AGO)
    replace_before(monkeypatch, Batch, "_reuse", way.target / "tree/old")
    assert "changed at the destination" in failures(way(delete=True))["tree/new"]
    assert not (way.target / "tree/new").exists()


def test_it_is_not_set_aside_for_a_folder(way, monkeypatch):
    write(way.source, {"tree/name/f": "1"}, LONG_AGO)
    write(way.target, {"tree/name": PHOTO}, LONG_AGO)
    replace_before(monkeypatch, system, "rename", way.target / "tree/name")
    assert "changed at the destination" in failures(way())["tree/name"]
    assert (way.target / "tree/name").read_bytes() == OTHER
    way.exactly()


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

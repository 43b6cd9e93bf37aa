"""Nothing outside the root is read or written, and nor are the keys inside it."""

import contextlib
import os
import shutil

import pytest

import gcsync
from gcsync.engine import Digest
from gcsync.net import keys
from gcsync.net.store import config_folder
from gcsync.transfer.messages import Pull, Push, Want
from tests.support.channels import in_event_loop
from tests.support.transfers import failures, once_at, serving
from tests.support.trees import LONG_AGO, Link, names, snapshot, write


@pytest.fixture
def outside(tmp_path):
    """A folder beside the root, which must come through the test untouched."""
    folder = tmp_path / "outside"
    write(folder, {"f": "secret", "stale": "secret"}, LONG_AGO)
    before = snapshot(folder), folder.stat().st_mode, folder.stat().st_mtime_ns
    yield folder
    assert (snapshot(folder), folder.stat().st_mode, folder.stat().st_mtime_ns) == before


@pytest.mark.parametrize("path", ["../outside", "in/../../outside", "link", "link/new"])
@in_event_loop
async def test_no_path_leaves_the_root(push, outside, path):
    write(push.source, {"f": "new"})
    write(push.target, {"link": Link(outside), "in": None})
    refusal = gcsync.FileError if "link" in path else gcsync.RefusedError
    cause = "a symlink" if "link" in path else "leaves the served folder"
    async with serving(push.target) as remote:
        with pytest.raises(refusal, match=cause):
            await gcsync.push(push.source / "f", f"{remote}/{path}")
        with pytest.raises(refusal, match=cause):
            await gcsync.pull(f"{remote}/{path}/f", push.source / "got")
    assert names(push.source) == ["f"]


def test_an_absolute_path_is_refused_by_the_server_too(sync, outside):
    write(sync.source, {"tree": "new"})
    forged = {Push: [Push(b"tree", bytes(outside))], Pull: [Pull(bytes(outside / "f"))]}
    with pytest.raises(gcsync.RefusedError, match="leaves the served folder"):
        sync(tap=lambda message: forged.get(type(message)))


@pytest.mark.parametrize("name", ["..", ".", "", "../f", "/f", "a\0"])
def test_no_name_leaves_the_root(sync, name):
    write(sync.source, {"tree": "x"})
    with pytest.raises(gcsync.UsageError, match="cannot land"):
        sync(land_as=name)


def test_links_at_the_destination_are_replaced_not_followed(sync, outside):
    write(sync.source, {"tree/d/f": "new", "tree/f": "secret"})
    write(sync.target, {"tree/d": Link(outside), "tree/f": Link(outside / "f")})
    sync.exactly(delete=True)


def test_a_servers_owner_follows_no_link_that_a_client_has_pushed(push, outside):
    write(push.source, {"tree": Link(outside), "own/tree/f": "new"})
    push(into="in")
    push.direction = "local"
    push("own/tree", into="in", delete=True)
    assert names(push.target) == ["in", "in/tree", "in/tree/f"]


def test_nor_one_that_it_has_moved_as_a_backup(push, outside):
    write(push.source, {"tree": Link(outside), "other": Link("x"), "own/trees/f": "new"})
    push()
    push("other", land_as="tree", backup=True, suffix="s")
    push.direction = "local"
    push("own/trees", delete=True)
    assert names(push.target) == ["tree", "trees", "trees/f"]


def swap(path, target):
    if path.is_dir():
        shutil.rmtree(path)
    else:
        path.unlink()
    path.symlink_to(target)


@pytest.mark.parametrize("moment", [Want, Digest])
@pytest.mark.parametrize("swapped", ["tree", "tree/d", "tree/d/f"])
def test_a_link_swapped_in_at_the_destination(sync, outside, moment, swapped):
    write(sync.source, {"tree/d/f": "new", "tree/d/l": Link("x"), "tree/f": "new"})
    write(sync.target, {"tree/d/f": "secret", "tree/d/stale": "secret"}, LONG_AGO)
    target = outside / "f" if swapped.endswith("f") else outside
    tap = once_at(moment, lambda: swap(sync.target / swapped, target))
    assert sync(delete=True, tap=tap).partial


@pytest.mark.parametrize("swapped", ["tree/d", "tree/d/f"])
def test_a_link_swapped_in_at_the_source(sync, outside, swapped):
    write(sync.source, {"tree/d/f": "public", "tree/other": "x"}, LONG_AGO)
    target = outside / "f" if swapped.endswith("f") else outside
    seen, trigger = [], once_at(Want, lambda: swap(sync.source / swapped, target))
    result = sync(tap=lambda message: seen.append(message) or trigger(message))
    assert list(failures(result)) == ["tree/d/f"]
    assert names(sync.target / "tree") == ["d", "other"]
    assert "secret" not in repr(seen)


@pytest.fixture
def home(tmp_path, monkeypatch):
    """A root that contains the key folder."""
    monkeypatch.setenv("XDG_CONFIG_HOME", str(tmp_path / "home/.config"))
    write(tmp_path, {"home/.config/other": "x"})
    keys.server_key()
    before = snapshot(config_folder())
    yield tmp_path / "home"
    assert snapshot(config_folder()) == before


@in_event_loop
async def test_the_keys_cannot_be_read(home, pull):
    (home / "hard").hardlink_to(config_folder() / "key")
    async with serving(home) as remote:
        for path in ".config/gcsync", ".config/gcsync/key", "hard":
            with pytest.raises(gcsync.FileError, match="keys"):
                await gcsync.pull(f"{remote}/{path}", pull.target)
        result = await gcsync.pull(remote, pull.target, name="all")
    assert {problem.path for problem in result.skipped} == {"all/.config/gcsync", "all/hard"}
    assert names(pull.target / "all") == [".config", ".config/gcsync", ".config/other"]


@pytest.mark.parametrize(
    "entries",
    [
        {".config/gcsync/key": "mine"},
        {".config/gcsync/hosts/new": "mine"},
        {".config/gcsync": Link("/")},
        {".config": "a file"},
        {".config": Link("elsewhere")},
    ],
)
@in_event_loop
async def test_the_keys_cannot_be_written(home, push, entries):
    write(push.source, entries)
    async with serving(home) as remote:
        with contextlib.suppress(gcsync.FileError):
            result = await gcsync.push(
                push.source / ".config", remote, gcsync.Settings(delete=True)
            )
            assert result.partial
        with pytest.raises(gcsync.FileError, match="keys"):
            await gcsync.push(push.source / ".config", f"{remote}/.config/gcsync", name="key")


@in_event_loop
async def test_delete_spares_the_keys(home, push):
    write(push.source, {".config": None})
    async with serving(home) as remote:
        await gcsync.push(push.source / ".config", remote, gcsync.Settings(delete=True))
    assert [path.name for path in (home / ".config").iterdir()] == ["gcsync"]


@in_event_loop
async def test_the_key_folder_cannot_be_served(home):
    with pytest.raises(gcsync.RefusedError, match="keys"):
        async with serving(config_folder()):
            pass


@in_event_loop
async def test_a_key_file_in_the_root_is_guarded_too(push):
    key_file = push.target / "key"
    key_file.write_text(text := keys.format_key(bytes(32)))
    write(push.source, {"key": "mine"})
    async with serving(push.target, key_file=key_file) as remote:
        with pytest.raises(gcsync.FileError, match="keys"):
            await gcsync.push(push.source / "key", remote, key_file=key_file)
        with pytest.raises(gcsync.FileError, match="keys"):
            await gcsync.pull(f"{remote}/key", push.source, key_file=key_file)
    assert key_file.read_text() == text


@in_event_loop
async def test_the_folder_under_an_unmounted_disk_is_not_served(push, monkeypatch):
    write(push.source, {"mirror/photo": "only copy"})
    mounts = {"/", os.path.realpath(push.target)}
    monkeypatch.setattr(os.path, "ismount", mounts.__contains__)
    async with serving(push.target) as remote:
        mounts.remove(os.path.realpath(push.target))
        with pytest.raises(gcsync.FileError, match="no longer mounted"):
            await gcsync.pull(remote, push.source, gcsync.Settings(delete=True), name="mirror")
        with pytest.raises(gcsync.FileError, match="no longer mounted"):
            await gcsync.push(push.source / "mirror", remote)
        assert names(push.target) == []
        mounts.add(os.path.realpath(push.target))
        assert (await gcsync.push(push.source / "mirror", remote)).created
